package route

import (
	"slices"

	"sbiscope/analyze/internal/leg"
	"sbiscope/analyze/internal/nodes"
)

// Ring is a stretch of a route that ends at the relay where it began.
type Ring struct {
	// First and Again are the places in Hops of the relay's first two visits.
	First, Again int
	// Visits counts them all.
	Visits int
	// Likely marks a ring that rests on timing or on inferred fields.
	Likely bool
}

// certainVisits is more returns to one relay than chance can line up.
const certainVisits = 5

// FindRing returns the first ring on the route.
func (r *Route) FindRing() (Ring, bool) {
	// A route without a ring is short, and one with a ring shows it early.
	for again := 2; again < len(r.Hops); again++ {
		for first := again - 1; first > 0; first-- {
			if r.sameRelay(&r.Hops[first], &r.Hops[again]) {
				if ring, ok := r.judge(first, again); ok {
					return ring, true
				}
			}
		}
	}
	return Ring{}, false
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
	for i := first + 1; i <= again; i++ {
		if l := r.Hops[i].Leg; l != nil && l.Join == leg.ByTiming && a.Leg != nil && b.Leg != nil {
			// Between two visits from a shared address there may be a relay that no tap saw.
			ring.Likely = ring.Likely || ring.Visits < certainVisits || (again == first+1 && l.Conn.Src.Shared())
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
	if again := r.Hops[ring.Again]; cycle[0].Inferred && !again.Ref.Inferred {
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
