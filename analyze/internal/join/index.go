package join

import (
	"cmp"
	"math/bits"
	"slices"
	"sort"

	"github.com/zeebo/xxh3"

	"sbiscope/analyze/internal/network"
	"sbiscope/analyze/internal/tree"
)

const (
	// nearest is how many legs of each list are tried as a parent, on either side of a leg's end.
	nearest = 8
	// maxReceivers is how many receivers are tried that nothing ties to a leg's sender.
	maxReceivers = 16
)

// The levels of an index: legs that agree in every trait, in path and body, or only in their key.
const (
	byTraits = iota
	byContent
	byKey
	levels
)

// index finds the likely parents of a leg among thousands of requests with one key: those that are most like it, and
// that end nearest to it.
type index struct {
	classes [levels]map[uint64]*class
	// places holds each leg's lists, by its Order.
	places     [][levels]place
	candidates []*tree.Span
}

// class holds alike legs by the node that they reached.
type class struct {
	lists  []*list
	byNode map[*network.Node]*list // nil while lists is short
}

// list holds legs by their end, and marks those that have been offered as parents.
type list struct {
	to                   *network.Node
	spans                []*tree.Span
	childless, withChild bitset
}

type place struct {
	class *class
	list  *list
	at    int
}

func classesOf(s *tree.Span) [levels]uint64 {
	traits := xxh3.HashStringSeed(s.Stamp, xxh3.HashStringSeed(s.UserAgent, s.Content()))
	for _, id := range s.IDs {
		traits = traits*31 + uint64(id)
	}
	return [...]uint64{byTraits: traits, byContent: s.Content(), byKey: 0}
}

func newIndex(spans []*tree.Span) *index {
	x := &index{places: make([][levels]place, len(spans))}
	for level := range x.classes {
		x.classes[level] = map[uint64]*class{}
	}
	byEnd := slices.Clone(spans)
	slices.Reverse(byEnd) // of legs that end together, the latest to start is the likeliest parent
	slices.SortStableFunc(byEnd, func(a, b *tree.Span) int { return cmp.Compare(a.Done, b.Done) })
	for _, s := range byEnd {
		for level, key := range classesOf(s) {
			c := x.classes[level][key]
			if c == nil {
				c = new(class)
				x.classes[level][key] = c
			}
			l := c.listOf(s.Ends.To.Main, true)
			x.places[s.Order][level] = place{c, l, len(l.spans)}
			l.spans = append(l.spans, s)
		}
	}
	return x
}

func (c *class) listOf(to *network.Node, create bool) *list {
	var found *list
	if c.byNode != nil {
		found = c.byNode[to]
	} else if at := slices.IndexFunc(c.lists, func(l *list) bool { return l.to == to }); at >= 0 {
		found = c.lists[at]
	}
	if found != nil || !create {
		return found
	}
	found = &list{to: to}
	c.lists = append(c.lists, found)
	if c.byNode == nil && len(c.lists) > maxReceivers {
		c.byNode = map[*network.Node]*list{}
	}
	if c.byNode != nil {
		for _, l := range c.lists[len(c.byNode):] {
			c.byNode[l.to] = l
		}
	}
	return found
}

// update offers a leg as a parent. s may be nil.
func (x *index) update(s *tree.Span) {
	if s == nil {
		return
	}
	for _, p := range x.places[s.Order] {
		p.list.childless.set(p.at, s.LastChild == nil)
		p.list.withChild.set(p.at, s.LastChild != nil && s.LastChild.Status/100 != 2)
	}
}

// search returns the cheapest link for s among the likely parents. It looks at less alike legs only where those
// that are more alike give none, and s may have been changed on its way or be known only in part.
func (x *index) search(j *joiner, s *tree.Span) (best link) {
	senders := [...]*network.Node{s.Ends.Listener, s.Ends.Pool, s.Ends.Owner}
	looksForwarded := len(s.Request.Via) > 0 || s.Ends.CarriesRelayed() || !s.Request.AllKnown ||
		s.Ends.From.IsLocalhost()
	for level, own := range x.places[s.Order] {
		x.candidates = x.candidates[:0]
		var tried []*list
		if level != byKey || looksForwarded || len(own.class.lists) <= 2 {
			tried = own.class.lists[:min(len(own.class.lists), maxReceivers)]
		}
		for _, l := range tried {
			x.candidates = l.near(s, x.candidates)
		}
		for _, sender := range senders {
			if sender == nil {
				continue
			}
			if l := own.class.listOf(sender.Main, false); l != nil && !slices.Contains(tried, l) {
				x.candidates = l.near(s, x.candidates)
			}
		}
		best = j.cheapest(s, x.candidates, best)
		if best.parent != nil && best.cost < otherAnswer && (best.direct || best.tie == tree.BySidecar) {
			break
		}
	}
	return best
}

func (l *list) near(s *tree.Span, into []*tree.Span) []*tree.Span {
	middle := sort.Search(len(l.spans), func(i int) bool { return l.spans[i].Done >= s.Done })
	for _, set := range [...]bitset{l.childless, l.withChild} {
		for at, n := set.next(middle), 0; at >= 0 && n < nearest; at, n = set.next(at+1), n+1 {
			into = append(into, l.spans[at])
		}
		for at, n := set.previous(middle-1), 0; at >= 0 && n < nearest; at, n = set.previous(at-1), n+1 {
			into = append(into, l.spans[at])
		}
	}
	return into
}

// bitset grows as members are added.
type bitset []uint64

func (b *bitset) set(at int, on bool) {
	word, bit := at/64, uint64(1)<<(at%64)
	if on {
		if word >= len(*b) {
			*b = append(*b, make([]uint64, word+1-len(*b))...)
		}
		(*b)[word] |= bit
	} else if word < len(*b) {
		(*b)[word] &^= bit
	}
}

// next returns the first member at or after from, or -1.
func (b bitset) next(from int) int {
	for word, mask := from/64, ^uint64(0)<<(from%64); word < len(b); word, mask = word+1, ^uint64(0) {
		if members := b[word] & mask; members != 0 {
			return word*64 + bits.TrailingZeros64(members)
		}
	}
	return -1
}

// previous returns the last member at or before from, or -1.
func (b bitset) previous(from int) int {
	from = min(from, 64*len(b)-1)
	if from < 0 {
		return -1
	}
	for word, mask := from/64, ^uint64(0)>>(63-from%64); word >= 0; word, mask = word-1, ^uint64(0) {
		if members := b[word] & mask; members != 0 {
			return word*64 + bits.Len64(members) - 1
		}
	}
	return -1
}
