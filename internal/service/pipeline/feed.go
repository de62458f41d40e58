package pipeline

import (
	"sync"
	"sync/atomic"
	"time"

	"sbiscope/capture"
	"sbiscope/decode"
)

const (
	// batchSize spreads the cost of a channel send, and keeps a batch's messages in the cache.
	batchSize = 512
	// batchesAhead lets the decoder go on while the analysis works in bursts.
	batchesAhead = 24
	// stopPatience is how long stop waits for a Read that blocks, as one on a silent pipe does.
	stopPatience = 500 * time.Millisecond
)

// feed reads and decodes a source on its own goroutine.
type feed struct {
	src     capture.Source
	batches chan []decode.Event // closed after the last
	free    chan []decode.Event

	stats     atomic.Pointer[stageStats]
	wantStats atomic.Bool
	stopping  atomic.Bool

	// mu is free while the reader waits in Read, so that the consumer can take what waits in batch.
	mu       sync.Mutex
	decoder  *decode.Decoder
	batch    []decode.Event
	finished bool
	err      error // what ended the source; read it once batches is closed
}

type stageStats struct {
	capture capture.Stats
	decode  decode.Stats
}

func startFeed(src capture.Source, config decode.Config) *feed {
	f := &feed{
		src: src, batches: make(chan []decode.Event, batchesAhead), free: make(chan []decode.Event, batchesAhead+2),
	}
	f.stats.Store(&stageStats{})
	f.decoder = decode.New(config, f.add)
	go f.read()
	return f
}

func (f *feed) read() {
	var segment capture.Segment
	for more := true; more; {
		err := f.src.Read(&segment)
		f.mu.Lock()
		more = !f.finished && f.step(&segment, err)
		f.mu.Unlock()
	}
}

func (f *feed) step(segment *capture.Segment, err error) (more bool) {
	if err == nil {
		f.decoder.Add(segment)
	}
	if err != nil || f.stopping.Load() {
		f.finish(f.src.Stats(), err)
		return false
	}
	if f.wantStats.Load() {
		f.wantStats.Store(false)
		f.stats.Store(&stageStats{f.src.Stats(), f.decoder.Stats()})
	}
	return true
}

func (f *feed) finish(read capture.Stats, err error) {
	f.decoder.Flush()
	f.stats.Store(&stageStats{read, f.decoder.Stats()})
	f.finished, f.err = true, err
	f.batches <- f.batch
	f.batch = nil
	close(f.batches)
}

func (f *feed) add(event decode.Event) {
	f.batch = append(f.batch, event)
	if len(f.batch) < batchSize {
		return
	}
	f.batches <- f.batch
	select {
	case f.batch = <-f.free:
	default:
		f.batch = make([]decode.Event, 0, batchSize)
	}
}

func (f *feed) recycle(batch []decode.Event) {
	clear(batch)
	select {
	case f.free <- batch[:0]:
	default:
	}
}

// takeWaiting returns the events of a batch that a slow source has not filled.
func (f *feed) takeWaiting() (batch []decode.Event) {
	if !f.mu.TryLock() {
		return nil
	}
	defer f.mu.Unlock()
	if len(f.batches) == 0 {
		batch, f.batch = f.batch, nil
	}
	return batch
}

// stop ends the feed early. The caller must go on to receive until batches is closed.
func (f *feed) stop() (timer *time.Timer) {
	f.stopping.Store(true)
	return time.AfterFunc(stopPatience, func() {
		f.mu.Lock()
		defer f.mu.Unlock()
		if !f.finished {
			f.finish(f.stats.Load().capture, nil)
		}
	})
}
