package format

import (
	"errors"
	"time"
)

// FreshFor is the age up to which a packet was captured just now. A stream of
// such packets is live, where one of old packets is a file on its way through a pipe.
const FreshFor = 5 * time.Second

// A writer that captures on several interfaces takes a batch from each in turn.
// dumpcap's batches are up to 250 ms long, tcpdump's up to a second.
const (
	sortSpan   = time.Second
	sortMemory = 16 << 20
	heldCost   = 128 // of a held record, beside its data
)

// sorter merges the interfaces of one pcapng file by time. The packets of one
// interface keep their order. A file with one interface passes through uncopied.
type sorter struct {
	wanted bool
	queues [][]Record // one for each interface that has packets held
	newest int64      // the time of the packet read last
	bytes  int
	lent   []byte   // the data of the record given last
	free   [][]byte // buffers to use again
	err    error    // what follows the held records
}

func (s *sorter) next(r *Reader, rec *Record) error {
	if !s.wanted {
		// The interfaces are declared on the way to the first packet.
		if err := r.parse(rec); err != nil || rec.Secrets || !s.wanted {
			return err
		}
		s.hold(rec)
	}
	for s.err == nil && !s.ripe() {
		switch err := r.parse(rec); {
		case err == nil && rec.Secrets:
			return nil
		case err == nil:
			s.hold(rec)
		case !errors.Is(err, ErrIdle):
			s.err = err
		case s.bytes == 0 || distance(s.newest, time.Now().UnixNano()) >= FreshFor:
			return err
		default:
			s.newest += int64(IdleAfter) // time passes on a live stream
		}
	}
	if s.bytes == 0 {
		return s.err
	}
	s.pop(rec)
	return nil
}

// ripe reports whether the oldest record can't be overtaken any more.
func (s *sorter) ripe() bool {
	return s.bytes > sortMemory || s.bytes > 0 && distance(s.queues[s.oldest()][0].Time, s.newest) > sortSpan
}

func (s *sorter) oldest() int {
	best := 0
	for i, queue := range s.queues {
		if a, b := &queue[0], &s.queues[best][0]; a.Time < b.Time || a.Time == b.Time && a.Frame < b.Frame {
			best = i
		}
	}
	return best
}

func (s *sorter) hold(rec *Record) {
	var buffer []byte
	if n := len(s.free); n > 0 {
		buffer, s.free = s.free[n-1], s.free[:n-1]
	}
	rec.Data = append(buffer[:0], rec.Data...)
	s.newest = rec.Time
	s.bytes += len(rec.Data) + heldCost
	for i, queue := range s.queues {
		if queue[0].Interface == rec.Interface {
			s.queues[i] = append(queue, *rec)
			return
		}
	}
	s.queues = append(s.queues, []Record{*rec})
}

func (s *sorter) pop(rec *Record) {
	const keptBuffer, keptBuffers = 2 << 10, 4096
	if cap(s.lent) <= keptBuffer && len(s.free) < keptBuffers {
		s.free = append(s.free, s.lent)
	}
	i := s.oldest()
	*rec, s.queues[i][0] = s.queues[i][0], Record{}
	s.lent = rec.Data
	s.bytes -= len(rec.Data) + heldCost
	if s.queues[i] = s.queues[i][1:]; len(s.queues[i]) == 0 {
		last := len(s.queues) - 1
		s.queues[i], s.queues = s.queues[last], s.queues[:last]
	}
}
