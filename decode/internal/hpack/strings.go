package hpack

import "github.com/zeebo/xxh3"

// maxShared is the longest string worth remembering. An access token is shorter.
const maxShared = 2048

// Strings turns string literals into Go strings. Most come again and again, also
// on a request's next leg, so it remembers the recent ones and saves their allocation.
// Decoders on one goroutine may share it.
type Strings struct {
	recent [1 << 11]struct {
		hash uint64
		text string
	}
	scratch []byte
}

// read reads the string literal at the start of block.
func (s *Strings) read(block []byte) (text string, rest []byte, ok bool) {
	wire, huffman, rest, ok := readLiteral(block)
	if huffman {
		s.scratch, ok = decodeHuffman(s.scratch, wire)
		wire = s.scratch
	}
	if len(wire) > maxShared || !ok {
		return string(wire), rest, ok
	}
	hash := xxh3.Hash(wire)
	slot := &s.recent[hash%uint64(len(s.recent))]
	if slot.hash != hash || slot.text != string(wire) {
		slot.hash, slot.text = hash, string(wire)
	}
	return slot.text, rest, true
}
