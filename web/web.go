// Package web serves a store over HTTP: the JSON API under /api/v1, the pages
// of the UI, /healthz and /metrics. The server describes its API at /api/v1/openapi.yaml.
package web

import (
	"cmp"
	"context"
	"log/slog"
	"net/http"
	"os"
	"sync"
	"time"

	"github.com/gin-gonic/gin"
	"github.com/prometheus/client_golang/prometheus"

	"sbiscope/store"
)

// The defaults of [Config].
const (
	DefaultMaxUpload       = 4 << 30
	DefaultMaxUploadMemory = 1 << 30
	DefaultQueryTimeout    = 30 * time.Second
)

// Config holds the settings of a [Server]. The zero value suits a loopback address.
type Config struct {
	// Password, where set, guards every route but /healthz by HTTP Basic authentication, with any user name.
	Password string
	// Hosts lists the names that the Host header may hold beside localhost and IP addresses. "*" allows any.
	Hosts []string
	// MaxUpload is the size of the largest upload, in bytes.
	MaxUpload int64
	// MaxUploadMemory bounds the memory that the reading of all uploads takes together, in bytes.
	MaxUploadMemory int64
	// ReadOnly refuses uploads and deletions.
	ReadOnly bool
	// QueryTimeout is the longest that a request waits for the store.
	QueryTimeout time.Duration

	// KeyLog and Nodes are the paths of a TLS key log and of a file that names
	// nodes. MaskKey turns subscribers into pseudonyms. All apply to uploads.
	KeyLog, Nodes string
	MaskKey       []byte

	// Metrics is shown at /metrics beside the server's own metrics.
	Metrics prometheus.Gatherer
	// Logger is told of failures on the server's side. The default is slog.Default.
	Logger *slog.Logger
}

// Server is an [http.Handler].
type Server struct {
	store    store.Store
	config   Config
	router   *gin.Engine
	uploads  *uploads
	password *passwordCheck
}

// quietGin keeps gin's debugging lines off the standard output.
var quietGin = sync.OnceFunc(func() {
	if os.Getenv(gin.EnvGinMode) == "" {
		gin.SetMode(gin.ReleaseMode)
	}
})

// New returns a Server for a store, which stays the caller's to close.
func New(st store.Store, config Config) *Server {
	config.MaxUpload = cmp.Or(max(config.MaxUpload, 0), DefaultMaxUpload)
	config.QueryTimeout = cmp.Or(max(config.QueryTimeout, 0), DefaultQueryTimeout)
	config.Logger = cmp.Or(config.Logger, slog.Default())
	quietGin()
	uploads := newUploads(cmp.Or(max(config.MaxUploadMemory, 0), DefaultMaxUploadMemory))
	s := &Server{
		store: withUploads{st, uploads}, config: config, router: gin.New(),
		uploads: uploads, password: newPasswordCheck(config.Password),
	}
	s.route()
	return s
}

// ServeHTTP answers one request.
func (s *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if r.Method == http.MethodHead { // net/http leaves the body out
		r = r.Clone(r.Context())
		r.Method = http.MethodGet
	}
	if r.Body != nil && r.ContentLength != 0 {
		r = r.WithContext(r.Context()) // a copy: net/http knows its own request by the body
		r.Body = newSteadyBody(w, r.Body)
	}
	s.router.ServeHTTP(w, r)
}

// Close stops the reading of uploads, and waits until what was read is stored and their files are removed.
func (s *Server) Close() { s.uploads.close() }

func (s *Server) route() {
	r, metrics := s.router, newMetrics(s.config.Metrics)
	// A redirect would be sent before the guards run.
	r.RedirectTrailingSlash, r.HandleMethodNotAllowed = false, true
	r.Use(metrics.count, secureHeaders, s.handle(s.guard))
	r.NoRoute(s.handle(func(*gin.Context) error { return notFound("nothing is at this address") }))
	r.NoMethod(s.handle(func(c *gin.Context) error {
		return &problem{Status: http.StatusMethodNotAllowed, Detail: "this address takes " + c.Writer.Header().Get("Allow")}
	}))
	r.GET("/healthz", s.handle(s.health))
	r.GET("/metrics", metrics.serve)
	r.GET("/static/:file", s.handle(static))

	api := r.Group("/api/v1")
	api.GET("/openapi.yaml", describeAPI)
	api.GET("/traces", s.json(s.listTraces))
	api.GET("/traces.csv", s.handle(s.exportCSV))
	api.GET("/traces/:id", s.json(s.getTrace))
	api.GET("/traces/:id/pcapng", s.handle(s.exportPcapng))
	api.GET("/incidents", s.json(s.listIncidents))
	api.GET("/incidents/:id", s.json(s.getIncident))
	api.GET("/forwarding", s.json(scoped("forwarding", s.store.Forwarding)))
	api.GET("/nodes", s.json(scoped("nodes", s.store.Nodes)))
	api.GET("/originators", s.json(scoped("originators", s.store.Originators)))
	api.GET("/topology", s.json(s.getTopology))
	api.GET("/timeline", s.json(s.getTimeline))
	api.GET("/sources", s.json(s.listSources))
	api.GET("/sources/:id", s.json(s.getSource))
	api.POST("/sources", s.handle(s.upload))
	api.DELETE("/sources/:id", s.handle(s.deleteSource))
	s.routeServicesAndSubscribers()

	r.GET("/", s.page(s.overviewPage))
	r.GET("/incidents/:id", s.page(s.incidentPage))
	r.GET("/topology", s.page(s.topologyPage))
	r.GET("/forwarding", s.page(s.forwardingPage))
	r.GET("/traces", s.page(s.tracesPage))
	r.GET("/traces/:id", s.page(s.tracePage))
	r.GET("/nodes", s.page(s.nodesPage))
	r.GET("/node", s.page(s.nodePage))
	r.GET("/sources", s.page(s.sourcesPage))
}

// query runs ask under the query time-out.
func query[T any](s *Server, c *gin.Context, ask func(context.Context) (T, error)) (T, error) {
	ctx, cancel := context.WithTimeout(c.Request.Context(), s.config.QueryTimeout)
	defer cancel()
	result, err := ask(ctx)
	if err != nil && ctx.Err() != nil {
		err = ctx.Err() // each engine has its own words for it
	}
	return result, err
}
