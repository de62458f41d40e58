package engine

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"strconv"
	"time"

	"sbiscope/analyze"
)

var reverses = map[string]string{
	"retry_of":        "retried_by",
	"redirected_from": "redirected_to",
	"discovery":       "discovery_for",
	"token":           "token_for",
	"continues":       "continued_by",
	"depends_on":      "needed_by",
}

// mostRelated bounds the reverse links of a trace. One token may serve thousands of requests.
const mostRelated = 100

func relate(t *analyze.Trace, id, relation string) {
	if related := (analyze.Related{ID: id, Relation: relation}); !slices.Contains(t.Related, related) {
		t.Related = append(t.Related, related)
	}
}

// addReverses links t to the traces that point to it.
func (s *snapshot) addReverses(ctx context.Context, t *analyze.Trace) error {
	var id, relation string
	q := s.sql()
	query := "SELECT trace_id, relation FROM " + q.Unmerged("relations") + " WHERE related_id = " + q.Value(clean(t.ID)) +
		" AND " + q.visible() + " ORDER BY start, trace_id LIMIT " + strconv.Itoa(mostRelated)
	return q.each(ctx, query, func() error {
		relate(t, id, cmp.Or(reverses[relation], "related"))
		return nil
	}, &id, &relation)
}

const (
	// clockSkew is how far the clocks of two taps may differ.
	clockSkew = time.Second
	// longestWait is how long before a part the request may have passed another tap.
	longestWait = 30 * time.Second
	// closeCall is the least lead by which the nearest of several identical requests is taken for certain.
	closeCall = 50 * time.Millisecond
)

// addParts links t to what other sources saw of the same request: in each, the
// nearest trace with the same fingerprint that was in flight at the same time.
func (s *snapshot) addParts(ctx context.Context, t *analyze.Trace, own place) error {
	if t.Fingerprint == "" {
		return nil
	}
	type part struct {
		id       string
		distance int64
	}
	var (
		p          place
		durationMS float64
		parts      = map[string][]part{}
		end        = own.start + int64(t.DurationMS*1e6)
	)
	q := s.sql()
	near := span{from: max(own.start-int64(longestWait), 0), to: nanos(at(end).Add(clockSkew))}
	query := "SELECT DISTINCT " + q.Nanos("start") + ", id, source, duration_ms FROM " + q.Unmerged("traces") + " WHERE " + q.within("start", near) +
		" AND fingerprint = " + q.Value(clean(t.Fingerprint)) + " AND source != " + q.Value(own.source)
	err := q.each(ctx, query, func() error {
		if p.start+int64(durationMS*1e6)+int64(clockSkew) >= own.start {
			parts[p.source] = append(parts[p.source], part{p.id, max(p.start-own.start, own.start-p.start)})
		}
		return nil
	}, &p.start, &p.id, &p.source, &durationMS)

	for _, source := range slices.Sorted(maps.Keys(parts)) {
		found := parts[source]
		slices.SortFunc(found, func(a, b part) int { return cmp.Or(cmp.Compare(a.distance, b.distance), cmp.Compare(a.id, b.id)) })
		switch {
		case found[0].id == own.id: // the same capture, stored twice
		case len(found) > 1 && found[1].distance < 2*found[0].distance+int64(closeCall):
			relate(t, found[0].id, "possibly_same_request")
		default:
			relate(t, found[0].id, "same_request")
		}
	}
	return err
}
