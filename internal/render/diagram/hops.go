package diagram

import (
	"fmt"
	"slices"

	"sbiscope/analyze"
	"sbiscope/internal/kind"
	"sbiscope/internal/render/label"
	"sbiscope/internal/rollup"
)

// Message names the request or the response of one leg.
type Message struct {
	Leg      int
	Response bool
}

// TraceOptions tell how to draw a trace. The zero value gives a drawing without links.
type TraceOptions struct {
	// Selected is the message that the page shows, if any.
	Selected *Message
	// Href gives the address of a message.
	Href func(Message) string
	// Unfolded shows every lap. UnfoldHref is the address of that view.
	Unfolded   bool
	UnfoldHref string
	// Fault is the node to mark. Without it, that is the node of the trace's loop.
	Fault *Fault
	// Names are the page's short names. Without them, the trace's nodes are shortened among themselves.
	Names *label.Set
}

func (o TraceOptions) href(m Message) string {
	if o.Href == nil {
		return ""
	}
	return o.Href(m)
}

// hop is one step of a request from a node to the next: a leg, or a step that only headers tell of.
type hop struct {
	from, to *analyze.Node
	leg      *analyze.Leg // nil where no tap saw it
	index    int          // of leg
	// fromLane and toLane number the nodes in the order in which the request met them.
	fromLane, toLane int
	branch           bool // off the route that answered
	closes           bool // the first to come back to a node of the ring
	originates       bool // its response is where the error was made
	lap              int  // for a hop that is folded away, the length of its lap
}

// journey is a trace as its drawings see it: the hops of the route in order, then those of other branches.
type journey struct {
	hops  []*hop
	lanes []*analyze.Node
	fault Fault
	names namer
}

func newJourney(t *analyze.Trace, options TraceOptions) journey {
	var j journey
	places := make([]int, len(t.Route))
	for i, n := range t.Route {
		if places[i] = j.lane(n); i > 0 {
			j.hops = append(j.hops, &hop{from: t.Route[i-1], to: n, fromLane: places[i-1], toLane: places[i]})
		}
	}
	route := j.hops
	for i := range t.Legs {
		leg := &t.Legs[i]
		if at := leg.RouteIndex - 1; at >= 0 && at < len(route) && route[at].leg == nil {
			route[at].leg, route[at].index = leg, i
			continue
		}
		from, to := orAddress(leg.From.PoolOrSelf(), leg.Src.Addr()), orAddress(leg.To.PoolOrSelf(), leg.Dst.Addr())
		j.hops = append(j.hops, &hop{from: from, to: to, leg: leg, index: i, fromLane: j.lane(from), toLane: j.lane(to), branch: true})
	}
	if options.Fault != nil {
		j.fault = *options.Fault
	} else if loop := loopOf(t); loop != nil {
		j.fault = Fault{loop.Node, loop.Confidence}
	}
	j.names = newNamer(options.Names, append(slices.Clone(j.lanes), j.fault.Node))
	markClosing(t, j.hops)
	markOriginator(t, route)
	if !options.Unfolded {
		fold(route, options.Selected)
	}
	return j
}

func orAddress(n *analyze.Node, address fmt.Stringer) *analyze.Node {
	if n == nil {
		return &analyze.Node{ID: address.String(), Address: address.String()}
	}
	return n
}

// lane finds a node's lane or opens one. Nodes without an ID can't be told to be the same, so each gets its own.
func (j *journey) lane(n *analyze.Node) int {
	at := slices.IndexFunc(j.lanes, func(other *analyze.Node) bool { return SameNode(n, other) })
	if at < 0 {
		at, j.lanes = len(j.lanes), append(j.lanes, n)
	}
	return at
}

// loopOf returns the trace's loop, or nil.
func loopOf(t *analyze.Trace) *analyze.Finding {
	at := slices.IndexFunc(t.Findings, func(f analyze.Finding) bool { return kind.Loop.Is(f.Kind) && len(f.Cycle) > 0 })
	if at < 0 {
		return nil
	}
	return &t.Findings[at]
}

// markClosing goes by the ring's nodes and not by the finding's legs, since no tap may have seen the closing hop.
func markClosing(t *analyze.Trace, hops []*hop) {
	loop := loopOf(t)
	if loop == nil {
		return
	}
	first, last := loop.Cycle[0], loop.Cycle[len(loop.Cycle)-1]
	entered := false
	for _, h := range hops {
		entered = entered || SameNode(h.from, first)
		if entered && SameNode(h.to, first) && h.from.ID == last.ID {
			h.closes = true
			return
		}
	}
}

// markOriginator finds the deepest visit to the originator from which errors came all the way back.
func markOriginator(t *analyze.Trace, route []*hop) {
	if t.Originator == nil {
		return
	}
	var deepest *hop
	for _, h := range route {
		if h.leg != nil && h.leg.Status != 0 && h.leg.Status < 400 {
			break
		}
		if h.leg != nil && h.leg.Status == 0 && deepest != nil {
			break
		}
		if SameNode(h.to, t.Originator.PoolOrSelf()) || *h.to == *t.Originator {
			deepest = h
		}
	}
	if deepest != nil {
		deepest.originates = true
	}
}

// fold hides the middle of each run of equal laps. The first lap stays, with the hop that closes it, and so does the end.
func fold(route []*hop, selected *Message) {
	type key struct {
		lane, status int
		seen         bool
	}
	keys := make([]key, len(route))
	for i, h := range route {
		if keys[i].lane = h.toLane; h.leg != nil {
			keys[i].status, keys[i].seen = h.leg.Status, true
		}
	}
	for _, lap := range rollup.FoldLaps(keys) {
		hidden := (lap.Times - 2) * lap.Length
		if hidden < 3 {
			continue
		}
		for _, h := range route[lap.Start+lap.Length+1:][:hidden] {
			wanted := selected != nil && h.leg != nil && h.index == selected.Leg
			if !wanted && !h.closes && !h.originates {
				h.lap = lap.Length
			}
		}
	}
}

// foldedLaps says how many whole laps a number of folded hops makes, if they do.
func foldedLaps(hops, lap int) string {
	if hops%lap != 0 || hops == lap {
		return ""
	}
	return fmt.Sprintf("%d more laps · ", hops/lap)
}
