package web

import (
	"context"
	"slices"
	"strconv"
	"strings"
	"time"

	"sbiscope/internal/render/view"
	"sbiscope/store"
)

// maxServiceRows keeps a page that compares two ranges below 2 MB.
const maxServiceRows = 200

var serviceSorts = []string{"failed", "errors", "unanswered", "requests", "p50", "p99", "operation", "producer"}

func (s *Server) routeServicesAndSubscribers() {
	r := s.router
	r.GET("/api/v1/services", s.json(s.listServices))
	r.GET("/services", s.page(s.servicesPage))
	s.routeSubscribers()
}

func (s *Server) listServices(r request) func(context.Context) (any, error) {
	q := r.services(mostTraces)
	return func(ctx context.Context) (any, error) { return s.store.Services(ctx, q) }
}

func (s *Server) servicesPage(ctx context.Context, r request, frame view.Frame) (view.Page, error) {
	q := r.services(maxServiceRows)
	if r.err != nil {
		return nil, r.err
	}
	page, err := s.store.Services(ctx, q)
	return view.Services{Links: frame.Links, ServicePage: page, Query: q}, err
}

// services reads all that selects, compares and sorts services.
func (p *params) services(maxLimit int) store.ServiceQuery {
	q := store.ServiceQuery{Scope: p.scope()}
	split := p.time("split")
	before := store.Scope{From: p.time("before_from"), To: p.time("before_to"), Source: q.Source}
	hasBefore := !before.From.IsZero() || !before.To.IsZero()
	switch {
	case hasBefore && !split.IsZero():
		p.fail("split", `it does not go with "before_from" and "before_to"`)
	case !before.To.IsZero() && before.To.Before(before.From):
		p.fail("before_to", `it is before "before_from"`)
	case hasBefore:
		q.Before = &before
	case !split.IsZero():
		// A split outside the range leaves one side empty.
		if split.Before(q.From) {
			split = q.From
		}
		if !q.To.IsZero() && split.After(q.To) {
			split = q.To
		}
		q.Before = &store.Scope{From: q.From, To: split, Source: q.Source}
		q.From = split
	}
	q.Text = p.text("q")
	q.Sort, q.Reverse = strings.CutPrefix(p.text("sort"), "-")
	if q.Sort != "" && !slices.Contains(serviceSorts, q.Sort) {
		p.fail("sort", "%q is none of %s", q.Sort, strings.Join(serviceSorts, ", "))
	}
	q.Limit, q.Cursor = p.number("limit", 0, maxLimit), p.text("cursor")
	return q
}

// maxMillis is a day, which no request outlasts.
const maxMillis = 86_400_000

// millis reads a duration in milliseconds.
func (p *params) millis(name string) time.Duration {
	text := p.text(name)
	if text == "" {
		return 0
	}
	ms, err := strconv.ParseFloat(text, 64)
	isInRange := ms >= 0 && ms <= maxMillis
	if err != nil || !isInRange {
		p.fail(name, "%q is not a number of milliseconds from 0 to %d", text, maxMillis)
		return 0
	}
	return time.Duration(ms*float64(time.Millisecond) + 0.5)
}
