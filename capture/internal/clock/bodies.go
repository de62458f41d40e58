package clock

import (
	"bytes"
	"encoding/binary"
	"iter"
)

// From RFC 9113 3.4, 4.1 and 6.
const (
	preface         = "PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"
	frameHeaderSize = 9
	typeData        = 0
	lastFrameType   = 9
	flagEndStream   = 1
)

// bodiesIn yields the first hashedBytes of each unpadded DATA frame in a
// segment that starts with a frame. It keeps no state, so it passes over other
// segments. What it mistakes for a body matches nothing in another file.
func bodiesIn(payload []byte) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		rest := bytes.TrimPrefix(payload, []byte(preface))
		for len(rest) > frameHeaderSize && rest[3] <= lastFrameType {
			length, kind, flags := int(binary.BigEndian.Uint32(rest)>>8), rest[3], rest[4]
			rest = rest[frameHeaderSize:]
			size := min(length, hashedBytes)
			if kind == typeData && flags <= flagEndStream && size > 0 && size <= len(rest) && !yield(rest[:size]) {
				return
			}
			rest = rest[min(length, len(rest)):]
		}
	}
}
