// Package codec turns batches of traces into bytes and back, for the stores and the tap's spool.
//
// An encoding is one byte of version and one zstd frame with a checksum. The
// frame holds the fields in the order of fields.go, without tags. Stored data
// must open in every later release: to add a field, raise version, and code the
// field only where the coder's version is that high.
package codec

import (
	"errors"
	"fmt"
	"sync"

	"github.com/klauspost/compress/zstd"

	"sbiscope/store"
)

const (
	// Version 2 added the pool of a pod, the wording and the culprit of a finding, facts, and failed connections.
	version = 2
	// maxInflated bounds what a damaged frame header can make Decode allocate.
	maxInflated = 1 << 30
)

// The errors of Decode.
var (
	ErrCorrupt = errors.New("the stored traces are damaged")
	ErrNewer   = errors.New("the traces were stored by a newer sbiscope")
)

// The constructors fail only on bad options.
var (
	compressor = sync.OnceValue(func() *zstd.Encoder {
		e, _ := zstd.NewWriter(nil, zstd.WithEncoderLevel(zstd.SpeedFastest), zstd.WithEncoderConcurrency(2), zstd.WithWindowSize(1<<20))
		return e
	})
	decompressor = sync.OnceValue(func() *zstd.Decoder {
		d, _ := zstd.NewReader(nil, zstd.WithDecoderMaxMemory(maxInflated))
		return d
	})
)

var encoders = sync.Pool{New: func() any { return newEncoder() }}

// Encode returns the bytes of a batch, which it only reads. Equal batches give equal bytes.
func Encode(batch *store.Batch) []byte {
	c := encoders.Get().(*coder)
	defer encoders.Put(c)
	defer c.reset()
	c.batch(batch)
	return Compress(c.buf)
}

// Decode undoes Encode. Times come back in UTC. The traces share equal nodes and
// bodies with each other, and nothing with data.
func Decode(data []byte) (*store.Batch, error) { return decodeBatch(data, false) }

// DecodeOutline is a faster Decode that leaves out the headers, trailers and bodies.
func DecodeOutline(data []byte) (*store.Batch, error) { return decodeBatch(data, true) }

func decodeBatch(data []byte, outline bool) (*store.Batch, error) {
	fields, err := Decompress(data)
	if err != nil {
		return nil, err
	}
	return decodeFields(fields, data[0], outline)
}

func decodeFields(fields []byte, version byte, outline bool) (*store.Batch, error) {
	c, batch := coder{decoding: true, version: version, buf: fields, text: string(fields), outline: outline}, new(store.Batch)
	if c.batch(batch); c.failed || len(c.buf) > 0 {
		return nil, ErrCorrupt
	}
	return batch, nil
}

// Compress puts any bytes into the envelope of an encoding.
func Compress(data []byte) []byte {
	return compressor().EncodeAll(data, []byte{version})
}

// Decompress undoes Compress.
func Decompress(data []byte) ([]byte, error) {
	switch {
	case len(data) < 2 || data[0] == 0:
		return nil, ErrCorrupt
	case data[0] > version:
		return nil, fmt.Errorf("%w (format %d; this release reads up to %d)", ErrNewer, data[0], version)
	}
	plain, err := decompressor().DecodeAll(data[1:], nil)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrCorrupt, err)
	}
	return plain, nil
}
