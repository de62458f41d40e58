package mask

import (
	"bytes"
	"encoding/binary"
	"strings"

	"sbiscope/internal/sbi"
)

// pseudonyms replaces each identifier by its kind and a keyed hash of the rest.
type pseudonyms struct{ sbi.Pseudonyms }

func newPseudonyms(key []byte) *pseudonyms { return &pseudonyms{sbi.NewPseudonyms(key)} }

func isPseudonym(word []byte) bool { return sbi.IsPseudonym(word) }

func (p *pseudonyms) rehash(sum uint64) uint64 {
	return binary.BigEndian.Uint64(p.Sum(binary.BigEndian.AppendUint64(nil, sum)))
}

// of gives the same hash for one number, whatever its prefix and its escapes. It leaves a pseudonym as it is.
func (p *pseudonyms) of(written []byte) string {
	id, prefix := unescapeAll(written), ""
	kind, rest, _ := bytes.Cut(id, []byte("-"))
	if lower := strings.ToLower(string(kind)); prefixes[lower] != nil && len(rest) > 0 {
		id, prefix = rest, lower+"-"
	}
	if isPseudonym(id) || string(id) == Hidden {
		return string(written)
	}
	return prefix + p.Of(bytes.TrimPrefix(id, []byte("+")))
}
