package web

import (
	"bytes"
	"context"
	"encoding/csv"
	"errors"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"sbiscope/analyze"
	"sbiscope/store"
)

type listed struct {
	Traces []struct {
		ID, Service, Subscriber string
		Start                   time.Time
		Status                  int
	}
	Next string
}

func TestFiltersAndPaging(t *testing.T) {
	s := serve(t, sqliteWith(t, example("via-loop.pcap")), Config{})
	all := as[listed](t, s.get("/api/v1/traces"), http.StatusOK)
	if len(all.Traces) != 9 || all.Next != "" {
		t.Fatalf("got %d traces and the cursor %q, want 9 and none", len(all.Traces), all.Next)
	}
	third := all.Traces[2].Start
	for query, want := range map[string]int{
		"finding=loop": 4, "status=400": 4, "status=4XX": 4, "status=200-399": 5, "status=0": 0, "status=&q=": 9,
		"cause=MSG_LOOP_DETECTED": 4, "q=msg_loop": 4, "node=127.0.2.13": 4, "originator=127.0.2.11": 4, "originator=127.0.2.12": 0,
		"q=" + all.Traces[0].ID: 1, "source=other": 0, "service=other": 0, "subscriber=other": 0, "incident=other": 0,
		"q=" + url.QueryEscape("' OR 1=1 --"):                                   0,
		"from=" + third.Format(time.RFC3339Nano):                                3,
		"to=" + third.In(time.FixedZone("", 7200)).Format(time.RFC3339Nano):     6, // with a bare "+"
		"to=" + url.QueryEscape(third.Format("2006-01-02 15:04:05.000000 UTC")): 6,
	} {
		if got := as[listed](t, s.get("/api/v1/traces?"+query), http.StatusOK); len(got.Traces) != want {
			t.Errorf("%s: got %d traces, want %d", query, len(got.Traces), want)
		}
	}

	var paged listed
	for range 5 {
		page := as[listed](t, s.get("/api/v1/traces?limit=2&cursor="+url.QueryEscape(paged.Next)), http.StatusOK)
		paged = listed{append(paged.Traces, page.Traces...), page.Next}
	}
	if diff := cmp.Diff(all, paged); diff != "" {
		t.Errorf("five pages of two differ from one page:\n%s", diff)
	}
}

func TestBadParametersAreNamed(t *testing.T) {
	s := serve(t, sqliteWith(t), Config{})
	for path, name := range map[string]string{
		"traces?limit=0": "limit", "traces?limit=1001": "limit", "traces?limit=ten": "limit", "traces?cursor=nonsense": "cursor",
		"traces?status=bad": "status", "traces?status=500-400": "status", "traces?status=-1": "status", "traces?finding=lop": "finding",
		"traces?from=yesterday": "from", "traces?to=9999-01-01": "to", "traces?from=2026-03-02&to=2026-03-01": "to",
		"traces?subscribr=1": "subscribr", "traces?node=a&node=b": "node", "traces?q=%ff": "q", "traces?cause=%zz": "cause",
		"traces?q=" + strings.Repeat("a", 2000): "q", "traces.csv?status=x": "status", "timeline?steps=0": "steps",
		"incidents?from=now-x": "from", "nodes?q=a": "q", "topology?to=1": "to", "sources?a=b": "a",
	} {
		if p := as[problem](t, s.get("/api/v1/"+path), http.StatusBadRequest); p.Parameter != name || !strings.Contains(p.Detail, name) {
			t.Errorf("%.40s: %+v does not name %s", path, p, name)
		}
	}
	for _, path := range []string{"traces/0123456789abcdef", "traces/x'y", "traces/x/pcapng", "incidents/x", "sources/x", "nothing", "traces/"} {
		as[problem](t, s.get("/api/v1/"+path), http.StatusNotFound)
	}
	as[problem](t, s.do(http.MethodDelete, "/api/v1/sources/x", nil), http.StatusNotFound)
	as[problem](t, s.do(http.MethodPut, "/api/v1/traces", nil), http.StatusMethodNotAllowed)
}

func TestRelativeTimes(t *testing.T) {
	now := time.Date(2026, 3, 9, 10, 0, 0, 0, time.UTC)
	for text, ago := range map[string]time.Duration{"now": 0, "now-15m": 15 * time.Minute, "now-7d": 7 * 24 * time.Hour, "2026-03-09": 10 * time.Hour} {
		if got, err := parseTime(text, now); err != nil || now.Sub(got) != ago {
			t.Errorf("%s is %v (%v), want %v ago", text, got, err, ago)
		}
	}
}

// scripted is a store whose Traces a test decides.
type scripted struct {
	store.Store
	traces func(context.Context, store.Query) (store.Page, error)
}

func (s scripted) Traces(ctx context.Context, q store.Query) (store.Page, error) {
	return s.traces(ctx, q)
}

func (s scripted) Ping(ctx context.Context) error {
	_, err := s.traces(ctx, store.Query{})
	return err
}

func TestSlowStoreTimesOut(t *testing.T) {
	s := serve(t, scripted{sqliteWith(t), func(ctx context.Context, _ store.Query) (store.Page, error) {
		<-ctx.Done()
		return store.Page{}, errors.New("interrupted (9)")
	}}, Config{QueryTimeout: 20 * time.Millisecond})
	as[problem](t, s.get("/api/v1/traces"), http.StatusGatewayTimeout)
	if page := s.get("/traces"); page.status != http.StatusGatewayTimeout || !bytes.Contains(page.body, []byte("shorter time range")) {
		t.Errorf("the page has status %d and says:\n%s", page.status, page.body)
	}
}

func TestBrokenStoreKeepsItsDetailsToTheLog(t *testing.T) {
	s := serve(t, scripted{sqliteWith(t), func(context.Context, store.Query) (store.Page, error) {
		return store.Page{}, errors.New("dial db.internal")
	}}, Config{})
	for _, path := range []string{"/api/v1/traces", "/api/v1/traces.csv", "/healthz"} {
		if p := as[problem](t, s.get(path), http.StatusServiceUnavailable); strings.Contains(p.Detail, "db.internal") {
			t.Errorf("%s tells %q", path, p.Detail)
		}
	}
}

func TestCSVHoldsEveryPageOrBreaksOff(t *testing.T) {
	s := serve(t, scripted{sqliteWith(t), func(_ context.Context, q store.Query) (store.Page, error) {
		page := store.Page{Traces: slices.Repeat([]*analyze.Trace{{Path: "=1+1"}}, q.Limit)}
		if q.Cursor == "" {
			page.Next = "second"
		} else if q.Text == "fail" {
			return page, errors.New("gone")
		}
		return page, nil
	}}, Config{})
	rows, err := csv.NewReader(bytes.NewReader(s.get("/api/v1/traces.csv").body)).ReadAll()
	if err != nil || len(rows) != 2*mostTraces+1 || slices.Contains(rows[1], "=1+1") {
		t.Errorf("got %d rows (%v), want %d without a formula", len(rows), err, 2*mostTraces+1)
	}

	response, err := http.Get(s.url + "/api/v1/traces.csv?q=fail")
	check(t, err)
	defer func() { _ = response.Body.Close() }()
	if _, err := io.ReadAll(response.Body); err == nil {
		t.Error("half a table came as if it were whole")
	}
}

func TestMetricsHaveBoundedLabels(t *testing.T) {
	s := serve(t, sqliteWith(t), Config{})
	s.get("/api/v1/traces/made-up")
	s.get("/made-up")
	eventually(t, "both requests are counted", func() bool {
		text := string(s.get("/metrics").body)
		if strings.Contains(text, "made-up") {
			t.Fatalf("a client chose a label:\n%s", text)
		}
		return strings.Contains(text, `sbiscope_http_requests_total{route="/api/v1/traces/:id",status="404"} 1`) &&
			strings.Contains(text, `sbiscope_http_requests_total{route="other",status="404"} 1`)
	})
}
