// Package frame cuts one direction of an HTTP/2 connection into frames (RFC 9113 4),
// and finds their boundaries again after a late start or a hole.
package frame

import "encoding/binary"

// Preface is what a client sends first (RFC 9113 3.4).
const Preface = "PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"

// HeaderSize is the size of a frame's header.
const HeaderSize = 9

// The frame types of RFC 9113 6.
const (
	typeData = iota
	typeHeaders
	typePriority
	typeRSTStream
	typeSettings
	typePushPromise
	typePing
	typeGoAway
	typeWindowUpdate
	typeContinuation
)

const (
	flagEndStream  = 0x01
	flagAck        = 0x01
	flagEndHeaders = 0x04
	flagPadded     = 0x08
	flagPriority   = 0x20
)

// lastErrorCode is the highest of RFC 9113 7.
const lastErrorCode = 0x0d

// definedFlags holds the flags of each frame type.
var definedFlags = [...]uint8{
	typeData:         flagEndStream | flagPadded,
	typeHeaders:      flagEndStream | flagEndHeaders | flagPadded | flagPriority,
	typeSettings:     flagAck,
	typePushPromise:  flagEndHeaders | flagPadded,
	typePing:         flagAck,
	typeContinuation: flagEndHeaders,
}

type header struct {
	length      int
	kind, flags uint8
	stream      uint32
}

func parseHeader(b []byte) header {
	word := binary.BigEndian.Uint32(b)
	return header{length: int(word >> 8), kind: uint8(word), flags: b[4], stream: streamID(b[5:])}
}

func streamID(b []byte) uint32 { return binary.BigEndian.Uint32(b) & (1<<31 - 1) }

func (h header) has(flag uint8) bool { return h.flags&flag != 0 }

func (h header) carriesHeaders() bool {
	return h.kind == typeHeaders || h.kind == typePushPromise || h.kind == typeContinuation
}

// prefixSize returns the size of the fixed fields that come before the content of a frame.
func (h header) prefixSize() int {
	size := 0
	switch h.kind {
	case typeData:
	case typeHeaders:
		if h.has(flagPriority) {
			size = 5
		}
	case typePushPromise:
		size = 4
	case typeRSTStream:
		return 4
	case typeGoAway:
		return 8
	default:
		return 0
	}
	if h.has(flagPadded) {
		size++
	}
	return size
}

// legal reports whether a receiver would accept h. It must ignore types and flags that it does not know.
func (h header) legal() bool {
	switch h.kind {
	case typeData, typeHeaders, typePushPromise, typeContinuation:
		return h.stream != 0 && h.length >= h.prefixSize()
	case typePriority:
		return h.stream != 0 && h.length == 5
	case typeRSTStream:
		return h.stream != 0 && h.length == 4
	case typeSettings:
		return h.stream == 0 && h.length%6 == 0 && (h.length == 0 || !h.has(flagAck))
	case typePing:
		return h.stream == 0 && h.length == 8
	case typeGoAway:
		return h.stream == 0 && h.length >= 8
	case typeWindowUpdate:
		return h.length == 4
	default:
		return h.length <= 1<<14 // an extension; a longer one is far more likely to be damage
	}
}

// usual reports whether h is what senders really write.
func (h header) usual() bool {
	if int(h.kind) >= len(definedFlags) || h.flags&^definedFlags[h.kind] != 0 || !h.legal() {
		return false
	}
	switch h.kind {
	case typeData:
		return h.length > 0 || h.has(flagEndStream)
	case typeHeaders:
		return h.length > 0 || h.has(flagEndHeaders)
	case typeSettings, typeGoAway:
		return h.length <= 255
	default:
		return true
	}
}
