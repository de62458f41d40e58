package web

import (
	"errors"
	"maps"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"sbiscope/analyze"
	"sbiscope/store"
)

const (
	mostTraces   = 1000
	mostSteps    = 1000
	mostWords    = 12
	longestValue = 1024
)

// params reads a query string, and keeps the first mistake that it meets.
type params struct {
	values url.Values
	read   []string
	err    error
}

func newParams(u *url.URL) *params {
	values, err := url.ParseQuery(u.RawQuery)
	p := &params{values: values}
	for pair := range strings.SplitSeq(u.RawQuery, "&") {
		if _, broken := url.ParseQuery(pair); err != nil && broken != nil {
			name, _, _ := strings.Cut(pair, "=")
			p.fail(name, "%v", broken)
		}
	}
	return p
}

func (p *params) fail(name, format string, args ...any) {
	if p.err == nil {
		p.err = badParameter(name, format, args...)
	}
}

// strict also refuses parameters that were not read, since a misspelt filter would match everything.
func (p *params) strict() error {
	known := "this address takes none"
	if len(p.read) > 0 {
		known = "this address takes " + strings.Join(p.read, ", ")
	}
	for _, name := range slices.Sorted(maps.Keys(p.values)) {
		if !slices.Contains(p.read, name) {
			p.fail(name, "unknown; %s", known)
		}
	}
	return p.err
}

func (p *params) text(name string) string {
	p.read = append(p.read, name)
	value := strings.TrimSpace(p.values.Get(name))
	switch {
	case len(p.values[name]) > 1:
		p.fail(name, "it may be given only once")
	case len(value) > longestValue:
		p.fail(name, "it is longer than %d bytes", longestValue)
	case !utf8.ValidString(value) || strings.ContainsRune(value, 0):
		p.fail(name, "it is not text in UTF-8")
	}
	return value
}

// number reads a number from 1 to most.
func (p *params) number(name string, standard, most int) int {
	text := p.text(name)
	if text == "" {
		return standard
	}
	n, err := strconv.Atoi(text)
	if err != nil || n < 1 || n > most {
		p.fail(name, "%q is not a number from 1 to %d", text, most)
	}
	return n
}

func (p *params) time(name string) time.Time {
	text := p.text(name)
	if text == "" {
		return time.Time{}
	}
	t, err := parseTime(text, time.Now())
	if err != nil {
		p.fail(name, "%q is not a time such as 2026-03-01T10:12:44Z or now-15m", text)
	} else if t.Year() < 1970 || t.Year() > 2261 { // what nanoseconds since the epoch can hold
		p.fail(name, "%q is not between the years 1970 and 2261", text)
	}
	return t
}

// lostPlus finds a zone whose "+" was not escaped in the query, and so arrives as a space.
var lostPlus = regexp.MustCompile(`(:\d\d(?:\.\d+)?) (\d\d:\d\d)$`)

// parseTime reads RFC 3339, the times that the pages show, and "now-15m". A time without a zone is in UTC.
func parseTime(text string, now time.Time) (time.Time, error) {
	if text == "now" {
		return now, nil
	}
	if length, ok := strings.CutPrefix(text, "now-"); ok {
		if days, ok := strings.CutSuffix(length, "d"); ok {
			n, err := strconv.ParseUint(days, 10, 16)
			return now.AddDate(0, 0, -int(n)), err
		}
		ago, err := time.ParseDuration(length)
		return now.Add(-ago), err
	}
	text = strings.Replace(lostPlus.ReplaceAllString(strings.TrimSuffix(text, " UTC"), "$1+$2"), " ", "T", 1)
	for _, layout := range []string{time.RFC3339, "2006-01-02T15:04:05", "2006-01-02T15:04", time.DateOnly} {
		if t, err := time.Parse(layout, text); err == nil {
			return t.UTC(), nil
		}
	}
	return time.Time{}, errors.New("not a time")
}

var statusForms = regexp.MustCompile(`^(?:(0|[1-9]\d\d)|([1-9])(?i:xx)|([1-9]\d\d)-([1-9]\d\d))$`)

// status reads "404", "4xx", "400-599", or "0" for no response.
func (p *params) status(name string) *[2]int {
	text := p.text(name)
	m := statusForms.FindStringSubmatch(text)
	n := func(group int) int { value, _ := strconv.Atoi(m[group]); return value }
	switch {
	case text == "":
	case m == nil || n(3) > n(4):
		p.fail(name, "%q is not a status such as 404, 4xx, 400-599, or 0 for no response", text)
	case m[1] != "":
		return &[2]int{n(1), n(1)}
	case m[2] != "":
		return &[2]int{100 * n(2), 100*n(2) + 99}
	default:
		return &[2]int{n(3), n(4)}
	}
	return nil
}

func (p *params) scope() store.Scope {
	scope := store.Scope{From: p.time("from"), To: p.time("to"), Source: p.text("source")}
	if !scope.To.IsZero() && scope.To.Before(scope.From) {
		p.fail("to", `it is before "from"`)
	}
	return scope
}

// findingKinds adds the kind of an error response that no finding explains.
func findingKinds() []string { return append(analyze.FindingKinds(), string(analyze.SeverityFailure)) }

// filters reads all that selects traces.
func (p *params) filters() store.Query {
	q := store.Query{
		Scope: p.scope(), Finding: p.text("finding"), Incident: p.text("incident"), Status: p.status("status"),
		Cause: p.text("cause"), Node: p.text("node"), Originator: p.text("originator"), LinkFrom: p.text("link_from"), LinkTo: p.text("link_to"),
		Service: p.text("service"), Subscriber: p.text("subscriber"), Text: p.text("q"),
		Operation: p.text("operation"), Producer: p.text("producer"), MinDuration: p.millis("min_ms"),
	}
	if len(strings.Fields(q.Text)) > mostWords {
		p.fail("q", "it has more than %d words", mostWords)
	}
	if kinds := findingKinds(); q.Finding != "" && !slices.Contains(kinds, q.Finding) {
		p.fail("finding", "%q is none of %s", q.Finding, strings.Join(kinds, ", "))
	}
	return q
}

// page reads the filters and the place of one page.
func (p *params) page() store.Query {
	q := p.filters()
	q.Limit, q.Cursor = p.number("limit", 0, mostTraces), p.text("cursor")
	return q
}
