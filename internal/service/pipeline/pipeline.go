// Package pipeline connects the stages: it decodes a source on one goroutine and analyses it on another.
package pipeline

import (
	"context"
	"errors"
	"io"
	"time"

	"sbiscope/analyze"
	"sbiscope/capture"
	"sbiscope/decode"
)

// Options are the settings that all commands share.
type Options struct {
	KeyLog string // the path of a TLS key log
	Nodes  string // the path of a file that names nodes
	// MaskKey, where set, replaces subscribers by pseudonyms under that key.
	MaskKey []byte
	// Live is for a source that may never end: traces are handed on sooner, an
	// endless loop is cut into parts, and the key log is followed as it grows.
	Live bool
}

// Hooks receive the results. Any may be nil. All run on the goroutine that
// called Run, and an error from one ends the run.
type Hooks struct {
	// Trace receives each trace when it is over, and may keep it.
	Trace func(*analyze.Trace) error
	// Detail picks the traces whose legs get their messages. Without it, all do.
	Detail func(*analyze.Trace) bool
	// Loop is told of each loop once, while it may still go on.
	Loop func(*analyze.Trace)
	// Connection receives each connection that failed below HTTP, as analyze.Config.OnConnection does.
	Connection func(*analyze.Trace) error
	// Tick is called about four times a second, also while the source is quiet.
	Tick func(Progress) error
}

// Progress is the state of a run.
type Progress struct {
	Quality           analyze.Quality
	Traces, Exchanges int64
	// Nodes returns all that is known about nodes so far. Call it only within the hook.
	Nodes func() []analyze.NodeInfo
}

// Result is the outcome of a run.
type Result struct {
	analyze.Report
	Quality analyze.Quality `json:"quality"`
}

const tickInterval = 250 * time.Millisecond

// Run analyses src to its end. When ctx ends or src fails, it still hands on
// all that was read, and returns the Result beside the error. The caller closes src.
func Run(ctx context.Context, src capture.Source, options Options, hooks Hooks) (Result, error) {
	r := &run{hooks: hooks}
	decoding, analysis, err := options.load()
	if err != nil {
		return Result{}, err
	}
	analysis.Detail, analysis.OnLoop, analysis.Inputs = hooks.Detail, hooks.Loop, src.Inputs()
	var emit func(*analyze.Trace)
	if hooks.Trace != nil {
		emit = r.until(hooks.Trace)
	}
	if hooks.Connection != nil {
		analysis.OnConnection = r.until(hooks.Connection)
	}
	r.analyzer = analyze.New(analysis, emit)

	f := startFeed(src, decoding)
	r.consume(ctx, f)
	r.analyzer.Flush()

	result := Result{Report: r.analyzer.Report(), Quality: r.quality(f)}
	result.Summary.Packets = result.Quality.Capture.Packets
	if result.Summary.Exchanges == 0 && len(result.Incidents) == 0 && result.Quality.Capture.Packets > 0 {
		setWarnings(&result.Quality, append(result.Quality.WarningData, nothingFound(result.Quality)))
	}
	if errors.Is(f.err, io.EOF) {
		return result, r.err
	}
	return result, errors.Join(r.err, f.err, ctx.Err())
}

// Check reports an unreadable key log or nodes file, as Run would.
func (o Options) Check() error {
	_, _, err := o.load()
	return err
}

func (o Options) load() (decoding decode.Config, analysis analyze.Config, err error) {
	decoding.FollowKeyLog = o.Live
	analysis.MaskKey, analysis.Live = o.MaskKey, o.Live
	if o.KeyLog != "" {
		decoding.KeyLog, err = decode.OpenKeyLog(o.KeyLog)
		if err != nil {
			return decoding, analysis, err
		}
	}
	if o.Nodes != "" {
		analysis.Names, err = analyze.ReadNames(o.Nodes)
	}
	return decoding, analysis, err
}

type run struct {
	hooks    Hooks
	analyzer *analyze.Analyzer
	err      error // the first that a hook returned
}

// until calls a hook until any has failed.
func (r *run) until(hook func(*analyze.Trace) error) func(*analyze.Trace) {
	return func(t *analyze.Trace) {
		if r.err == nil {
			r.err = hook(t)
		}
	}
}

func (r *run) consume(ctx context.Context, f *feed) {
	ticker := time.NewTicker(tickInterval)
	defer ticker.Stop()
	for r.err == nil && ctx.Err() == nil {
		select {
		case batch, ok := <-f.batches:
			if !ok {
				return
			}
			r.analyse(f, batch)
		case <-ticker.C:
			r.tick(f)
		case <-ctx.Done():
		}
	}
	defer f.stop().Stop()
	for batch := range f.batches {
		r.analyse(f, batch)
	}
}

func (r *run) analyse(f *feed, batch []decode.Event) {
	for _, event := range batch {
		r.analyzer.Add(event)
	}
	f.recycle(batch)
}

func (r *run) tick(f *feed) {
	f.wantStats.Store(true)
	r.analyse(f, f.takeWaiting())
	if r.hooks.Tick != nil && r.err == nil {
		summary := r.analyzer.Summary()
		r.err = r.hooks.Tick(Progress{r.quality(f), summary.Traces, summary.Exchanges, r.analyzer.Nodes})
	}
}

func (r *run) quality(f *feed) analyze.Quality {
	stats := f.stats.Load()
	return mergeQuality(stats.capture, stats.decode, r.analyzer.Quality())
}
