package tap

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"sbiscope/analyze"
	"sbiscope/capture"
	"sbiscope/internal/service/pipeline"
	"sbiscope/internal/traffic"
	"sbiscope/store"
)

var errAway = &net.OpError{Op: "dial", Net: "tcp", Err: errors.New("connection refused")}

// meddled is a store whose writes a test stands between.
type meddled struct {
	store.Store
	write func(context.Context, *store.Batch) error
}

func (m meddled) Write(ctx context.Context, batch *store.Batch) error { return m.write(ctx, batch) }

func opened(st store.Store) Opener {
	return func(context.Context) (store.Store, error) { return st, nil }
}

func away(context.Context) (store.Store, error) { return nil, errAway }

// lingering is a source that goes quiet after its packets, until it is told to end.
type lingering struct {
	capture.Source
	until  func() bool
	last   int64
	stopAt int64 // if set, the latest time that it tells
}

func (l *lingering) Read(s *capture.Segment) error {
	err := l.Source.Read(s)
	if errors.Is(err, io.EOF) && l.until != nil && !l.until() {
		time.Sleep(5 * time.Millisecond)
		*s, err = capture.Segment{Time: l.last + int64(time.Second)}, nil
		if l.stopAt > 0 {
			s.Time = min(s.Time, l.stopAt)
		}
	}
	l.last = s.Time
	return err
}

// play runs the tap on that many calls, and then on a quiet link until the condition holds.
func (r *rig) play(open Opener, first, count int, until func() bool) error {
	var file bytes.Buffer
	if err := traffic.WritePcap(&file, calls(time.Now().Add(-time.Minute), first, count, true)); err != nil {
		return err
	}
	src, err := capture.Open([]string{"-"}, capture.Config{Stdin: &file})
	if err != nil {
		return err
	}
	deadline := time.Now().Add(time.Minute)
	quiet := &lingering{Source: src, until: func() bool { return until == nil || until() || time.Now().After(deadline) }}
	return errors.Join(newTap(r.Config).run(context.Background(), quiet, open), src.Close())
}

func must(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

func TestSpoolOutlivesTheTap(t *testing.T) {
	st, spool := sqlite(t), t.TempDir()
	must(t, newRig(t, spool).play(opened(st), 0, 100, nil))

	r := newRig(t, spool)
	must(t, r.play(away, 100, 500, nil))
	if r.metric("spool_traces") != 500 || r.metric("spool_bytes") == 0 || r.metric("store_up") != 0 || r.metric("store_lag_seconds") == 0 {
		t.Errorf("the metrics do not show 500 waiting traces")
	}
	if got := strings.Count(r.logged(), "the store fails"); got != 1 {
		t.Errorf("the outage is logged %d times", got)
	}

	r = newRig(t, spool)
	must(t, r.play(opened(st), 600, 100, nil))
	wantEachOnce(t, st, 700)
	if r.metric("spool_bytes") != 0 || r.metric("store_lag_seconds") != 0 || r.metric("traces_stored_total") != 600 {
		t.Errorf("the metrics do not show a drained spool")
	}
	nodes, err := st.Nodes(t.Context(), store.Scope{})
	if err != nil || !slices.ContainsFunc(nodes, func(n analyze.NodeInfo) bool { return n.Name == "scp1.example.org" && n.Defences != nil }) {
		t.Errorf("the store does not know the SCP: %+v, %v", nodes, err)
	}
}

func TestLostAcknowledgementsLeaveNoDuplicates(t *testing.T) {
	st := sqlite(t)
	var writes int
	var doubted uint64
	flaky := meddled{st, func(ctx context.Context, batch *store.Batch) error {
		if doubted != 0 && batch.Seq != doubted {
			t.Errorf("batch %d overtook %d, which is in doubt", batch.Seq, doubted)
		}
		err := st.Write(ctx, batch)
		if doubted, writes = 0, writes+1; writes%3 != 0 {
			doubted, err = batch.Seq, errAway
		}
		return err
	}}
	spool := t.TempDir()
	r := newRig(t, spool)
	must(t, r.play(opened(flaky), 0, 500, func() bool { return r.metric("traces_stored_total") == 500 }))
	if r.metric("store_errors_total") < 4 {
		t.Errorf("only %v writes failed", r.metric("store_errors_total"))
	}
	must(t, newRig(t, spool).play(opened(st), 500, 10, nil))
	if got := dashboard(t, st).Requests; got != 510 || len(storedTraces(t, st)) != 510 {
		t.Errorf("the store counts %d requests, want 510", got)
	}
}

func TestHungStoreBlocksNeitherCaptureNorExit(t *testing.T) {
	st, spool := sqlite(t), t.TempDir()
	hung := meddled{st, func(ctx context.Context, _ *store.Batch) error { <-ctx.Done(); return ctx.Err() }}
	r := newRig(t, spool)
	r.tuning.storeTimeout, r.tuning.flushTimeout = time.Hour, 100*time.Millisecond
	must(t, r.play(opened(hung), 0, 1000, func() bool { return r.metric("traces_total") == 1000 }))
	must(t, newRig(t, spool).play(opened(st), 1000, 10, nil))
	wantEachOnce(t, st, 1010)
}

func TestOneRefusedBatchHoldsUpNoOther(t *testing.T) {
	st := sqlite(t)
	var refusedSeq atomic.Uint64
	picky := meddled{st, func(ctx context.Context, batch *store.Batch) error {
		if len(batch.Traces) > 0 && (refusedSeq.CompareAndSwap(0, batch.Seq) || refusedSeq.Load() == batch.Seq) {
			return errors.New("cannot parse input")
		}
		return st.Write(ctx, batch)
	}}
	spool := t.TempDir()
	r := newRig(t, spool)
	must(t, r.play(opened(picky), 0, 500, func() bool { return r.metric("traces_stored_total") > 0 }))
	stored, waiting := r.metric("traces_stored_total"), r.metric("spool_traces")
	if waiting == 0 || waiting > 100 || stored+waiting != 500 || !strings.Contains(r.logged(), "refuses one batch") {
		t.Errorf("%v traces are stored and %v wait", stored, waiting)
	}
	must(t, newRig(t, spool).play(opened(st), 500, 10, nil))
	wantEachOnce(t, st, 510)
}

func TestFullSpoolKeepsFailuresAndCountsTheRest(t *testing.T) {
	st, spool := sqlite(t), t.TempDir()
	r := newRig(t, spool)
	r.SpoolSize, r.tuning.spillDelay = 10*diskBlock, time.Hour
	must(t, r.play(away, 0, 1000, nil))
	lost := r.metric("traces_lost_total", "spool_full", "healthy")
	if lost == 0 || lost != r.metric("traces_lost_total") || !strings.Contains(r.logged(), "raise --spool-size") {
		t.Errorf("%v healthy traces of %v are counted as lost", lost, r.metric("traces_lost_total"))
	}
	must(t, newRig(t, spool).play(opened(st), 1000, 10, nil))
	if got := dashboard(t, st); got.Requests != 1010-int64(lost) || got.Errors != 101 {
		t.Errorf("after %v losses the store counts %+v", lost, got)
	}
}

func TestTemporarySpoolTellsOfItsLoss(t *testing.T) {
	if err := newRig(t, "").play(away, 0, 10, nil); err == nil || !strings.Contains(err.Error(), "10 traces did not reach the store") {
		t.Errorf("got %v", err)
	}
}

func TestStoreThatRefusesAtTheStartIsAnError(t *testing.T) {
	refusal := errors.New("wrong password")
	if err := newRig(t, t.TempDir()).play(func(context.Context) (store.Store, error) { return nil, refusal }, 0, 1, nil); !errors.Is(err, refusal) {
		t.Errorf("got %v", err)
	}
}

func TestSamplingKeepsCountsTrue(t *testing.T) {
	for _, share := range []float64{0, 0.2} {
		st, spool := sqlite(t), t.TempDir()
		for i, open := range []Opener{away, opened(st)} { // half of them by way of the spool
			r := newRig(t, spool)
			r.Omit = 1 - share
			must(t, r.play(open, i*1000, 1000, nil))
		}
		wantCounts(t, st, 2000)
		traces := storedTraces(t, st)
		kept := len(slices.DeleteFunc(slices.Clone(traces), func(t *analyze.Trace) bool { return !t.Healthy() }))
		if want := share * 1800; len(traces)-kept != 200 || float64(kept) < 0.7*want || float64(kept) > 1.3*want {
			t.Errorf("a share of %v kept %d healthy traces and %d others", share, kept, len(traces)-kept)
		}
		topology, err := st.Topology(t.Context(), store.Scope{})
		must(t, err)
		var requests int64
		for _, link := range topology.Links {
			if requests += link.Requests; link.P50MS == 0 {
				t.Errorf("a link has no latency: %+v", link)
			}
		}
		if requests != 4000 {
			t.Errorf("the topology counts %d requests, want 4000", requests)
		}
	}
}

func testObserver(r *rig) *observer {
	t := newTap(r.Config)
	w := &writer{backlog: newBacklog("", t.tuning, &t.losses), tuning: t.tuning}
	return &observer{writer: w, losses: &t.losses, metrics: t.metrics, log: t.Log, sample: 1}
}

func TestFillingRingShedsHealthyTraces(t *testing.T) {
	o := testObserver(newRig(t, ""))
	for _, fill := range []float64{0.5, 0.7, 0.5, 0.3} {
		progress := pipeline.Progress{Nodes: func() []analyze.NodeInfo { return nil }}
		progress.Quality.Capture.BufferFill = fill
		must(t, errors.Join(o.tick(progress), o.trace(&analyze.Trace{Status: 200}), o.trace(&analyze.Trace{Status: 503})))
	}
	if lost, kept := o.losses.of(lostToOverload), o.writer.backlog.take().held; lost != (census{healthy: 2}) || kept != (census{healthy: 2, failed: 4}) {
		t.Errorf("lost %v and kept %v", lost, kept)
	}
	if got := o.losses.unpublished(); got != 2 {
		t.Errorf("the store is to be told of %d losses", got)
	}
}

func TestStormsStayOutOfTheLog(t *testing.T) {
	r := newRig(t, "")
	o := testObserver(r)
	for i := range 3 * maxThrottled {
		o.loop(&analyze.Trace{Path: "/\n\x1b[2J", Findings: []analyze.Finding{{Kind: "loop", Incident: fmt.Sprint(i % 2)}}})
		o.report(analyze.Quality{Warnings: []string{fmt.Sprintf("%d packets cut short", i)}}, 0)
	}
	if log := r.logged(); strings.Count(log, "\n") > 9 || strings.Count(log, "msg=loop") < 2 || !strings.Contains(log, "cut short") || strings.Contains(log, "\x1b") {
		t.Errorf("want a line for each of two rings and one warning")
	}
	var rings throttle
	passed := 0
	for i := range 3 * maxThrottled {
		passed += min(rings.pass(fmt.Sprint(i), time.Hour), 1)
	}
	if passed != maxThrottled+1 || len(rings.keys) != passed {
		t.Errorf("%d lines passed and %d keys are kept", passed, len(rings.keys))
	}
}

func TestStoreEnds(t *testing.T) {
	for dsn, want := range map[string]string{
		"clickhouse://192.0.2.1/db":                              "[192.0.2.1:9000]",
		"https://192.0.2.1,192.0.2.2:1?password=secret":          "[192.0.2.1:8443 192.0.2.2:1]",
		"clickhouse://user:1/2@192.0.2.1":                        "[]",
		"sbiscope.db":                                            "[]",
		"clickhouse://user:secret@192.0.2.1:9440/db?secure=true": "[192.0.2.1:9440]",
		"clickhouse://192.0.2.1:9000,192.0.2.2:9001/db":          "[192.0.2.1:9000 192.0.2.2:9001]",
		"clickhouse://[2001:db8::1]:9000":                        "[[2001:db8::1]:9000]",
	} {
		got, err := StoreEnds(t.Context(), dsn)
		if err != nil || fmt.Sprint(got) != want || strings.Contains(StoreKey(dsn), "secret") {
			t.Errorf("%s: got %v, %v; want %s", dsn, got, err, want)
		}
	}
}

func TestALoopWithoutAnswersIsPublishedAtOnce(t *testing.T) {
	c, at := traffic.New(), time.Now()
	other, via := netip.MustParseAddrPort("10.1.0.12:7777"), ""
	for i, hop := range [][2]netip.AddrPort{{udm, scp}, {scp, other}, {other, scp}} {
		at = at.Add(time.Millisecond)
		fields := []string{":method", "GET", ":scheme", "http", ":authority", hop[1].String(), ":path", "/nudm-sdm/v2/x", "3gpp-sbi-target-apiroot", "http://udm9"}
		if via != "" {
			fields = append(fields, "via", via[2:])
		}
		c.Dial(at, netip.AddrPortFrom(hop[0].Addr(), 40000), hop[1]).Request(at, traffic.Headers(fields...), nil)
		via += fmt.Sprint(", 2.0 SCP-scp", i+1)
	}
	var file bytes.Buffer
	must(t, traffic.WritePcap(&file, c.Packets()))
	src, err := capture.Open([]string{"-"}, capture.Config{Stdin: &file})
	must(t, err)
	defer func() { must(t, src.Close()) }()

	// The capture's clock stops after two seconds, long before the request times out.
	st, deadline := sqlite(t), time.Now().Add(time.Minute)
	var loops []analyze.Incident
	quiet := &lingering{Source: src, stopAt: at.Add(2 * time.Second).UnixNano(), until: func() bool {
		if sources, _ := st.Sources(t.Context()); len(sources) > 0 && sources[0].Traces == 0 {
			loops = sources[0].Loops
		}
		return len(loops) > 0 || time.Now().After(deadline)
	}}
	must(t, newTap(newRig(t, t.TempDir()).Config).run(t.Context(), quiet, opened(st)))
	if len(loops) != 1 || loops[0].Requests != 1 || loops[0].Node.Address != "10.1.0.12" || len(loops[0].Cycle) != 2 {
		t.Fatalf("loops in progress: %+v", loops)
	}
	if stored, err := st.Incidents(t.Context(), store.Scope{}); err != nil || stored[0].ID != loops[0].ID {
		t.Errorf("the loop %s was stored as %+v: %v", loops[0].ID, stored, err)
	}
}
