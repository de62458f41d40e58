package ingest

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"time"

	"sbiscope/store"
)

const (
	firstPause, longestPause = 50 * time.Millisecond, 2 * time.Second
	// A try that gets no answer ends after the patience, but not before these. Deleting a large source takes long.
	writeTime, deleteTime = 30 * time.Second, 15 * time.Minute
	// farewell is what is left of every wait once the job is told to stop.
	farewell = 10 * time.Second
)

// retrier tries calls to a store again.
type retrier struct {
	ctx      context.Context
	patience time.Duration
	onRetry  func(error)
}

// isFinal tells the answers that no further try changes: the store is read-only, or the draft is gone.
func isFinal(err error) bool { return errors.Is(err, store.ErrNotFound) || IsReadOnly(err) }

// IsReadOnly reports whether a write failed because the store can only be read.
func IsReadOnly(err error) bool {
	_, network := errors.AsType[*net.OpError](err) // a firewall also gives fs.ErrPermission
	return errors.Is(err, fs.ErrPermission) && !network
}

// retry calls try until it succeeds, or has failed for the whole patience.
func (r retrier) retry(attemptTime time.Duration, try func(context.Context) error) error {
	ctx, cancel := context.WithCancel(context.WithoutCancel(r.ctx))
	defer cancel()
	defer context.AfterFunc(r.ctx, func() {
		select {
		case <-time.After(farewell):
			cancel()
		case <-ctx.Done():
		}
	})()

	began := time.Now()
	for pause := firstPause; ; pause = min(2*pause, longestPause) {
		attempt, end := context.WithTimeout(ctx, max(attemptTime, r.patience))
		err := try(attempt)
		end()
		if err == nil || isFinal(err) {
			return err
		}
		if waited := time.Since(began); waited >= r.patience || ctx.Err() != nil {
			return fmt.Errorf("gave up on the store after %v: %w", waited.Round(time.Second), err)
		}
		if pause == firstPause && r.onRetry != nil {
			r.onRetry(err)
		}
		time.Sleep(pause)
	}
}
