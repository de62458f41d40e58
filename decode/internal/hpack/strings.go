package hpack

import (
	"bytes"

	"github.com/zeebo/xxh3"
	xhpack "golang.org/x/net/http2/hpack"
)

// maxShared is the longest string worth remembering. An access token is shorter.
const maxShared = 2048

// Strings turns string literals into Go strings. Most come again and again, so it
// remembers the recent ones by their bytes on the wire, which saves both the
// Huffman decoding and the allocation. Decoders on one goroutine may share it.
type Strings struct {
	plain   [1 << 12]string
	coded   [1 << 12]struct{ wire, text string }
	scratch bytes.Buffer
}

func (s *Strings) fromPlain(wire []byte) string {
	if len(wire) > maxShared {
		return string(wire)
	}
	slot := &s.plain[xxh3.Hash(wire)%uint64(len(s.plain))]
	if *slot != string(wire) {
		*slot = string(wire)
	}
	return *slot
}

func (s *Strings) fromHuffman(wire []byte) (text string, ok bool) {
	slot := &s.coded[xxh3.Hash(wire)%uint64(len(s.coded))]
	if slot.wire == string(wire) {
		return slot.text, true
	}
	s.scratch.Reset()
	size, err := xhpack.HuffmanDecode(&s.scratch, wire)
	if err != nil || len(wire) > maxShared {
		return s.scratch.String(), err == nil
	}
	s.scratch.Write(wire)
	both := s.scratch.String() // one allocation
	slot.text, slot.wire = both[:size], both[size:]
	return slot.text, true
}
