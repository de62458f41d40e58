package report

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"sbiscope/analyze"
	"sbiscope/decode"
	"sbiscope/internal/kind"
	"sbiscope/internal/rollup"
	"sbiscope/internal/words"
)

// step is one arrow of a ladder.
type step struct {
	// shape is what repeats from lap to lap.
	shape
	time, frame, note string
	colour            string
	// ms is the time as a number, where that is known.
	ms float64
}

func (s *step) setTime(ms float64) { s.ms, s.time = ms, fmt.Sprintf("%.2f", ms) }

type shape struct {
	from, to int // lanes
	status   int
	// unseen marks a step that only headers tell of, and broken a request that ended without a response.
	unseen, broken bool
	// mark is a note that keeps its step from being folded away.
	mark string
}

// walk lists the arrows of a trace in the order of cause and effect.
type walk struct {
	trace    *analyze.Trace
	lanes    []*analyze.Node
	steps    []step
	children [][]int
}

func newWalk(t *analyze.Trace) *walk {
	w := &walk{trace: t, children: make([][]int, len(t.Legs))}
	reaching := make([]*analyze.Leg, len(t.Route))
	indexes := make([]int, len(t.Route)) // of the last leg to each node, which is the one behind its sidecar
	var givenUp []int                    // the earlier attempts of a relay whose incoming link was not captured
	for i := range t.Legs {
		switch l := &t.Legs[i]; {
		case l.RouteIndex >= 0:
			reaching[l.RouteIndex], indexes[l.RouteIndex] = cmp.Or(reaching[l.RouteIndex], l), i
		case l.Parent != nil:
			w.children[*l.Parent] = append(w.children[*l.Parent], i)
		default:
			givenUp = append(givenUp, i)
		}
	}
	lanes := make([]int, len(t.Route))
	for i, n := range t.Route {
		lanes[i] = w.lane(n)
	}
	closing := closingHop(t)
	for i := 1; i < len(t.Route); i++ {
		if reaching[i] != nil {
			w.branches(givenUp, true)
			givenUp = nil
		}
		w.request(lanes[i-1], lanes[i], reaching[i])
		if i == closing {
			last := &w.steps[len(w.steps)-1]
			last.mark, last.colour = "closes the loop", red
		}
		if reaching[i] != nil {
			w.branches(w.children[indexes[i]], true)
		}
	}
	origin := originHop(t, reaching)
	for i := len(t.Route) - 1; i > 0; i-- {
		if w.response(lanes[i], lanes[i-1], reaching[i], i <= origin || t.Originator == nil) && i == origin {
			last := &w.steps[len(w.steps)-1]
			last.mark, last.colour = "the error starts here", red
		}
	}
	return w
}

// lane finds a node's lane or opens one. Nodes without an ID can't be told to be the same.
func (w *walk) lane(n *analyze.Node) int {
	at := slices.IndexFunc(w.lanes, func(other *analyze.Node) bool { return n.ID != "" && n.ID == other.ID })
	if at < 0 {
		at, w.lanes = len(w.lanes), append(w.lanes, n)
	} else if w.lanes[at].Inferred && !n.Inferred {
		w.lanes[at] = n
	}
	return at
}

// closingHop returns the place on the route where the request first comes back, or 0.
func closingHop(t *analyze.Trace) int {
	if len(t.Findings) == 0 || !kind.Loop.Is(t.Findings[0].Kind) || len(t.Findings[0].Cycle) == 0 {
		return 0
	}
	cycle := t.Findings[0].Cycle
	for i := len(cycle) + 1; i < len(t.Route); i++ {
		if t.Route[i].ID == cycle[0].ID && t.Route[i-1].ID == cycle[len(cycle)-1].ID {
			return i
		}
	}
	return 0
}

// originHop returns the place on the route where the error was made, or 0.
func originHop(t *analyze.Trace, reaching []*analyze.Leg) int {
	if t.Failure == nil {
		return 0
	}
	at := max(t.Legs[t.Failure.Legs[0]].RouteIndex, 0)
	if last := len(t.Route) - 1; reaching[last] == nil && *t.Route[last] == *t.Originator.PoolOrSelf() {
		return last
	}
	for i := at; i < len(t.Route); i++ {
		if t.Route[i].ID == t.Originator.PoolOrSelf().ID {
			return i
		}
	}
	return at
}

// branches adds attempts that a relay gave up. onRoute tells that the relay is on the route.
func (w *walk) branches(attempts []int, onRoute bool) {
	for _, i := range attempts {
		l := &w.trace.Legs[i]
		if l.Join == rollup.SidecarJoin {
			w.branches(w.children[i], false)
			continue
		}
		from, to := w.lane(l.From.PoolOrSelf()), w.lane(l.To.PoolOrSelf())
		w.request(from, to, l)
		w.branches(w.children[i], false)
		if w.response(to, from, l, true) && onRoute {
			w.steps[len(w.steps)-1].mark = "not passed on"
		}
	}
}

func (w *walk) request(from, to int, l *analyze.Leg) {
	s := step{shape: shape{from: from, to: to, unseen: l == nil || l.Request == nil}, note: "not captured"}
	if !s.unseen {
		var notes []string
		if l.Hops != nil {
			notes = append(notes, fmt.Sprintf("hops %d", *l.Hops))
		}
		if len(l.Via) > 0 {
			notes = append(notes, fmt.Sprintf("Via ×%d", len(l.Via)))
		}
		if l.Join == "timing" {
			notes = append(notes, "joined by timing")
		}
		s.setTime(l.OffsetMS)
		s.frame, s.note = fmt.Sprint(l.Request.Frame), strings.Join(notes, ", ")
	}
	w.steps = append(w.steps, s)
}

// response adds the way back, and reports whether there was one. carried tells that the client's answer came this way.
func (w *walk) response(from, to int, l *analyze.Leg, carried bool) bool {
	s := step{shape: shape{from: from, to: to}}
	switch {
	case l == nil && (!carried || w.trace.Status == 0):
		return false
	case l == nil:
		s.unseen = true
	case l.Response == nil:
		s.broken, s.note = true, outcome(l)
		if l.Outcome != decode.Unseen {
			s.setTime(l.OffsetMS + l.DurationMS)
		}
	default:
		s.setTime(l.OffsetMS + l.DurationMS)
		s.frame, s.status, s.note = fmt.Sprint(l.Response.Frame), l.Status, "status unknown"
		if l.Status != 0 {
			s.note = fmt.Sprint(l.Status)
		}
		if l.Request != nil {
			s.note += ", " + words.Millis(l.NodeMS) + " in the node"
		}
	}
	w.steps = append(w.steps, s)
	return true
}

func outcome(l *analyze.Leg) string {
	switch l.Outcome {
	case decode.Answered:
		return "answered with a status that the capture lacks"
	case decode.Reset:
		return "reset by the receiver"
	case decode.Cancelled:
		return "given up by the sender"
	case decode.Closed:
		return "the connection ended"
	case decode.TimedOut:
		return "never answered"
	default:
		return "no response captured"
	}
}
