package tap

import (
	"bytes"
	"context"
	"fmt"
	"log/slog"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"go.uber.org/goleak"

	"sbiscope/analyze"
	"sbiscope/internal/service/ingest"
	"sbiscope/internal/traffic"
	"sbiscope/store"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// hasty makes small batches and waits little.
var hasty = tuning{
	batchBytes: 100 << 10, spillBytes: 300 << 10, memoryBytes: 160 << 20,
	batchDelay: 20 * time.Millisecond, spillDelay: 100 * time.Millisecond,
	firstRetry: time.Millisecond, lastRetry: 20 * time.Millisecond,
	publishEvery: 50 * time.Millisecond, storeTimeout: time.Minute, flushTimeout: 2 * time.Minute,
}

// rig is a tap's settings, with its log and metrics at hand.
type rig struct {
	Config
	tb       testing.TB
	registry *prometheus.Registry

	mu  sync.Mutex
	log bytes.Buffer
}

func newRig(tb testing.TB, spool string) *rig {
	r := &rig{tb: tb, registry: prometheus.NewPedanticRegistry()}
	r.Config = Config{Name: "test", Spool: spool, Log: slog.New(slog.NewTextHandler(r, nil)), Metrics: r.registry, tuning: hasty}
	tb.Cleanup(func() {
		if tb.Failed() {
			tb.Logf("the tap's log:\n%.5000s", r.logged())
		}
	})
	return r
}

func (r *rig) Write(p []byte) (int, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.log.Write(p)
}

func (r *rig) logged() string {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.log.String()
}

// metric adds up the series of that name that have all of the label values.
func (r *rig) metric(name string, values ...string) (sum float64) {
	r.tb.Helper()
	families, err := r.registry.Gather()
	if err != nil {
		r.tb.Fatal(err)
	}
	for _, family := range families {
		for _, m := range family.GetMetric() {
			matched := 0
			for _, label := range m.GetLabel() {
				for _, value := range values {
					if label.GetValue() == value {
						matched++
					}
				}
			}
			if family.GetName() == prefix+name && matched == len(values) {
				sum += m.GetCounter().GetValue() + m.GetGauge().GetValue()
			}
		}
	}
	return sum
}

func await(tb testing.TB, what string, done func() bool) {
	tb.Helper()
	for deadline := time.Now().Add(2 * time.Minute); !done(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			tb.Fatalf("waited in vain for %s", what)
		}
	}
}

func openStore(tb testing.TB, dsn string) store.Store {
	tb.Helper()
	st, err := ingest.OpenStore(context.Background(), dsn, ingest.StoreOptions{})
	if err != nil {
		tb.Fatal(err)
	}
	tb.Cleanup(func() { _ = st.Close() })
	return st
}

func sqlite(tb testing.TB) store.Store { return openStore(tb, filepath.Join(tb.TempDir(), "tap.db")) }

func storedTraces(tb testing.TB, st store.Store) (traces []*analyze.Trace) {
	tb.Helper()
	for query := (store.Query{Limit: 1000}); ; {
		page, err := st.Traces(context.Background(), query)
		if err != nil {
			tb.Fatal(err)
		}
		if traces, query.Cursor = append(traces, page.Traces...), page.Next; page.Next == "" {
			return traces
		}
	}
}

// dashboard adds up the store's timeline.
func dashboard(tb testing.TB, st store.Store) (sum store.Point) {
	tb.Helper()
	timeline, err := st.Timeline(context.Background(), store.Scope{}, 10)
	if err != nil {
		tb.Fatal(err)
	}
	for _, p := range timeline.Points {
		sum.Requests, sum.Exchanges, sum.Errors, sum.Loops = sum.Requests+p.Requests, sum.Exchanges+p.Exchanges, sum.Errors+p.Errors, sum.Loops+p.Loops
	}
	return sum
}

// wantEachOnce checks the traces, the roll-ups and the source against that many calls.
func wantEachOnce(tb testing.TB, st store.Store, calls int64) {
	tb.Helper()
	traces, paths := storedTraces(tb, st), map[string]bool{}
	for _, t := range traces {
		paths[t.Path] = true
	}
	if int64(len(traces)) != calls || len(paths) != len(traces) {
		tb.Errorf("the store has %d traces of %d requests, want %d", len(traces), len(paths), calls)
	}
	wantCounts(tb, st, calls)
}

func wantCounts(tb testing.TB, st store.Store, calls int64) {
	tb.Helper()
	if got, want := dashboard(tb, st), (store.Point{Requests: calls, Exchanges: 2 * calls, Errors: calls / 10}); got != want {
		tb.Errorf("the timeline counts %+v, want %+v", got, want)
	}
	sources, err := st.Sources(context.Background())
	if err != nil || len(sources) != 1 {
		tb.Fatalf("sources: %+v, %v", sources, err)
	}
	if s := sources[0]; s.Kind != "tap" || s.State != "done" || s.Traces != calls || s.Exchanges != 2*calls {
		tb.Errorf("the source is %+v, want a finished tap with %d traces", s, calls)
	}
}

var (
	scp = netip.MustParseAddrPort("10.1.0.11:7777")
	udm = netip.MustParseAddrPort("10.1.0.21:7777")
)

// calls makes requests through one SCP, on two new connections that it leaves
// open or closes. Each has its own path, and every tenth fails.
func calls(at time.Time, first, count int, closing bool) []traffic.Packet {
	c, port := traffic.New(), uint16(32768+first/10%10000)
	c.Serial = uint32(first)
	in := c.Dial(at, netip.AddrPortFrom(netip.AddrFrom4([4]byte{10, 1, 1, byte(1 + first/10%50)}), port), scp)
	out := c.Dial(at, netip.AddrPortFrom(scp.Addr(), port), udm)
	for i := first; i < first+count; i++ {
		step := func() time.Time { at = at.Add(200 * time.Microsecond); return at }
		request := func(authority string) []string {
			return []string{":method", "GET", ":scheme", "http", ":authority", authority,
				":path", fmt.Sprintf("/nudm-sdm/v2/imsi-00101%010d/am-data", i), "user-agent", "AMF"}
		}
		outer := in.Request(step(), traffic.Headers(append(request(scp.String()), "3gpp-sbi-target-apiroot", "http://"+udm.String())...), nil)
		inner := out.Request(step(), traffic.Headers(append(request(udm.String()), "via", "2.0 SCP-scp1.example.org")...), nil)
		response, body := []string{":status", "200", "content-type", "application/json"}, `{"gpsis":[]}`
		if i%10 == 9 {
			response, body = []string{":status", "404", "content-type", "application/problem+json", "server", "UDM-udm1.example.org"}, `{"status":404,"cause":"USER_NOT_FOUND"}`
		}
		out.Respond(step(), inner, traffic.Headers(response...), []byte(body))
		in.Respond(step(), outer, traffic.Headers(append(response, "via", "2.0 SCP-scp1.example.org")...), []byte(body))
	}
	if closing {
		in.Close(at)
		out.Close(at)
	}
	return c.Packets()
}

// needs skips a test that lacks a program, or fails it if CI is "true".
func needs(tb testing.TB, err error) {
	tb.Helper()
	if err != nil && strings.EqualFold(os.Getenv("CI"), "true") {
		tb.Fatal(err)
	} else if err != nil {
		tb.Skip(err)
	}
}
