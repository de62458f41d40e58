package web

import (
	"context"
	_ "embed"
	"errors"
	"net/http"
	"slices"

	"github.com/gin-gonic/gin"

	"sbiscope/analyze"
	"sbiscope/internal/render/report"
	"sbiscope/internal/render/view"
	"sbiscope/internal/rollup"
	"sbiscope/internal/service/ingest"
	"sbiscope/internal/words"
	"sbiscope/store"
)

//go:embed openapi.yaml
var openAPI []byte

const defaultSteps = 120

func describeAPI(c *gin.Context) { c.Data(http.StatusOK, "application/yaml", openAPI) }

// request is what a route of the API or a page is asked.
type request struct {
	*params
	id string // from the path
}

// endpoint reads its parameters at once, and returns the query to run if they are right.
type endpoint func(request) func(context.Context) (any, error)

func (s *Server) json(e endpoint) gin.HandlerFunc {
	return s.handle(func(c *gin.Context) error {
		r := request{newParams(c.Request.URL), c.Param("id")}
		ask := e(r)
		if err := r.strict(); err != nil {
			return err
		}
		answer, err := query(s, c, ask)
		if err == nil {
			c.JSON(http.StatusOK, answer)
		}
		return err
	})
}

// scoped makes the endpoint of a list that only the scope narrows.
func scoped[T any](name string, list func(context.Context, store.Scope) ([]T, error)) endpoint {
	return func(r request) func(context.Context) (any, error) {
		scope := r.scope()
		return func(ctx context.Context) (any, error) {
			items, err := list(ctx, scope)
			return gin.H{name: orEmpty(items)}, err
		}
	}
}

// orEmpty makes JSON spell no items as [] and not as null.
func orEmpty[T any](items []T) []T {
	if items == nil {
		return []T{}
	}
	return items
}

func (s *Server) listTraces(r request) func(context.Context) (any, error) {
	q := r.page()
	return func(ctx context.Context) (any, error) {
		page, err := s.store.Traces(ctx, q)
		page.Traces = orEmpty(page.Traces)
		return page, err
	}
}

func (s *Server) getTrace(r request) func(context.Context) (any, error) {
	return func(ctx context.Context) (any, error) { return s.trace(ctx, r.id) }
}

func (s *Server) listIncidents(r request) func(context.Context) (any, error) {
	q := store.IncidentQuery{Scope: r.scope(), Limit: r.number("limit", 0, mostTraces), Cursor: r.text("cursor")}
	return func(ctx context.Context) (any, error) {
		page, err := s.store.FindIncidents(ctx, q)
		total := len(page.Incidents) + len(page.Others)
		return gin.H{"incidents": orEmpty(page.Incidents), "total": total, "next": page.Next}, err
	}
}

func (s *Server) getIncident(r request) func(context.Context) (any, error) {
	scope := r.scope()
	return func(ctx context.Context) (any, error) { return s.incident(ctx, scope, r.id) }
}

func (s *Server) getTopology(r request) func(context.Context) (any, error) {
	scope := r.scope()
	return func(ctx context.Context) (any, error) {
		t, err := s.store.Topology(ctx, scope)
		return store.Topology{Nodes: orEmpty(t.Nodes), Links: orEmpty(t.Links)}, err
	}
}

func (s *Server) getTimeline(r request) func(context.Context) (any, error) {
	scope, steps := r.scope(), r.number("steps", defaultSteps, mostSteps)
	return func(ctx context.Context) (any, error) {
		t, err := s.store.Timeline(ctx, scope, steps)
		t.Points = orEmpty(t.Points)
		return t, err
	}
}

func (s *Server) listSources(request) func(context.Context) (any, error) {
	return func(ctx context.Context) (any, error) {
		sources, err := ingest.Sources(ctx, s.store)
		return gin.H{"sources": orEmpty(sources)}, err
	}
}

func (s *Server) getSource(r request) func(context.Context) (any, error) {
	return func(ctx context.Context) (any, error) { return s.source(ctx, r.id) }
}

func (s *Server) trace(ctx context.Context, id string) (*analyze.Trace, error) {
	t, err := s.store.Trace(ctx, id)
	if errors.Is(err, store.ErrNotFound) {
		err = notFound("there is no trace %q", words.Clip(id, 40))
	}
	return t, err
}

func (s *Server) incident(ctx context.Context, scope store.Scope, id string) (*analyze.Incident, error) {
	in, _, err := s.incidentAmong(ctx, scope, id)
	return in, err
}

// incidentAmong also gives the outlines of all stored incidents.
func (s *Server) incidentAmong(ctx context.Context, scope store.Scope, id string) (
	*analyze.Incident, []analyze.Incident, error,
) {
	// Sources come first, so that a loop that is being stored is found on one side or the other.
	sources, err := s.store.Sources(ctx)
	if err != nil {
		return nil, nil, err
	}
	page, err := s.store.FindIncidents(ctx, store.IncidentQuery{Scope: scope, ID: id})
	if err != nil {
		return nil, nil, err
	}
	all := slices.Concat(page.Incidents, view.Circling(sources, scope))
	if at := slices.IndexFunc(all, func(in analyze.Incident) bool { return in.ID == id }); at >= 0 {
		return &all[at], slices.Concat(page.Incidents, page.Others), nil
	}
	return nil, nil, notFound("there is no incident %q%s", words.Clip(id, 40), within(scope))
}

func within(scope store.Scope) string {
	if scope == (store.Scope{}) {
		return ""
	}
	return " in the chosen time range and source"
}

func (s *Server) source(ctx context.Context, id string) (rollup.Listed, error) {
	all, err := ingest.Sources(ctx, s.store)
	if err != nil {
		return rollup.Listed{}, err
	}
	if at := slices.IndexFunc(all, func(source rollup.Listed) bool { return source.ID == id }); at >= 0 {
		return all[at], nil
	}
	return rollup.Listed{}, noSource(id)
}

func noSource(id string) *problem { return notFound("there is no source %q", words.Clip(id, 40)) }

func (s *Server) health(c *gin.Context) error {
	_, err := query(s, c, func(ctx context.Context) (any, error) { return nil, s.store.Ping(ctx) })
	if err == nil {
		c.JSON(http.StatusOK, gin.H{"status": "ok"})
	}
	return err
}

// exportCSV streams every matching trace. Each page of them has its own time-out.
func (s *Server) exportCSV(c *gin.Context) error {
	p := newParams(c.Request.URL)
	q := p.filters()
	if err := p.strict(); err != nil {
		return err
	}
	q.Limit = mostTraces
	next := func(ctx context.Context) (store.Page, error) { return s.store.Traces(ctx, q) }
	page, err := query(s, c, next)
	if err != nil {
		return err
	}
	attach(c, "text/csv; charset=utf-8", "traces.csv")
	table := report.NewCSV(c.Writer)
	for {
		for _, t := range page.Traces {
			_ = table.Write(t) // Flush reports it
		}
		if err = table.Flush(); err == nil && page.Next == "" {
			return nil
		}
		if q.Cursor = page.Next; err == nil {
			page, err = query(s, c, next)
		}
		if err != nil {
			_ = s.explain(c, err)       // for the log
			panic(http.ErrAbortHandler) // so that half a table does not pass for a whole one
		}
	}
}

func attach(c *gin.Context, contentType, name string) {
	c.Header("Content-Type", contentType)
	c.Header("Content-Disposition", `attachment; filename="`+name+`"`)
}
