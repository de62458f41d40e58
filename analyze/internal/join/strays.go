package join

import (
	"sort"

	"sbiscope/analyze/internal/leg"
)

// A stray is a leg whose path or body the capture lacks, so that it has no key.
// It moves into the bucket of a neighbour in time that all else about it fits.

// strayReach is how many recent legs are tried on either side of a stray.
const strayReach = 128

// adopt moves the legs of a stray's bucket into the bucket that fits them best, if one does.
func (j *Joiner) adopt(b *bucket) {
	if b.key != 0 || !b.dirty || len(b.legs) > fewLegs {
		return
	}
	var best match
	var stray *leg.Leg
	recent := j.recent.items()
	for _, s := range b.legs {
		if s.First() == nil {
			continue
		}
		middle := sort.Search(len(recent), func(i int) bool { return recent[i].Start >= s.Start })
		for _, n := range recent[max(0, middle-strayReach):min(len(recent), middle+strayReach)] {
			if m := rateNeighbour(s, n); m.join != leg.Root && (best.join == leg.Root || m.beats(best)) {
				best, stray = m, s
			}
		}
	}
	if stray == nil {
		return
	}
	neighbour := best.parent
	if stray.Request.Message == nil { // its start is unknown, so put it next to the neighbour's
		if stray.Start = neighbour.Start + 1; stray.Done > neighbour.Done || neighbour.Conn.Src == stray.Dst().Host {
			stray.Start = neighbour.Start - 1
		}
	}
	into := bucketOf(neighbour)
	for _, l := range b.legs {
		l.Scratch.Bucket = into
	}
	into.legs, into.open, into.dirty, into.quietAt = append(into.legs, b.legs...), into.open+b.open, true, max(into.quietAt, b.quietAt)
	b.legs, b.open = nil, 0
}

// rateNeighbour tells whether n may be the leg before or after the stray s. Each thing that they share lowers the doubt.
func rateNeighbour(s, n *leg.Leg) match {
	if n.Final || n.Conn == s.Conn || n.Scratch.Bucket == s.Scratch.Bucket || n.First() == nil {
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
