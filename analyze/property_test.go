package analyze_test

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"testing"

	"golang.org/x/sync/errgroup"

	"sbiscope/analyze"
	"sbiscope/capture"
	"sbiscope/internal/service/pipeline"
	"sbiscope/internal/testkit/corenet"
)

// coreAllowances gives the share of its occasions, in percent, at which each kind of mistake may be made.
// Concurrent requests can leave a rare join open to doubt, and doubt must be shown as "likely".
var coreAllowances = []struct {
	kind    corenet.Kind
	percent int
}{
	{corenet.FalseLoop, 0}, {corenet.WrongRing, 0}, {corenet.WrongCloser, 0}, {corenet.WrongOriginator, 0},
	{corenet.WrongFinding, 0}, {corenet.MergedCallbacks, 0}, {corenet.MissedLoop, 0}, {corenet.RingNotOneIncident, 0},
	{corenet.InexactTrace, 1}, {corenet.UncertainLoop, 10}, {corenet.UncertainOriginator, 10},
}

const (
	defaultCoreSeeds = 300 // they take about ten seconds
	maxCoreExamples  = 4   // of each kind, so that all kinds fit on a screen or two
)

// TestGeneratedCores analyses made-up cores in several views and compares the results with the truth.
//
//	CORENET_SEEDS=5000  runs seeds 1 to 5000
//	CORENET_SEED=17     runs that seed alone, and lists all its mistakes
//	CORENET_VIEW=loss   runs one view: whole, site, links, loss or late
//	CORENET_KEEP=FOLDER keeps the captures, in FOLDER/SEED/VIEW
//	CORENET_TIDY=1      leaves out pools, sidecars and rewriting
func TestGeneratedCores(t *testing.T) {
	first, count, maxExamples := 1, coreSetting(t, "CORENET_SEEDS", defaultCoreSeeds), maxCoreExamples
	if os.Getenv("CORENET_SEED") != "" {
		first, count, maxExamples = coreSetting(t, "CORENET_SEED", 0), 1, -1
	}
	views := corenet.Views
	if view := corenet.View(os.Getenv("CORENET_VIEW")); view != "" {
		if !slices.Contains(views, view) {
			t.Fatalf("CORENET_VIEW is %q, and must be one of %v", view, views)
		}
		views = []corenet.View{view}
	}
	keep := os.Getenv("CORENET_KEEP")
	root := cmp.Or(keep, t.TempDir())
	options := corenet.Options{Tidy: os.Getenv("CORENET_TIDY") != ""}

	runs := make([][]coreRun, count)
	var group errgroup.Group
	group.SetLimit(runtime.GOMAXPROCS(0))
	for i := range runs {
		group.Go(func() (err error) {
			folder := filepath.Join(root, strconv.Itoa(first+i))
			runs[i], err = judgeCore(t.Context(), folder, uint64(first+i), options, views)
			if keep == "" {
				err = errors.Join(err, os.RemoveAll(folder))
			}
			return err
		})
	}
	if err := group.Wait(); err != nil {
		t.Fatal(err)
	}
	tallyCores(t, slices.Concat(runs...), maxExamples)
	if t.Failed() {
		t.Log("To see one: CORENET_SEED=n CORENET_VIEW=name CORENET_KEEP=folder go test ./analyze -run " + t.Name())
	}
}

func coreSetting(t *testing.T, name string, fallback int) int {
	t.Helper()
	value, err := strconv.Atoi(cmp.Or(os.Getenv(name), strconv.Itoa(fallback)))
	if err != nil || value < 1 {
		t.Fatalf("%s is %q, and must be a positive number", name, os.Getenv(name))
	}
	return value
}

// coreRun is the verdict on one view of one seed.
type coreRun struct {
	corenet.Verdict
	seed    uint64
	view    corenet.View
	network string
}

func judgeCore(
	ctx context.Context, folder string, seed uint64, options corenet.Options, views []corenet.View,
) ([]coreRun, error) {
	network, err := corenet.Generate(folder, seed, options, views...)
	if err != nil {
		return nil, fmt.Errorf("seed %d: %w", seed, err)
	}
	var runs []coreRun
	for _, view := range views {
		traces, incidents, err := analyseCore(ctx, network.Files[view])
		if err != nil {
			return nil, fmt.Errorf("seed %d, view %s: %w", seed, view, err)
		}
		runs = append(runs, coreRun{network.Judge(view, traces, incidents), seed, view, network.String()})
	}
	return runs, nil
}

func analyseCore(ctx context.Context, files []string) (traces []*analyze.Trace, _ []analyze.Incident, _ error) {
	if len(files) == 0 {
		return nil, nil, nil
	}
	src, err := capture.Open(files, capture.Config{})
	if err != nil {
		return nil, nil, err
	}
	result, err := pipeline.Run(ctx, src, pipeline.Options{}, pipeline.Hooks{
		Detail: func(*analyze.Trace) bool { return false },
		Trace: func(trace *analyze.Trace) error {
			traces = append(traces, trace)
			return nil
		},
	})
	return traces, result.Incidents, errors.Join(err, src.Close())
}

// tallyCores fails the test for each kind of mistake that exceeds its allowance. It shows
// the first example from each of maxExamples seeds, or with a negative limit all examples.
func tallyCores(t *testing.T, runs []coreRun, maxExamples int) {
	t.Helper()
	for _, allowance := range coreAllowances {
		var checked, made int
		var examples []string
		byView, seeds := map[corenet.View]int{}, map[uint64]bool{}
		for _, run := range runs {
			checked += run.Checked[allowance.kind]
			for _, mistake := range run.Mistakes {
				if mistake.Kind != allowance.kind {
					continue
				}
				if maxExamples < 0 || (!seeds[run.seed] && len(examples) < maxExamples) {
					const format = "\n  seed %d, view %s: %s\n      in %s"
					examples = append(examples, fmt.Sprintf(format, run.seed, run.view, mistake.Text, run.network))
				}
				made++
				byView[run.view]++
				seeds[run.seed] = true
			}
		}
		tally := fmt.Sprintf("%s: %d of %d (%d%% allowed), in %d seeds, by view %v%s",
			allowance.kind, made, checked, allowance.percent, len(seeds), byView, strings.Join(examples, ""))
		switch {
		case 100*made > allowance.percent*checked:
			t.Error(tally)
		case checked == 0 && len(runs) >= defaultCoreSeeds*len(corenet.Views):
			t.Errorf("%s: never checked", allowance.kind)
		default:
			t.Log("within bounds: " + tally)
		}
	}
}
