package analyze_test

import (
	"errors"
	"io"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"sbiscope/analyze"
	"sbiscope/capture"
	"sbiscope/decode"
	"sbiscope/internal/testkit/corenet"
)

// runReading analyses files, and calls read after every segment.
func runReading(t *testing.T, files []string, config analyze.Config, read func(*analyze.Analyzer)) (
	report analyze.Report, traces []*analyze.Trace,
) {
	t.Helper()
	src, err := capture.Open(files, capture.Config{})
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = src.Close() }()
	a := analyze.New(config, func(trace *analyze.Trace) { traces = append(traces, trace) })
	decoder := decode.New(decode.Config{}, a.Add)
	for segment := new(capture.Segment); ; read(a) {
		err := src.Read(segment)
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			t.Fatal(err)
		}
		decoder.Add(segment)
	}
	decoder.Flush()
	a.Flush()
	return a.Report(), traces
}

func TestReadingChangesNoResult(t *testing.T) {
	for seed := range uint64(8) {
		network, err := corenet.Generate(t.TempDir(), seed, corenet.Options{}, corenet.Whole)
		if err != nil {
			t.Fatal(err)
		}
		files, config, segments := network.Files[corenet.Whole], analyze.Config{Live: true}, 0
		wantReport, wantTraces := runReading(t, files, config, func(*analyze.Analyzer) {})
		report, traces := runReading(t, files, config, func(a *analyze.Analyzer) {
			if segments++; segments%20 == 0 {
				a.Nodes()
				a.Report()
			}
		})
		diff := cmp.Diff([]any{wantReport, wantTraces}, []any{report, traces}, cmpopts.EquateComparable(traces[0].Legs[0].Src))
		if diff != "" {
			t.Fatalf("seed %d: %s", seed, diff)
		}
	}
}

func TestARelayThatCannotBeFollowedIsNamed(t *testing.T) {
	for _, c := range []struct {
		requests int
		warns    bool
	}{{3, false}, {12, true}} {
		var all hops
		for i := range c.requests { // the relay seals each request in another
			sealed := chain(float64(10*i), amf, from("198.51.100.1", sepp1), sepp2).without("via")
			all = all.and(sealed.on(1, func(h *hop) {
				h.request = fields{":method", "POST", ":scheme", "http", ":authority", sepp2.name, ":path", "/n32f-forward/v1/n32f-process"}
			}))
		}
		warnings := strings.Join(all.analyse(t).Quality.Warnings, "\n")
		if strings.Contains(warnings, "can't be followed through SEPP sepp1.example.org") != c.warns {
			t.Errorf("%d requests: got the warnings %q", c.requests, warnings)
		}
	}
}
