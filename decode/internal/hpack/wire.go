package hpack

import "slices"

// maxIndex is beyond the table of any real encoder.
const maxIndex = 1 << 20

// readInt reads an integer whose prefix has the bits of mask (RFC 7541 5.1) from a
// block that is not empty. It returns a negative value for a cut or absurd one.
func readInt(block []byte, mask byte) (value int, rest []byte) {
	if value = int(block[0] & mask); value < int(mask) {
		return value, block[1:]
	}
	for i := 1; i < len(block) && i <= 5; i++ {
		sum := int64(value) + int64(block[i]&0x7F)<<(7*(i-1))
		value = int(min(sum, 1<<31-1))
		if block[i] < 0x80 {
			return value, block[i+1:]
		}
	}
	return -1, nil
}

// readLiteral reads a string literal (RFC 7541 5.2) without decoding it.
func readLiteral(block []byte) (wire []byte, huffman bool, rest []byte, ok bool) {
	if len(block) == 0 {
		return nil, false, nil, false
	}
	size, rest := int(block[0]&0x7F), block[1:]
	if size == 0x7F {
		size, rest = readInt(block, 0x7F)
	}
	if size < 0 || size > len(rest) {
		return nil, false, nil, false
	}
	return rest[:size], block[0] >= 0x80, rest[size:], true
}

// representation tells the form of the next field by its first byte (RFC 7541 6).
type representation uint8

const (
	indexed representation = iota
	literalIndexed
	literal
	sizeUpdate
)

func classify(first byte) (form representation, prefix byte) {
	switch {
	case first >= 0x80:
		return indexed, 0x7F
	case first >= 0x40:
		return literalIndexed, 0x3F
	case first >= 0x20:
		return sizeUpdate, 0x1F
	default:
		return literal, 0x0F
	}
}

// Plausible reports whether block is what an encoder would write, whatever the
// table holds. With cut, it is only the start of a block.
func Plausible(block []byte, cut bool) bool {
	regular := false
	for len(block) > 0 {
		form, mask := classify(block[0])
		var index int
		if index, block = readInt(block, mask); index < 0 {
			return cut
		}
		if form == sizeUpdate {
			continue
		}
		if index > maxIndex || index == 0 && form == indexed || regular && index > 0 && index <= lastPseudo {
			return false
		}
		regular = regular || index > lastPseudo && index <= staticEntries
		for literals := 2 - min(index, 1); literals > 0 && form != indexed; literals-- {
			wire, huffman, rest, ok := readLiteral(block)
			if !ok {
				return cut
			}
			if isName := literals == 2; isName && len(wire) == 0 || !isText(wire, huffman) {
				return false
			}
			block = rest
		}
	}
	return true
}

// HasPseudo reports whether block plainly has a pseudo-header, whatever the table holds.
func HasPseudo(block []byte) bool {
	for ok := true; ok && len(block) > 0; {
		form, mask := classify(block[0])
		var index int
		if index, block = readInt(block, mask); form == sizeUpdate {
			continue
		}
		if index <= staticEntries {
			name, huffman, _, _ := readLiteral(block)
			if index == 0 && huffman {
				name, _ = decodeHuffman(nil, name)
			}
			return index > 0 && index <= lastPseudo || index == 0 && len(name) > 0 && name[0] == ':'
		}
		if form != indexed {
			_, _, block, ok = readLiteral(block)
		}
	}
	return false
}

func isText(wire []byte, huffman bool) bool {
	text, ok := wire, true
	if huffman {
		text, ok = decodeHuffman(nil, wire)
	}
	return ok && !slices.ContainsFunc(text, func(b byte) bool { return b < ' ' && b != '\t' })
}
