package report

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"sbiscope/analyze"
	"sbiscope/decode"
	"sbiscope/internal/sbi"
	"sbiscope/internal/words"
)

// calls lays several traces out on one set of lanes.
type calls struct {
	traces []*analyze.Trace
	byType bool
	lanes  []callLane
	rows   []callRow
}

// callRow is one arrow of a subscriber's ladder.
type callRow struct {
	shape
	trace *analyze.Trace
	// at is that of the row before where it is not timed.
	at    time.Time
	timed bool
	// depth counts the requests that wait for this one.
	depth int
	// operation is set on a trace's first row.
	operation, note, colour string
	remarks                 []string
}

func newCalls(s Subscriber, withRelays, byType bool) *calls {
	c := &calls{traces: s.Traces, byType: byType}
	depths := map[string]int{}
	for _, t := range s.Traces {
		depth := depths[t.ID]
		for _, other := range t.Related {
			if other.Relation == "depends_on" {
				depths[other.ID] = depth + 1
			}
		}
		rows := c.ends
		if withRelays {
			rows = c.hops
		}
		first := len(c.rows)
		for _, r := range rows(t) {
			r.trace, r.depth = t, depth
			c.rows = append(c.rows, r)
		}
		c.rows[first].operation = shortOperation(t)
		c.rows[len(c.rows)-1].remarks = remarks(t)
	}
	slices.SortStableFunc(c.rows, func(a, b callRow) int { return a.at.Compare(b.at) })
	if !withRelays {
		c.joinPairs()
	}
	return c
}

func after(t *analyze.Trace, ms float64) time.Time {
	return t.Start.Add(time.Duration(ms * float64(time.Millisecond)))
}

// failed reports whether the client got an error, or is proven to have got nothing.
func failed(t *analyze.Trace) bool {
	outcome := Outermost(t).Outcome
	return t.Status >= 400 || (outcome != decode.Answered && outcome != decode.Unseen)
}

// ends gives a request and its response, between the client and the producer.
func (c *calls) ends(t *analyze.Trace) []callRow {
	client := c.lane(t.Route[0])
	producer, reached := c.destination(t)
	request := callRow{shape: shape{from: client, to: producer}, at: t.Start, timed: true}
	request.unseen, request.broken = !reached, !reached && t.Status >= 400
	response := callRow{shape: shape{from: producer, to: client, unseen: !reached}, at: after(t, t.DurationMS)}
	response.timed, response.broken = t.DurationMS > 0, Outermost(t).Outcome != decode.Answered
	response.note = "no response"
	if t.Status != 0 {
		response.note = fmt.Sprint(t.Status)
	} else if !response.broken {
		response.note = "answered"
	}
	if response.timed {
		response.note += ", " + words.Millis(t.DurationMS)
	}
	if failed(t) {
		response.colour, response.note = red, "✗ "+response.note
	}
	return []callRow{request, response}
}

// joinPairs gives one row to a request whose response comes next.
func (c *calls) joinPairs() {
	joined := c.rows[:0]
	for _, r := range c.rows {
		if len(joined) == 0 || joined[len(joined)-1].trace != r.trace || r.at.Sub(r.trace.Start) >= minPause {
			joined = append(joined, r)
			continue
		}
		request := &joined[len(joined)-1]
		request.note, request.colour, request.remarks = r.note, r.colour, r.remarks
	}
	c.rows = joined
}

// hops gives every message of a trace, as its own ladder has them.
func (c *calls) hops(t *analyze.Trace) []callRow {
	w := newWalk(t)
	lanes := make([]int, len(w.lanes))
	for i, n := range w.lanes {
		lanes[i] = c.lane(n)
	}
	rows, ms := make([]callRow, len(w.steps)), 0.0
	for i, s := range w.steps {
		ms = max(ms, s.ms)
		r := callRow{shape: s.shape, at: after(t, ms), timed: s.time != "", colour: s.colour}
		r.from, r.to, r.note = lanes[s.from], lanes[s.to], s.mark
		switch {
		case s.status != 0:
			r.note = strings.Trim(fmt.Sprintf("%d, %s", s.status, s.mark), ", ")
		case s.broken:
			r.note = "no response"
		}
		rows[i] = r
	}
	if last := &rows[len(rows)-1]; failed(t) {
		last.colour, last.note = red, "✗ "+last.note
	}
	return rows
}

// remarks says what went wrong, and who made the error.
func remarks(t *analyze.Trace) []string {
	var all []string
	switch {
	case t.Originator != nil && t.Failure != nil && t.Failure.Confidence == "likely":
		all = append(all, strings.TrimSpace(t.Cause+" likely from "+t.Originator.String()))
	case t.Originator != nil:
		all = append(all, strings.TrimSpace(t.Cause+" from "+t.Originator.String()))
	case t.Status == 0:
		all = append(all, outcome(Outermost(t)))
	}
	for i := range t.Findings {
		if f := &t.Findings[i]; f.Severity != analyze.SeverityNotice {
			all = append(all, map[string]string{"likely": "Likely: "}[f.Confidence]+f.Title)
		}
	}
	return all
}

// shortOperation leaves out what the ladder tells already: the service, its version and the subscriber.
func shortOperation(t *analyze.Trace) string {
	segments := strings.Split(strings.Trim(sbi.SplitPath(t.Path).Resource, "/"), "/")
	if t.Service != "" && len(segments) > 2 {
		segments = segments[2:]
	}
	segments = slices.DeleteFunc(segments, func(s string) bool { return sbi.KindOf(s) != "" || sbi.IsPseudonym(s) })
	return cmp.Or(t.Method, "?") + " " + cmp.Or(strings.Join(segments, "/"), t.Service, "(path unknown)")
}
