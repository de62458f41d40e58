package rootcause

import (
	"cmp"
	"slices"

	"sbiscope/internal/summary"
)

// Route is what one relay did with the requests for one target.
type Route struct {
	Relay, Target string
	// Hops is in the order of first use.
	Hops []Hop
}

// Hop is one next hop of a Route.
type Hop struct {
	Next string
	// Delivers tells that Next is the producer.
	Delivers bool
	// Of All requests, Arrived reached a producer that way, and Circled went into a ring.
	All, Arrived, Circled summary.Tally
}

// RouteOf returns a relay's next hops for a target.
func RouteOf(sums *summary.Sums, relay, target string) Route {
	r := Route{Relay: relay, Target: target}
	for _, step := range sums.Steps(relay, target) {
		h := r.hop(step.Next)
		if h == nil {
			r.Hops = append(r.Hops, Hop{Next: step.Next})
			h = &r.Hops[len(r.Hops)-1]
		}
		h.All.Add(step.Tally)
		h.Delivers = h.Delivers || step.Kind == summary.Delivered
		switch step.Kind {
		case summary.Arrived, summary.Delivered:
			h.Arrived.Add(step.Tally)
		case summary.Circled:
			h.Circled.Add(step.Tally)
		}
	}
	slices.SortFunc(r.Hops, func(a, b Hop) int {
		return cmp.Or(cmp.Compare(a.All.First, b.All.First), cmp.Compare(a.Next, b.Next))
	})
	return r
}

func (r *Route) hop(next string) *Hop {
	for i := range r.Hops {
		if r.Hops[i].Next == next {
			return &r.Hops[i]
		}
	}
	return nil
}

// Routes lists every route, by relay and target.
func Routes(sums *summary.Sums) []Route {
	var keys [][2]string
	for _, sum := range sums.Sorted() {
		if sum.Kind.IsStep() {
			keys = append(keys, [2]string{sum.Node, sum.About})
		}
	}
	slices.SortFunc(keys, func(a, b [2]string) int { return slices.Compare(a[:], b[:]) })
	var routes []Route
	for _, key := range slices.Compact(keys) {
		routes = append(routes, RouteOf(sums, key[0], key[1]))
	}
	return routes
}
