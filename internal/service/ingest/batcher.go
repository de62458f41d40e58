package ingest

import (
	"errors"
	"fmt"
	"reflect"
	"time"

	"sbiscope/analyze"
	"sbiscope/internal/codec"
	"sbiscope/internal/service/pipeline"
	"sbiscope/store"
)

const (
	// A batch of a file is cut by its content alone, so two writers of one file write the same batches.
	batchTraces = 8192
	batchBytes  = 48 << 20
	// refreshEvery is how often a stream's traces are stored, and nodes are looked at.
	refreshEvery = time.Second
)

// batcher gathers what the pipeline hands on, on the pipeline's goroutine.
type batcher struct {
	writer *writer
	job    Job

	seq         uint64
	traces      []*analyze.Trace
	connections []*analyze.Trace
	weight      int
	quality     analyze.Quality

	nodes     []analyze.NodeInfo
	told      map[string]analyze.NodeInfo
	refreshed time.Time

	retention time.Duration
	oldest    time.Time // the earliest start that is stored
	// Of the traces so far, expired were too old and taken were not.
	expired, taken int64
	// expiredConnections counts the failed connections that were too old. The others count as taken.
	expiredConnections int64
}

func newBatcher(w *writer, job Job, retention time.Duration) *batcher {
	b := &batcher{writer: w, job: job, retention: retention, told: map[string]analyze.NodeInfo{}}
	if retention > 0 {
		b.oldest = oldestKept(retention)
	}
	go w.run()
	return b
}

func (b *batcher) hooks() pipeline.Hooks {
	hooks := pipeline.Hooks{Trace: b.trace, Connection: b.connection, Tick: b.tick}
	if b.job.Options.Live {
		hooks.Loop = b.writer.circling.Begin
	}
	return hooks
}

func (b *batcher) trace(t *analyze.Trace) error {
	b.writer.circling.End(t)
	if b.retention > 0 && t.Start.Before(b.oldest) {
		b.expired++
		return nil
	}
	return b.take(&b.traces, t)
}

func (b *batcher) connection(c *analyze.Trace) error {
	if b.retention > 0 && c.Start.Before(b.oldest) {
		b.expiredConnections++
		return nil
	}
	return b.take(&b.connections, c)
}

func (b *batcher) take(list *[]*analyze.Trace, t *analyze.Trace) error {
	*list = append(*list, t)
	b.taken++
	b.weight += codec.Weight(t)
	if len(*list) < batchTraces && b.weight < batchBytes {
		return nil
	}
	return b.flush()
}

func (b *batcher) tick(progress pipeline.Progress) error {
	if b.job.OnProgress != nil {
		b.job.OnProgress(progress)
	}
	b.quality = progress.Quality
	if time.Since(b.refreshed) < refreshEvery {
		return nil
	}
	b.refreshed, b.nodes = time.Now(), progress.Nodes()
	if b.job.Options.Live {
		return b.flush()
	}
	return b.writer.report(b.quality)
}

func (b *batcher) flush() error {
	b.seq++
	batch := &store.Batch{Seq: b.seq, Traces: b.traces, Connections: b.connections}
	for _, info := range b.nodes {
		if !reflect.DeepEqual(b.told[info.ID], info) {
			b.told[info.ID] = info
			batch.Nodes = append(batch.Nodes, info)
		}
	}
	b.traces, b.connections, b.weight, b.nodes = nil, nil, 0, nil
	return b.writer.send(batch, b.quality)
}

// allExpired gives an error where the retention left out every trace.
func (b *batcher) allExpired() error {
	if b.expired+b.expiredConnections == 0 || b.taken > 0 {
		return nil
	}
	return errors.New(b.expiredText())
}

func (b *batcher) expiredText() string {
	return fmt.Sprintf("the retention of %s leaves out %s from before %s; use another store, or lift the limit with --retention forever",
		FormatRetention(b.retention), amount(b.expired, b.expiredConnections, ""), b.oldest.UTC().Format(time.RFC3339))
}
