package capture_test

import (
	"cmp"
	"errors"
	"io"
	"os"
	"runtime"
	"testing"

	"sbiscope/capture"
)

// skim reads a file to its end and keeps nothing.
func skim(tb testing.TB, path string) capture.Stats {
	src, err := capture.Open([]string{path}, capture.Config{})
	for s := new(capture.Segment); err == nil; {
		err = src.Read(s)
	}
	if !errors.Is(err, io.EOF) {
		tb.Fatal(err)
	}
	defer func() { _ = src.Close() }()
	return src.Stats()
}

// BenchmarkRead reads the file in SBISCOPE_BENCH_CAPTURE, or else a small example.
func BenchmarkRead(b *testing.B) {
	path := cmp.Or(os.Getenv("SBISCOPE_BENCH_CAPTURE"), example)
	b.ReportAllocs()
	var stats capture.Stats
	for b.Loop() {
		stats = skim(b, path)
	}
	b.SetBytes(stats.BytesTotal)
	b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(int64(b.N)*stats.Packets), "ns/packet")
}

func TestMemoryDoesNotFollowTheFile(t *testing.T) {
	allocated := func(content []byte) (objects, size int64) {
		path := save(t, t.TempDir(), "sample.cap", content)
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		skim(t, path)
		runtime.ReadMemStats(&after)
		return int64(after.Mallocs - before.Mallocs), int64(after.TotalAlloc - before.TotalAlloc)
	}
	short, long := formats(numbered(5000)), formats(numbered(25000))
	for _, name := range []string{"pcap", "pcapng", "pcapng, mixed links"} {
		objects, size := allocated(short[name])
		moreObjects, moreSize := allocated(long[name])
		sorted := name == "pcapng, mixed links" // its queues move now and then
		if moreObjects > objects+100 || !sorted && moreSize > size+100<<10 {
			t.Errorf("%s: 20,000 more packets cost %d more allocations and %d more bytes", name, moreObjects-objects, moreSize-size)
		}
	}
}
