package tap

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"reflect"
	"slices"
	"sync/atomic"
	"time"

	"sbiscope/analyze"
	"sbiscope/internal/rollup"
	"sbiscope/store"
)

const (
	// maxStrikes is how often a working store may fail one batch before the others pass it.
	maxStrikes  = 8
	refusedRest = 5 * time.Minute
	// nodesAgain is when unchanged nodes are written again, so that retention does not take them.
	nodesAgain = 10 * time.Minute
)

// writer moves traces from the backlog and the spool into the store. It alone waits for the store.
type writer struct {
	open    Opener
	backlog *backlog
	spool   *spool
	tuning  tuning
	metrics *metrics
	log     *slog.Logger

	// The pipeline's latest word on these.
	nodes    atomic.Pointer[[]analyze.NodeInfo]
	quality  atomic.Pointer[analyze.Quality]
	circling rollup.Circling
	// writing is since when the oldest trace of the batch in hand waits.
	writing atomic.Pointer[time.Time]

	store     store.Store // nil until it has been reached
	source    store.Source
	resumed   bool  // source has the totals of earlier runs
	lost      int64 // the traces that the store knows to be lost, in all runs
	published time.Time
	away      time.Time // since when the store fails
	strikes   int

	sentNodes map[string]analyze.NodeInfo
	sentAll   time.Time
}

// run writes until stop is closed, and then until nothing is left or the store
// fails. It starts no write that the end of the flush would be likely to cut off.
func (w *writer) run(ctx context.Context, stop <-chan struct{}) {
	pause := w.tuning.firstRetry
	var stopped time.Time
	for ctx.Err() == nil {
		select {
		case <-stop:
			stopped = cmp.Or(stopped, time.Now())
		default:
		}
		stopping := !stopped.IsZero()
		busy, err := w.step(ctx, stopping)
		w.note(err)
		full, wait := w.backlog.full, w.tuning.batchDelay/4
		switch {
		case stopping && (err != nil || !busy || time.Since(stopped) > w.tuning.flushTimeout/2):
			return
		case err != nil:
			full, wait, pause = nil, pause, min(2*pause, w.tuning.lastRetry)
		case busy:
			pause = w.tuning.firstRetry
			continue
		}
		select {
		case <-stop:
		case <-full:
		case <-time.After(wait):
		}
	}
}

// step writes one spooled and one fresh batch, so that neither kind starves the other.
func (w *writer) step(ctx context.Context, stopping bool) (busy bool, err error) {
	// After a failure this is the probe that keeps a store that is away from casting doubt on more batches.
	if !w.away.IsZero() || time.Since(w.published) >= w.tuning.publishEvery {
		if err := w.publish(ctx); err != nil {
			return false, err
		}
	}
	if busy, err = w.drain(ctx); err != nil {
		return false, err
	}
	patience := w.tuning.batchDelay
	if stopping {
		patience = 0
	}
	if !w.backlog.due(patience) && w.nodes.Load() == nil {
		return busy, nil
	}
	p := w.fresh()
	if p.held.total()+int64(len(p.Nodes)) == 0 {
		return busy, nil
	}
	w.writing.Store(&p.since)
	defer w.writing.Store(nil)
	if err = w.write(ctx, p); err != nil {
		w.keep(p, doubtful)
	}
	return true, err
}

func (w *writer) drain(ctx context.Context) (busy bool, err error) {
	p, found, err := w.spool.claim()
	switch {
	case errors.Is(err, errBatchLost):
		w.log.Error("a spooled batch can't be read and is lost", "error", err)
		return true, nil
	case err != nil:
		w.log.Error("a spooled batch can't be read; it stays in the spool and is tried again", "error", err)
		return true, nil
	case !found:
		return false, nil
	}
	if err := w.write(ctx, p); err != nil {
		if w.strikes++; w.strikes >= maxStrikes {
			w.log.Error("the store refuses one batch; it stays in the spool and the others go first", "seq", p.Seq, "traces", p.held.total(), "error", err)
			w.spool.putOff(time.Now().Add(refusedRest))
			w.strikes = 0
		}
		return false, err
	}
	w.strikes = 0
	if err := w.spool.settle(); err != nil {
		w.log.Error("a stored batch can't be removed from the spool", "error", err)
	}
	return true, nil
}

// fresh takes a batch from the backlog, with the nodes that have changed.
func (w *writer) fresh() parcel {
	p := w.backlog.take()
	p.Nodes = w.changedNodes()
	return p
}

func (w *writer) changedNodes() (changed []analyze.NodeInfo) {
	nodes := w.nodes.Swap(nil)
	if nodes == nil {
		return nil
	}
	if time.Since(w.sentAll) > nodesAgain {
		w.sentNodes, w.sentAll = nil, time.Now()
	}
	sent := make(map[string]analyze.NodeInfo, len(*nodes))
	for _, node := range *nodes {
		if sent[node.ID] = node; !reflect.DeepEqual(node, w.sentNodes[node.ID]) {
			changed = append(changed, node)
		}
	}
	w.sentNodes = sent
	return changed
}

func (w *writer) write(ctx context.Context, p parcel) error {
	ctx, cancel := context.WithTimeout(ctx, w.tuning.storeTimeout)
	defer cancel()
	if err := w.store.Write(ctx, p.Batch); err != nil {
		return err
	}
	w.metrics.stored.Add(float64(len(p.Traces)))
	w.metrics.sampledOut.Add(float64(len(p.Counted)))
	for _, traces := range [...][]*analyze.Trace{p.Traces, p.Counted} {
		for _, t := range traces {
			w.source.Traces++
			w.source.Exchanges += int64(len(t.Legs) + t.LegsDropped)
		}
	}
	return nil
}

// publish reaches the store if it has not yet, and tells it the state of the tap.
func (w *writer) publish(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, w.tuning.storeTimeout)
	defer cancel()
	if w.store == nil {
		opened, err := w.open(ctx)
		if err != nil {
			return err
		}
		w.store = opened
	}
	if !w.resumed {
		sources, err := w.store.Sources(ctx)
		if err != nil {
			return err
		}
		for _, old := range sources {
			if old.ID == w.source.ID {
				w.source.Added, w.source.Traces, w.source.Exchanges = old.Added, old.Traces, old.Exchanges
				w.lost = lostIn(old.Quality.Warnings)
			}
		}
		w.resumed = true
	}
	source, news := w.source, w.spool.losses.unpublished()
	if quality := w.quality.Load(); quality != nil {
		source.Quality = *quality
	}
	if lost := w.lost + news; lost > 0 {
		source.Quality.Warnings = append(slices.Clip(source.Quality.Warnings), lostWarning(lost))
	}
	w.published, source.Loops = time.Now(), w.circling.Incidents()
	if err := w.store.PutSource(ctx, source); err != nil {
		return err
	}
	w.lost += news
	w.spool.losses.published(news)
	return nil
}

// note logs when the store goes away and comes back.
func (w *writer) note(err error) {
	switch {
	case err != nil:
		w.metrics.storeErrors.Inc()
		w.metrics.storeUp.Set(0)
		if w.away.IsZero() {
			w.away = time.Now()
			w.log.Warn("the store fails; traces wait in the spool", "error", err, "spool", w.spool.folder)
		}
	case !w.away.IsZero():
		traces, _ := w.spool.contents()
		w.log.Info("the store is back", "away", time.Since(w.away).Round(time.Second).String(), "spooled_traces", traces)
		w.away = time.Time{}
		fallthrough
	default:
		w.metrics.storeUp.Set(1)
	}
}

// keepSpilling runs beside run, which may be waiting for the store. It also records the losses.
func (w *writer) keepSpilling(stop <-chan struct{}) {
	ticker := time.NewTicker(w.tuning.spillDelay / 10)
	defer ticker.Stop()
	var logged time.Time
	for {
		select {
		case <-stop:
			return
		case <-ticker.C:
		case <-w.backlog.crowded:
		}
		w.spill(w.tuning.spillDelay)
		w.spool.losses.save()
		if time.Since(logged) >= lossLogEvery {
			w.spool.losses.logNew(w.log)
			logged = time.Now()
		}
	}
}

// spill moves to the spool what crowds the memory, or has waited that long.
func (w *writer) spill(patience time.Duration) {
	for p, found := w.backlog.overflow(patience); found; p, found = w.backlog.overflow(patience) {
		w.keep(p, queued)
	}
}

func (w *writer) keep(p parcel, state state) {
	if err := w.spool.put(p, state); err != nil {
		w.log.Error("the spool can't be written; traces are lost", "traces", p.held.total(), "error", err)
	}
}

// finish follows run. It spools what is left, and tells the store how the tap ended.
func (w *writer) finish(ctx context.Context, cause error) {
	w.spill(0)
	if p := w.fresh(); len(p.Nodes) > 0 {
		w.keep(p, queued)
	}
	if w.source.State = "done"; cause != nil {
		w.source.State, w.source.Error = "failed", cause.Error()
	}
	if w.away.IsZero() {
		w.note(w.publish(ctx))
	}
}

// lag tells how long the oldest trace has waited for the store.
func (w *writer) lag() time.Duration {
	_, since := w.spool.contents()
	if writing := w.writing.Load(); writing != nil {
		since = earlier(since, *writing)
	}
	if since = earlier(since, w.backlog.oldest()); since.IsZero() {
		return 0
	}
	return max(time.Since(since), 0)
}
