package tap

import (
	"context"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"sbiscope/analyze"
	"sbiscope/capture"
	"sbiscope/internal/service/pipeline"
	"sbiscope/internal/testkit/chtest"
	"sbiscope/internal/testkit/veth"
	"sbiscope/internal/traffic"
	"sbiscope/store"
)

// start runs the tap on a new mirror port. Its store stays outside the namespace.
func (r *rig) start(lab *veth.Lab, st store.Store) (stop func()) {
	r.tb.Helper()
	ctx, cancel := context.WithCancel(context.Background())
	started, done := make(chan struct{}), make(chan error, 1)
	go func() {
		leave := lab.Enter()
		defer leave()
		config := r.Config
		config.Capture.Interfaces, config.Started = []string{"span0"}, func() { leave(); close(started) }
		done <- Run(ctx, st, config)
	}()
	select {
	case <-started:
	case err := <-done:
		r.tb.Fatal(err)
	}
	stop = sync.OnceFunc(func() {
		cancel()
		if err := <-done; err != nil {
			r.tb.Error(err)
		}
	})
	r.tb.Cleanup(stop)
	return stop
}

// replay sends packets with the gaps that they had, and catches up where it is late.
func replay(wire *veth.Wire, packets []traffic.Packet) {
	start := time.Now()
	for _, p := range packets {
		if early := p.Time.Sub(packets[0].Time) - time.Since(start); early > time.Millisecond {
			time.Sleep(early)
		}
		wire.Send(p.Data)
	}
}

// essence is all of a trace but its times, and the IDs that follow from them.
func essence(t *analyze.Trace) string {
	text := fmt.Sprintln(t.Method, t.Path, t.Fingerprint, t.Mode, t.Status, t.Cause, t.Route, t.Originator, len(t.Related))
	for _, f := range t.Findings {
		text += fmt.Sprintln(f.Kind, f.Confidence, f.Node, f.Cycle, f.Legs, f.Frames)
	}
	for _, leg := range t.Legs {
		if text += fmt.Sprintln(leg.Src, leg.Dst, leg.Stream, leg.Outcome, leg.RouteIndex); leg.Parent != nil {
			text += fmt.Sprintln("child of", *leg.Parent)
		}
		for _, m := range []*analyze.Message{leg.Request, leg.Response} {
			if m != nil {
				text += fmt.Sprintf("%d %v %q\n", m.Frame, m.Headers, m.Body)
			}
		}
	}
	return text
}

func TestSameTracesAsFromTheFile(t *testing.T) {
	paths, _ := filepath.Glob("../../../examples/*.pcap")
	if len(paths) == 0 {
		t.Fatal("the examples are missing")
	}
	for _, path := range paths {
		t.Run(filepath.Base(path), func(t *testing.T) { compareWithFile(t, path) })
	}
}

func compareWithFile(t *testing.T, path string) {
	lab := veth.New(t)
	wire, st, r := lab.Plug("span0"), sqlite(t), newRig(t, t.TempDir())
	if keys, _ := filepath.Glob(strings.TrimSuffix(path, "pcap") + "keylog"); len(keys) > 0 {
		r.Options.KeyLog = keys[0]
	}
	src, err := capture.Open([]string{path}, capture.Config{})
	must(t, err)
	var fromFile []*analyze.Trace
	result, err := pipeline.Run(t.Context(), src, r.Options, pipeline.Hooks{Trace: func(t *analyze.Trace) error {
		fromFile = append(fromFile, t)
		return nil
	}})
	must(t, err)
	must(t, src.Close())

	packets, err := traffic.ReadPcap(path)
	must(t, err)
	stop := r.start(lab, st)
	replay(wire, packets)
	stop()

	var want, got []string
	loops := 0.0
	for _, trace := range fromFile {
		analyze.NewDirectory(result.Nodes).UpdateTrace(trace)
		want = append(want, essence(trace))
		for _, f := range trace.Findings {
			if f.Kind == loopKind {
				loops++
			}
			if f.Severity == analyze.SeverityError && !strings.Contains(r.logged(), "level=ERROR msg="+f.Kind) {
				t.Errorf("the %s is not logged", f.Kind)
			}
		}
	}
	for _, listed := range storedTraces(t, st) {
		trace, err := st.Trace(t.Context(), listed.ID)
		must(t, err)
		trace.Related = listed.Related // without the reverse links that the store adds
		got = append(got, essence(trace))
	}
	slices.Sort(want)
	slices.Sort(got)
	if diff := cmp.Diff(want, got); diff != "" || len(want) == 0 {
		t.Errorf("%d traces from the file and %d from the tap (-file +tap):\n%.3000s", len(want), len(got), diff)
	}
	if r.metric("loops_total") != loops || r.metric("findings_total", loopKind) != loops {
		t.Errorf("the file has %v loops; the metrics count %v and %v", loops, r.metric("loops_total"), r.metric("findings_total", "loop"))
	}
	if r.metric("packets_total") != float64(len(packets)) || r.metric("exchanges_total") != float64(result.Summary.Exchanges) {
		t.Errorf("the metrics count %v packets and %v exchanges", r.metric("packets_total"), r.metric("exchanges_total"))
	}
}

func TestQuietLinkThatGoesDownAndUp(t *testing.T) {
	lab := veth.New(t)
	wire, st, r := lab.Plug("span0"), sqlite(t), newRig(t, t.TempDir())
	stop := r.start(lab, st)
	replay(wire, calls(time.Now(), 0, 10, false))
	await(t, "the clock alone to close the traces", func() bool { return len(storedTraces(t, st)) == 10 })

	lab.IP("link set span0 down")
	await(t, "the link to be down", func() bool { return r.metric("link_up", "span0") == 0 })
	lab.IP("link set span0 up")
	wire.AwaitCarrier()
	await(t, "the link to be up", func() bool { return r.metric("link_up", "span0") == 1 })
	replay(wire, calls(time.Now(), 10, 10, false))
	stop()
	wantEachOnce(t, st, 20)
}

func TestClickHouseRestartsUnderTraffic(t *testing.T) {
	lab := veth.New(t)
	server := chtest.Start(t)
	wire, st, r := lab.Plug("span0"), openStore(t, server.DSN("tap")), newRig(t, t.TempDir())
	r.tuning.batchBytes, r.tuning.batchDelay, r.tuning.spillDelay = 1<<20, 100*time.Millisecond, time.Second
	r.tuning.spillBytes = 4 << 20
	stop := r.start(lab, st)

	sent := 0
	flowing, enough := context.WithCancel(t.Context())
	var sender sync.WaitGroup
	defer sender.Wait()
	defer enough()
	sender.Go(func() {
		for ; flowing.Err() == nil && sent < 100000; sent += 10 {
			replay(wire, calls(time.Now(), sent, 10, true))
			time.Sleep(20 * time.Millisecond)
		}
	})
	for range 2 {
		stored := r.metric("traces_stored_total")
		await(t, "traces to be stored", func() bool { return r.metric("traces_stored_total") > stored+100 && r.metric("spool_traces") == 0 })
		server.Stop()
		await(t, "traces to be spooled", func() bool { return r.metric("spool_traces") > 300 && r.metric("store_up") == 0 })
		server.Start()
	}
	await(t, "the store to be back", func() bool { return r.metric("store_up") == 1 })
	enough()
	sender.Wait()
	stop()
	wantEachOnce(t, st, int64(sent))
}

// circle sends one request around two SCPs, without Via and without end, and
// returns how long after the start of its second lap the tap had logged it.
func circle(tb testing.TB, r *rig, wire *veth.Wire, serial int) time.Duration {
	ends := [2]netip.AddrPort{scp, netip.MustParseAddrPort("10.1.0.12:7777")}
	from := func(address netip.Addr) netip.AddrPort { return netip.AddrPortFrom(address, uint16(40000+serial)) }
	c, before := traffic.New(), r.metric("loops_total")
	send := func(conn *traffic.Conn, to netip.AddrPort) {
		conn.Request(time.Now(), traffic.Headers(":method", "GET", ":scheme", "http", ":authority", to.String(), "user-agent", "AMF",
			":path", fmt.Sprintf("/nudm-sdm/v2/imsi-00101%010d/am-data", serial), "3gpp-sbi-target-apiroot", "http://"+udm.String()), nil)
		replay(wire, c.Packets())
	}
	send(c.Dial(time.Now(), from(netip.MustParseAddr("10.1.1.1")), ends[0]), ends[0])
	links := [2]*traffic.Conn{c.Dial(time.Now(), from(ends[0].Addr()), ends[1]), c.Dial(time.Now(), from(ends[1].Addr()), ends[0])}
	var secondLap time.Time
	for hop := 0; r.metric("loops_total") == before; hop++ {
		if hop == 10000 {
			tb.Fatal("the loop is not counted")
		}
		if send(links[hop%2], ends[1-hop%2]); hop == 1 {
			secondLap = time.Now()
		}
		time.Sleep(5 * time.Millisecond)
	}
	return time.Since(secondLap)
}

func TestEndlessLoopIsCalledOutWhileItGoesOn(t *testing.T) {
	lab := veth.New(t)
	wire, r := lab.Plug("span0"), newRig(t, t.TempDir())
	stop := r.start(lab, sqlite(t))
	circle(t, r, wire, 1)
	stop()
	_, line, _ := strings.Cut(r.logged(), "level=ERROR msg=loop")
	line, _, _ = strings.Cut(line, "\n")
	if !strings.Contains(line, "10.1.0.11") || !strings.Contains(line, "10.1.0.12") || r.metric("loops_total") != 1 {
		t.Errorf("%v loops are counted, and the log says %q", r.metric("loops_total"), line)
	}
}

func TestGrowingKeyLog(t *testing.T) {
	lab := veth.New(t)
	wire, st, r := lab.Plug("span0"), sqlite(t), newRig(t, t.TempDir())
	r.Options.KeyLog = filepath.Join(t.TempDir(), "keys.log")
	must(t, os.WriteFile(r.Options.KeyLog, nil, 0o600))
	stop := r.start(lab, st)
	replay(wire, calls(time.Now(), 0, 1, true))
	await(t, "the tap to read", func() bool { return r.metric("exchanges_total") == 2 })

	keys, err := os.ReadFile("../../../examples/via-loop-tls13.keylog")
	must(t, err)
	packets, err := traffic.ReadPcap("../../../examples/via-loop-tls13.pcap")
	must(t, err)
	must(t, os.WriteFile(r.Options.KeyLog, keys, 0o600))
	replay(wire, packets)
	await(t, "a loop inside TLS", func() bool { return r.metric("loops_total") > 0 })
	stop()
	if unread := r.metric("encrypted_connections"); unread != 0 {
		t.Errorf("%v connections stayed encrypted", unread)
	}
}
