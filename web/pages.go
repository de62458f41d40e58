package web

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"net/http"
	"path"
	"slices"
	"sync"
	"time"

	"github.com/gin-gonic/gin"
	"github.com/zeebo/xxh3"

	"sbiscope/analyze"
	"sbiscope/internal/kind"
	"sbiscope/internal/render/view"
	"sbiscope/internal/service/ingest"
	"sbiscope/internal/words"
	"sbiscope/store"
)

const (
	latestTraces = 5
	// overviewIncidents is how many the overview asks for in full. Root causes come first, so it is their page size.
	overviewIncidents = 100
	// routeHistory is how far before a time range the store looks for a loop's culprit, and so for its earlier route.
	routeHistory = time.Hour
)

// page makes the handler of a page from the function that asks the store for its content.
func (s *Server) page(content func(context.Context, request, view.Frame) (view.Page, error)) gin.HandlerFunc {
	return s.handle(func(c *gin.Context) error {
		r := request{newParams(c.Request.URL), c.Param("id")}
		frame := view.Frame{Links: view.Links{Here: c.Request.URL}, Scope: r.scope()}
		for _, name := range view.PageParams {
			r.number(name, 1, math.MaxInt32)
		}
		if r.err != nil {
			return r.err
		}
		page, err := query(s, c, func(ctx context.Context) (_ view.Page, err error) {
			if frame.Sources, err = s.store.Sources(ctx); err != nil {
				return nil, err
			}
			known := slices.ContainsFunc(frame.Sources, func(source store.Source) bool { return source.ID == frame.Scope.Source })
			if route := c.FullPath(); !known && frame.Scope.Source != "" && route != "/sources" && route != "/traces/:id" {
				p := noSource(frame.Scope.Source)
				p.Parameter, p.advice = "source", "Check its ID. It may have been deleted."
				return nil, p
			}
			page, err := content(ctx, r, frame)
			if p, ok := errors.AsType[*problem](err); ok && p.Status == http.StatusNotFound {
				p.advice = s.whyMissing(ctx, frame.Sources)
			}
			return page, err
		})
		if err != nil {
			return err
		}
		return render(c, http.StatusOK, frame, page)
	})
}

// whyMissing names the causes that are possible in this store for a trace, an incident or a node that it lacks.
func (s *Server) whyMissing(ctx context.Context, sources []store.Source) string {
	causes := "ID may be mistyped, or its source may have been deleted."
	if retention, err := s.store.Retention(ctx); err == nil && retention > 0 {
		causes += " The store also keeps traces for " + ingest.FormatRetention(retention) + " only."
	}
	if slices.ContainsFunc(sources, func(source store.Source) bool { return source.State == "running" }) {
		return "It may not be stored yet: a request is stored when it ends, or after a minute without an answer. Reload this page then. Otherwise its " + causes
	}
	return "Its " + causes
}

func render(c *gin.Context, status int, frame view.Frame, page view.Page) error {
	var out bytes.Buffer
	err := view.Render(&out, frame, page)
	if err == nil {
		c.Data(status, "text/html; charset=utf-8", out.Bytes())
	}
	return err
}

// together runs queries side by side, and gives the first error in their order.
func together(queries ...func() error) error {
	var group sync.WaitGroup
	errs := make([]error, len(queries))
	for i, ask := range queries {
		group.Go(func() { errs[i] = ask() })
	}
	group.Wait()
	return cmp.Or(errs...)
}

func (s *Server) overviewPage(ctx context.Context, r request, frame view.Frame) (view.Page, error) {
	incidents := store.IncidentQuery{Scope: frame.Scope, Limit: overviewIncidents, Cursor: r.text("cursor")}
	o := view.Overview{Links: frame.Links, Circling: view.Circling(frame.Sources, frame.Scope)}
	for _, source := range frame.Sources {
		if frame.Scope.Source == "" || frame.Scope.Source == source.ID {
			o.Sources = append(o.Sources, source)
		}
	}
	err := together(
		func() (err error) { o.Timeline, err = s.store.Timeline(ctx, frame.Scope, defaultSteps); return err },
		func() error {
			page, err := s.store.FindIncidents(ctx, incidents)
			o.Incidents, o.Others, o.Next = page.Incidents, page.Others, page.Next
			return err
		},
		func() (err error) { o.Originators, err = s.store.Originators(ctx, frame.Scope); return err },
	)
	return o, err
}

// allIncidents gives the first page of incidents in full, and the others in outline.
func (s *Server) allIncidents(ctx context.Context, scope store.Scope) ([]analyze.Incident, error) {
	page, err := s.store.FindIncidents(ctx, store.IncidentQuery{Scope: scope})
	return slices.Concat(page.Incidents, page.Others), err
}

func (s *Server) incidentPage(ctx context.Context, r request, frame view.Frame) (view.Page, error) {
	page := view.Incident{Links: frame.Links}
	err := together(
		func() (err error) {
			page.Incident, page.All, err = s.incidentAmong(ctx, frame.Scope, r.id)
			return err
		},
		func() error {
			latest, err := s.store.Traces(ctx, store.Query{Scope: frame.Scope, Incident: r.id, Limit: latestTraces})
			page.Latest = latest.Traces
			return err
		},
	)
	if err != nil {
		return nil, err
	}
	in := page.Incident
	page.InProgress = slices.ContainsFunc(view.Circling(frame.Sources, frame.Scope), func(loop analyze.Incident) bool { return loop.ID == in.ID })
	err = together(
		func() (err error) {
			traces := newTraceLoader(s.store)
			page.Example = traces.example(ctx, in)
			page.Chain = traces.chain(ctx, page)
			return traces.err
		},
		func() (err error) {
			if !kind.Loop.Is(in.Kind) || in.Culprit == nil {
				return nil
			}
			scope := frame.Scope
			if !scope.From.IsZero() {
				scope.From = scope.From.Add(-routeHistory)
			}
			page.Forwarding, err = s.store.Forwarding(ctx, scope)
			return err
		},
	)
	return page, err
}

func (s *Server) forwardingPage(ctx context.Context, r request, frame view.Frame) (view.Page, error) {
	r.text("relay")
	r.text("target")
	if r.err != nil {
		return nil, r.err
	}
	routes, err := s.store.Forwarding(ctx, frame.Scope)
	return view.NewForwarding(frame.Links, routes), err
}

func (s *Server) topologyPage(ctx context.Context, r request, frame view.Frame) (view.Page, error) {
	t, node, incident := view.Topology{Links: frame.Links}, r.text("node"), r.text("incident")
	err := together(
		func() (err error) { t.Graph, err = s.store.Topology(ctx, frame.Scope); return err },
		func() (err error) { t.Incidents, err = s.allIncidents(ctx, frame.Scope); return err },
		func() (err error) { t.Infos, err = s.store.Nodes(ctx, frame.Scope); return err },
	)
	switch {
	case err != nil:
	case incident != "":
		t.Incident, err = s.incident(ctx, frame.Scope, incident)
	case node != "":
		t.Focus = t.Find(node)
		if t.Focus == nil {
			err = notFound("there is no node %q%s", words.Clip(node, 80), within(frame.Scope))
		}
	}
	return t, err
}

func (s *Server) tracesPage(ctx context.Context, r request, frame view.Frame) (view.Page, error) {
	q := r.page()
	if r.err != nil {
		return nil, r.err
	}
	page, err := s.store.Traces(ctx, q)
	return view.Traces{Links: frame.Links, Page: page, Kinds: findingKinds()}, err
}

func (s *Server) tracePage(ctx context.Context, r request, frame view.Frame) (view.Page, error) {
	t, err := s.trace(ctx, r.id)
	if err != nil {
		return nil, err
	}
	name := r.text("message")
	selected, ok := view.SelectMessage(t, name)
	if !ok {
		return nil, badParameter("message", "%q is no message of this trace, such as 0-request", words.Clip(name, 40))
	}
	return view.Trace{Links: frame.Links, Trace: t, Selected: selected}, nil
}

func (s *Server) nodesPage(ctx context.Context, r request, frame view.Frame) (view.Page, error) {
	r.text("name")
	if r.err != nil {
		return nil, r.err
	}
	return s.nodes(ctx, frame)
}

func (s *Server) nodePage(ctx context.Context, r request, frame view.Frame) (view.Page, error) {
	nodes, err := s.nodes(ctx, frame)
	if err != nil {
		return nil, err
	}
	id := r.text("id")
	if node, ok := nodes.Find(id); ok {
		return node, nil
	}
	return nil, notFound("there is no node %q%s", words.Clip(id, 80), within(frame.Scope))
}

func (s *Server) nodes(ctx context.Context, frame view.Frame) (view.Nodes, error) {
	n := view.Nodes{Links: frame.Links}
	err := together(
		func() (err error) { n.Infos, err = s.store.Nodes(ctx, frame.Scope); return err },
		func() (err error) { n.Incidents, err = s.allIncidents(ctx, frame.Scope); return err },
		func() (err error) { n.Graph, err = s.store.Topology(ctx, frame.Scope); return err },
	)
	return n, err
}

func (s *Server) sourcesPage(ctx context.Context, _ request, frame view.Frame) (view.Page, error) {
	page := view.Sources{Links: frame.Links, MaxUpload: s.config.MaxUpload, ReadOnly: s.config.ReadOnly}
	err := together(
		func() (err error) { page.Sources, err = ingest.Sources(ctx, s.store); return err },
		func() (err error) { page.Retention, err = s.store.Retention(ctx); return err },
	)
	return page, err
}

// staticTypes are spelt out, since the system's table may be wrong and a browser runs no module of a wrong type.
var staticTypes = map[string]string{".css": "text/css; charset=utf-8", ".js": "text/javascript; charset=utf-8", ".svg": "image/svg+xml"}

func static(c *gin.Context) error {
	name := c.Param("file")
	content, err := fs.ReadFile(view.Static, "static/"+name)
	if err != nil {
		return notFound("nothing is at this address")
	}
	c.Header("Content-Type", staticTypes[path.Ext(name)])
	c.Header("Cache-Control", "no-cache")
	c.Header("ETag", fmt.Sprintf(`"%x"`, xxh3.Hash(content)))
	http.ServeContent(c.Writer, c.Request, name, time.Time{}, bytes.NewReader(content))
	return nil
}
