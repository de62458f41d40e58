package ingest_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"testing"
	"time"

	"github.com/zeebo/xxh3"

	"sbiscope/analyze"
	"sbiscope/capture"
	"sbiscope/internal/service/ingest"
	"sbiscope/internal/service/pipeline"
	"sbiscope/internal/testkit/chtest"
	"sbiscope/store"
)

// benchCapture is the file that $SBISCOPE_BENCH_CAPTURE names, or else made-up traffic of 105,000 requests.
func benchCapture(b *testing.B) string {
	if path := os.Getenv("SBISCOPE_BENCH_CAPTURE"); path != "" {
		return path
	}
	return writeCapture(b, 105_000)
}

// benchStores runs a benchmark on each engine. fresh opens an empty store, and tells how many bytes it takes.
func benchStores(b *testing.B, run func(b *testing.B, fresh func() (st store.Store, size func() int64))) {
	b.Run("sqlite", func(b *testing.B) {
		run(b, func() (store.Store, func() int64) {
			path := filepath.Join(b.TempDir(), "bench.db")
			st := open(b, path, ingest.StoreOptions{})
			return st, func() int64 {
				check(b, st.Close()) // folds the log into the file
				info, err := os.Stat(path)
				check(b, err)
				return info.Size()
			}
		})
	})
	b.Run("clickhouse", func(b *testing.B) {
		server, count := chtest.Start(b), 0
		run(b, func() (store.Store, func() int64) {
			count++
			name := "bench" + strconv.Itoa(count)
			return open(b, server.DSN(name), ingest.StoreOptions{}), func() int64 {
				size, err := strconv.ParseInt(server.Query("SELECT sum(bytes_on_disk) FROM system.parts WHERE active AND database = '"+name+"'"), 10, 64)
				check(b, err)
				return size
			}
		})
	})
}

// BenchmarkIngest times a capture from its file into an empty store.
func BenchmarkIngest(b *testing.B) {
	path := benchCapture(b)
	benchStores(b, func(b *testing.B, fresh func() (store.Store, func() int64)) {
		var exchanges int64
		for b.Loop() {
			b.StopTimer()
			st, size := fresh()
			b.StartTimer()
			result, err := ingest.Files(b.Context(), st, ingest.Job{Paths: []string{path}})
			check(b, err)
			b.StopTimer()
			exchanges += result.Source.Exchanges
			b.ReportMetric(float64(size())/float64(result.Source.Traces), "B/trace")
			b.StartTimer()
		}
		b.ReportMetric(float64(exchanges)/b.Elapsed().Seconds(), "exchanges/s")
	})
}

// BenchmarkQuery times each kind of query: in SQLite on the capture, and in ClickHouse on
// 10 million legs, made by storing the capture again every hour with other IDs and subscribers.
func BenchmarkQuery(b *testing.B) {
	src, err := capture.Open([]string{benchCapture(b)}, capture.Config{})
	check(b, err)
	var traces []*analyze.Trace
	result, err := pipeline.Run(b.Context(), src, pipeline.Options{}, pipeline.Hooks{Trace: func(t *analyze.Trace) error {
		traces = append(traces, t)
		return nil
	}})
	check(b, err)
	check(b, src.Close())

	benchStores(b, func(b *testing.B, fresh func() (store.Store, func() int64)) {
		st, _ := fresh()
		copies := int64(1)
		if filepath.Base(b.Name()) == "clickhouse" {
			copies = (10_000_000 + result.Summary.Exchanges - 1) / result.Summary.Exchanges
		}
		check(b, st.PutSource(b.Context(), store.Source{ID: "bench"}))
		batch := &store.Batch{Source: "bench", Nodes: result.Nodes}
		for n := range copies {
			for i, t := range traces {
				if batch.Traces = append(batch.Traces, shifted(t, n)); len(batch.Traces) == 8192 || i == len(traces)-1 {
					check(b, st.Write(b.Context(), batch))
					batch = &store.Batch{Source: "bench", Seq: batch.Seq + 1}
				}
			}
		}
		last := result.Summary.Last.Add(time.Duration(copies-1) * time.Hour)
		inner := store.Scope{From: result.Summary.First.Add(1500 * time.Millisecond), To: last.Add(-1500 * time.Millisecond)}
		benchQueries(b, st, traces[0], inner)
	})
}

func shifted(t *analyze.Trace, hours int64) *analyze.Trace {
	if hours == 0 {
		return t
	}
	other, hash := *t, xxh3.HashStringSeed(t.ID, uint64(hours))
	other.ID, other.Start = fmt.Sprintf("%016x", hash), t.Start.Add(time.Duration(hours)*time.Hour)
	if t.Subscriber != "" {
		other.Subscriber = fmt.Sprintf("imsi-00101%010d", hash%1e10)
	}
	return &other
}

// benchQueries looks for the oldest trace, or for what is not there, which makes a query read the most.
func benchQueries(b *testing.B, st store.Store, oldest *analyze.Trace, inner store.Scope) {
	ctx := b.Context()
	timed := func(name string, query func() (any, error)) {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				_, err := query()
				check(b, err)
			}
		})
	}
	for _, c := range []struct {
		name  string
		query store.Query
	}{
		{"newest", store.Query{}},
		{"errors_1000", store.Query{Status: &[2]int{400, 599}, Limit: 1000}},
		{"finding", store.Query{Finding: "loop"}},
		{"status", store.Query{Status: &[2]int{418, 418}}},
		{"cause", store.Query{Cause: "NONE"}},
		{"service", store.Query{Service: "none"}},
		{"subscriber", store.Query{Subscriber: oldest.Subscriber}},
		{"node", store.Query{Node: "SCP"}},
		{"node_absent", store.Query{Node: "192.0.2.254"}},
		{"text_id", store.Query{Text: oldest.ID}},
		{"text_absent", store.Query{Text: "imsi-0010177x"}},
		{"text_words", store.Query{Text: "SCP example.org imsi- 418"}},
		{"text_digits", store.Query{Text: "0010177777"}},
		{"text_address", store.Query{Text: "192.0.2.254"}},
		{"link", store.Query{LinkFrom: "SCP", LinkTo: "SCP", Status: &[2]int{418, 418}}},
	} {
		timed("traces/"+c.name, func() (any, error) { return st.Traces(ctx, c.query) })
	}
	timed("trace", func() (any, error) { return st.Trace(ctx, oldest.ID) })
	timed("sources", func() (any, error) { return st.Sources(ctx) })
	for i, scope := range []store.Scope{{}, inner} {
		name := []string{"/all", "/range"}[i]
		timed("incidents"+name, func() (any, error) { return st.Incidents(ctx, scope) })
		timed("originators"+name, func() (any, error) { return st.Originators(ctx, scope) })
		timed("nodes"+name, func() (any, error) { return st.Nodes(ctx, scope) })
		timed("topology"+name, func() (any, error) { return st.Topology(ctx, scope) })
		timed("timeline"+name, func() (any, error) { return st.Timeline(ctx, scope, 120) })
	}
}
