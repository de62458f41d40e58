package report

import (
	"slices"
	"strings"
	"time"

	"sbiscope/analyze"
)

const (
	// maxFlowLanes is what a page has room for. Past it, each type has one lane.
	maxFlowLanes = 16
	// maxTraceArrows is room for the way there and back through eight relays. A loop can have hundreds.
	maxTraceArrows = 18
)

// Flow is a subscriber's ladder, for a page to draw.
type Flow struct {
	Lanes  []FlowLane
	Arrows []FlowArrow
	// ByType tells that each lane stands for all nodes of a type.
	ByType bool
}

// FlowLane is one column. Node is nil where it stands for a type, or for a producer that no request reached.
type FlowLane struct {
	Type, Legend string
	Node         *analyze.Node
}

// FlowArrow is one row: a message, or a request together with its response.
type FlowArrow struct {
	Trace    *analyze.Trace
	From, To int // lanes
	// At is that of the row before where it is not Timed. Pause tells of a silence before it.
	At    time.Time
	Timed bool
	Pause string
	// Depth counts the requests that wait for this one.
	Depth int
	// Operation is set on a trace's first row.
	Operation, Note string
	Remarks         []string
	// Unseen marks what only headers tell of, and Broken what did not arrive.
	Unseen, Broken, Failed bool
	// Skipped counts the messages of the trace that are left out after this one.
	Skipped int
}

// NewFlow lays out traces that are in the order in which they began.
func NewFlow(traces []*analyze.Trace, withRelays bool) Flow {
	traces = slices.DeleteFunc(slices.Clone(traces), func(t *analyze.Trace) bool {
		return len(t.Route) < 2 || Outermost(t) == nil
	})
	c := newCalls(Subscriber{Traces: traces}, withRelays, false)
	if len(c.lanes) > maxFlowLanes {
		c = newCalls(Subscriber{Traces: traces}, withRelays, true)
	}
	flow := Flow{ByType: c.byType, Lanes: c.flowLanes()}
	left := map[*analyze.Trace]int{}
	for _, r := range c.rows {
		left[r.trace]++
	}
	drawn, lastDrawn := map[*analyze.Trace]int{}, map[*analyze.Trace]int{}
	for _, r := range c.rows {
		left[r.trace]--
		if drawn[r.trace] >= maxTraceArrows-1 && left[r.trace] > 0 {
			flow.Arrows[lastDrawn[r.trace]].Skipped++
			continue
		}
		arrow := FlowArrow{
			Trace: r.trace, From: r.from, To: r.to, At: r.at, Timed: r.timed, Depth: min(r.depth, maxNesting),
			Operation: r.operation, Note: r.note, Remarks: r.remarks,
			Unseen: r.unseen, Broken: r.broken, Failed: r.colour == red,
		}
		if len(flow.Arrows) > 0 {
			arrow.Pause = pauseBetween(flow.Arrows[len(flow.Arrows)-1].At, r.at)
		}
		drawn[r.trace]++
		lastDrawn[r.trace], flow.Arrows = len(flow.Arrows), append(flow.Arrows, arrow)
	}
	return flow
}

func pauseBetween(from, to time.Time) string {
	if to.Sub(from) < minPause && from.Day() == to.Day() {
		return ""
	}
	return pause(from, to)
}

func (c *calls) flowLanes() []FlowLane {
	nodes := map[string]*analyze.Node{}
	for _, t := range c.traces {
		for i := range t.Legs {
			for _, n := range []*analyze.Node{t.Legs[i].From.PoolOrSelf(), t.Legs[i].To.PoolOrSelf()} {
				if n != nil {
					nodes[n.ID] = n
				}
			}
		}
		for _, n := range t.Route {
			nodes[n.ID] = n
		}
	}
	lanes := make([]FlowLane, len(c.lanes))
	for i, l := range c.lanes {
		lanes[i] = FlowLane{Type: l.nfType, Legend: strings.TrimSpace(l.nfType + " " + l.legend())}
		if !c.byType {
			lanes[i].Node = nodes[l.key]
		}
	}
	return lanes
}
