package frame

import "sbiscope/decode/internal/hpack"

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
	if r.block.Bytes = data; r.vet && !r.plausibleBlock() {
		r.handler.Lost(Unbounded)
	} else {
		r.handler.Headers(&r.block, r.at)
		if !r.block.Cut && len(data) >= shortBlock {
			r.unsure = 0
		}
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

// plausibleBlock reports whether the block is unlikely to be made of a body's bytes.
// The start of one proves little, since a string that is cut off may hold anything.
func (r *Reader) plausibleBlock() bool {
	b := &r.block
	if b.Cut && (!r.header.has(flagEndHeaders) && !b.TooLong || len(b.Bytes) < shortBlock || len(b.Bytes) < longBlock && !hpack.HasPseudo(b.Bytes)) {
		return false
	}
	return hpack.Plausible(b.Bytes, b.Cut)
}
