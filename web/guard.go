package web

import (
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/gin-gonic/gin"
)

const contentSecurityPolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"form-action 'self'; base-uri 'none'; frame-ancestors 'none'"

var crossOrigin http.CrossOriginProtection

func secureHeaders(c *gin.Context) {
	c.Header("Content-Security-Policy", contentSecurityPolicy)
	c.Header("X-Content-Type-Options", "nosniff")
	c.Header("Referrer-Policy", "same-origin")
	c.Header("Cross-Origin-Opener-Policy", "same-origin")
	c.Header("Cross-Origin-Resource-Policy", "same-origin")
	c.Header("Cache-Control", "no-store") // answers name subscribers
}

// guard runs before every route.
func (s *Server) guard(c *gin.Context) error {
	if host := (&url.URL{Host: c.Request.Host}).Hostname(); !s.knowsHost(host) {
		return &problem{Status: http.StatusForbidden, Detail: fmt.Sprintf(
			"the Host header %q does not name this server; use its address, or start it with --allow-host", host)}
	}
	if s.config.Password != "" && c.FullPath() != "/healthz" {
		if err := s.authenticate(c); err != nil {
			return err
		}
	}
	if method := c.Request.Method; s.config.ReadOnly && (method == http.MethodPost || method == http.MethodDelete) {
		return &problem{Status: http.StatusForbidden, Detail: "this server is read-only: no upload, no deletion"}
	}
	if crossOrigin.Check(c.Request) != nil {
		return &problem{Status: http.StatusForbidden, Detail: "a page of another site may not change anything here"}
	}
	return nil
}

func (s *Server) authenticate(c *gin.Context) error {
	_, password, _ := c.Request.BasicAuth()
	right, err := s.password.try(c.Request.Context(), c.Request.RemoteAddr, password)
	switch {
	case errors.Is(err, errTooManyTries):
		c.Header("Retry-After", strconv.Itoa(int(maxTryWait.Seconds())))
		return &problem{Status: http.StatusTooManyRequests, Detail: err.Error()}
	case err != nil || right:
		return err
	}
	c.Header("WWW-Authenticate", `Basic realm="sbiscope", charset="UTF-8"`)
	return &problem{Status: http.StatusUnauthorized, Detail: "this server needs its password, with any user name"}
}

// knowsHost defends against DNS rebinding, in which another site points its own name at this server.
// An address can't be rebound, and no browser leaves the header out.
func (s *Server) knowsHost(host string) bool {
	host = strings.TrimSuffix(host, ".")
	if _, err := netip.ParseAddr(host); err == nil || host == "" || strings.EqualFold(host, "localhost") {
		return true
	}
	return slices.ContainsFunc(s.config.Hosts, func(allowed string) bool {
		return allowed == "*" || strings.EqualFold((&url.URL{Host: allowed}).Hostname(), host)
	})
}
