package engine

import (
	"context"
	"time"

	"sbiscope/store"
)

const mostSteps = 10_000

// extent is what the seconds that a span touches hold.
type extent struct {
	requests, first, last int64
	// sampledOut counts the traces that only the roll-ups know, and those know nothing finer than a second.
	sampledOut int64
}

func (s *snapshot) extent(ctx context.Context, spans ...span) (e extent, err error) {
	seconds := wholeSeconds(spans)
	q := s.sql()
	query := "SELECT coalesce(sum(requests), 0), coalesce(" + q.Nanos("min(first_start)") + ", 0), coalesce(" + q.Nanos("max(last_start)") +
		", 0), coalesce(sum(sampled_out), 0) FROM " + q.Unmerged("traffic_1s") + " WHERE " + q.within("time", seconds...)
	err = q.each(ctx, query, nil, &e.requests, &e.first, &e.last, &e.sampledOut)
	return e, err
}

func (s *snapshot) Timeline(ctx context.Context, scope store.Scope, steps int) (store.Timeline, error) {
	timeline := store.Timeline{StepMS: time.Second.Milliseconds(), Points: []store.Point{}}
	p, err := s.span(ctx, scope)
	if err != nil {
		return timeline, err
	}
	e, err := s.extent(ctx, p)
	if err != nil {
		return timeline, err
	}
	shown := span{nanos(scope.From), p.to, p.source}
	if scope.From.IsZero() {
		shown.from = e.first
	}
	if scope.To.IsZero() {
		shown.to = e.last + 1
	}
	if shown.empty() || (e.requests == 0 && scope.From.IsZero()) {
		return timeline, nil
	}
	finest := time.Millisecond
	if e.sampledOut > 0 {
		p, finest = p.widened(time.Second), time.Second
	}
	origin, step := chooseSteps(shown, min(max(steps, 1), mostSteps), finest)
	timeline.StepMS, timeline.Last = step.Milliseconds(), at(shown.to-1)
	for t := at(origin); t.Before(at(shown.to)); t = t.Add(step) {
		timeline.Points = append(timeline.Points, store.Point{Time: t})
	}

	whole, ends := p.split(time.Second)
	if step < time.Second {
		whole, ends = span{}, []span{{max(p.from, origin), min(p.to, shown.to), p.source}}
	}
	const ofSeconds = "sum(requests), sum(exchanges), sum(errors), sum(loops)"
	const ofTraces = "count(*), sum(legs), sum(status >= 400), sum(looped)"
	if err := s.addPoints(ctx, timeline, "traffic_1s", "time", ofSeconds, whole); err != nil {
		return timeline, err
	}
	return timeline, s.addPoints(ctx, timeline, "traces", "start", ofTraces, ends...)
}

// addPoints adds the sums over a table to the points of a timeline.
func (s *snapshot) addPoints(
	ctx context.Context, timeline store.Timeline, table, column, sums string, spans ...span,
) error {
	if allEmpty(spans) {
		return nil
	}
	var (
		offset int64
		row    store.Point
		step   = timeline.StepMS * int64(time.Millisecond)
	)
	if s.outdated {
		sums += ", 0"
	} else {
		sums += ", sum(unanswered)"
	}
	q := s.sql()
	since := "(" + q.Nanos(column) + " - " + q.Value(timeline.Points[0].Time.UnixNano()) + ")"
	query := "SELECT " + since + " - " + since + " % " + q.Value(step) + " AS step, " + sums +
		" FROM " + q.Table(table) + " WHERE " + q.within(column, spans...) + " GROUP BY step"
	return q.each(ctx, query, func() error {
		// Traces that were stored after the ends were chosen may lie outside.
		if i := offset / step; i >= 0 && i < int64(len(timeline.Points)) {
			point := &timeline.Points[i]
			point.Requests += row.Requests
			point.Exchanges += row.Exchanges
			point.Errors += row.Errors
			point.Loops += row.Loops
			point.Unanswered += row.Unanswered
		}
		return nil
	}, &offset, &row.Requests, &row.Exchanges, &row.Errors, &row.Loops, &row.Unanswered)
}

const day = 24 * time.Hour

var roundSteps = []time.Duration{
	time.Millisecond, 2 * time.Millisecond, 5 * time.Millisecond, 10 * time.Millisecond, 20 * time.Millisecond,
	50 * time.Millisecond, 100 * time.Millisecond, 200 * time.Millisecond, 500 * time.Millisecond,
	time.Second, 2 * time.Second, 5 * time.Second, 10 * time.Second, 15 * time.Second, 30 * time.Second,
	time.Minute, 2 * time.Minute, 5 * time.Minute, 10 * time.Minute, 15 * time.Minute, 30 * time.Minute,
	time.Hour, 2 * time.Hour, 3 * time.Hour, 6 * time.Hour, 12 * time.Hour,
}

// chooseSteps finds the shortest round step that covers the span in that many, from a round origin.
func chooseSteps(p span, steps int, finest time.Duration) (origin int64, step time.Duration) {
	for _, step := range roundSteps {
		if origin := floor(p.from, step); step >= finest && (p.to-1-origin)/int64(step) < int64(steps) {
			return origin, step
		}
	}
	origin = floor(p.from, day)
	return origin, day * time.Duration((p.to-1-origin)/int64(day)/int64(steps)+1)
}
