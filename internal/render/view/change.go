package view

import (
	"cmp"
	"slices"

	"sbiscope/analyze"
	"sbiscope/internal/kind"
	"sbiscope/internal/render/diagram"
	"sbiscope/internal/sbi"
)

// maxWaySteps is the longest route that a comparison follows. Real ones have under ten relays.
const maxWaySteps = 16

// RouteChange sets the route that a loop's culprit has in the loop beside the one that it had otherwise.
type RouteChange struct {
	Target         string
	Sound, Looping Way
	// Earlier tells that the sound route was in use before the loop began, and Later that it was after it ended.
	Earlier, Later bool
}

// Way is a route from the culprit on.
type Way struct {
	Steps []WayStep
	// Open tells that the route goes on, and its rest is not shown.
	Open bool
}

// WayStep is a node, and what the one before it sent there for the target. Hop is nil where that was not seen.
type WayStep struct {
	Node *analyze.Node
	Hop  *analyze.NextHop
}

// Change compares the routes of a loop. It is nil unless the traffic shows the culprit and another route of it.
func (in Incident) Change() *RouteChange {
	loop, culprit := in.Incident, in.Incident.Culprit.PoolOrSelf()
	at := slices.IndexFunc(loop.Cycle, func(n *analyze.Node) bool { return diagram.SameNode(n, culprit) })
	if !kind.Loop.Is(loop.Kind) || at < 0 {
		return nil
	}
	ring := slices.Concat(loop.Cycle[at:], loop.Cycle[:at+1])
	route, wrong := in.wrongHop(culprit, ring[1])
	if route == nil {
		return nil
	}
	hops := map[string][]analyze.NextHop{} // by relay
	for _, f := range in.Forwarding {
		if f.Target == route.Target {
			hops[f.Relay.ID] = f.NextHops
		}
	}
	others := slices.DeleteFunc(slices.Clone(route.NextHops), func(h analyze.NextHop) bool {
		return diagram.SameNode(h.Node, wrong.Node)
	})
	isLater := func(h analyze.NextHop) bool { return h.First.After(wrong.First) }
	earlier := slices.DeleteFunc(slices.Clone(others), isLater)
	sound := cmp.Or(busiest(earlier), busiest(others))
	if sound == nil {
		return nil
	}
	return &RouteChange{
		Target: route.Target, Earlier: sound.First.Before(wrong.First), Later: sound.Last.After(wrong.Last),
		Sound: soundWay(culprit, sound, hops), Looping: ringWay(ring, hops),
	}
}

// wrongHop finds the culprit's step into the ring: for the example's target, or else the one that looped most.
func (in Incident) wrongHop(culprit, next *analyze.Node) (route *analyze.Forwarding, wrong *analyze.NextHop) {
	for i := range in.Forwarding {
		f := &in.Forwarding[i]
		if !diagram.SameNode(f.Relay, culprit) {
			continue
		}
		hop := hopTo(f.NextHops, next)
		if hop == nil || hop.Looped == 0 {
			continue
		}
		if in.Example != nil && sbi.SameAuthority(sbi.Authority(in.Example.Target), f.Target) {
			return f, hop
		}
		if wrong == nil || hop.Looped > wrong.Looped {
			route, wrong = f, hop
		}
	}
	return route, wrong
}

func hopTo(hops []analyze.NextHop, n *analyze.Node) *analyze.NextHop {
	at := slices.IndexFunc(hops, func(h analyze.NextHop) bool { return diagram.SameNode(h.Node, n) })
	if at < 0 {
		return nil
	}
	return &hops[at]
}

// busiest gives the hop that most requests took outside a ring, or nil.
func busiest(hops []analyze.NextHop) (best *analyze.NextHop) {
	var most int64
	for i, h := range hops {
		if h.Requests-h.Looped > most {
			best, most = &hops[i], h.Requests-h.Looped
		}
	}
	return best
}

// soundWay follows each relay's busiest next hop up to the producer.
func soundWay(culprit *analyze.Node, hop *analyze.NextHop, hops map[string][]analyze.NextHop) Way {
	way, seen := Way{Steps: []WayStep{{Node: culprit}}}, map[string]bool{culprit.ID: true}
	for hop != nil && !seen[hop.Node.ID] && len(way.Steps) < maxWaySteps {
		way.Steps, seen[hop.Node.ID] = append(way.Steps, WayStep{hop.Node, hop}), true
		if hop.Delivers {
			return way
		}
		hop = busiest(hops[hop.Node.ID])
	}
	way.Open = true
	return way
}

func ringWay(ring []*analyze.Node, hops map[string][]analyze.NextHop) Way {
	way := Way{Steps: []WayStep{{Node: ring[0]}}, Open: len(ring) > maxWaySteps}
	for i := 1; i < min(len(ring), maxWaySteps); i++ {
		way.Steps = append(way.Steps, WayStep{ring[i], hopTo(hops[ring[i-1].ID], ring[i])})
	}
	return way
}
