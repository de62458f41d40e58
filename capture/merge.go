package capture

import (
	"container/heap"
	"errors"
	"io"
	"slices"
	"sync"

	"sbiscope/capture/internal/format"
	"sbiscope/internal/warning"
)

// maxSkippedRun is how many packets in a row Read passes over before it returns
// anyway, so that its caller can show progress or stop.
const maxSkippedRun = 1 << 16

// merger is the Source of files and streams.
type merger struct {
	mu sync.Mutex // lets Close come while a Read waits
	unwrapper
	inputs          []*input // in the order in which they start
	names           []string
	skippedCaptures warning.List
	started         int    // inputs[started:] are not open yet
	active          byHead // the open inputs
	spent           bool   // the head of active[0] has been used, or was never read
	time            int64  // of the last segment
	taps            taps

	otherFiles warning.Warning // the files of folders that are no captures
}

func (m *merger) Inputs() []string { return slices.Clone(m.names) }

func (m *merger) Read(s *Segment) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	for range maxSkippedRun {
		in, err := m.earliest()
		if err != nil {
			if errors.Is(err, format.ErrIdle) {
				break
			}
			return err
		}
		switch head := &in.head; {
		case head.Secrets:
			*s = Segment{Time: m.time, Input: in.index, Tap: in.tap, KeyLog: head.Data}
			return nil
		case !in.isClock && m.unwrap(head, in.index, s):
			m.time, s.Tap = s.Time, in.tap
			return nil
		case in.isClock || in.pipe != nil && in.pipe.clock.live() && head.Time-m.time > int64(format.IdleAfter):
			m.time = max(m.time, head.Time)
			*s = Segment{Time: m.time}
			return nil
		}
	}
	*s = Segment{Time: m.time}
	return nil
}

// earliest returns the input whose head is next in time, and marks that head as used.
func (m *merger) earliest() (*input, error) {
	for {
		if m.spent {
			if err := m.refill(); err != nil {
				return nil, err
			}
		}
		m.spent = true
		switch {
		case m.started < len(m.inputs) && (len(m.active) == 0 || m.inputs[m.started].start < m.active[0].head.Time):
			m.start(m.inputs[m.started])
		case len(m.active) == 0:
			m.spent = false
			return nil, io.EOF
		default:
			return m.active[0], nil
		}
	}
}

// refill replaces the head of the first active input, or retires that input.
func (m *merger) refill() error {
	in := m.active[0]
	err := in.advance()
	switch {
	case err == nil:
		if len(m.active) > 1 {
			heap.Fix(&m.active, 0)
		}
	case errors.Is(err, format.ErrIdle):
		return err
	default:
		heap.Pop(&m.active)
		in.end(err)
	}
	return nil
}

// start opens an input and puts it first, where refill will read its head.
func (m *merger) start(in *input) {
	m.started++
	m.taps.assign(in)
	if in.pipe == nil {
		if err := in.openFile(m.config); err != nil { // a rotating writer has removed it since
			in.end(err)
			m.spent = false
			return
		}
	}
	in.head.Time = beforeAll
	heap.Push(&m.active, in)
}

func (m *merger) Stats() Stats {
	m.mu.Lock()
	defer m.mu.Unlock()
	stats := m.stats(m.names)
	stats.ClockOffsets = clockOffsets(m.inputs)
	streams := false
	for _, in := range m.inputs {
		stats.BytesTotal += in.size
		stats.BytesRead += min(in.read, in.size)
		if in.pipe != nil {
			streams = true
			stats.BytesRead += in.pipe.read
		}
		oversized := in.currentDamage().Oversized
		stats.Packets += oversized
		addCount(stats.Skipped, "too large", oversized)
		addCount(stats.Limits, string(warning.PacketSize), oversized)
	}
	if streams {
		stats.BytesTotal = 0
	}
	stats.setWarnings(m.warnings(stats.WarningData))
	return stats
}

// warnings puts the warnings about files around those about packets.
func (m *merger) warnings(ofPackets warning.List) warning.List {
	ofFiles := slices.Clone(m.skippedCaptures)
	for _, in := range m.inputs {
		ofFiles = append(ofFiles, in.warnings(m.config)...)
	}
	if more := len(ofFiles) - maxWarnings; more > 1 {
		// Damage matters more than the skipped files of a folder, which come first.
		ofFiles = append(ofFiles[more:], warning.Warning{Kind: warning.MoreFiles, Count: int64(more)})
	}
	all := slices.Concat(clockWarnings(m.inputs), ofFiles, ofPackets)
	all.AddCounted(m.otherFiles)
	return all
}

func (m *merger) Close() error {
	for _, in := range m.inputs {
		if in.pipe != nil {
			in.pipe.close() // wakes a Read
		}
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, in := range m.inputs {
		in.close()
	}
	m.started, m.active, m.spent = len(m.inputs), nil, false
	return nil
}

// byHead is a heap of inputs. Secrets have the time 0, so they go before any packet.
type byHead []*input

func (h byHead) Len() int      { return len(h) }
func (h byHead) Swap(i, j int) { h[i], h[j] = h[j], h[i] }
func (h *byHead) Push(in any)  { *h = append(*h, in.(*input)) }

func (h byHead) Less(i, j int) bool {
	a, b := h[i], h[j]
	return a.head.Time < b.head.Time || a.head.Time == b.head.Time && a.index < b.index
}

func (h *byHead) Pop() any {
	last := len(*h) - 1
	in := (*h)[last]
	*h = (*h)[:last]
	return in
}
