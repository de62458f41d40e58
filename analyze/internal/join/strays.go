package join

import (
	"cmp"
	"slices"
	"sort"

	"sbiscope/analyze/internal/leg"
)

// A stray is a leg whose path or body the capture lacks, so that it has no key.
// It moves into the bucket of a neighbour in time that all else about it fits.

const (
	// strayReach is how many recent legs are tried on either side of a stray.
	strayReach = 128
	// mostStrays bounds a bucket of strays that still looks for neighbours, which it does for the legs at its two ends.
	mostStrays, endsTried = 128, 3
)

// adopt moves the legs of a stray's bucket into the bucket that fits them best, and on until they meet a leg with a key.
func (j *Joiner) adopt(b *bucket) {
	for b.key == 0 && b.dirty && len(b.legs) <= mostStrays {
		neighbour := j.bestNeighbour(b)
		if neighbour == nil {
			return
		}
		into := bucketOf(neighbour)
		for _, l := range b.legs {
			l.Scratch.Bucket = into
		}
		into.legs, into.open, into.dirty, into.quietAt = append(into.legs, b.legs...), into.open+b.open, true, max(into.quietAt, b.quietAt)
		b.legs, b.open, b = nil, 0, into
	}
}

func (j *Joiner) bestNeighbour(b *bucket) *leg.Leg {
	var best match
	recent := j.recent.items()
	for i, s := range b.legs {
		if i >= endsTried && i < len(b.legs)-endsTried {
			continue
		}
		middle := sort.Search(len(recent), func(i int) bool { return recent[i].First().Time >= s.First().Time })
		for _, n := range recent[max(0, middle-strayReach):min(len(recent), middle+strayReach)] {
			if m := rateNeighbour(s, n); m.join != leg.Root && (best.join == leg.Root || m.beats(best)) {
				best = m
			}
		}
	}
	return best.parent
}

// placeResponses gives each leg whose request was lost a start that fits its
// place among the others: responses come back in the reverse order of their requests.
func placeResponses(legs []*leg.Leg) {
	lost := func(l *leg.Leg) bool { return l.Request.Message == nil }
	if !slices.ContainsFunc(legs, lost) {
		return
	}
	slices.SortStableFunc(legs, func(a, b *leg.Leg) int { return cmp.Compare(b.Done, a.Done) })
	for from := 0; from < len(legs); from++ {
		to := from
		for to < len(legs) && lost(legs[to]) {
			to++
		}
		if to == from {
			continue
		}
		start := legs[to-1].Done - int64(to-from)
		if outer := legs[max(from-1, 0)]; from > 0 && outer.Answered() && outer.Start < start {
			start = outer.Start + 1
		} else if to < len(legs) {
			start = min(start, legs[to].Start-int64(to-from))
		}
		for ; from < to; from, start = from+1, start+1 {
			legs[from].Start = start
		}
	}
}

// rateNeighbour tells whether n may be the leg before or after the stray s. Each thing that they share lowers the doubt.
func rateNeighbour(s, n *leg.Leg) match {
	if n.Final || n.Conn == s.Conn || n.Scratch.Bucket == s.Scratch.Bucket {
		return match{}
	}
	shared, fits := compare(s, n)
	if !fits {
		return match{}
	}
	for _, pair := range [...][2]*leg.Leg{{s, n}, {n, s}} {
		c, p := pair[0], pair[1]
		if !encloses(p, c) {
			continue
		}
		// With nothing in common to show, the address must speak and the place must be free.
		firm := firmJoin(c, p) != leg.Root
		if shared > 1 || (firm && (shared > 0 || (c.Answered() && p.Answered() && !reaches(bucketOf(n), s)))) {
			m := match{parent: n, join: leg.ByTiming, doubt: -2 * shared, slack: abs(c.Start - p.Start)}
			if firm {
				m.doubt--
			}
			if c.Answered() && p.Answered() {
				m.slack = p.Done - c.Done
			}
			return m
		}
	}
	return match{}
}

func encloses(p, c *leg.Leg) bool {
	if c.Answered() && p.Answered() && c.Done > p.Done {
		return false
	}
	if p.Request.Message == nil {
		return c.Answered() && p.Done-c.Done <= promptly
	}
	if c.Request.Message == nil {
		return p.Start <= c.Done && p.Answered() && p.Done-c.Done <= promptly
	}
	return p.Start <= c.Start && c.Start <= p.Done && (c.Start-p.Start <= promptly || (c.Answered() && p.Answered()))
}

func reaches(b *bucket, s *leg.Leg) bool {
	if len(b.legs) > fewLegs {
		return true
	}
	for _, l := range b.legs {
		if l.Dst() == s.Dst() && l.Start <= s.Done && s.Start <= l.Done {
			return true
		}
	}
	return false
}

// compare weighs what two legs are known to share, and reports whether nothing tells them apart.
func compare(a, b *leg.Leg) (shared int, fits bool) {
	if !sameRequest(a, b) || !agree(a.Resource.Resource, b.Resource.Resource) || (a.Status != b.Status && a.Status != 0 && b.Status != 0) {
		return 0, false
	}
	for _, sides := range [...][2]*leg.Side{{&a.Request, &b.Request}, {&a.Response, &b.Response}} {
		if sides[0].Sum == 0 || sides[1].Sum == 0 {
			continue
		}
		if sides[0].Sum != sides[1].Sum {
			return 0, false
		}
		if len(sides[0].Body) > 0 {
			shared += 2
		}
	}
	if a.Path != "" && b.Path != "" {
		shared++
	}
	if a.Stamp != "" && b.Stamp != "" {
		shared++
	}
	return shared, true
}
