package mask

import (
	"bytes"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"hash"
	"strings"
)

// pseudonyms replaces each identifier by its kind and a keyed hash of the rest.
type pseudonyms struct{ mac hash.Hash }

const (
	pseudonymMark = "anon"
	sumSize       = 8
)

func newPseudonyms(key []byte) *pseudonyms { return &pseudonyms{mac: hmac.New(sha256.New, key)} }

func isPseudonym(word []byte) bool {
	sum, marked := bytes.CutPrefix(word, []byte(pseudonymMark))
	return marked && len(sum) == 2*sumSize && hexDigit.all(sum)
}

func (p *pseudonyms) sum(data []byte) []byte {
	p.mac.Reset()
	p.mac.Write(data)
	return p.mac.Sum(nil)[:sumSize]
}

func (p *pseudonyms) rehash(sum uint64) uint64 {
	return binary.BigEndian.Uint64(p.sum(binary.BigEndian.AppendUint64(nil, sum)))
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
	return prefix + pseudonymMark + hex.EncodeToString(p.sum(bytes.TrimPrefix(id, []byte("+"))))
}
