package format

import (
	"errors"
	"io"
)

// The buffer starts small, since thousands of files may be opened just for
// their first packet, and grows to a size that still fits a core's cache.
const (
	firstBuffer = 4 << 10
	fullBuffer  = 128 << 10
)

// window lends out the bytes of an input. Unlike bufio.Reader it grows for a
// large record, and a skip survives ErrIdle.
type window struct {
	source     io.Reader
	buffer     []byte
	start, end int
	skipping   int64 // bytes still to pass over; the buffer is empty meanwhile
	err        error // what ended the source
}

func (w *window) buffered() []byte { return w.buffer[w.start:w.end] }

// peek returns the next n bytes, or fewer and an error. It reads no more often
// than it must, so a stream's record is handed on as soon as it is whole.
func (w *window) peek(n int) ([]byte, error) {
	if w.end-w.start >= n {
		return w.buffer[w.start : w.start+n], nil
	}
	return w.fill(n)
}

func (w *window) fill(n int) ([]byte, error) {
	for w.end-w.start < n {
		if w.err != nil {
			if errors.Is(w.err, io.EOF) && (w.end > w.start || w.skipping > 0) {
				return w.buffered(), io.ErrUnexpectedEOF
			}
			return w.buffered(), w.err
		}
		w.makeRoom(min(n, 2*(w.end-w.start)+fullBuffer)) // a damaged length gets no memory before its bytes come
		got, err := w.source.Read(w.buffer[w.end:])
		w.end += got
		if owed := w.skipping; owed > 0 {
			w.skipping = 0
			w.skip(owed)
		}
		if errors.Is(err, ErrIdle) {
			return w.buffered(), err
		}
		w.err = err
	}
	return w.buffer[w.start : w.start+n], nil
}

// makeRoom leaves space for a read, and for n bytes from the reading position.
func (w *window) makeRoom(n int) {
	rest := w.buffered()
	switch {
	case 2*n > len(w.buffer) || w.end == len(w.buffer) && w.end < fullBuffer:
		// Twice the record, so that a search through damage does not move it for every byte.
		w.buffer = make([]byte, max(2*n, 2*len(w.buffer), firstBuffer))
	case w.start+n <= len(w.buffer) && len(rest) > 0:
		return
	}
	w.start, w.end = 0, copy(w.buffer, rest)
}

// skip passes over n bytes, which need not have arrived yet.
func (w *window) skip(n int64) {
	here := min(n, int64(w.end-w.start))
	w.start += int(here)
	w.skipping += n - here
}
