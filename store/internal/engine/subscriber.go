package engine

import (
	"cmp"
	"context"
	"slices"
	"strconv"

	"sbiscope/analyze"
	"sbiscope/internal/codec"
	"sbiscope/internal/rollup"
	"sbiscope/store"
)

const (
	// maxSubscriberTraces bounds the traces of one subscriber that a query counts and pages through.
	maxSubscriberTraces = 20_000
	// maxTies bounds the identifiers that are followed. Each registration may bring a new SUCI.
	maxTies = 500
)

func (s *snapshot) Subscriber(ctx context.Context, query store.SubscriberQuery) (store.SubscriberPage, error) {
	page := store.SubscriberPage{Traces: []*analyze.Trace{}}
	skip, err := parseOffset(query.Cursor)
	if err != nil {
		return page, err
	}
	p, err := s.span(ctx, query.Scope)
	if err != nil {
		return page, err
	}
	var ids []string
	for _, id := range query.IDs {
		ids = addOnce(ids, id)
	}
	owners, others, err := s.identify(ctx, ids, query.Source)
	if err != nil || len(ids) == 0 {
		return page, err
	}
	if len(owners) > 1 {
		page.Candidates = owners
		return page, nil
	}
	if len(owners) == 1 {
		page.ID, page.OtherIDs = owners[0], others
		ids = slices.Concat(owners, others)
	}
	places, err := s.placesOf(ctx, ids, p, &page)
	if err != nil {
		return page, err
	}
	places, page.Next = pageOf(places, skip, query.Limit)
	decode := codec.DecodeOutline
	if query.Whole {
		decode = codec.Decode
	}
	traces, err := s.load(ctx, places, decode)
	for _, p := range places {
		if traces[p] != nil {
			page.Traces = append(page.Traces, traces[p])
		}
	}
	return page, err
}

// identify finds the SUPIs that the identifiers are or are tied to, as far as the ties know them.
// For a single one, it also gives the identifiers that are its alone.
func (s *snapshot) identify(ctx context.Context, ids []string, source string) (owners, others []string, err error) {
	p, err := s.span(ctx, store.Scope{Source: source})
	if err != nil || s.outdated {
		return nil, nil, err
	}
	own, err := s.ties(ctx, p, "subscriber", slices.DeleteFunc(slices.Clone(ids), rollup.IsOtherID))
	if err != nil {
		return nil, nil, err
	}
	isSUPI := func(id string) bool { return !rollup.IsOtherID(id) }
	pointing, err := s.ties(ctx, p, "other_id", slices.DeleteFunc(slices.Clone(ids), isSUPI))
	for _, t := range slices.Concat(own, pointing) {
		owners = addOnce(owners, t.subscriber)
	}
	if err != nil || len(owners) != 1 {
		slices.Sort(owners)
		return owners, nil, err
	}
	if len(own) == 0 {
		own, err = s.ties(ctx, p, "subscriber", owners)
		if err != nil {
			return nil, nil, err
		}
	}
	for _, t := range slices.Concat(own, pointing) {
		others = addOnce(others, t.other)
	}
	rivals, err := s.ties(ctx, p, "other_id", others)
	slices.Sort(others)
	return owners, slices.DeleteFunc(others, func(id string) bool {
		return slices.ContainsFunc(rivals, func(t tie) bool { return t.other == id && t.subscriber != owners[0] })
	}), err
}

// ties reads those that have one of the values in a column, the latest first.
func (s *snapshot) ties(ctx context.Context, p span, column string, values []string) (all []tie, err error) {
	if len(values) == 0 {
		return nil, nil
	}
	var t tie
	q := s.sql()
	query := "SELECT other_id, subscriber FROM " + q.Unmerged("ties") + " WHERE " + q.among(column, values) +
		" AND " + q.within("start", p) + " GROUP BY other_id, subscriber ORDER BY max(start) DESC, other_id" +
		" LIMIT " + strconv.Itoa(max(maxTies, 2*len(values)))
	err = q.each(ctx, query, func() error {
		all = append(all, t)
		return nil
	}, &t.other, &t.subscriber)
	return all, err
}

// placesOf lists the traces under those identifiers, the oldest first, and counts them in the page.
// A trace that several sources hold is listed once.
func (s *snapshot) placesOf(ctx context.Context, ids []string, in span, page *store.SubscriberPage) ([]place, error) {
	var (
		p          place
		places     []place
		subscriber string
		status     int
		unanswered bool
		rows       int
	)
	silent := "unanswered"
	if s.outdated {
		silent = "0"
	}
	q := s.sql()
	query := "SELECT " + q.Nanos("start") + ", id, source, chunk, subscriber, status, " + silent +
		" FROM " + q.Unmerged("traces") + " WHERE " + q.among("subscriber", ids) + " AND " + q.within("start", in) +
		" ORDER BY start, id, source LIMIT " + strconv.Itoa(maxSubscriberTraces+1)
	err := q.each(ctx, query, func() error {
		rows++
		page.Cut = rows > maxSubscriberTraces
		if page.Cut || (len(places) > 0 && places[len(places)-1].id == p.id) {
			return nil
		}
		places, page.ID = append(places, p), cmp.Or(page.ID, subscriber)
		if status >= 400 || unanswered {
			page.Failed++
			page.FirstFailed = cmp.Or(page.FirstFailed, p.id)
		}
		return nil
	}, &p.start, &p.id, &p.source, &p.chunk, &subscriber, &status, &unanswered)
	page.Total = len(places)
	return places, err
}
