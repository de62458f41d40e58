package report

import (
	"bytes"
	"io"
	"runtime"

	"sbiscope/analyze"
	"sbiscope/internal/codec"
)

// batchBytes is about how much of traces one goroutine encodes at a time.
const batchBytes = 128 << 10

// Lines writes one trace a line, as JSON. Encoding a trace costs several times
// more than finding it, so batches are encoded on all cores and written in order.
type Lines struct {
	w       io.Writer
	filling *lineBatch
	started []*lineBatch
}

type lineBatch struct {
	traces []*analyze.Trace
	size   int
	text   []byte
	done   chan error
}

// NewLines starts writing to w. Call Flush after the last trace.
func NewLines(w io.Writer) *Lines { return &Lines{w: w, filling: &lineBatch{}} }

// Write adds the line of a trace, which must not change afterwards.
func (l *Lines) Write(t *analyze.Trace) error {
	b := l.filling
	b.traces = append(b.traces, t)
	if b.size += codec.Weight(t); b.size < batchBytes {
		return nil
	}
	return l.advance(2 * runtime.GOMAXPROCS(0))
}

// Flush writes every line.
func (l *Lines) Flush() error { return l.advance(0) }

// advance starts on the batch that is filling, and writes the oldest until only ahead are under way.
func (l *Lines) advance(ahead int) error {
	b := l.filling
	l.filling, l.started, b.done = &lineBatch{}, append(l.started, b), make(chan error, 1)
	go func() { b.done <- b.encode() }()
	for len(l.started) > ahead {
		oldest := l.started[0]
		l.started[0], l.started = nil, l.started[1:]
		if err := <-oldest.done; err != nil {
			return err
		}
		if _, err := l.w.Write(oldest.text); err != nil {
			return err
		}
		l.filling.text = oldest.text[:0]
	}
	return nil
}

// encode leaves the messages out of what encoding/json sees, and then puts them
// in their places. It would otherwise check them byte by byte, which takes most of its time.
func (b *lineBatch) encode() error {
	var frame bytes.Buffer
	var bare analyze.Trace
	var legs []analyze.Leg
	for _, t := range b.traces {
		legs = append(legs[:0], t.Legs...)
		for i := range legs {
			legs[i].Request, legs[i].Response = nil, nil
		}
		bare = *t
		bare.Legs = legs
		frame.Reset()
		if err := JSON(&frame, &bare, ""); err != nil {
			return err
		}
		rest := frame.Bytes()
		for i := range t.Legs {
			// No string can hold this, since its quotes would be escaped.
			before, after, _ := bytes.Cut(rest, []byte(`"request":null,"response":null`))
			b.text, rest = append(b.text, before...), after
			if err := b.add(`"request":`, t.Legs[i].Request); err != nil {
				return err
			}
			if err := b.add(`,"response":`, t.Legs[i].Response); err != nil {
				return err
			}
		}
		b.text = append(b.text, rest...)
	}
	return nil
}

func (b *lineBatch) add(key string, m *analyze.Message) (err error) {
	text := []byte("null")
	if m != nil {
		text, err = m.MarshalJSON()
	}
	b.text = append(append(b.text, key...), text...)
	return err
}
