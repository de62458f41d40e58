package hpack

import (
	"encoding/binary"
	"slices"

	xhpack "golang.org/x/net/http2/hpack"
)

// windowBits covers the codes of all but a few rare characters, and often two codes at once.
const windowBits = 12

// step tells what the next windowBits of a string begin with.
type step struct {
	symbols [2]byte
	// first is the size of the first code, or 0 if it is longer than the window. both adds the second, if that fits.
	first, both uint8
}

// steps is derived from the Huffman code of x/net, whose own decoder is slower (see BenchmarkHuffman).
var steps = func() (table [1 << windowBits]step) {
	for symbol := range 256 {
		// Eight copies take as many bytes as one takes bits.
		coded := xhpack.AppendHuffmanString(nil, string(slices.Repeat([]byte{byte(symbol)}, 8)))
		if size := len(coded); size <= windowBits {
			start := int(binary.BigEndian.Uint16(coded)) >> (16 - size) << (windowBits - size)
			for i := range 1 << (windowBits - size) {
				table[start+i] = step{[2]byte{byte(symbol)}, uint8(size), uint8(size)}
			}
		}
	}
	for window := range table {
		s := &table[window]
		if next := table[window<<s.first%len(table)]; s.first > 0 && next.first > 0 && s.first+next.first <= windowBits {
			s.symbols[1], s.both = next.symbols[0], s.first+next.first
		}
	}
	return table
}()

// decodeHuffman decodes wire (RFC 7541 5.2) into the room of buffer, which it grows as needed.
func decodeHuffman(buffer, wire []byte) (text []byte, ok bool) {
	const shortestCode = 5
	most := len(wire)*8/shortestCode + 2
	text = slices.Grow(buffer[:0], most)[:most]
	var bits uint64 // the unread bits, from the top
	var count uint8
	size, rest := 0, wire
	for {
		if count <= 32 && len(rest) >= 4 {
			bits, count, rest = bits|uint64(binary.BigEndian.Uint32(rest))<<((32-count)&63), count+32, rest[4:]
		}
		for count < windowBits && len(rest) > 0 {
			bits, count, rest = bits|uint64(rest[0])<<((56-count)&63), count+8, rest[1:]
		}
		s := steps[bits>>(64-windowBits)]
		for ; count >= windowBits && s.first > 0; s = steps[bits>>(64-windowBits)] {
			text[size], text[size+1] = s.symbols[0], s.symbols[1]
			size += 1 + int(min(s.both-s.first, 1))
			bits, count = bits<<(s.both&63), count-s.both
		}
		switch {
		case count < windowBits && len(rest) > 0:
		case s.first > 0 && s.first <= count:
			text[size] = s.symbols[0]
			size, bits, count = size+1, bits<<s.first, count-s.first
		case count < 8 && bits == ^(^uint64(0)>>count): // the padding
			return text[:size], true
		default: // a long code, or a fault
			whole, err := xhpack.HuffmanDecodeToString(wire)
			return append(text[:0], whole...), err == nil
		}
	}
}
