package ingest

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"slices"

	"sbiscope/analyze"
	"sbiscope/internal/service/pipeline"
	"sbiscope/internal/words"
	"sbiscope/store"
)

// ErrKept tells that a job failed and left the earlier copy of its source as it was.
var ErrKept = errors.New("the stored copy was kept")

// checkKeys refuses a job that decrypts less than the copy that it would replace. The key log may
// be missing or another one, and the capture may hold secrets itself, so only a trial run can tell.
func checkKeys(ctx context.Context, job Job, earlier store.Source) error {
	before := earlier.Quality.Decode.DecryptedConnections
	if before == 0 || earlier.Traces == 0 {
		return nil
	}
	src, err := open(ctx, job)
	if err != nil {
		return err
	}
	defer func() { _ = src.Close() }() // only read from
	trial, err := pipeline.Run(ctx, src, job.Options, pipeline.Hooks{Tick: func(progress pipeline.Progress) error {
		if job.OnProgress != nil {
			job.OnProgress(progress)
		}
		return nil
	}})
	// A connection also counts as decrypted where one direction is, so the header fields are compared too.
	if err == nil && (trial.Quality.Decode.DecryptedConnections < before || trial.Quality.Fields < earlier.Quality.Fields) {
		return fmt.Errorf("%w: it has %s from %s, and this run decrypts less; add its key log, or first delete source %s",
			ErrKept, words.Count(earlier.Traces, "trace"), words.Count(before, "decrypted connection"), earlier.ID)
	}
	return err
}

var pseudonym = regexp.MustCompile(`anon[0-9a-f]{16}`)

// checkMasking refuses a job that would put subscribers in the place of their pseudonyms.
func checkMasking(ctx context.Context, st store.Store, job Job, earlier store.Source) error {
	if job.Options.MaskKey != nil || earlier.Traces == 0 {
		return nil
	}
	masked := earlier.Masked
	if !masked { // the first release did not record it, so the traces must tell
		page, err := st.Traces(ctx, store.Query{Scope: store.Scope{Source: earlier.ID}, Text: "anon"})
		if err != nil {
			return err
		}
		masked = slices.ContainsFunc(page.Traces, func(t *analyze.Trace) bool {
			return pseudonym.MatchString(t.Subscriber + t.Path)
		})
	}
	if masked {
		return fmt.Errorf("%w: its subscribers are masked, and this run would store them in the clear; "+
			"add --mask-subscribers, or first delete source %s", ErrKept, earlier.ID)
	}
	return nil
}

// isWorthKeeping reports whether a copy has traces, or is whole without any: its connections may all have failed.
func isWorthKeeping(earlier store.Source) bool { return earlier.Traces > 0 || earlier.State == "done" }

// start lists the source as running. Beside an earlier copy that is worth keeping it writes a draft, which
// readers see only when it is whole. Otherwise they see the traces as they come.
func (w *writer) start(earlier store.Source) error {
	w.sweep()
	err := w.retry(deleteTime, func(ctx context.Context) (err error) {
		if isWorthKeeping(earlier) {
			w.draft, err = w.store.Draft(ctx, w.source.ID)
			return err
		}
		if err = w.store.DeleteSource(ctx, w.source.ID); errors.Is(err, store.ErrNotFound) {
			return nil
		}
		return err
	})
	if err != nil {
		return err
	}
	return w.put(w.source)
}

// sweep frees the space of copies that no reader sees. The next command tries again, so a failure is a warning.
func (w *writer) sweep() {
	ctx, cancel := context.WithTimeout(w.ctx, deleteTime)
	defer cancel()
	if err := w.store.Sweep(ctx); err != nil && !isFinal(err) {
		w.warnings = append(w.warnings, SweepWarning(err))
	}
}

// SweepWarning words the failure of a store's Sweep.
func SweepWarning(err error) string {
	return "a replaced or deleted copy stays on the disk until the next ingest, serve or deletion: " + err.Error()
}

// abandon removes a draft. If that fails, a later sweep does it.
func (w *writer) abandon() {
	once := retrier{ctx: w.ctx}
	_ = once.retry(writeTime, func(ctx context.Context) error {
		return w.store.PutSource(ctx, store.Source{ID: w.draft, State: "failed"})
	})
}
