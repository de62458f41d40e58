package web

import (
	"cmp"
	"net/http"
	"strconv"
	"time"

	"github.com/gin-gonic/gin"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"
)

// metrics counts requests by the pattern of their route, so that no client can add a label.
type metrics struct {
	requests *prometheus.CounterVec
	seconds  *prometheus.HistogramVec
	handler  http.Handler
}

func newMetrics(others prometheus.Gatherer) *metrics {
	m := &metrics{
		requests: prometheus.NewCounterVec(prometheus.CounterOpts{
			Name: "sbiscope_http_requests_total", Help: "Requests to the API and the pages.",
		}, []string{"route", "status"}),
		seconds: prometheus.NewHistogramVec(prometheus.HistogramOpts{
			Name: "sbiscope_http_request_duration_seconds", Help: "Time taken to answer a request.",
		}, []string{"route"}),
	}
	own := prometheus.NewRegistry()
	own.MustRegister(m.requests, m.seconds)
	all := prometheus.Gatherers{own}
	if others != nil {
		all = append(all, others)
	}
	m.handler = promhttp.HandlerFor(all, promhttp.HandlerOpts{})
	return m
}

func (m *metrics) count(c *gin.Context) {
	start, route := time.Now(), cmp.Or(c.FullPath(), "other")
	c.Next()
	m.requests.WithLabelValues(route, strconv.Itoa(c.Writer.Status())).Inc()
	m.seconds.WithLabelValues(route).Observe(time.Since(start).Seconds())
}

func (m *metrics) serve(c *gin.Context) { m.handler.ServeHTTP(c.Writer, c.Request) }
