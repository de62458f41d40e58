package engine

import (
	"maps"
	"slices"
	"time"

	"sbiscope/analyze"
	"sbiscope/internal/rollup"
	"sbiscope/store"
)

// The roll-ups are summed here, batch by batch, and carry the batch in their key.
// So a batch that comes twice replaces its own sums, which a view that adds up
// inserts could not do, and traces that sampling leaves out are counted too.

// period sums up the traces of one batch that started in one second or minute.
type period struct {
	time, first, last                           time.Time
	requests, exchanges, errors, loops, sampled uint32
	unanswered                                  uint32
	graph                                       rollup.Graph
	failures                                    map[failure]uint32
}

type failure struct {
	originator, cause string
	status            int
}

type sums struct {
	seconds, minutes []*period // in the order of time
	nodes            map[string]*analyze.Node
}

type periods map[int64]*period

func (all periods) at(t time.Time, length time.Duration) *period {
	key := floor(t.UnixNano(), length)
	if all[key] == nil {
		all[key] = &period{time: at(key), first: t, last: t, failures: map[failure]uint32{}}
	}
	return all[key]
}

func (all periods) sorted() []*period {
	return slices.SortedFunc(maps.Values(all), func(a, b *period) int { return a.time.Compare(b.time) })
}

func sumUp(batch *store.Batch) sums {
	seconds, minutes, nodes := periods{}, periods{}, map[string]*analyze.Node{}
	for i, t := range slices.Concat(batch.Traces, batch.Counted) {
		second := seconds.at(stored(t.Start), time.Second)
		second.add(t)
		if i >= len(batch.Traces) {
			second.sampled++
		}
		if n := rollup.Originator(t); n != nil {
			nodes[n.ID] = n
		}
	}
	ordered := seconds.sorted()
	for _, second := range ordered {
		minutes.at(second.time, time.Minute).graph.Merge(&second.graph, analyze.Directory{})
		maps.Copy(nodes, second.graph.Nodes)
	}
	return sums{ordered, minutes.sorted(), nodes}
}

func (p *period) add(t *analyze.Trace) {
	if start := stored(t.Start); start.Before(p.first) {
		p.first = start
	} else if start.After(p.last) {
		p.last = start
	}
	p.requests++
	p.exchanges += uint32(exchanges(t))
	if t.Status >= 400 {
		p.errors++
		p.failures[failure{clean(nodeID(rollup.Originator(t))), clean(t.Cause), t.Status}]++
	}
	if rollup.Unanswered(t) {
		p.unanswered++
	}
	if looped(t) {
		p.loops++
	}
	p.graph.Add(t)
}

func trafficTable(batch *store.Batch, seconds []*period) Table {
	f := fillBatch(batch, "traffic_1s", seconds)
	column(f, "time", func(p *period) time.Time { return p.time })
	column(f, "first_start", func(p *period) time.Time { return p.first })
	column(f, "last_start", func(p *period) time.Time { return p.last })
	column(f, "requests", func(p *period) uint32 { return p.requests })
	column(f, "exchanges", func(p *period) uint32 { return p.exchanges })
	column(f, "errors", func(p *period) uint32 { return p.errors })
	column(f, "loops", func(p *period) uint32 { return p.loops })
	column(f, "unanswered", func(p *period) uint32 { return p.unanswered })
	column(f, "in_services", func(*period) bool { return true })
	column(f, "sampled_out", func(p *period) uint32 { return p.sampled })
	return f.Table
}

func linkTable(batch *store.Batch, name string, all []*period) Table {
	type row struct {
		time time.Time
		rollup.Ends
		*rollup.Counts
	}
	var rows []row
	for _, p := range all {
		for ends, counts := range p.graph.Links {
			rows = append(rows, row{p.time, ends, counts})
		}
	}
	f := fillBatch(batch, name, rows)
	column(f, "time", func(r row) time.Time { return r.time })
	text(f, "from_node", func(r row) string { return r.From })
	text(f, "to_node", func(r row) string { return r.To })
	column(f, "requests", func(r row) uint32 { return uint32(r.Requests) })
	column(f, "captured", func(r row) uint32 { return uint32(r.Captured) })
	column(f, "errors", func(r row) uint32 { return uint32(r.Errors) })
	column(f, "loops", func(r row) uint32 { return uint32(r.Loops) })
	column(f, "latency_us", func(r row) rollup.Histogram { return r.Latency })
	return f.Table
}

func errorTable(batch *store.Batch, seconds []*period) Table {
	type row struct {
		time time.Time
		failure
		requests uint32
	}
	var rows []row
	for _, p := range seconds {
		for failure, requests := range p.failures {
			rows = append(rows, row{p.time, failure, requests})
		}
	}
	f := fillBatch(batch, "errors_1s", rows)
	column(f, "time", func(r row) time.Time { return r.time })
	column(f, "originator", func(r row) string { return r.originator })
	column(f, "status", func(r row) uint16 { return uint16(r.status) })
	column(f, "cause", func(r row) string { return r.cause })
	column(f, "requests", func(r row) uint32 { return r.requests })
	return f.Table
}
