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
		source, from, to, id string
		row                  rollup.Counts
		micros               uint32
		count                int64
	)
	const key = "source, from_node, to_node"
	q, links := s.sql(), map[string]*rollup.Counts{}
	where := q.within("time", spans...)
	query := "SELECT " + key + ", " + q.GroupID(key) + ", sum(requests), sum(captured), sum(errors), sum(loops) FROM " +
		q.Table(table) + " WHERE " + where + " GROUP BY " + key
	err := q.each(ctx, query, func() error {
		links[id] = all.of(source).Link(&analyze.Node{ID: from}, &analyze.Node{ID: to})
		links[id].Merge(&row)
		return nil
	}, &source, &from, &to, &id, &row.Requests, &row.Captured, &row.Errors, &row.Loops)
	if err != nil || !withLatency {
		return err
	}
	return q.each(ctx, q.Latencies(table, key, where), func() error {
		if link := links[id]; link != nil { // else it was stored between the two queries
			link.Latency[micros] += count
		}
		return nil
	}, &id, &micros, &count)
}
