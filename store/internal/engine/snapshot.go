package engine

import (
	"context"
	"errors"
	"slices"

	"sbiscope/analyze"
	"sbiscope/store"
)

// snapshot answers a query, which may take many statements, from the copies that were current at its start.
type snapshot struct {
	*sqlStore
	copies catalog
	// outdated tells that the store lacks the tables and the columns that schema version 2 adds.
	outdated bool
}

func (s *snapshot) sql() *SQL {
	q := s.sqlStore.sql()
	q.copies = s.copies
	return q
}

// maxReads bounds the tries of one query. Each further one needs another source to be replaced or deleted meanwhile.
const maxReads = 10

// read answers a query, and does so again where a copy that it saw may have lost rows meanwhile.
// A copy is hidden before its first row goes, so one that still shows afterwards was whole.
func read[T any](ctx context.Context, s *sqlStore, query func(*snapshot) (T, error)) (T, error) {
	var none T
	before, err := s.catalog(ctx)
	if err != nil {
		return none, err
	}
	outdated, err := s.engine.Outdated(ctx)
	if err != nil {
		return none, err
	}
	for range maxReads {
		answer, queryErr := query(&snapshot{s, before, outdated})
		after, err := s.catalog(ctx)
		if err != nil {
			return none, err
		}
		gone := func(c sourceCopy) bool { return before.shows(c.key) && !after.shows(c.key) }
		if !slices.ContainsFunc(before.all, gone) {
			return answer, queryErr
		}
		before = after
	}
	return none, errors.New("sources were replaced or deleted during each try of the query; try again")
}

func (s *sqlStore) Sources(ctx context.Context) ([]store.Source, error) {
	return read(ctx, s, func(s *snapshot) ([]store.Source, error) { return s.Sources(ctx) })
}

func (s *sqlStore) Kept(ctx context.Context) (map[string]int64, error) {
	return read(ctx, s, func(s *snapshot) (map[string]int64, error) { return s.Kept(ctx) })
}

func (s *sqlStore) Traces(ctx context.Context, query store.Query) (store.Page, error) {
	return read(ctx, s, func(s *snapshot) (store.Page, error) { return s.Traces(ctx, query) })
}

func (s *sqlStore) Trace(ctx context.Context, id string) (*analyze.Trace, error) {
	return read(ctx, s, func(s *snapshot) (*analyze.Trace, error) { return s.Trace(ctx, id) })
}

func (s *sqlStore) Incidents(ctx context.Context, scope store.Scope) ([]analyze.Incident, error) {
	page, err := s.FindIncidents(ctx, store.IncidentQuery{Scope: scope})
	return page.Incidents, err
}

func (s *sqlStore) FindIncidents(ctx context.Context, query store.IncidentQuery) (store.IncidentPage, error) {
	return read(ctx, s, func(s *snapshot) (store.IncidentPage, error) { return s.FindIncidents(ctx, query) })
}

func (s *sqlStore) Forwarding(ctx context.Context, scope store.Scope) ([]analyze.Forwarding, error) {
	return read(ctx, s, func(s *snapshot) ([]analyze.Forwarding, error) { return s.Forwarding(ctx, scope) })
}

func (s *sqlStore) Nodes(ctx context.Context, scope store.Scope) ([]analyze.NodeInfo, error) {
	return read(ctx, s, func(s *snapshot) ([]analyze.NodeInfo, error) { return s.Nodes(ctx, scope) })
}

func (s *sqlStore) Topology(ctx context.Context, scope store.Scope) (store.Topology, error) {
	return read(ctx, s, func(s *snapshot) (store.Topology, error) { return s.Topology(ctx, scope) })
}

func (s *sqlStore) Timeline(ctx context.Context, scope store.Scope, steps int) (store.Timeline, error) {
	return read(ctx, s, func(s *snapshot) (store.Timeline, error) { return s.Timeline(ctx, scope, steps) })
}

func (s *sqlStore) Originators(ctx context.Context, scope store.Scope) ([]store.Originator, error) {
	return read(ctx, s, func(s *snapshot) ([]store.Originator, error) { return s.Originators(ctx, scope) })
}

func (s *sqlStore) Services(ctx context.Context, query store.ServiceQuery) (store.ServicePage, error) {
	return read(ctx, s, func(s *snapshot) (store.ServicePage, error) { return s.Services(ctx, query) })
}

func (s *sqlStore) Subscriber(ctx context.Context, query store.SubscriberQuery) (store.SubscriberPage, error) {
	return read(ctx, s, func(s *snapshot) (store.SubscriberPage, error) { return s.Subscriber(ctx, query) })
}
