package engine

import (
	"context"
	"encoding/base64"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"sbiscope/analyze"
	"sbiscope/internal/codec"
	"sbiscope/store"
)

const (
	defaultPage = 50
	largestPage = 1000
)

func (s *snapshot) Traces(ctx context.Context, query store.Query) (store.Page, error) {
	p, err := s.span(ctx, query.Scope)
	if err != nil {
		return store.Page{}, err
	}
	q := s.sql()
	where, err := s.filter(ctx, q, query, p)
	if err != nil {
		return store.Page{}, err
	}
	if query.Cursor != "" {
		last, err := parseCursor(query.Cursor)
		if err != nil {
			return store.Page{}, err
		}
		p.to = min(p.to, last.start+1)
		where = append(where, "(start < "+q.Value(at(last.start))+" OR (id, source) < ("+q.Value(last.id)+", "+q.Value(last.source)+"))")
	}
	limit := min(query.Limit, largestPage)
	if limit <= 0 {
		limit = defaultPage
	}
	places, err := q.newest(ctx, strings.Join(append(where, q.within("start", p)), " AND "), limit+1)
	if err != nil {
		return store.Page{}, err
	}
	page := store.Page{Traces: []*analyze.Trace{}}
	if len(places) > limit {
		places = places[:limit]
		page.Next = places[limit-1].cursor()
	}
	traces, err := s.load(ctx, places, codec.DecodeOutline)
	for _, p := range places {
		if traces[p] != nil {
			page.Traces = append(page.Traces, traces[p])
		}
	}
	return page, err
}

// newest finds the latest traces that meet a condition. Rows that repeat are rare, and
// are dropped here: to do that itself, an engine would read on past the limit.
func (q *SQL) newest(ctx context.Context, where string, limit int) ([]place, error) {
	query := "SELECT " + q.Nanos("start") + ", id, source, chunk FROM " + q.Unmerged("traces") + " WHERE " + where +
		" ORDER BY start DESC, id DESC, source DESC LIMIT "
	for asked := limit; ; asked *= 4 {
		var (
			p      place
			places []place
		)
		err := q.each(ctx, query+strconv.Itoa(asked)+q.suffix, func() error {
			places = append(places, p)
			return nil
		}, &p.start, &p.id, &p.source, &p.chunk)
		all := len(places) < asked
		if places = slices.CompactFunc(places, place.sameTrace); err != nil || all || len(places) >= limit {
			return places[:min(len(places), limit)], err
		}
	}
}

func (p place) sameTrace(other place) bool {
	return p.start == other.start && p.id == other.id && p.source == other.source
}

// find returns the place of the trace with that ID: one, or none.
func (s *snapshot) find(ctx context.Context, id string, p span) ([]place, error) {
	q := s.sql()
	return q.newest(ctx, "id = "+q.Value(clean(id))+" AND "+q.within("start", p), 1)
}

func (p place) cursor() string {
	return base64.RawURLEncoding.EncodeToString(fmt.Appendf(nil, "%d\x00%s\x00%s", p.start, p.id, p.source))
}

func parseCursor(cursor string) (place, error) {
	data, err := base64.RawURLEncoding.DecodeString(cursor)
	parts := strings.Split(string(data), "\x00")
	if err != nil || len(parts) != 3 {
		return place{}, store.ErrBadCursor
	}
	start, err := strconv.ParseInt(parts[0], 10, 64)
	if err != nil || start < 0 || start >= endOfTime.UnixNano() {
		return place{}, store.ErrBadCursor
	}
	return place{start: start, id: clean(parts[1]), source: clean(parts[2])}, nil
}

func (s *snapshot) Trace(ctx context.Context, id string) (*analyze.Trace, error) {
	p, err := s.span(ctx, store.Scope{})
	if err != nil {
		return nil, err
	}
	places, err := s.find(ctx, id, p)
	if err != nil {
		return nil, err
	}
	traces, err := s.load(ctx, places, codec.Decode)
	if err != nil {
		return nil, err
	}
	if len(traces) == 0 {
		return nil, fmt.Errorf("trace %q: %w", id, store.ErrNotFound)
	}
	t := traces[places[0]]
	if err := s.addReverses(ctx, t); err != nil {
		return nil, err
	}
	return t, s.addParts(ctx, t, places[0])
}
