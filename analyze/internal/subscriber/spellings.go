package subscriber

import (
	"net/url"
	"strings"

	"github.com/zeebo/xxh3"

	"sbiscope/internal/sbi"
)

// spellings gives each identifier one spelling, in memory of its own. A subscriber's requests follow each other
// closely, so they and their ties mostly share one copy.
type spellings struct {
	recent  [1024]spelling
	scratch []byte
}

// spelling has the hash beside the text, so that a miss need not fetch that from memory.
type spelling struct {
	sum  uint64
	text *string
}

// usual spells an IMSI as imsi-…, also that of a null-scheme SUCI, and undoes percent-encoding.
// borrowed tells that the identifier shares the memory of a body, which the result must not hold on to.
func (s *spellings) usual(id string, borrowed bool) string {
	switch {
	case id == "":
		return ""
	case strings.HasPrefix(id, "imsi-"):
	case len(id) == sbi.MaxIMSI && sbi.IsDigits(id):
		return *s.join("imsi-", id)
	case id[0] == 's':
		if mcc, mnc, msin, ok := sbi.ClearIMSI(id); ok {
			return *s.join("imsi-", mcc, mnc, msin)
		}
	case strings.IndexByte(id, '%') >= 0:
		if plain, err := url.PathUnescape(id); err == nil {
			return plain
		}
	}
	if borrowed {
		return *s.keep(id)
	}
	return id
}

// keep returns a copy that a tie may hold.
func (s *spellings) keep(id string) *string {
	sum := xxh3.HashString(id)
	slot := &s.recent[sum%uint64(len(s.recent))]
	if slot.sum != sum || slot.text == nil || *slot.text != id {
		text := strings.Clone(id)
		*slot = spelling{sum, &text}
	}
	return slot.text
}

func (s *spellings) join(parts ...string) *string {
	s.scratch = s.scratch[:0]
	for _, part := range parts {
		s.scratch = append(s.scratch, part...)
	}
	slot := &s.recent[xxh3.Hash(s.scratch)%uint64(len(s.recent))]
	if slot.text != nil && *slot.text == string(s.scratch) {
		return slot.text
	}
	return s.keep(string(s.scratch))
}
