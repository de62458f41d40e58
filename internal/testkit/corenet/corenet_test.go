package corenet

import (
	"bytes"
	"os"
	"testing"

	"sbiscope/analyze"
	"sbiscope/capture"
	"sbiscope/internal/service/pipeline"
)

func generate(t testing.TB, seed uint64, options Options, views ...View) *Network {
	t.Helper()
	n, err := Generate(t.TempDir(), seed, options, views...)
	if err != nil {
		t.Fatal(err)
	}
	return n
}

func analyse(t testing.TB, files []string, hooks pipeline.Hooks) pipeline.Result {
	t.Helper()
	src, err := capture.Open(files, capture.Config{})
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = src.Close() }() // it was only read
	result, err := pipeline.Run(t.Context(), src, pipeline.Options{}, hooks)
	if err != nil {
		t.Fatal(err)
	}
	return result
}

func TestTheWholeViewShowsEachLegOnceWithItsStatus(t *testing.T) {
	for seed := range uint64(40) {
		options := Options{}
		if seed == 0 {
			options.Requests = maxPending // so that it is written in parts
		}
		n := generate(t, seed, options, Whole)
		right := map[*Leg]bool{}
		result := analyse(t, n.Files[Whole], pipeline.Hooks{Trace: func(trace *analyze.Trace) error {
			for i := range trace.Legs {
				if leg := n.legOf(&trace.Legs[i]); leg != nil && leg.Status == trace.Legs[i].Status {
					right[leg] = true
				}
			}
			return nil
		}})
		if len(right) != len(n.legs) || result.Summary.Exchanges != int64(len(n.legs)) {
			t.Errorf("seed %d: %d legs gave %d exchanges, %d of them right, in %s",
				seed, len(n.legs), result.Summary.Exchanges, len(right), n)
		}
	}
}

func contentOf(t *testing.T, files []string) (all []byte) {
	t.Helper()
	for _, path := range files {
		data, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		all = append(all, data...)
	}
	return all
}

func TestAViewIsRepeatableAndShowsLessThanTheWhole(t *testing.T) {
	const seed = 5
	together := generate(t, seed, Options{}, Views...)
	whole := contentOf(t, together.Files[Whole])
	for _, view := range Views {
		alone := contentOf(t, generate(t, seed, Options{}, view).Files[view])
		if !bytes.Equal(alone, contentOf(t, together.Files[view])) {
			t.Errorf("view %s depends on the other views", view)
		}
		if view != Whole && (len(alone) == 0 || len(alone) >= len(whole)) {
			t.Errorf("view %s has %d bytes, and the whole has %d", view, len(alone), len(whole))
		}
	}
}

// BenchmarkPipeline analyses large workloads. The meshed one has a pool, sidecars, rewriting relays and a ring.
func BenchmarkPipeline(b *testing.B) {
	for name, options := range map[string]Options{"tidy": {Requests: 50000, Tidy: true}, "meshed": {Requests: 50000}} {
		b.Run(name, func(b *testing.B) {
			n := generate(b, 29, options, Whole)
			b.Log(n)
			for b.Loop() {
				analyse(b, n.Files[Whole], pipeline.Hooks{})
			}
			b.ReportMetric(float64(b.N*len(n.legs))/b.Elapsed().Seconds(), "legs/s")
		})
	}
}
