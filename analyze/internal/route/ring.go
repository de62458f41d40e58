package route

import (
	"slices"

	"sbiscope/analyze/internal/leg"
	"sbiscope/analyze/internal/nodes"
	"sbiscope/internal/sbi"
)

// Ring is a stretch of a route that ends at the relay where it began.
type Ring struct {
	// First and Again are the places in Hops of the relay's first two visits.
	First, Again int
	// Visits counts them all.
	Visits int
	// Likely marks a ring that rests on timing or on inferred fields.
	Likely bool
	// Stranger is a leg of the ring from an address that may be that of a relay which no tap saw, or nil.
	Stranger *leg.Leg
}

// certainVisits is more returns to one relay than chance can line up.
const certainVisits = 5

// FindRing returns the first ring on the route.
func (r *Route) FindRing() (Ring, bool) {
	// A route without a ring is short, and one with a ring shows it early.
	for again := 2; again < len(r.Hops); again++ {
		first := again - 1
		for first > 0 && !r.sameRelay(&r.Hops[first], &r.Hops[again]) {
			first--
		}
		if first == 0 {
			continue
		}
		if ring, ok := r.judge(first, again); ok {
			return r.fromEntry(ring), true
		}
	}
	return Ring{}, false
}

// fromEntry starts a ring at the sender of the first leg, where that is one of its relays.
func (r *Route) fromEntry(ring Ring) Ring {
	sender, closer, closing := &r.Hops[0], &r.Hops[ring.Again-1], r.Hops[ring.Again].Leg
	if ring.First != 1 || ring.Again == 2 || r.Sender != 0 || sbi.IsRelay(r.reader.Product(r.Root.UserAgent).Type) {
		return ring
	}
	if (closing != nil && closing.Conn == r.Root.Conn) || (closer.Node != nil && closer.Node.Main() == sender.Node.Main()) {
		ring.First, ring.Again = 0, ring.Again-1
	}
	return ring
}

func (h *Hop) relayName() string {
	if h.Name == "" && h.Leg != nil {
		return h.Node.RelayName()
	}
	return h.Name
}

func (r *Route) sameRelay(a, b *Hop) bool {
	if a.Leg != nil && b.Leg != nil {
		// A relay may well hand a request from one of its ports to another.
		if a.Node == b.Node || r.Root.Succeeded() {
			return a.Node == b.Node
		}
	}
	if sent := b.Evidence; a.Leg != nil && sent != nil && sent.Join == leg.ByHops && sent.Parent != a.Leg && b.Node != nil && b.Node.Main() == a.Node.Main() {
		return true // it sends the request again, after a link that no tap saw
	}
	name := a.relayName()
	return name != "" && name == b.relayName() && !r.registry.IsShared(name)
}

func (r *Route) judge(first, again int) (Ring, bool) {
	a, b := &r.Hops[first], &r.Hops[again]
	ring := Ring{First: first, Again: again, Visits: 1, Likely: a.Doubtful || b.Doubtful}
	for i := again; i < len(r.Hops); i++ {
		if r.sameRelay(a, &r.Hops[i]) {
			ring.Visits++
		}
	}
	if r.Root.Succeeded() && ring.Visits == 2 {
		// A gateway in front of several nodes is passed once for each of them.
		gateway := a.Leg != nil && b.Leg != nil && a.Leg.Authority != b.Leg.Authority
		if gateway || ring.Likely {
			return Ring{}, false
		}
	}
	if a.Leg == nil || b.Leg == nil {
		return r.judgeByNames(ring)
	}
	home := again == first+1 // whether the ring's relays are to be expected at their own addresses
	for _, h := range r.Hops[first+1 : again+1] {
		l := h.Leg
		if l == nil || !l.Direct() {
			continue
		}
		// Between two visits from a shared address there may be a relay that no tap saw.
		ring.Likely = ring.Likely || (l.Join == leg.ByTiming && (ring.Visits < certainVisits || (again == first+1 && l.Conn.Src.Shared())))
		if l.Conn.Src == l.Parent.Dst().Host {
			home = true
		} else if l.Join != leg.ByVia && !l.Conn.Src.IsLocalhost() && (l.Hops < 0 || l.Hops != l.Parent.Hops-1) {
			ring.Stranger = l
		}
	}
	if !home {
		ring.Stranger = nil
	}
	ring.Likely = ring.Likely || ring.Stranger != nil
	return ring, true
}

// judgeByNames judges a ring of which only headers show a visit.
func (r *Route) judgeByNames(ring Ring) (Ring, bool) {
	rejected := r.Root.Cause() == sbi.CauseLoop || r.Root.Cause() == sbi.CauseHops
	if ring.Again == ring.First+1 && !rejected { // relays in a row may share a host name
		ring.Likely = ring.Likely || ring.Visits < certainVisits
		return ring, !r.Root.Served()
	}
	// The joiner has tested only the rings of which it saw both visits.
	for _, h := range r.Hops[ring.First+1 : ring.Again+1] {
		if l := h.Leg; l != nil && l.Join > leg.ByAddress && len(l.AddedVia()) == 0 && !rejected && ring.Visits == 2 {
			return Ring{}, false
		}
	}
	return ring, true
}

// Cycle lists the nodes of a ring, from the one that was reached twice to the one that sent back.
func (r *Route) Cycle(ring Ring) []*nodes.Ref {
	cycle := make([]*nodes.Ref, 0, ring.Again-ring.First)
	for _, h := range r.Hops[ring.First:ring.Again] {
		cycle = append(cycle, h.Ref)
	}
	if again := r.Hops[ring.Again]; ring.First == 0 || (cycle[0].Inferred && !again.Ref.Inferred) {
		cycle[0] = again.Ref
	}
	return cycle
}

// Evidence lists the legs that show the hops from first to last, each once.
func (r *Route) Evidence(first, last int) []*leg.Leg {
	var legs []*leg.Leg
	for i := first; i <= last; i++ {
		legs = append(legs, r.Hops[i].Shown())
	}
	return slices.Compact(legs)
}
