package frame

import (
	"encoding/binary"
	"math"

	"sbiscope/decode/internal/flow"
	"sbiscope/decode/internal/hpack"
)

// Unbounded is the room of a loss whose size is not known.
const Unbounded = math.MaxInt32

// probation is the number of frames after a search that must look usual, not only legal.
const probation = 3

// Block is one header block, put together from its frames.
type Block struct {
	Stream uint32
	// Promised is the stream that a PUSH_PROMISE announces, or 0.
	Promised  uint32
	EndStream bool
	// Cut tells that Bytes is only the start, at a hole or, with TooLong, at the limit.
	Cut, TooLong bool
	Bytes        []byte
}

// Handler takes what a Reader finds. Slices and pointers are valid only during a call.
type Handler interface {
	// Found is called when a search ends. fromStart tells that a preface or a first SETTINGS follows.
	Found(fromStart bool)
	// Preface is called for the client's connection preface.
	Preface()
	// Lost tells that whole frames may have been missed, in at most room bytes.
	Lost(room int)
	Headers(block *Block, at flow.Stamp)
	// Body gives a part of a stream's content.
	Body(stream uint32, data []byte, end bool, at flow.Stamp)
	// BodyLost tells that a part of a stream's content was missed.
	BodyLost(stream uint32)
	Reset(stream, code uint32, at flow.Stamp)
	GoAway(lastStream, code uint32, at flow.Stamp)
	// Confirmed reports whether the connection is known to be HTTP/2.
	Confirmed() bool
	// Familiar reports whether a stream's ID is near to those that the connection is using.
	Familiar(stream uint32) bool
}

type state uint8

const (
	searching state = iota
	inHeader
	inPrefix
	inContent
	inPadding
	inSkipped // the rest of a frame that a hole has spoilt
)

// Reader reads one direction. It buffers nothing but a header block that spans packets.
type Reader struct {
	handler  Handler
	maxBlock int

	state   state
	header  header
	left    int // bytes of the frame's payload that are still to come
	padding int
	at      flow.Stamp
	unsure  int // frames of probation that are left

	partial [HeaderSize]byte // a header or a prefix that spans packets
	have    int

	block   Block
	inBlock bool
	vet     bool // the block began on probation
	buffer  []byte

	search   search
	resuming int // how deep resume has called itself
}

// Init prepares a Reader, which begins by searching for a frame boundary.
func (r *Reader) Init(handler Handler, maxBlock int) {
	*r = Reader{handler: handler, maxBlock: maxBlock}
}

// Blind reports whether bytes have come or gone missing that may hold a header block not yet handed on.
func (r *Reader) Blind() bool {
	s := &r.search
	return r.inBlock || r.have > 0 || s.broken || s.lost > 0 || len(s.held) > 0
}

// Feed takes the next bytes.
func (r *Reader) Feed(data []byte, at flow.Stamp) {
	r.at = at
	for len(data) > 0 {
		switch r.state {
		case searching:
			r.scan(data, at)
			return
		case inHeader:
			data = r.readHeader(data)
		case inPrefix:
			data = r.readPrefix(data)
		case inContent:
			size := min(len(data), r.left-r.padding)
			r.content(data[:size])
			data = data[size:]
		case inPadding, inSkipped:
			size := min(len(data), r.left)
			r.skip(size)
			data = data[size:]
		}
	}
}

// gather returns the next size bytes once they are all there, and else nil.
func (r *Reader) gather(data []byte, size int) (whole, rest []byte) {
	if r.have == 0 && len(data) >= size {
		return data[:size], data[size:]
	}
	taken := copy(r.partial[r.have:size], data)
	if r.have += taken; r.have < size {
		return nil, nil
	}
	r.have = 0
	return r.partial[:size], data[taken:]
}

func (r *Reader) readHeader(data []byte) (rest []byte) {
	raw, rest := r.gather(data, HeaderSize)
	if raw == nil {
		return nil
	}
	h := parseHeader(raw)
	continues := h.kind == typeContinuation
	if !h.legal() || r.unsure > 0 && !h.usual() || continues != r.inBlock || continues && h.stream != r.block.Stream {
		if continues && !r.inBlock && h.usual() { // the tail of a block whose start was missed
			r.handler.Lost(Unbounded)
			r.header, r.left, r.state = h, h.length, inSkipped
			r.skip(0)
			return rest
		}
		r.derail()
		return data
	}
	r.header, r.left, r.padding = h, h.length, 0
	if h.kind == typeHeaders || h.kind == typePushPromise {
		r.block = Block{Stream: h.stream, EndStream: h.kind == typeHeaders && h.has(flagEndStream)}
		r.inBlock, r.vet = true, r.unsure > 0
	}
	if r.unsure = max(r.unsure-1, 0); h.prefixSize() > 0 {
		r.state = inPrefix
	} else {
		r.startContent()
	}
	return rest
}

func (r *Reader) readPrefix(data []byte) (rest []byte) {
	prefix, rest := r.gather(data, r.header.prefixSize())
	if prefix == nil {
		return nil
	}
	r.left -= len(prefix)
	switch r.header.kind {
	case typeRSTStream:
		r.handler.Reset(r.header.stream, binary.BigEndian.Uint32(prefix), r.at)
	case typeGoAway:
		r.handler.GoAway(streamID(prefix), binary.BigEndian.Uint32(prefix[4:]), r.at)
	default:
		if r.header.has(flagPadded) {
			r.padding, prefix = int(prefix[0]), prefix[1:]
		}
		if r.header.kind == typePushPromise {
			r.block.Promised = streamID(prefix)
		}
		if r.padding > r.left || r.header.kind == typePushPromise && r.block.Promised == 0 {
			r.derail()
			return rest
		}
	}
	r.startContent()
	return rest
}

func (r *Reader) startContent() {
	r.state = inContent
	if r.left == r.padding {
		r.content(nil)
	}
}

func (r *Reader) content(data []byte) {
	r.left -= len(data)
	last := r.left == r.padding
	switch {
	case r.header.kind == typeData:
		r.handler.Body(r.header.stream, data, last && r.header.has(flagEndStream), r.at)
	case r.header.carriesHeaders():
		r.fragment(data, last && r.header.has(flagEndHeaders))
	}
	if last {
		r.state = inPadding
		r.skip(0)
	}
}

func (r *Reader) skip(size int) {
	if r.left -= size; r.left == 0 {
		r.state = inHeader
	}
}

// fragment takes a part of a header block.
func (r *Reader) fragment(data []byte, last bool) {
	switch room := r.maxBlock - len(r.buffer); {
	case r.block.Cut: // its start has been handed on
	case len(data) > room:
		r.buffer = append(r.buffer, data[:room]...)
		r.block.TooLong = true
		r.cutBlock()
	case last && len(r.buffer) == 0:
		r.emitBlock(data)
	default:
		if r.buffer = append(r.buffer, data...); last {
			r.emitBlock(r.buffer)
		}
	}
	r.inBlock = !last
}

func (r *Reader) emitBlock(data []byte) {
	if r.block.Bytes = data; r.vet && !hpack.Plausible(data, r.block.Cut) {
		r.handler.Lost(Unbounded)
	} else {
		r.handler.Headers(&r.block, r.at)
	}
	r.block.Bytes, r.buffer = nil, r.buffer[:0]
	if cap(r.buffer) > 4096 {
		r.buffer = nil
	}
}

// cutBlock hands on the start of the header block that is being read, if there is one.
func (r *Reader) cutBlock() {
	if !r.inBlock || r.block.Cut {
		return
	}
	r.block.Cut = true
	if r.header.kind == typePushPromise && r.block.Promised == 0 {
		r.handler.Lost(Unbounded)
		return
	}
	r.emitBlock(r.buffer)
}

// derail starts a search after bytes that are no frame.
func (r *Reader) derail() {
	r.cutBlock()
	r.startSearch(Unbounded)
	r.search.midPacket = true
}

func (r *Reader) startSearch(lost int) {
	r.state, r.have, r.inBlock = searching, 0, false
	r.search = search{lost: lost, broken: true}
}

// Gap tells that the next size bytes are missing. Unless exact, they may be fewer.
func (r *Reader) Gap(size int, exact bool) {
	switch r.state {
	case searching:
		r.search.gap(size)
		return
	case inHeader:
		r.cutBlock()
		r.startSearch(size + r.have)
		return
	case inPrefix, inContent:
		r.spoil()
	}
	if exact && size <= r.left {
		r.skip(size)
	} else {
		r.startSearch(size - r.left)
	}
}

// spoil gives up the content of the present frame.
func (r *Reader) spoil() {
	h := r.header
	r.left -= r.have
	r.state, r.have = inSkipped, 0
	switch {
	case h.kind == typeData:
		r.handler.BodyLost(h.stream)
		if h.has(flagEndStream) {
			r.handler.Body(h.stream, nil, true, r.at)
		}
	case h.carriesHeaders():
		r.cutBlock()
		r.inBlock = !h.has(flagEndHeaders)
	}
}

// Close hands on the start of a header block that will not be finished.
func (r *Reader) Close() {
	if len(r.buffer) > 0 {
		r.cutBlock()
	}
}
