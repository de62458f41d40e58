package tls

import (
	"encoding/binary"
	"slices"
)

// The record layer of RFC 8446 5.1.
const (
	headerSize = 5
	maxRecord  = headerSize + 1<<14 + 2048

	changeCipherSpec = 20
	alert            = 21
	handshake        = 22
	applicationData  = 23
)

// records cuts one direction into records.
type records struct {
	partial   []byte
	skip      int // the rest of a record that a hole has spoilt
	searching bool
	// lost counts the bytes that were missed or passed over. The reader of the records resets it.
	lost int
}

// recordSize returns the size of the record that header starts, or 0 if it starts none.
func recordSize(header []byte) int {
	size := headerSize + int(binary.BigEndian.Uint16(header[3:]))
	if header[0] < changeCipherSpec || header[0] > applicationData || header[1] != 3 || header[2] > 3 || size > maxRecord {
		return 0
	}
	return size
}

func (r *records) lose(size int) { r.lost = int(min(int64(r.lost)+int64(size), 1<<30)) }

// next returns the first record that ends in data, valid until the next call, and
// the bytes after it. It returns nil when data is used up.
func (r *records) next(data []byte) (record, rest []byte) {
	skipped := min(r.skip, len(data))
	r.skip, data = r.skip-skipped, data[skipped:]
	r.lose(skipped)
	for len(data) > 0 {
		if len(r.partial) == 0 && len(data) >= headerSize {
			size := r.sizeOf(data)
			if size == 0 {
				data = data[1:]
				continue
			}
			if size <= len(data) {
				return data[:size], data[size:]
			}
		}
		if data = r.fill(data, headerSize); len(r.partial) < headerSize {
			break
		}
		size := r.sizeOf(r.partial)
		if size == 0 {
			r.partial = r.partial[:copy(r.partial, r.partial[1:])]
			continue
		}
		r.partial = slices.Grow(r.partial, size-len(r.partial))
		if data = r.fill(data, size); len(r.partial) == size {
			record, r.partial = r.partial, nil
			return record, data
		}
	}
	return nil, nil
}

// sizeOf is recordSize. Where there is no record, it counts one byte as lost and gets stricter.
func (r *records) sizeOf(header []byte) int {
	size := recordSize(header)
	if r.searching = size == 0 || r.searching && header[2] != 3; r.searching {
		r.lose(1)
		return 0
	}
	return size
}

func (r *records) fill(data []byte, size int) (rest []byte) {
	taken := min(max(size-len(r.partial), 0), len(data))
	r.partial = append(r.partial, data[:taken]...)
	return data[taken:]
}

func (r *records) gap(size int) {
	if len(r.partial) >= headerSize {
		r.skip = recordSize(r.partial) - len(r.partial)
	}
	r.lose(len(r.partial))
	r.lose(size)
	r.partial, r.searching, r.skip = nil, size > r.skip, max(r.skip-size, 0)
}
