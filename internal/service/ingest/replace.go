package ingest

import (
	"context"
	"errors"
	"fmt"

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

// clear removes what an earlier run left of the source, which other options or
// another release may have cut into other traces, and lists the source as running.
func (w *writer) clear() error {
	err := w.retry(deleteTime, func(ctx context.Context) error {
		if err := w.store.DeleteSource(ctx, w.source.ID); !errors.Is(err, store.ErrNotFound) {
			return err
		}
		return nil
	})
	if err != nil {
		return err
	}
	w.cleared = true
	return w.put(w.source)
}
