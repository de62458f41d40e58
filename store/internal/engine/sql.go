package engine

import (
	"context"
	"strings"
	"time"
	"unicode/utf8"

	"sbiscope/store"
)

// SQL collects the values of one statement. No value ever becomes part of its text.
type SQL struct {
	Dialect
	engine Engine
	copies catalog
	args   []any
	suffix string // of the query for the newest traces
}

func (s *sqlStore) sql() *SQL { return &SQL{Dialect: s.engine, engine: s.engine} }

// Value binds a value and returns its placeholder.
func (q *SQL) Value(value any) string {
	placeholder, arg := q.Bind(len(q.args)+1, value)
	q.args = append(q.args, arg)
	return placeholder
}

// each scans every row into the destinations, and calls row, if any, after each.
func (q *SQL) each(ctx context.Context, query string, row func() error, into ...any) error {
	rows, err := q.engine.Query(ctx, query, q.args...)
	if err != nil {
		return err
	}
	defer func() { _ = rows.Close() }() // Err tells all that matters
	for rows.Next() {
		if err := rows.Scan(into...); err != nil {
			return err
		}
		if row == nil {
			continue
		}
		if err := row(); err != nil {
			return err
		}
	}
	return rows.Err()
}

// AnyOf joins conditions by OR in a balanced tree, since parsers limit the depth.
func AnyOf(conditions []string) string {
	switch half := len(conditions) / 2; len(conditions) {
	case 0:
		return "0"
	case 1:
		return conditions[0]
	default:
		return "(" + AnyOf(conditions[:half]) + " OR " + AnyOf(conditions[half:]) + ")"
	}
}

// endOfTime lies after every stored time, and within what each engine can hold and expire.
var endOfTime = time.Date(2100, 1, 1, 0, 0, 0, 0, time.UTC)

// nanos converts a time, and moves one that no store can hold to the nearest end.
func nanos(t time.Time) int64 {
	switch {
	case t.Unix() < 0:
		return 0
	case t.After(endOfTime):
		return endOfTime.UnixNano()
	default:
		return t.UnixNano()
	}
}

// stored gives the time under which a trace that starts at t is kept.
func stored(t time.Time) time.Time { return at(min(nanos(t), endOfTime.UnixNano()-1)) }

func at(nanos int64) time.Time { return time.Unix(0, nanos).UTC() }

// span is a Scope as the tables see it: from is included and to is not.
type span struct {
	from, to int64
	source   string // the key of a copy
}

// span also leaves out what the retention has ended, whether or not the engine has removed it yet.
func (s *snapshot) span(ctx context.Context, scope store.Scope) (span, error) {
	p := span{nanos(scope.From), endOfTime.UnixNano(), s.copies.key(clean(scope.Source))}
	if !scope.To.IsZero() {
		p.to = nanos(scope.To)
	}
	retention, err := s.Retention(ctx)
	if retention > 0 {
		p.from = max(p.from, nanos(oldestKept(retention)))
	}
	return p, err
}

// oldestKept falls on a minute, so that it cuts no roll-up.
func oldestKept(retention time.Duration) time.Time {
	return time.Now().Add(-retention).Truncate(time.Minute)
}

func (p span) empty() bool { return p.from >= p.to }

func (p span) holds(nanos int64) bool { return p.from <= nanos && nanos < p.to }

func (p span) allTime() bool { return p.from == 0 && p.to == endOfTime.UnixNano() }

// widened grows the span to whole steps.
func (p span) widened(step time.Duration) span {
	return span{floor(p.from, step), floor(p.to+int64(step)-1, step), p.source}
}

// split cuts the span into its whole steps and what is left at the ends.
func (p span) split(step time.Duration) (whole span, ends []span) {
	whole = span{floor(p.from+int64(step)-1, step), floor(p.to, step), p.source}
	if whole.empty() {
		return span{}, []span{p}
	}
	return whole, []span{{p.from, whole.from, p.source}, {whole.to, p.to, p.source}}
}

func floor(nanos int64, step time.Duration) int64 { return nanos - nanos%int64(step) }

// within is true for the visible rows whose time column lies in one of the spans, which have one source.
func (q *SQL) within(column string, spans ...span) string {
	var ranges []string
	source := ""
	for _, p := range spans {
		if !p.empty() {
			source = p.source
			ranges = append(ranges, "("+column+" >= "+q.Value(at(p.from))+" AND "+column+" < "+q.Value(at(p.to))+")")
		}
	}
	if source != "" {
		return AnyOf(ranges) + " AND source = " + q.Value(source) + " AND " + q.visible()
	}
	return AnyOf(ranges) + " AND " + q.visible()
}

// longestText bounds a column of captured text. The chunks keep all of it.
const longestText = 4096

// clean makes captured text fit for a column, and a query's value fit to be compared with one.
func clean(text string) string {
	text = text[:min(len(text), longestText)]
	if utf8.ValidString(text) && strings.IndexByte(text, 0) < 0 {
		return text
	}
	return strings.ReplaceAll(strings.ToValidUTF8(text, "\uFFFD"), "\x00", "\uFFFD")
}
