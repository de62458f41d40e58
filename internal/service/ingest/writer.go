package ingest

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"sbiscope/analyze"
	"sbiscope/internal/rollup"
	"sbiscope/store"
)

// reportEvery is how often a running source is updated in the store.
const reportEvery = 500 * time.Millisecond

// writer stores batches on a goroutine of its own, while the next one is read.
type writer struct {
	store store.Store
	retrier
	work     chan work
	done     chan struct{}
	circling rollup.Circling // of a stream

	// These belong to run until done is closed.
	source      store.Source
	draft       string    // the ID of the new copy, where it replaces one
	shorter     Retention // waits until the job has proved to work
	reported    time.Time
	connections int64 // the failed ones that are stored
	warnings    []string
	err         error
}

// work is a batch, or only news of the progress.
type work struct {
	batch   *store.Batch
	quality analyze.Quality
}

func newWriter(st store.Store, source store.Source, r retrier) *writer {
	return &writer{store: st, retrier: r, source: source, work: make(chan work), done: make(chan struct{})}
}

// begin finds the earlier copy of the source, if any, and the retention that the job's traces fall under.
func (w *writer) begin(job Job) (earlier store.Source, retention time.Duration, err error) {
	err = w.retry(writeTime, func(ctx context.Context) (err error) {
		if retention, err = w.store.Retention(ctx); err == nil {
			earlier, err = findSource(ctx, w.store, w.source.ID)
		}
		return err
	})
	if err == nil {
		err = checkMasking(w.ctx, w.store, job, earlier)
	}
	if err == nil {
		err = checkKeys(w.ctx, job, earlier)
	}
	if err == nil {
		w.shorter, err = job.Retention.Prepare(w.ctx, w.store)
	}
	if err == nil {
		err = w.start(earlier)
	}
	return earlier, max(cmp.Or(job.Retention.Keep, retention), 0), err
}

// shorten commits the job's retention, once.
func (w *writer) shorten() error {
	shorter := w.shorter
	w.shorter = Retention{}
	return w.retry(deleteTime, func(ctx context.Context) error { return shorter.Commit(ctx, w.store) })
}

func (w *writer) put(source store.Source) error {
	w.reported, source.ID = time.Now(), cmp.Or(w.draft, source.ID)
	return w.retry(writeTime, func(ctx context.Context) error { return w.store.PutSource(ctx, source) })
}

// send waits until the writer takes the batch, and fails where the writer has given up.
func (w *writer) send(batch *store.Batch, quality analyze.Quality) error {
	select {
	case w.work <- work{batch, quality}:
		return nil
	case <-w.done:
		return w.err
	}
}

// report passes on the progress, unless the writer is busy.
func (w *writer) report(quality analyze.Quality) error {
	select {
	case w.work <- work{quality: quality}:
	case <-w.done:
		return w.err
	default:
	}
	return nil
}

func (w *writer) run() {
	defer close(w.done)
	for next := range w.work {
		if w.err = w.write(next.batch); w.err != nil {
			return
		}
		w.source.Quality = next.quality
		if read := next.quality.Capture; read.BytesTotal > 0 {
			w.source.Progress = min(float64(read.BytesRead)/float64(read.BytesTotal), 1)
		}
		if time.Since(w.reported) >= reportEvery {
			w.source.Loops = w.circling.Incidents()
			if w.err = w.put(w.source); w.err != nil {
				return
			}
		}
	}
}

func (w *writer) write(batch *store.Batch) error {
	if batch == nil || len(batch.Traces)+len(batch.Connections)+len(batch.Nodes) == 0 {
		return nil
	}
	batch.Source = cmp.Or(w.draft, w.source.ID)
	if w.source.Traces == 0 && len(batch.Traces) > 0 {
		w.checkOverlap(batch.Traces[0])
	}
	if err := w.retry(writeTime, func(ctx context.Context) error { return w.store.Write(ctx, batch) }); err != nil {
		return err
	}
	w.source.Traces += int64(len(batch.Traces))
	w.connections += int64(len(batch.Connections))
	for _, t := range batch.Traces {
		w.source.Exchanges += exchanges(t)
	}
	if w.source.Kind == "stream" && w.source.Traces+w.connections > 0 { // its end may never come
		return w.shorten()
	}
	return nil
}

// checkOverlap warns where another source holds the first trace: the same capture
// compressed or piped, or a folder that has grown. It is a courtesy, so a failure is ignored.
func (w *writer) checkOverlap(first *analyze.Trace) {
	ctx, cancel := context.WithTimeout(w.ctx, 5*time.Second)
	defer cancel()
	holds := func(source string) bool {
		scope := store.Scope{From: first.Start, To: first.Start.Add(1), Source: source}
		page, _ := w.store.Traces(ctx, store.Query{Scope: scope, Text: first.ID, Limit: 1})
		return len(page.Traces) > 0
	}
	if !holds("") {
		return
	}
	sources, _ := w.store.Sources(ctx)
	for _, other := range sources {
		if other.ID != w.source.ID && holds(other.ID) {
			w.warnings = append(w.warnings, fmt.Sprintf(
				"source %s (%s) holds some of the same traces, which count twice until one of the two is deleted", other.ID, other.Name))
			return
		}
	}
}

// wait returns once all is written, or the writer has given up.
func (w *writer) wait() (store.Source, error) {
	close(w.work)
	<-w.done
	return w.source, w.err
}

// end records the source's last state. A store that has already failed gets one short try.
func (w *writer) end(source store.Source) error {
	if w.err != nil {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(w.ctx), 2*time.Second)
		defer cancel()
		return w.store.PutSource(ctx, source)
	}
	err := w.put(source)
	switch {
	case err != nil && w.draft != "":
		w.abandon()
		return fmt.Errorf("%w\nsource %s holds either its earlier copy or all of the new one", err, source.ID)
	case err != nil:
		return fmt.Errorf("%w\n%s", err, whatWasStored(source))
	case source.State != "done":
		return nil
	case w.draft != "":
		w.sweep()
	}
	return w.shorten()
}
