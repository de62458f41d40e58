package tap

import (
	"sync"
	"time"

	"sbiscope/analyze"
	"sbiscope/internal/codec"
	"sbiscope/store"
)

// backlog holds the traces in memory that wait for the store or the spool.
// Adding never waits for either.
type backlog struct {
	source string
	tuning tuning
	losses *losses
	// full and crowded each get a token when there is a batch to write, or to spool.
	full, crowded chan struct{}

	mu     sync.Mutex
	queues [classes][]waiting
	bytes  int
	seq    uint64
}

// role tells which list of a batch a trace goes into.
type role uint8

const (
	asTrace      role = iota
	asCounted         // sampling left it out
	asConnection      // a connection that failed below HTTP
)

type waiting struct {
	trace *analyze.Trace
	role  role
	bytes int
	since time.Time
}

// parcel is a batch on its way.
type parcel struct {
	*store.Batch
	held  census
	since time.Time // when its oldest trace was ready
}

func newBacklog(source string, tuning tuning, losses *losses) *backlog {
	return &backlog{source: source, tuning: tuning, losses: losses, full: make(chan struct{}, 1), crowded: make(chan struct{}, 1)}
}

// add queues a trace. At the limit it makes room, with the oldest of the lowest class.
func (b *backlog) add(t *analyze.Trace, worth class, as role) {
	entry := waiting{trace: t, role: as, bytes: codec.Weight(t), since: time.Now()}
	b.mu.Lock()
	defer b.mu.Unlock()
	b.queues[worth] = append(b.queues[worth], entry)
	b.bytes += entry.bytes
	for lowest := healthy; b.bytes > b.tuning.memoryBytes; {
		if len(b.queues[lowest]) == 0 {
			lowest++
			continue
		}
		b.pop(lowest)
		b.losses.add(lostToOverload, lowest, 1)
	}
	if b.bytes >= b.tuning.batchBytes {
		signal(b.full)
	}
	if b.bytes > b.tuning.spillBytes {
		signal(b.crowded)
	}
}

func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

func (b *backlog) pop(worth class) waiting {
	queue := b.queues[worth]
	entry := queue[0]
	queue[0] = waiting{}
	b.queues[worth] = queue[1:]
	b.bytes -= entry.bytes
	return entry
}

// due reports whether there is a full batch, or a trace that has waited that long.
func (b *backlog) due(patience time.Duration) bool {
	b.mu.Lock()
	full := b.bytes >= b.tuning.batchBytes
	b.mu.Unlock()
	since := b.oldest()
	return full || !since.IsZero() && time.Since(since) >= patience
}

// oldest tells since when the oldest trace waits. It is zero if none does.
func (b *backlog) oldest() (since time.Time) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, queue := range b.queues {
		if len(queue) > 0 {
			since = earlier(since, queue[0].since)
		}
	}
	return since
}

// earlier takes the zero time for none.
func earlier(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}

// take returns the next batch for the store, the best traces first. It may be empty.
func (b *backlog) take() parcel {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.pack(faulty, healthy)
}

// overflow returns the next batch for the spool, if memory is crowded or a trace
// has waited that long. It is of one class, so that a full spool can choose.
func (b *backlog) overflow(patience time.Duration) (parcel, bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for worth := range classes {
		if queue := b.queues[worth]; len(queue) > 0 && (b.bytes > b.tuning.spillBytes || time.Since(queue[0].since) >= patience) {
			return b.pack(worth, worth), true
		}
	}
	return parcel{}, false
}

func (b *backlog) pack(best, worst class) parcel {
	// The clock keeps the numbers growing across a restart, with no state to lose.
	b.seq = max(b.seq+1, uint64(time.Now().UnixNano()))
	p, bytes := parcel{Batch: &store.Batch{Source: b.source, Seq: b.seq}}, 0
	for worth := best; worth >= worst; worth-- {
		for len(b.queues[worth]) > 0 && bytes < b.tuning.batchBytes {
			entry := b.pop(worth)
			switch entry.role {
			case asTrace:
				p.Traces = append(p.Traces, entry.trace)
			case asCounted:
				p.Counted = append(p.Counted, entry.trace)
			case asConnection:
				p.Connections = append(p.Connections, entry.trace)
			}
			p.held[worth]++
			p.since = earlier(p.since, entry.since)
			bytes += entry.bytes
		}
	}
	return p
}
