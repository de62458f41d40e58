package capture

import (
	"io"
	"os"
	"sync"
	"time"

	"sbiscope/capture/internal/format"
)

const (
	pipeChunk  = 64 << 10 // what a Linux pipe holds
	pipeChunks = 4
)

// pipe reads a stream in the background, so that Read can return format.ErrIdle
// where a plain read would block. Deadlines can't do that for standard input.
type pipe struct {
	clock   streamClock
	arrived time.Time // when the current chunk came
	read    int64

	full    chan chunk
	empty   chan []byte
	done    chan struct{}
	close   func()
	timer   *time.Timer
	current chunk
}

type chunk struct {
	buffer, rest []byte
	err          error
	arrived      time.Time
}

// newPipe takes from over, and closes it when its last read has returned.
func newPipe(from io.ReadCloser) *pipe {
	p := &pipe{
		full: make(chan chunk, pipeChunks), empty: make(chan []byte, pipeChunks),
		done: make(chan struct{}), timer: time.NewTimer(format.IdleAfter),
	}
	p.close = sync.OnceFunc(func() { close(p.done) })
	for range pipeChunks {
		p.empty <- make([]byte, pipeChunk)
	}
	go p.pump(from)
	return p
}

func (p *pipe) pump(from io.ReadCloser) {
	defer func() { _ = from.Close() }() // it only repeats the error of the last read
	for {
		select {
		case <-p.done:
			return
		case buffer := <-p.empty:
			n, err := from.Read(buffer)
			p.full <- chunk{buffer, buffer[:n], err, time.Now()} // there is room for every buffer
			if err != nil {
				return
			}
		}
	}
}

func (p *pipe) Read(into []byte) (int, error) {
	for len(p.current.rest) == 0 {
		if p.current.err != nil {
			return 0, p.current.err
		}
		if p.current.buffer != nil {
			p.empty <- p.current.buffer
			p.current.buffer = nil
		}
		p.timer.Reset(format.IdleAfter)
		select {
		case p.current = <-p.full:
			p.arrived = p.current.arrived
		case <-p.timer.C:
			return 0, format.ErrIdle
		case <-p.done:
			return 0, os.ErrClosed
		}
	}
	n := copy(into, p.current.rest)
	p.current.rest = p.current.rest[n:]
	p.read += int64(n)
	return n, nil
}

const (
	// streamLag keeps a stream's clock behind the packets that its writer may
	// still hold: tcpdump takes them from the kernel once a second.
	streamLag = 1500 * time.Millisecond
	// A stream from a host with another clock is live once it has kept pace with
	// ours, within paceSlack, through that many seconds in which packets came.
	paceSeconds = 5
	paceSlack   = 1500 * time.Millisecond
)

// streamClock tells the capture time while a stream is quiet, if that stream is
// live. A file that is piped in has no such time, however long the pipe stalls.
type streamClock struct {
	last    int64     // the last packet's time
	arrived time.Time // when it came
	fresh   bool

	offset  time.Duration // of our clock from the stream's, when the current pace began
	counted time.Time     // the last arrival that counted towards paced
	paced   int
}

func (c *streamClock) saw(t int64, arrived time.Time) {
	offset := arrived.Sub(time.Unix(0, t))
	c.last, c.arrived, c.fresh = t, arrived, offset.Abs() < format.FreshFor
	switch {
	case (offset - c.offset).Abs() > paceSlack:
		c.offset, c.counted, c.paced = offset, arrived, 0
	case arrived.Sub(c.counted) >= time.Second:
		c.counted = arrived
		c.paced++
	}
}

func (c *streamClock) live() bool { return c.fresh || c.paced >= paceSeconds }

func (c *streamClock) now() (t int64, live bool) {
	return c.last + int64(max(time.Since(c.arrived)-streamLag, 0)), c.live()
}
