package pipeline_test

import (
	"cmp"
	"io"
	"os"
	"testing"

	"sbiscope/analyze"
	"sbiscope/capture"
	"sbiscope/internal/render/report"
	"sbiscope/internal/service/pipeline"
)

// BenchmarkRun is for profiling, on the capture that SBISCOPE_BENCH_CAPTURE names.
func BenchmarkRun(b *testing.B) {
	path := cmp.Or(os.Getenv("SBISCOPE_BENCH_CAPTURE"), "../../../examples/nghttp2-proxy.pcap")
	for name, hooks := range map[string]pipeline.Hooks{
		"report": {}, "traces": {Trace: func(*analyze.Trace) error { return nil }}, "jsonl": {Trace: report.NewLines(io.Discard).Write},
	} {
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				src, err := capture.Open([]string{path}, capture.Config{})
				if err != nil {
					b.Fatal(err)
				}
				_, err = pipeline.Run(b.Context(), src, pipeline.Options{}, hooks)
				if err := cmp.Or(err, src.Close()); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}
