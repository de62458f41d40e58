package web

import (
	"html"
	"net/http"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"sbiscope/store"
)

var figureLinks = regexp.MustCompile(`href="/traces\?([^"]*operation=[^"]*)"(?: title="([\d,]+)[^"]*")?>([^<]+)<`)

func TestEachFigureOfAServiceListsItsTraces(t *testing.T) {
	s := serve(t, sqliteWith(t, example("five-faults.pcap.zst")), Config{})
	for _, query := range []string{"limit=12", "limit=6&sort=p99&split=2026-09-21T14:14:10.5"} {
		figures := figureLinks.FindAllStringSubmatch(string(s.get("/services?"+query).body), -1)
		if len(figures) < 36 {
			t.Fatalf("%s: only %d figures", query, len(figures))
		}
		for _, m := range figures {
			filter := html.UnescapeString(m[1])
			traces := as[store.Page](t, s.get("/api/v1/traces?limit=1000&"+filter), http.StatusOK).Traces
			want, err := strconv.Atoi(strings.ReplaceAll(m[2]+m[3], ",", ""))
			if m[2] != "" {
				want, err = strconv.Atoi(m[2])
			}
			isCount := err == nil && !strings.Contains(filter, "status=0")
			if len(traces) == 0 || (isCount && len(traces) != want) {
				t.Errorf("%q links to %d traces: %s", m[3], len(traces), filter)
			}
		}
	}
	wantPage(t, s.get("/services"), 200, `rel="next"`, "not seen to get further", "!Before:")
	wantPage(t, s.get("/services?split=2026-09-21T14:14:10&q=smf1.east"), 200, "41 points", "Before:", "!udm1")
	wantPage(t, s.get("/services?before_to=2026-09-21T14:14:10&from=2030-01-01"), 200, ">gone<", "no traffic")
	wantPage(t, s.get("/services?q=nothing"), 200, "No service matches")
	wantPage(t, s.get("/services?to=2001-01-01"), 200, "Show all time")
	for query, parameter := range map[string]string{
		"services?sort=size": "sort", "services?split=soon": "split", "services?split=now&before_to=now": "split",
		"services?before_from=now&before_to=now-1h": "before_to", "services?cursor=x": "cursor",
		"traces?min_ms=-1": "min_ms", "traces?min_ms=NaN": "min_ms",
	} {
		if got := as[problem](t, s.get("/api/v1/"+query), http.StatusBadRequest); got.Parameter != parameter {
			t.Errorf("%s: %+v", query, got)
		}
	}
}
