package join

import (
	"slices"

	"sbiscope/analyze/internal/leg"
	"sbiscope/analyze/internal/nodes"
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
func (s *solver) isFirm(c, p *leg.Leg, join leg.Join, first *leg.Leg) bool {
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
	return !s.mayBeNeighbour(c, p, join, first)
}

// mayBeNeighbour reports whether a link of the ring may be the request of a
// client that has the address of the node before it, as pods on one host have.
func (s *solver) mayBeNeighbour(c, p *leg.Leg, join leg.Join, first *leg.Leg) bool {
	for ; ; c, p, join = p, p.Parent, p.Join {
		served := !p.Routed() && !p.Dst().IsRelay() && (p.Request.Complete || p.Dst().IsProducer())
		// Its address also sends the request another way, which is then the node's own.
		forks := s.sentElsewhere(c) > 1
		if join != leg.ByVia && (served || forks) {
			return true
		}
		if p == first {
			return false
		}
	}
}

type way struct {
	from *nodes.Host
	to   *nodes.Node // nil for all
}

// sentElsewhere counts the identical requests that leave l's address for another node than l does.
func (s *solver) sentElsewhere(l *leg.Leg) int {
	if s.ways == nil {
		s.ways = map[way]int{}
		for _, other := range s.part {
			s.ways[way{other.Conn.Src, nil}]++
			s.ways[way{other.Conn.Src, other.Dst()}]++
		}
	}
	return s.ways[way{l.Conn.Src, nil}] - s.ways[way{l.Conn.Src, l.Dst()}]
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
	return added[0].Name == name || reached(first, added[0])
}

// ringsHold judges the doubtful rings of one set of identical requests. These all
// take the same way, so a true loop takes in nearly all of their legs.
func ringsHold(legs, closers []*leg.Leg) bool {
	for i, l := range legs {
		l.Scratch.Place = i
	}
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

// laps is how a request came back to one relay, the way that it first did with closer.
type laps struct {
	visits int
	// nested tells that each return was answered before its parent, which chance seldom brings about.
	nested bool
	// back and onward hold the delays before the returns and before the other legs.
	back, onward []int64
	// overtaken counts the legs that another of the identical requests came just before.
	overtaken int
}

func lapsOf(closer *leg.Leg) laps {
	k := laps{visits: 1, nested: true}
	for l := closer.Scratch.Root.LastChild; l != nil; l = l.LastChild {
		p := l.Parent
		if l.Scratch.Place != p.Scratch.Place+1 {
			k.overtaken++
		}
		if !l.Scratch.Looped || l.Dst() != closer.Dst() || l.Conn.Src != closer.Conn.Src {
			k.onward = append(k.onward, l.Start-p.Start)
			continue
		}
		k.visits, k.back = k.visits+1, append(k.back, l.Start-p.Start)
		k.nested = k.nested && l.Answered() && p.Answered() && l.Done <= p.Done
	}
	slices.Sort(k.back)
	slices.Sort(k.onward)
	return k
}

// causal reports whether each return looks caused by the leg before it: it comes
// next in time, and about as promptly as relays forward. Clients keep no such beat.
func (k laps) causal(self bool) bool {
	if len(k.back) == 0 || 10*k.overtaken > len(k.back) {
		return false
	}
	slow := k.back[len(k.back)*2/3]
	if self || len(k.onward) == 0 {
		return slow <= tightly && slow <= 2*k.back[len(k.back)/4]
	}
	return slow <= 3*k.onward[len(k.onward)*2/3]
}

// keepsCircling reports whether the request came back again and again, the way that it did with c.
func keepsCircling(c *leg.Leg) bool {
	root, self, k := c.Scratch.Root, c.Parent.Dst() == c.Dst(), lapsOf(c)
	fromClient := c.Conn.Src == root.Conn.Src
	fromRelay := c.Conn.Owner == c.Parent.Dst() || c.Conn.Src.Listener() == c.Parent.Dst()
	switch {
	case fromClient && c.Join == leg.ByTiming && c.Parent.Conn.Src != c.Conn.Src:
		return false // that is the client again: the relays send from elsewhere
	case root.Served() && (!c.Parent.Routed() || !k.nested):
		return false
	case k.visits >= 6 && (k.nested || (fromRelay && (!fromClient || !self))):
		return true
	case fromRelay && !fromClient:
		return k.visits >= 3 && (k.nested || k.causal(self))
	case root.Succeeded() || !k.causal(self):
		return false
	case k.nested:
		return k.visits >= 4 || (k.visits == 3 && !self && !fromClient)
	case self || fromClient || root.Done == leg.Never:
		return k.visits >= 10
	default:
		return k.visits >= 4
	}
}
