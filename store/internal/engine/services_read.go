package engine

import (
	"cmp"
	"context"
	"strconv"
	"time"

	"sbiscope/internal/rollup"
	"sbiscope/store"
)

const (
	// maxServices bounds the services that a query reads of one range, at about 100 MB with their latencies.
	maxServices = 1 << 15
	// trendSteps is the most steps of a trend, which is drawn in a cell of a table.
	trendSteps = 40
)

// storedService is a service as one source's rows name it.
type storedService struct {
	source string
	serviceKey
}

// serviceRange is the services of one time range.
type serviceRange struct {
	store.ServiceRange
	health map[storedService]*rollup.Health
	// seconds is the part that the roll-ups answer, and loose the traces in the rest.
	seconds span
	loose   []looseTrace
	steps   int
}

type looseTrace struct {
	storedService
	start  int64
	failed bool
}

// of returns nil for a new service past the limit.
func (r *serviceRange) of(key storedService) *rollup.Health {
	if r.health[key] == nil {
		if len(r.health) == maxServices {
			r.Cut = true
			return nil
		}
		r.health[key] = new(rollup.Health)
	}
	return r.health[key]
}

// readServices takes the whole minutes and seconds of a scope from the roll-ups, and the rest from the traces.
func (s *snapshot) readServices(ctx context.Context, scope store.Scope) (*serviceRange, error) {
	r := &serviceRange{health: map[storedService]*rollup.Health{}}
	r.StepMS = time.Second.Milliseconds()
	p, err := s.span(ctx, scope)
	if err != nil {
		return nil, err
	}
	_, ends := p.split(time.Second)
	if !allEmpty(ends) {
		e, err := s.extent(ctx, ends...)
		if err != nil {
			return nil, err
		}
		if e.sampledOut > 0 {
			p = p.widened(time.Second)
		}
	}
	err = s.measure(ctx, r, p)
	if err != nil || r.steps == 0 || s.outdated {
		return r, err
	}
	r.seconds, ends = p.split(time.Second)
	minutes, seconds := r.seconds.split(time.Minute)
	err = s.addServices(ctx, r, "services_1m", minutes)
	if err != nil {
		return nil, err
	}
	err = s.addServices(ctx, r, "services_1s", seconds...)
	if err != nil {
		return nil, err
	}
	return r, s.addLooseTraces(ctx, r, ends)
}

// measure finds when the span's traffic was, and how much of it the roll-ups of services lack.
func (s *snapshot) measure(ctx context.Context, r *serviceRange, p span) error {
	e, err := s.extent(ctx, p)
	traffic := span{from: max(p.from, e.first), to: min(p.to, e.last+1)}
	if err != nil || e.requests == 0 || traffic.empty() {
		return err
	}
	origin, step := chooseSteps(traffic, trendSteps, time.Second)
	r.First, r.Last, r.TrendFrom, r.StepMS = at(traffic.from), at(traffic.to-1), at(origin), step.Milliseconds()
	r.steps = int((traffic.to-1-origin)/int64(step)) + 1

	q := s.sql()
	query := "SELECT coalesce(sum(requests), 0) FROM " + q.Table("traffic_1s") +
		" WHERE " + q.within("time", p.widened(time.Second))
	if !s.outdated {
		query += " AND NOT in_services"
	}
	return q.each(ctx, query, nil, &r.Uncounted)
}

const serviceColumns = "source, operation, producer"

func (s *snapshot) addServices(ctx context.Context, r *serviceRange, table string, spans ...span) error {
	if allEmpty(spans) {
		return nil
	}
	var (
		key    storedService
		row    rollup.Health
		id     string
		micros uint32
		count  int64
	)
	q, services := s.sql(), map[string]*rollup.Health{}
	where := q.within("time", spans...)
	query := "SELECT " + serviceColumns + ", " + q.GroupID(serviceColumns) +
		", sum(requests) AS total, sum(errors), sum(unanswered) FROM " + q.Table(table) + " WHERE " + where +
		" GROUP BY " + serviceColumns + " ORDER BY total DESC, " + serviceColumns + " LIMIT " + strconv.Itoa(maxServices+1)
	err := q.each(ctx, query, func() error {
		services[id] = r.of(key)
		if services[id] != nil {
			services[id].Merge(&row)
		}
		return nil
	}, &key.source, &key.operation, &key.producer, &id, &row.Requests, &row.Errors, &row.Unanswered)
	if err != nil {
		return err
	}
	return q.each(ctx, q.Latencies(table, serviceColumns, where), func() error {
		if services[id] != nil {
			services[id].AddLatency(micros, count)
		}
		return nil
	}, &id, &micros, &count)
}

// addLooseTraces adds the traces in spans of less than a second. Those of schema version 1 have no producer.
func (s *snapshot) addLooseTraces(ctx context.Context, r *serviceRange, spans []span) error {
	if allEmpty(spans) {
		return nil
	}
	var (
		t          looseTrace
		status     int
		unanswered bool
		durationMS float64
	)
	q := s.sql()
	query := "SELECT " + serviceColumns + ", " + q.Nanos("start") + ", status, unanswered, duration_ms FROM " +
		q.Table("traces") + " WHERE producer != '' AND " + q.within("start", spans...)
	return q.each(ctx, query, func() error {
		t.operation, t.failed = cmp.Or(t.operation, rollup.UnknownOperation), status >= 400 || unanswered
		health := r.of(t.storedService)
		if health != nil {
			health.Count(status, unanswered, durationMS)
			r.loose = append(r.loose, t)
		}
		return nil
	}, &t.source, &t.operation, &t.producer, &t.start, &status, &unanswered, &durationMS)
}

// trends holds the steps into which each stored service of a page counts. Several may share theirs.
type trends map[storedService][]store.Step

func (s *snapshot) fillTrends(ctx context.Context, r *serviceRange, all trends) error {
	if len(all) == 0 || len(r.health) == 0 {
		return nil
	}
	origin, step := r.TrendFrom.UnixNano(), r.StepMS*int64(time.Millisecond)
	add := func(key storedService, offset int64, counts store.Step) {
		// Traces that were stored after the steps were chosen may lie outside.
		trend, i := all[key], offset/step
		if offset >= 0 && i < int64(len(trend)) {
			trend[i].Requests += counts.Requests
			trend[i].Failed += counts.Failed
		}
	}
	for _, t := range r.loose {
		counts := store.Step{Requests: 1}
		if t.failed {
			counts.Failed = 1
		}
		add(t.storedService, t.start-origin, counts)
	}
	var producers []string
	for key := range all {
		producers = addOnce(producers, key.producer)
	}
	minutes, seconds := r.seconds.split(time.Minute)
	if step < int64(time.Minute) {
		minutes, seconds = span{}, []span{r.seconds}
	}
	for table, spans := range map[string][]span{"services_1m": {minutes}, "services_1s": seconds} {
		if allEmpty(spans) || len(producers) == 0 {
			continue
		}
		var (
			key    storedService
			offset int64
			counts store.Step
		)
		q := s.sql()
		since := "(" + q.Nanos("time") + " - " + q.Value(origin) + ")"
		query := "SELECT " + serviceColumns + ", " + since + " - " + since + " % " + q.Value(step) + " AS step, " +
			"sum(requests), sum(errors) + sum(unanswered) FROM " + q.Table(table) +
			" WHERE " + q.within("time", spans...) + " AND " + q.among("producer", producers) +
			" GROUP BY " + serviceColumns + ", step"
		err := q.each(ctx, query, func() error {
			add(key, offset, counts)
			return nil
		}, &key.source, &key.operation, &key.producer, &offset, &counts.Requests, &counts.Failed)
		if err != nil {
			return err
		}
	}
	return nil
}
