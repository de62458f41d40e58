package engine

import (
	"cmp"
	"context"
	"slices"
	"time"

	"sbiscope/analyze"
	"sbiscope/store"
)

func (s *snapshot) Originators(ctx context.Context, scope store.Scope) ([]store.Originator, error) {
	p, err := s.span(ctx, scope)
	if err != nil {
		return nil, err
	}
	r, err := s.roster(ctx, p.source)
	if err != nil {
		return nil, err
	}
	var (
		source, id string
		row        store.Originator
		requests   int64
		counts     = map[store.Originator]int64{}
	)
	add := func(table, column, count string, spans ...span) error {
		if allEmpty(spans) {
			return nil
		}
		q := s.sql()
		const key = "source, originator, status, cause"
		query := "SELECT " + key + ", " + count + " FROM " + q.Table(table) + " WHERE status >= 400 AND " + q.within(column, spans...) + " GROUP BY " + key
		return q.each(ctx, query, func() error {
			row.Node = *cmp.Or(r.directory(source).Lookup(id), &analyze.Node{ID: id})
			counts[row] += requests
			return nil
		}, &source, &id, &row.Status, &row.Cause, &requests)
	}
	whole, ends := p.split(time.Second)
	if err := add("errors_1s", "time", "sum(requests)", whole); err != nil {
		return nil, err
	}
	err = add("traces", "start", "count(*)", ends...)

	originators := make([]store.Originator, 0, len(counts))
	for originator, requests := range counts {
		originator.Requests = requests
		originators = append(originators, originator)
	}
	slices.SortFunc(originators, func(a, b store.Originator) int {
		return cmp.Or(cmp.Compare(b.Requests, a.Requests), cmp.Compare(a.Node.ID, b.Node.ID),
			cmp.Compare(a.Status, b.Status), cmp.Compare(a.Cause, b.Cause), cmp.Compare(a.Node.String(), b.Node.String()))
	})
	return originators, err
}
