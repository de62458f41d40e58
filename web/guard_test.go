package web

import (
	"bytes"
	"encoding/base64"
	"net/http"
	"strings"
	"testing"

	"sbiscope/store"
)

func basic(password string) string {
	return "Basic " + base64.StdEncoding.EncodeToString([]byte("anyone:"+password))
}

func TestPasswordGuardsEveryRouteButHealth(t *testing.T) {
	s := serve(t, sqliteWith(t), Config{Password: "open sesame"})
	routes := s.router.Routes()
	routes = append(routes, routes[0], routes[0])
	routes[len(routes)-1].Path, routes[len(routes)-2].Path = "/no/such/page", "/traces/"
	for _, route := range routes {
		for _, authorization := range []string{"", basic(""), basic("open sesam"), "Bearer open sesame"} {
			got := s.do(route.Method, route.Path, nil, "Authorization", authorization)
			asked := got.status == http.StatusUnauthorized && got.header.Get("WWW-Authenticate") != ""
			if asked == (route.Path == "/healthz") {
				t.Errorf("%s %s with %q: status %d", route.Method, route.Path, authorization, got.status)
			}
		}
		if got := s.do(route.Method, route.Path, nil, "Authorization", basic("open sesame")); got.status == http.StatusUnauthorized {
			t.Errorf("%s %s refuses the right password", route.Method, route.Path)
		}
	}
}

func TestHostHeader(t *testing.T) {
	s := serve(t, sqliteWith(t), Config{Hosts: []string{"Scope.example"}})
	for host, want := range map[string]int{
		"localhost:8080": 200, "LOCALHOST.": 200, "127.0.0.1": 200, "[::1]:8080": 200, "scope.example:443": 200,
		"other.example": 403, "localhost.other.example": 403, "127.0.0.1.other.example:8080": 403, "a.scope.example": 403,
	} {
		for _, path := range []string{"/", "/api/v1/traces"} {
			if got := s.get(path, "Host", host); got.status != want {
				t.Errorf("%s as %s: status %d, want %d", path, host, got.status, want)
			}
		}
	}
	if got := serve(t, sqliteWith(t), Config{Hosts: []string{"*"}}).get("/", "Host", "other.example"); got.status != http.StatusOK {
		t.Errorf("with any host allowed: status %d", got.status)
	}
}

func TestNoCrossSiteWrites(t *testing.T) {
	s := serve(t, sqliteWith(t, example("via-loop.pcap")), Config{})
	sources := func() []store.Source {
		return as[struct{ Sources []store.Source }](t, s.get("/api/v1/sources"), http.StatusOK).Sources
	}
	path := "/api/v1/sources/" + sources()[0].ID
	for _, header := range [][]string{
		{"Sec-Fetch-Site", "cross-site"}, {"Sec-Fetch-Site", "same-site"}, {"Origin", "http://other.example"}, {"Origin", "null"},
	} {
		as[problem](t, s.do(http.MethodDelete, path, nil, header...), http.StatusForbidden)
		as[problem](t, s.do(http.MethodPost, "/api/v1/sources", bytes.NewReader(readFile(t, example("healthy-chain.pcap"))), header...), http.StatusForbidden)
	}
	if got := sources(); len(got) != 1 {
		t.Fatalf("refused requests left %d sources", len(got))
	}
	if got := s.do(http.MethodDelete, path, nil, "Origin", s.url, "Sec-Fetch-Site", "same-origin"); got.status != http.StatusNoContent || len(sources()) != 0 {
		t.Errorf("the site's own page could not delete: status %d", got.status)
	}
}

func TestEveryAnswerHasAStrictPolicy(t *testing.T) {
	s := serve(t, sqliteWith(t), Config{})
	for _, path := range []string{"/", "/missing", "/api/v1/traces", "/static/icon.svg"} {
		header := s.get(path).header
		policy := header.Get("Content-Security-Policy")
		if !strings.HasPrefix(policy, "default-src 'none'") || strings.Contains(policy, "unsafe") || header.Get("X-Content-Type-Options") != "nosniff" {
			t.Errorf("%s comes with %v", path, header)
		}
	}
}
