package web

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/gin-gonic/gin"

	"sbiscope/internal/render/view"
	"sbiscope/internal/service/ingest"
	"sbiscope/store"
)

// statusClientGone is nginx's status for a request whose client left. Only the metrics see it.
const statusClientGone = 499

// problem is an error as RFC 9457 words it.
type problem struct {
	Title  string `json:"title"`
	Status int    `json:"status"`
	Detail string `json:"detail"`
	// Parameter names the parameter that is wrong.
	Parameter string `json:"parameter,omitempty"`
	// advice replaces that of its status on a page.
	advice string
}

func (p *problem) Error() string { return p.Detail }

func badParameter(name, format string, args ...any) *problem {
	return &problem{Status: http.StatusBadRequest, Parameter: name, Detail: fmt.Sprintf("parameter %q: ", name) + fmt.Sprintf(format, args...)}
}

func notFound(format string, args ...any) *problem {
	return &problem{Status: http.StatusNotFound, Detail: fmt.Sprintf(format, args...)}
}

// handle turns the error of a handler into an answer.
func (s *Server) handle(handler func(*gin.Context) error) gin.HandlerFunc {
	return func(c *gin.Context) {
		if err := handler(c); err != nil {
			s.refuse(c, s.explain(c, err))
		}
	}
}

func (s *Server) explain(c *gin.Context, err error) *problem {
	if p, ok := errors.AsType[*problem](err); ok {
		return p
	}
	switch {
	case errors.Is(err, store.ErrBadCursor):
		return badParameter("cursor", "%v", store.ErrBadCursor)
	case ingest.IsReadOnly(err):
		return &problem{Status: http.StatusForbidden, Detail: "this server's store can only be read"}
	case c.Request.Context().Err() != nil:
		return &problem{Status: statusClientGone}
	case errors.Is(err, context.DeadlineExceeded):
		return &problem{Status: http.StatusGatewayTimeout, Detail: fmt.Sprintf("the store did not answer within %v", s.config.QueryTimeout)}
	}
	// The cause may name hosts and files, so only the log has it.
	s.config.Logger.Error("request failed", "route", c.FullPath(), "error", err)
	return &problem{Status: http.StatusServiceUnavailable, Detail: "the store could not be read or written; the server's log has the cause"}
}

// troubles holds the heading and the advice of each error page. The guards' refusals have none, as they also hold back its style sheet.
var troubles = map[int][2]string{
	http.StatusBadRequest:         {"This address is not valid", "Go back and correct it."},
	http.StatusNotFound:           {"Not found", "Check the address."},
	http.StatusGatewayTimeout:     {"This took too long", "Choose a shorter time range or one source, or start the server with a higher --query-timeout."},
	http.StatusServiceUnavailable: {"The store is not answering", "Check that it is running, then reload this page."},
}

func (s *Server) refuse(c *gin.Context, p *problem) {
	c.Abort()
	p.Title = http.StatusText(p.Status)
	if trouble, ok := troubles[p.Status]; ok && isPage(c.Request.URL.Path) {
		frame := view.Frame{Links: view.Links{Here: new(*c.Request.URL)}}
		if p.Status == http.StatusBadRequest || p.Parameter != "" {
			frame.Here.RawQuery = "" // or every link would carry the mistake along
		}
		if render(c, p.Status, frame, view.Problem{Title: trouble[0], Detail: p.Detail, Advice: cmp.Or(p.advice, trouble[1])}) == nil {
			return
		}
	}
	c.Header("Content-Type", "application/problem+json")
	c.JSON(p.Status, p)
}

func isPage(path string) bool {
	return !strings.HasPrefix(path, "/api/") && path != "/healthz"
}
