package tap

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"runtime/pprof"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"sbiscope/capture"
	"sbiscope/internal/service/pipeline"
	"sbiscope/internal/testkit/chtest"
	"sbiscope/internal/testkit/veth"
	"sbiscope/internal/traffic"
)

// BenchmarkReplay sends the pcap in SBISCOPE_BENCH_CAPTURE over a veth pair into
// ClickHouse, faster and faster until something is lost. It needs the first rate.
// SBISCOPE_BENCH_RATES names other rates, in exchanges a second.
func BenchmarkReplay(b *testing.B) {
	path := os.Getenv("SBISCOPE_BENCH_CAPTURE")
	if path == "" {
		b.Skip("name a large pcap in SBISCOPE_BENCH_CAPTURE")
	}
	src, err := capture.Open([]string{path}, capture.Config{})
	must(b, err)
	file, err := pipeline.Run(context.Background(), src, pipeline.Options{}, pipeline.Hooks{})
	must(b, err)
	must(b, src.Close())
	frames := mapFrames(b, path)

	rates := strings.Fields(cmp.Or(os.Getenv("SBISCOPE_BENCH_RATES"), "30000 40000 50000 60000 80000 100000 125000 150000"))
	for i, text := range rates {
		rate, err := strconv.ParseFloat(text, 64)
		must(b, err)
		whole := true
		b.Run(text, func(b *testing.B) {
			for b.Loop() {
				whole = replayAt(b, frames, file, rate) && whole
			}
		})
		if !whole && i == 0 {
			b.Errorf("traffic is lost at %s exchanges/s", text)
		}
		if !whole {
			return
		}
	}
}

// mapFrames keeps the frames outside Go's heap, where they would spare the tap most garbage collections.
func mapFrames(b *testing.B, path string) (frames [][]byte) {
	packets, err := traffic.ReadPcap(path)
	must(b, err)
	size := 0
	for _, p := range packets {
		size += len(p.Data)
	}
	memory, err := unix.Mmap(-1, 0, size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANONYMOUS)
	must(b, err)
	b.Cleanup(func() { must(b, unix.Munmap(memory)) })
	rest := memory
	for _, p := range packets {
		frames, rest = append(frames, rest[:copy(rest, p.Data)]), rest[len(p.Data):]
	}
	return frames
}

func replayAt(b *testing.B, frames [][]byte, file pipeline.Result, rate float64) (whole bool) {
	lab := veth.New(b)
	wire, st, r := lab.Plug("span0"), openStore(b, chtest.Start(b).DSN("tap")), newRig(b, b.TempDir())
	r.tuning = defaultTuning
	runtime.GC()
	stop := r.start(lab, st)

	exchanges, traces := float64(file.Summary.Exchanges), float64(file.Summary.Traces)
	gap := exchanges / rate / float64(len(frames)) * float64(time.Second)
	start, spooled := time.Now(), 0.0
	for i, frame := range frames {
		if i%64 == 0 {
			time.Sleep(time.Until(start.Add(time.Duration(float64(i) * gap))))
		}
		if wire.Send(frame); i%20000 == 0 {
			spooled = max(spooled, r.metric("spool_traces"))
		}
	}
	sent := time.Now()
	await(b, "the store to catch up", func() bool {
		done := r.metric("traces_stored_total") + r.metric("traces_lost_total")
		return done >= traces || time.Since(sent) > 5*time.Second && r.metric("store_lag_seconds") == 0
	})
	behind := time.Since(sent)
	stop()

	stored := dashboard(b, st)
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(exchanges/sent.Sub(start).Seconds(), "exchanges/s")
	b.ReportMetric(r.metric("kernel_drops_total"), "dropped-packets")
	b.ReportMetric(r.metric("traces_lost_total"), "shed-traces")
	b.ReportMetric(float64(stored.Requests), "stored-traces")
	b.ReportMetric(spooled, "most-spooled")
	b.ReportMetric(behind.Seconds(), "s-behind")
	return r.metric("kernel_drops_total") == 0 && stored.Requests == file.Summary.Traces && stored.Exchanges == file.Summary.Exchanges
}

// BenchmarkLoopAlarm measures the time from the second lap of an endless loop to its count.
func BenchmarkLoopAlarm(b *testing.B) {
	lab := veth.New(b)
	wire, r := lab.Plug("span0"), newRig(b, b.TempDir())
	r.tuning = defaultTuning
	r.start(lab, sqlite(b))
	var delays []time.Duration
	for b.Loop() {
		delays = append(delays, circle(b, r, wire, len(delays)))
	}
	b.ReportMetric(slices.Max(delays).Seconds(), "s-worst")
}

// TestSoak runs for the time in SBISCOPE_SOAK, such as 10m, with 200 new
// connections a second. One pair in ten falls silent until its ports are used
// again, and one begins late and loses a packet.
func TestSoak(t *testing.T) {
	length, err := time.ParseDuration(os.Getenv("SBISCOPE_SOAK"))
	if err != nil {
		t.Skip("name a duration in SBISCOPE_SOAK")
	}
	lab := veth.New(t)
	wire, st, r := lab.Plug("span0"), openStore(t, chtest.Start(t).DSN("tap")), newRig(t, t.TempDir())
	r.tuning = defaultTuning
	stop := r.start(lab, st)

	const samples, pace = 60, 10 * time.Millisecond
	var heap, goroutines []int
	start, rounds := time.Now(), 0
	for ; len(heap) < samples; rounds++ {
		time.Sleep(time.Until(start.Add(time.Duration(rounds) * pace)))
		packets := calls(time.Now(), rounds*10, 10, rounds%10 != 3)
		if rounds%10 == 7 {
			packets = slices.Delete(packets, 30, 31)[20:]
		}
		for _, p := range packets {
			wire.Send(p.Data)
		}
		if time.Since(start) > length/samples*time.Duration(len(heap)+1) {
			var memory runtime.MemStats
			runtime.GC()
			runtime.ReadMemStats(&memory)
			heap, goroutines = append(heap, int(memory.HeapAlloc>>10)), append(goroutines, runtime.NumGoroutine())
			if len(heap)%10 == 0 { // -artifacts keeps these, to compare with pprof -base
				profile, err := os.Create(filepath.Join(t.ArtifactDir(), fmt.Sprint("heap", len(heap))))
				must(t, err)
				must(t, errors.Join(pprof.WriteHeapProfile(profile), profile.Close()))
			}
		}
	}
	stop()
	t.Log("live heap in KiB:", heap)
	t.Log("goroutines:", goroutines)
	t.Log(fmt.Sprint(2*rounds, " connections, ", dashboard(t, st).Requests, " traces"))

	// The first half lets the timeouts and caches fill. The least of a stretch leaves out the batches under way.
	for name, series := range map[string][]int{"heap": heap, "goroutines": goroutines} {
		if middle, end := slices.Min(series[samples/2:][:10]), slices.Min(series[samples-10:]); end > middle+middle/10 {
			t.Errorf("%s: grew from %d to %d", name, middle, end)
		}
	}
	if lost := r.metric("kernel_drops_total") + r.metric("traces_lost_total"); lost > 0 || r.metric("traces_stored_total") < float64(9*rounds) {
		t.Errorf("%v packets and traces were lost, and %v traces stored", lost, r.metric("traces_stored_total"))
	}
}
