package frame

import (
	"encoding/binary"
	"math"

	"sbiscope/decode/internal/flow"
)

// Unbounded is the room of a loss whose size is not known.
const Unbounded = math.MaxInt32

// probation is the number of frames after a search that may still be made of a body's bytes.
// They must look usual, not only legal, and real frames may hide inside them.
const probation = 4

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
	GoAway(frame *GoAway, at flow.Stamp)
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
	unsure  int // frames of probation that are left, with the present one
	doubted int // bytes since the last frame that was surely real

	partial [HeaderSize]byte // a header or a prefix that spans packets
	have    int

	block   Block
	inBlock bool
	vet     bool // the block began on probation
	buffer  []byte

	goAway *GoAway // while its debug data is being read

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
	return r.inBlock || r.have > 0 || r.unsure > 0 && r.left > 0 || s.broken || s.lost > 0 || len(s.held) > 0
}

// Size returns about how many bytes r keeps.
func (r *Reader) Size() int { return cap(r.buffer) + cap(r.search.held) + 32*cap(r.search.pieces) }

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
	if h.prefixSize() > 0 {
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
		if code := binary.BigEndian.Uint32(prefix[4:]); r.unsure == 0 || code <= lastErrorCode {
			r.goAway = &GoAway{LastStream: streamID(prefix), Code: code}
		}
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
	case r.goAway != nil:
		r.readDebug(data, last)
	}
	if last {
		r.state = inPadding
		r.skip(0)
	}
}

func (r *Reader) skip(size int) {
	if r.left -= size; r.left == 0 {
		r.state = inHeader
		if r.unsure > 0 {
			r.endProbationFrame()
		}
	}
}

func (r *Reader) endProbationFrame() {
	r.unsure--
	r.doubted = int(min(int64(r.doubted)+int64(HeaderSize+r.header.length), Unbounded))
	// Of all headers, that of DATA is the one that zeros and small numbers make by chance.
	if r.header.kind == typeData || r.header.length > 8 && !r.header.carriesHeaders() {
		r.handler.Lost(r.doubted)
	}
}

// derail starts a search after bytes that are no frame.
func (r *Reader) derail() {
	r.cutBlock()
	r.startSearch(Unbounded)
	r.search.midPacket = true
}

func (r *Reader) startSearch(lost int) {
	if r.unsure > 0 {
		lost = Unbounded
	}
	r.state, r.have, r.inBlock, r.left = searching, 0, false, 0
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
	r.emitGoAway()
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

// Close hands on the start of a header block or GOAWAY that will not be finished.
func (r *Reader) Close() {
	r.emitGoAway()
	if len(r.buffer) > 0 {
		r.cutBlock()
	}
}
