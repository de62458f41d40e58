package join

import (
	"cmp"
	"math/bits"
	"slices"
	"sort"

	"sbiscope/analyze/internal/leg"
	"sbiscope/analyze/internal/nodes"
)

const (
	// nearest is how many legs of each list are tried as a parent, on either side of a leg's end.
	nearest = 8
	// mostGroups is how many receivers are tried that nothing ties to a leg's sender.
	mostGroups = 16
)

// index finds the likely parents of a leg among thousands of identical requests:
// those that still lack a child, or may try again, and that end nearest to it.
type index struct {
	groups []*group // the largest first
	byNode map[*nodes.Node]*group
}

// group holds the legs that reached one node, by their end.
type group struct {
	legs                []*leg.Leg
	childless, mayRetry bitset
}

func newIndex(legs []*leg.Leg) *index {
	x := &index{byNode: map[*nodes.Node]*group{}}
	for _, l := range legs {
		g := x.byNode[l.Dst()]
		if g == nil {
			g = &group{}
			x.byNode[l.Dst()], x.groups = g, append(x.groups, g)
		}
		g.legs = append(g.legs, l)
	}
	for _, g := range x.groups {
		slices.SortStableFunc(g.legs, func(a, b *leg.Leg) int { return cmp.Or(cmp.Compare(a.Done, b.Done), byStart(b, a)) })
		for place, l := range g.legs {
			l.Scratch.Place = place
		}
		g.childless, g.mayRetry = make(bitset, len(g.legs)/64+1), make(bitset, len(g.legs)/64+1)
	}
	slices.SortStableFunc(x.groups, func(a, b *group) int { return cmp.Compare(len(b.legs), len(a.legs)) })
	return x
}

// update offers a leg as a parent, as far as its children leave room. l may be nil.
func (x *index) update(l *leg.Leg) {
	if l == nil {
		return
	}
	g := x.byNode[l.Dst()]
	g.childless.set(l.Scratch.Place, l.LastChild == nil)
	g.mayRetry.set(l.Scratch.Place, l.LastChild != nil && (l.LastChild.Status >= 300 || !l.LastChild.Answered()))
}

// near appends the candidates for l's parent.
func (x *index) near(l *leg.Leg, into []*leg.Leg) []*leg.Leg {
	groups := x.groups[:min(len(x.groups), mostGroups)]
	for _, sender := range [...]*nodes.Node{l.Conn.Src.Listener(), l.Conn.Owner} {
		if g := x.byNode[sender]; g != nil && !slices.Contains(groups, g) {
			into = g.near(l, into)
		}
	}
	for _, g := range groups {
		into = g.near(l, into)
	}
	return into
}

func (g *group) near(l *leg.Leg, into []*leg.Leg) []*leg.Leg {
	middle := sort.Search(len(g.legs), func(i int) bool { return g.legs[i].Done >= l.Done })
	for _, set := range [...]bitset{g.childless, g.mayRetry} {
		for at, n := set.next(middle), 0; at >= 0 && n < nearest; at, n = set.next(at+1), n+1 {
			into = append(into, g.legs[at])
		}
		for at, n := set.previous(middle-1), 0; at >= 0 && n < nearest; at, n = set.previous(at-1), n+1 {
			into = append(into, g.legs[at])
		}
	}
	return into
}

type bitset []uint64

func (b bitset) set(at int, on bool) {
	if b[at/64] &^= 1 << (at % 64); on {
		b[at/64] |= 1 << (at % 64)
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
