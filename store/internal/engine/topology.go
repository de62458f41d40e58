package engine

import (
	"context"
	"maps"
	"slices"
	"time"

	"sbiscope/analyze"
	"sbiscope/internal/rollup"
	"sbiscope/store"
)

func (s *snapshot) Topology(ctx context.Context, scope store.Scope) (store.Topology, error) {
	p, err := s.span(ctx, scope)
	if err != nil {
		return store.Topology{}, err
	}
	graph, r, err := s.graph(ctx, p, true)
	if err != nil {
		return store.Topology{}, err
	}
	nodes, err := s.merged(ctx, r)
	for id := range graph.Nodes {
		if info, ok := nodes[id]; ok {
			graph.Nodes[id] = &info.Node
		}
	}
	return graph.Topology(), err
}

// graphs holds a graph for each source.
type graphs map[string]*rollup.Graph

func (g graphs) of(source string) *rollup.Graph {
	if g[source] == nil {
		g[source] = new(rollup.Graph)
	}
	return g[source]
}

// graph sums up the links in a span: its whole minutes and seconds from the roll-ups,
// and the rest from the traces. The roster holds the sources that took part.
func (s *snapshot) graph(ctx context.Context, p span, withLatency bool) (*rollup.Graph, roster, error) {
	all := graphs{}
	if _, ends := p.split(time.Second); !allEmpty(ends) {
		e, err := s.extent(ctx, ends...)
		if e.sampledOut > 0 {
			p = p.widened(time.Second)
		} else if e.requests > 0 {
			err = s.readSpans(ctx, "traces", ends, func(p place, t *analyze.Trace) { all.of(p.source).Add(t) })
		}
		if err != nil {
			return nil, nil, err
		}
	}
	seconds, _ := p.split(time.Second)
	minutes, ends := seconds.split(time.Minute)
	if err := s.addLinks(ctx, all, "links_1m", withLatency, minutes); err != nil {
		return nil, nil, err
	}
	if err := s.addLinks(ctx, all, "links_1s", withLatency, ends...); err != nil {
		return nil, nil, err
	}
	merged := new(rollup.Graph)
	if len(all) == 0 {
		return merged, nil, nil
	}
	r, err := s.roster(ctx, slices.Collect(maps.Keys(all))...)
	for source, graph := range all {
		merged.Merge(graph, r.directory(source))
	}
	return merged, r, err
}

func allEmpty(spans []span) bool {
	return !slices.ContainsFunc(spans, func(p span) bool { return !p.empty() })
}

func (s *snapshot) addLinks(ctx context.Context, all graphs, table string, withLatency bool, spans ...span) error {
	if allEmpty(spans) {
		return nil
	}
	var (
		source, from, to string
		row              rollup.Counts
		micros           uint32
		count            int64
	)
	link := func() *rollup.Counts { return all.of(source).Link(&analyze.Node{ID: from}, &analyze.Node{ID: to}) }
	q := s.sql()
	const key = "source, from_node, to_node"
	grouped := " WHERE " + q.within("time", spans...) + " GROUP BY " + key
	err := q.each(ctx, "SELECT "+key+", sum(requests), sum(captured), sum(errors), sum(loops) FROM "+q.Table(table)+grouped, func() error {
		link().Merge(&row)
		return nil
	}, &source, &from, &to, &row.Requests, &row.Captured, &row.Errors, &row.Loops)
	if err != nil || !withLatency {
		return err
	}
	buckets, bucket, n := q.Latencies(table)
	return q.each(ctx, "SELECT "+key+", "+bucket+", sum("+n+") FROM "+buckets+grouped+", "+bucket, func() error {
		link().Latency[micros] += count
		return nil
	}, &source, &from, &to, &micros, &count)
}
