// Package ingest opens stores, and puts captures into them.
package ingest

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"sbiscope/analyze"
	"sbiscope/capture"
	"sbiscope/internal/service/pipeline"
	"sbiscope/internal/words"
	"sbiscope/store"
)

// DefaultPatience outlasts a restart of ClickHouse.
const DefaultPatience = 30 * time.Second

// Job is one source to store.
type Job struct {
	// ID is what SourceID gave for Paths. Name is shown to people. Both may be empty.
	ID, Name string
	// Paths is as for capture.Open. With "-" or a pipe, the source is a stream that may never end.
	Paths   []string
	Stdin   io.Reader
	Options pipeline.Options
	// Retention holds for this job's traces. Where it is shorter than the store's, the store
	// gets it once the job has succeeded, or a stream has stored a trace.
	Retention Retention
	// Patience is how long a failed write is tried again. The default is DefaultPatience.
	Patience time.Duration
	// OnProgress is called about four times a second, on the goroutine that called Files.
	OnProgress func(pipeline.Progress)
	// OnRetry is told, from any goroutine, when the store begins to fail.
	OnRetry func(error)
}

// Result is what was read and what of it was stored.
type Result struct {
	pipeline.Result
	// Source counts what the store has confirmed. Its Quality has all warnings.
	Source store.Source
	// Replaced tells that the store held this source before.
	Replaced bool
	// Connections counts the failed connections that the store has confirmed.
	Connections int64
}

// Files stores captures as one source, in place of any earlier one with the same
// content. When ctx ends, it stores what was read so far; for a stream that is no error.
// An earlier copy is kept where the job fails, decrypts less or masks less: see ErrKept.
// The Source in the store tells the progress, and at the end any error.
func Files(ctx context.Context, st store.Store, job Job) (Result, error) {
	if err := job.Options.Check(); err != nil {
		return Result{}, err
	}
	// Nothing is deleted before the input has proved readable.
	src, err := open(ctx, job)
	if err != nil {
		return Result{}, err
	}
	defer func() { _ = src.Close() }() // only read from
	source := store.Source{ID: job.ID, Name: job.name(), Kind: "file", State: "running"}
	source.Masked = job.Options.MaskKey != nil
	if IsStream(job.Paths) {
		source.Kind, job.Options.Live = "stream", true
	}
	if source.ID == "" {
		if source.ID, err = SourceID(job.Paths); err != nil {
			return Result{}, err
		}
	}

	w := newWriter(st, source, retrier{ctx, cmp.Or(job.Patience, DefaultPatience), job.OnRetry})
	earlier, retention, err := w.begin(job)
	if ctx.Err() != nil && err != nil && isWorthKeeping(earlier) {
		err = fmt.Errorf("%w: %w", ErrKept, context.Cause(ctx))
	}
	if err != nil {
		return Result{}, fmt.Errorf("nothing of %s was stored: %w", source.Name, err)
	}
	b := newBatcher(w, job, retention)
	read, readErr := pipeline.Run(ctx, src, job.Options, b.hooks())
	if ctx.Err() != nil && source.Kind == "stream" {
		readErr = nil
	}
	if cause := context.Cause(ctx); readErr != nil && cause != nil {
		readErr = cause
	}
	result := Result{Result: read, Replaced: earlier.ID != ""}
	result.Source, err = b.finish(read, readErr)
	result.Connections = w.connections
	return result, err
}

// open gives up when ctx ends, since capture.Open waits for the first bytes of a stream.
func open(ctx context.Context, job Job) (capture.Source, error) {
	type opened struct {
		src capture.Source
		err error
	}
	done := make(chan opened)
	go func() {
		src, err := capture.Open(job.Paths, capture.Config{Stdin: job.Stdin})
		select {
		case done <- opened{src, err}:
		case <-ctx.Done():
			if err == nil {
				_ = src.Close()
			}
		}
	}()
	select {
	case o := <-done:
		return o.src, o.err
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

// finish stores the last batch, and records how the source ended.
func (b *batcher) finish(read pipeline.Result, readErr error) (store.Source, error) {
	b.quality, b.nodes = read.Quality, read.Nodes
	w := b.writer
	if w.draft == "" || readErr == nil {
		_ = b.flush() // wait reports the same error
	}
	source, writeErr := w.wait()
	source.Quality, source.Loops = read.Quality, nil
	if err := cmp.Or(writeErr, readErr, b.allExpired()); err != nil && w.draft != "" {
		w.abandon()
		return store.Source{}, fmt.Errorf("nothing of %s was stored: %w: %w", source.Name, ErrKept, err)
	}

	var err error
	switch {
	case writeErr != nil:
		err = fmt.Errorf("%w\n%s", writeErr, whatWasStored(source))
	case errors.Is(readErr, context.Canceled):
		err = fmt.Errorf("interrupted: %w\n%s", context.Canceled, whatWasStored(source))
	case readErr != nil:
		err = fmt.Errorf("%w\n%s", readErr, whatWasStored(source))
	case b.allExpired() != nil:
		err = fmt.Errorf("nothing of %s was stored: %w", source.Name, b.allExpired())
	default:
		source.Progress = 1
	}
	if b.expired+b.expiredConnections > 0 && source.Traces+w.connections > 0 {
		source.Quality.Warnings = append(source.Quality.Warnings, b.expiredText())
	}
	source.Quality.Warnings, w.warnings = append(source.Quality.Warnings, w.warnings...), nil
	source.State = "done"
	if err != nil {
		source.State, source.Error = "failed", err.Error()
	}
	err = cmp.Or(err, w.end(source))
	source.Quality.Warnings = append(source.Quality.Warnings, w.warnings...)
	return source, err
}

func whatWasStored(source store.Source) string {
	text := fmt.Sprintf("source %s (%s) holds %s with %s", source.ID, source.Name, words.Count(source.Traces, "trace"), words.Count(source.Exchanges, "exchange"))
	if source.Kind == "file" {
		text += "; ingest it again to store all of it, each trace once"
	}
	return text
}

func exchanges(t *analyze.Trace) int64 { return int64(len(t.Legs) + t.LegsDropped) }
