package web

import (
	"bytes"
	"context"
	"fmt"
	"net/http"
	"regexp"
	"slices"
	"strings"

	"github.com/gin-gonic/gin"

	"sbiscope/analyze"
	"sbiscope/internal/codec"
	"sbiscope/internal/render/view"
	"sbiscope/internal/sbi/typed"
	"sbiscope/internal/words"
	"sbiscope/store"
)

const (
	// flowTraces is the requests on one page of a flow: a few procedures, and below 2 MB where all of them loop.
	flowTraces = 100
	// maxExportBytes bounds the traces of one export. It is room for about 10,000.
	maxExportBytes = 64 << 20
	// exportTraces is how many are read at a time.
	exportTraces = 250
)

func (s *Server) routeSubscribers() {
	r := s.router
	r.GET("/api/v1/subscribers/:id", s.json(s.getSubscriber))
	r.GET("/api/v1/subscribers/:id/pcapng", s.handle(s.exportSubscriber))
	r.GET("/subscribers", s.findSubscriber, s.page(s.subscriberPage))
	r.GET("/subscribers/*id", s.page(s.subscriberPage)) // what people type may hold a slash
}

// meanings lists what a typed identifier may be in the store, whose sources may or may not be masked.
func (s *Server) meanings(text string) []string {
	ids := typed.Subscriber(text)
	if s.config.MaskKey != nil {
		for _, id := range slices.Clone(ids) {
			ids = append(ids, typed.Masked(id, s.config.MaskKey))
		}
	}
	return append(ids, text) // a trace may have a subscriber of any form
}

// findSubscriber leads from a search to the subscriber's page.
func (s *Server) findSubscriber(c *gin.Context) {
	text := strings.TrimSpace(c.Query("id"))
	if text == "" {
		return
	}
	if ids := typed.Subscriber(text); len(ids) == 1 {
		text = ids[0]
	}
	c.Header("Location", view.Links{Here: c.Request.URL}.To("/subscribers/"+text))
	c.AbortWithStatus(http.StatusSeeOther)
}

func (s *Server) subscriberPage(ctx context.Context, r request, frame view.Frame) (view.Page, error) {
	page := view.Subscriber{Links: frame.Links, Asked: strings.TrimPrefix(r.id, "/")}
	page.Advice = "Give " + typed.Forms + "."
	q := store.SubscriberQuery{Scope: frame.Scope, Limit: flowTraces, Cursor: r.text("cursor")}
	if page.Asked == "" || r.err != nil {
		return page, r.err
	}
	q.IDs = s.meanings(page.Asked)
	if len(q.IDs) > 1 {
		page.Advice = "Check its digits. An MSISDN or a SUCI finds its subscriber only where a stored message has both."
		if slices.ContainsFunc(frame.Sources, func(source store.Source) bool { return source.Masked }) {
			page.Advice += " In a masked source, give the pseudonym, or start the server with the key that made it."
		}
	}
	var err error
	page.SubscriberPage, err = s.store.Subscriber(ctx, q)
	return page, err
}

func (s *Server) getSubscriber(r request) func(context.Context) (any, error) {
	q := store.SubscriberQuery{
		Scope: r.scope(), IDs: s.meanings(r.id), Limit: r.number("limit", 0, mostTraces), Cursor: r.text("cursor"),
	}
	return func(ctx context.Context) (any, error) { return s.subscriber(ctx, r.id, q) }
}

// subscriber refuses an identifier that means nobody, or several.
func (s *Server) subscriber(ctx context.Context, asked string, q store.SubscriberQuery) (store.SubscriberPage, error) {
	const maxNamed = 5
	page, err := s.store.Subscriber(ctx, q)
	asked = words.Clip(asked, 80)
	switch {
	case err != nil:
	case len(page.Candidates) > 0:
		err = &problem{Status: http.StatusConflict, Detail: fmt.Sprintf("%q belongs to several subscribers, such as %s",
			asked, words.List(page.Candidates[:min(len(page.Candidates), maxNamed)]))}
	case page.Total == 0:
		err = notFound("there is no request about %q%s", asked, within(q.Scope))
	}
	return page, err
}

var unsafeInName = regexp.MustCompile(`[^\w.@-]`)

func (s *Server) exportSubscriber(c *gin.Context) error {
	p, asked := newParams(c.Request.URL), c.Param("id")
	q := store.SubscriberQuery{Scope: p.scope(), IDs: s.meanings(asked), Whole: true, Limit: exportTraces}
	if err := p.strict(); err != nil {
		return err
	}
	var (
		traces []*analyze.Trace
		weight int
	)
	for {
		page, err := query(s, c, func(ctx context.Context) (store.SubscriberPage, error) {
			return s.subscriber(ctx, asked, q)
		})
		if err != nil {
			return err
		}
		for _, t := range page.Traces {
			traces, weight = append(traces, t), weight+codec.Weight(t)
		}
		if page.Cut || weight > maxExportBytes {
			return badParameter("to", "the subscriber has too many requests for one file; choose a shorter time range")
		}
		if page.Next != "" {
			q.Cursor = page.Next
			continue
		}
		var file bytes.Buffer
		title := words.Count(len(traces), "request") + " of " + words.Printable(page.ID)
		if err := writeTraces(&file, title, traces); err != nil {
			return err
		}
		attach(c, "application/x-pcapng", unsafeInName.ReplaceAllString(words.Clip(page.ID, 80), "_")+".pcapng")
		c.Data(http.StatusOK, "application/x-pcapng", file.Bytes())
		return nil
	}
}
