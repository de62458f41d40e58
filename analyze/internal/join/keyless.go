package join

import (
	"cmp"
	"slices"
	"sort"

	"sbiscope/analyze/internal/leg"
	"sbiscope/analyze/internal/network"
	"sbiscope/analyze/internal/tree"
)

// A leg whose path or body the capture lacks has no key. It moves into the bucket of a neighbour in time that all
// else about it fits, and the join decides there.

const (
	// neighbours is how many recent legs are tried on either side of a keyless one.
	neighbours = 128
	// maxKeyless bounds a bucket of such legs that still looks for neighbours, which it does for those at its two ends.
	maxKeyless, endsTried = 128, 3
)

// adopt moves the legs of a keyless bucket into the bucket that fits them best, and on until they meet a leg with
// a key.
func (all *Buckets) adopt(b *bucket) {
	for b.key == 0 && b.dirty && len(b.entries) <= maxKeyless {
		into := all.bestNeighbour(b)
		if into == nil {
			return
		}
		for _, l := range b.entries {
			l.bucket = into
		}
		into.entries, into.open = append(into.entries, b.entries...), into.open+b.open
		into.dirty, into.quietAt = true, max(into.quietAt, b.quietAt)
		b.entries, b.open, b = nil, 0, into
	}
}

// likeness ranks a neighbour: by how much it is known to share, and then by how near it is in time.
type likeness struct {
	shared int
	slack  int64
}

func (all *Buckets) bestNeighbour(b *bucket) (into *bucket) {
	var best likeness
	recent, view := all.recent.Items(), all.config.View()
	for i, l := range b.entries {
		if i >= endsTried && i < len(b.entries)-endsTried {
			continue
		}
		middle := sort.Search(len(recent), func(i int) bool { return recent[i].Start >= l.Start })
		for _, other := range recent[max(0, middle-neighbours):min(len(recent), middle+neighbours)] {
			if other.bucket == nil || other.bucket == b || other.Conn == l.Conn {
				continue
			}
			like := rateNeighbour(l, other, view)
			if like.shared > best.shared || (like.shared > 0 && like.shared == best.shared && like.slack < best.slack) {
				best, into = like, other.bucket
			}
		}
	}
	return into
}

// rateNeighbour tells how well other fits as the leg before or after the keyless l. It is zero where it does not.
func rateNeighbour(l, other *entry, view *network.View) likeness {
	for _, pair := range [...][2]*leg.Leg{{&l.Leg, &other.Leg}, {&other.Leg, &l.Leg}} {
		c, p := pair[0], pair[1]
		if !encloses(p, c) {
			continue
		}
		shared, fits := compareKnown(c, p)
		if !fits {
			break
		}
		ends, relay := view.Ends(c.Conn, c.Start), view.Ends(p.Conn, p.Start).To
		shown := (ends.From == relay.At.Host() && !ends.Shared) || ends.Pool.Same(relay) || ends.Owner.Same(relay) ||
			relay.Signs(c.Request.LastVia().Name)
		// With little in common, the address must speak too.
		if shared == 0 || (shared == 1 && !shown) {
			continue
		}
		like := likeness{shared: 2 * shared, slack: abs(c.Start - p.Start)}
		if shown {
			like.shared++
		}
		if c.Answered() && p.Answered() {
			like.slack = p.Done - c.Done
		}
		return like
	}
	return likeness{}
}

func encloses(p, c *leg.Leg) bool {
	switch bothAnswered := c.Answered() && p.Answered(); {
	case bothAnswered && c.Done > p.Done:
		return false
	case p.Request.Message == nil:
		return c.Answered() && p.Done-c.Done <= promptly
	case c.Request.Message == nil:
		return p.Start <= c.Done && p.Answered() && p.Done-c.Done <= promptly
	default:
		return p.Start <= c.Start && c.Start <= p.Done && (c.Start-p.Start <= promptly || bothAnswered)
	}
}

// compareKnown counts what two legs are known to share, a body or an ID twice, and reports whether nothing tells
// them apart.
func compareKnown(a, b *leg.Leg) (shared int, fits bool) {
	bothPaths := a.PathKey != 0 && b.PathKey != 0
	otherStatus := a.Status != b.Status && a.Status != 0 && b.Status != 0
	if (bothPaths && a.PathKey != b.PathKey) || !agree(a.Method, b.Method) || !a.Request.SameBody(&b.Request) {
		return 0, false
	}
	same, changed := leg.Compare(a, b)
	if changed&leg.AnyID != 0 {
		return 0, false
	}
	// A relay may have renewed a header, or answered after another attempt, but not where nothing else is known.
	identified := same&(leg.Body|leg.AnyID) != 0
	if !identified && (otherStatus || !a.Response.SameBody(&b.Response) || (changed != 0 && !bothPaths)) {
		return 0, false
	}
	sameAnswer := a.Response.HasBody && a.Response.Sum == b.Response.Sum && a.Response.Sum != 0
	for _, twice := range [...]bool{same&leg.Body != 0, same&leg.AnyID != 0, sameAnswer} {
		if twice {
			shared += 2
		}
	}
	for _, once := range [...]bool{bothPaths, same&leg.Stamp != 0} {
		if once {
			shared++
		}
	}
	return shared, true
}

// placeResponses gives each leg whose request was lost a start that fits its place among the others: responses come
// back in the reverse order of their requests.
func placeResponses(spans []*tree.Span) {
	lost := func(s *tree.Span) bool { return s.Request.Message == nil }
	if !slices.ContainsFunc(spans, lost) {
		return
	}
	slices.SortStableFunc(spans, func(a, b *tree.Span) int { return cmp.Compare(b.Done, a.Done) })
	for from := 0; from < len(spans); from++ {
		to := from
		for to < len(spans) && lost(spans[to]) {
			to++
		}
		if to == from {
			continue
		}
		start := spans[to-1].Done - int64(to-from)
		if outer := spans[max(from-1, 0)]; from > 0 && outer.Answered() && outer.Start < start {
			start = outer.Start + 1
		} else if to < len(spans) {
			start = min(start, spans[to].Start-int64(to-from))
		}
		for ; from < to; from, start = from+1, start+1 {
			spans[from].Start = start
		}
	}
}
