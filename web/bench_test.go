package web

import (
	"cmp"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/zeebo/xxh3"

	"sbiscope/analyze"
	"sbiscope/capture"
	"sbiscope/internal/sbi"
	"sbiscope/internal/service/pipeline"
	"sbiscope/internal/testkit/chtest"
	"sbiscope/store"
)

const (
	maxPageTime  = 500 * time.Millisecond
	maxPageBytes = 2e6
	// benchBatch is as many traces as an ingest writes at once.
	benchBatch = 8192
)

// BenchmarkPages times each page over HTTP, with the capture that $SBISCOPE_BENCH_CAPTURE names or else the
// showcase. It fails where a page is too large, or too slow for the store of many legs.
//
//   - sqlite holds the capture.
//   - legs is ClickHouse with the capture again and again, up to $SBISCOPE_BENCH_LEGS or 10 million.
//   - nodes is ClickHouse with new NFs in every trace, up to $SBISCOPE_BENCH_NODES or 40,000.
func BenchmarkPages(b *testing.B) {
	path := cmp.Or(os.Getenv("SBISCOPE_BENCH_CAPTURE"), example("five-faults.pcap.zst"))
	b.Run("sqlite", func(b *testing.B) { benchPages(b, sqliteWith(b, path), "", false) })
	b.Run("legs", func(b *testing.B) {
		f := newFiller(b, path)
		for n := 0; f.legs < benchSize(b, "SBISCOPE_BENCH_LEGS", 10_000_000); n++ {
			for _, t := range f.traces {
				f.add(f.repeated(t, n))
			}
		}
		benchPages(b, f.finish(), f.regular, true)
	})
	b.Run("nodes", func(b *testing.B) {
		f, want := newFiller(b, path), benchSize(b, "SBISCOPE_BENCH_NODES", 40_000)
		for i := 0; f.nodes < want && i < 10*want; i++ {
			f.add(f.withNewNFs(f.repeated(f.traces[i%len(f.traces)], i/len(f.traces))))
		}
		benchPages(b, f.finish(), f.regular, false)
	})
}

func benchSize(b *testing.B, variable string, standard int) int {
	size, err := strconv.Atoi(cmp.Or(os.Getenv(variable), strconv.Itoa(standard)))
	check(b, err)
	return size
}

// benchPages takes the subscriber with the longest flow, where that is known.
func benchPages(b *testing.B, st store.Store, regular string, isTimed bool) {
	s := serve(b, st, Config{})
	trace := s.traces(store.Query{Status: &[2]int{400, 599}})[0]
	timeline, err := st.Timeline(b.Context(), store.Scope{}, defaultSteps)
	check(b, err)
	incidents, err := st.Incidents(b.Context(), store.Scope{})
	check(b, err)
	services, err := st.Services(b.Context(), store.ServiceQuery{})
	check(b, err)
	const layout = "2006-01-02T15:04:05.000"
	cut := "to=" + trace.Start.Format(layout)
	middle := timeline.Points[len(timeline.Points)/2].Time.Add(1500 * time.Millisecond).Format(layout)
	worst := services.Services[0]
	figure := url.Values{"operation": {worst.Operation}, "producer": {worst.Producer.ID}, "min_ms": {"60000"}}
	subscriber := cmp.Or(trace.Subscriber, regular, "001010000000001")
	for _, page := range [][2]string{
		{"overview", "/"}, {"range", "/?" + cut},
		{"root_cause", "/incidents/" + incidents[0].ID}, {"incident", "/incidents/" + trace.Diagnoses()[0].Incident},
		{"topology", "/topology"}, {"forwarding", "/forwarding"},
		{"services", "/services"}, {"services_range", "/services?" + cut},
		{"services_split", "/services?split=" + middle},
		{"figure", "/traces?" + figure.Encode()},
		{"subscriber", "/subscribers/" + subscriber}, {"msisdn", "/subscribers/+4915112345678"},
		{"long_flow", "/subscribers/" + cmp.Or(regular, subscriber) + "?relays=shown"},
		{"traces", "/traces"}, {"search", "/traces?q=nothing"}, {"trace", "/traces/" + trace.ID},
		{"nodes", "/nodes"}, {"node", "/node?id=" + url.QueryEscape(trace.Route[1].ID)}, {"sources", "/sources"},
	} {
		b.Run(page[0], func(b *testing.B) {
			var got answer
			for b.Loop() {
				got = s.get(page[1])
			}
			mean := b.Elapsed() / time.Duration(b.N)
			b.ReportMetric(float64(len(got.body))/1000, "kB")
			if got.status != http.StatusOK || len(got.body) > maxPageBytes || (isTimed && mean > maxPageTime) {
				b.Errorf("%s: status %d with %d bytes after %v", page[1], got.status, len(got.body), mean)
			}
		})
	}
}

// filler writes variants of a capture's traces, with their facts, into a new ClickHouse.
type filler struct {
	b      *testing.B
	store  store.Store
	batch  *store.Batch
	traces []*analyze.Trace
	period time.Duration
	// regular is the subscriber that every repetition has. The others are new in each.
	regular     string
	legs, nodes int
}

func newFiller(b *testing.B, path string) *filler {
	f := &filler{b: b, store: openStore(b, chtest.Start(b).DSN("bench"))}
	src, err := capture.Open([]string{path}, capture.Config{})
	check(b, err)
	keep := func(t *analyze.Trace) error {
		f.traces = append(f.traces, t)
		if t.Status >= 400 {
			f.regular = cmp.Or(f.regular, t.Subscriber)
		}
		return nil
	}
	result, err := pipeline.Run(b.Context(), src, pipeline.Options{}, pipeline.Hooks{Trace: keep})
	check(b, err)
	check(b, src.Close())
	if len(f.traces) == 0 {
		b.Fatalf("%s has no trace", path)
	}
	f.period = result.Summary.Last.Sub(result.Summary.First).Truncate(time.Second) + time.Second
	f.batch = &store.Batch{Source: "bench", Nodes: result.Nodes}
	return f
}

func (f *filler) add(t *analyze.Trace) {
	f.batch.Traces, f.legs = append(f.batch.Traces, t), f.legs+len(t.Legs)
	if len(f.batch.Traces) == benchBatch {
		check(f.b, f.store.Write(f.b.Context(), f.batch))
		f.batch = &store.Batch{Source: "bench", Seq: f.batch.Seq + 1}
	}
}

func (f *filler) finish() store.Store {
	check(f.b, f.store.Write(f.b.Context(), f.batch))
	check(f.b, f.store.PutSource(f.b.Context(), store.Source{ID: "bench", Name: "bench", Kind: "file", State: "done"}))
	return f.store
}

// repeated gives a trace as it is in repetition n of the capture.
func (f *filler) repeated(t *analyze.Trace, n int) *analyze.Trace {
	id := func(old string) string { return fmt.Sprintf("%016x", xxh3.HashStringSeed(old, uint64(n))) }
	other := *t
	other.ID, other.Start, other.Related = id(t.ID), t.Start.Add(time.Duration(n)*f.period), slices.Clone(t.Related)
	for i := range other.Related {
		other.Related[i].ID = id(other.Related[i].ID)
	}
	if t.Subscriber != "" && t.Subscriber != f.regular {
		other.Subscriber = fmt.Sprintf("imsi-00101%010d", xxh3.HashStringSeed(t.Subscriber, uint64(n))%1e10)
	}
	return &other
}

// withNewNFs replaces the nodes of a repeated trace that are no relays, and the incidents at them, by new ones.
func (f *filler) withNewNFs(t *analyze.Trace) *analyze.Trace {
	renamed := map[string]string{}
	node := func(n *analyze.Node) *analyze.Node {
		if n == nil || n.ID == "" || sbi.IsRelay(n.Type) {
			return n
		}
		old := n.PoolOrSelf().ID
		if renamed[old] == "" {
			f.nodes++
			renamed[old] = fmt.Sprintf("10.%d.%d.%d", 200+f.nodes>>16, f.nodes>>8&255, f.nodes&255)
		}
		name := fmt.Sprintf("nf%x.5gc.mnc001.mcc001.3gppnetwork.org", xxh3.HashString(renamed[old])>>32)
		return &analyze.Node{ID: renamed[old], Address: renamed[old], Name: name, Type: n.Type}
	}
	finding := func(found *analyze.Finding) {
		if other := node(found.Node); other != found.Node {
			renamed[found.Incident] = fmt.Sprintf("%016x", xxh3.HashString(found.Incident+other.ID))
			found.Node, found.Incident = other, renamed[found.Incident]
		}
	}
	t.Route, t.Legs, t.Originator = slices.Clone(t.Route), slices.Clone(t.Legs), node(t.Originator)
	t.Findings, t.Facts = slices.Clone(t.Findings), slices.Clone(t.Facts)
	for i, n := range t.Route {
		t.Route[i] = node(n)
	}
	for i := range t.Legs {
		t.Legs[i].From, t.Legs[i].To = node(t.Legs[i].From), node(t.Legs[i].To)
	}
	for i := range t.Findings {
		finding(&t.Findings[i])
	}
	if t.Failure != nil {
		t.Failure = new(*t.Failure)
		finding(&t.Failure.Finding)
	}
	latest := func(id string) string { return cmp.Or(renamed[id], id) }
	for i := range t.Facts {
		fact := &t.Facts[i]
		fact.Key = fact.WithNodes(latest)
		fact.Incident = latest(fact.Incident)
	}
	return t
}
