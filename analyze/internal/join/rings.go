package join

import (
	"sbiscope/analyze/internal/leg"
	"sbiscope/internal/sbi"
)

// Identical requests that overlap can look like one request that comes back. So
// a ring stands only if every link in it is firm, or if it behaves as no burst does.

// firstVisit returns the leg up to p that reached c's receiver before, where c closes the first ring on its way.
func firstVisit(c, p *leg.Leg) *leg.Leg {
	if p == nil || p.Scratch.Looped || p.Scratch.Visited&c.Dst().Bit == 0 {
		return nil
	}
	for p != nil && p.Dst() != c.Dst() {
		p = p.Parent
	}
	return p
}

// isFirm reports whether the ring from first over p to c rests on more than timing.
func isFirm(c, p *leg.Leg, join leg.Join, first *leg.Leg) bool {
	if _, extends := leg.Added(first.Request.Via, c.Request.Via); extends && namesAgain(c, first) {
		return true
	}
	if sameEnd := c.Cause() == first.Cause() && c.Server == first.Server; sameEnd {
		if (c.Cause() == sbi.CauseHops && c.Hops >= 0 && c.Hops < first.Hops) || (c.Cause() == sbi.CauseLoop && p != first) {
			return true
		}
	}
	// A client that shares an address with a relay sends its next request the way that its first one went.
	if join > leg.ByAddress || (c.Conn.Src == p.Scratch.Root.Conn.Src && join != leg.ByVia) {
		return false
	}
	for l := p; l != first; l = l.Parent {
		if l.Join > leg.ByAddress {
			return false
		}
	}
	return true
}

// namesAgain reports whether the Via that c gained since first starts with their receiver.
func namesAgain(c, first *leg.Leg) bool {
	added := c.Request.Via[len(first.Request.Via):]
	if len(added) == 0 || !added[0].NamesOneRelay() {
		return false
	}
	name := c.Dst().ViaName()
	if name == "" && first.FirstChild != nil && len(first.FirstChild.Request.Via) == len(first.Request.Via)+1 && first.FirstChild != c {
		name = first.FirstChild.Request.Via[len(first.Request.Via)].Name
	}
	return added[0].Name == name || added[0].Name == sbi.Host(first.Authority)
}

// ringsHold judges the doubtful rings of one set of identical requests. These all
// take the same way, so a true loop takes in nearly all of their legs.
func ringsHold(legs, closers []*leg.Leg) bool {
	holds := map[*leg.Leg]bool{}
	for _, c := range closers {
		holds[c.Scratch.Root] = holds[c.Scratch.Root] || keepsCircling(c)
	}
	inRings := 0
	for _, l := range legs {
		if holds[l.Scratch.Root] {
			inRings++
		}
	}
	for _, c := range closers {
		if !holds[c.Scratch.Root] {
			detach(c)
		}
	}
	return 10*inRings >= 8*len(legs)
}

// keepsCircling reports whether the request came back again and again, the way that it did with c.
func keepsCircling(c *leg.Leg) bool {
	root, self := c.Scratch.Root, c.Parent.Dst() == c.Dst()
	visits, needed := 1, 3
	for l := c; l != nil; l = l.LastChild {
		if l.Dst() == c.Dst() && l.Conn.Src == c.Conn.Src {
			visits++
		}
	}
	switch {
	case root.Succeeded():
		needed = 6
	case self:
		needed = 4
	}
	if self && !c.Answered() {
		// Unanswered requests nest whoever sent them, so here the address must speak.
		return visits >= needed && c.Conn.Src != root.Conn.Src && (c.Conn.Src.IsLocalhost() || c.Conn.Src == c.Dst().Host)
	}
	if c.Conn.Src == root.Conn.Src && c.Join == leg.ByTiming && c.Parent.Conn.Src != c.Conn.Src {
		return false // that is the client again: the relays send from elsewhere
	}
	return visits >= needed
}
