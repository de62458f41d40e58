// Package mask hides secrets, and on request subscribers, before anything is shown or stored.
package mask

import (
	"github.com/zeebo/xxh3"

	"sbiscope/internal/words"
)

// Hidden stands where a secret was.
const Hidden = words.Masked

// Masker hides secrets. With a key it also replaces subscribers by pseudonyms. It is for one goroutine.
type Masker struct {
	subscribers *pseudonyms
	scratch     []byte
	// plain holds recent texts that had nothing to hide, as names and as prose. Most header values come again and again.
	plain [2][4096]string
	// headers holds the classes of recent header names.
	headers [256]struct {
		name  string
		class class
	}
}

// maxPlain bounds the memory that the texts in plain hold on to.
const maxPlain = 512

// New returns a Masker. key may be nil.
func New(key []byte) *Masker {
	if key == nil {
		return &Masker{}
	}
	return &Masker{subscribers: newPseudonyms(key)}
}

// Text masks a path, a header's value, or a sentence that quotes one.
func (m *Masker) Text(text string) string { return m.text(text, false) }

// Prose masks a sentence that quotes an error. There a key or a phone number may stand without any name.
func (m *Masker) Prose(text string) string { return m.text(text, true) }

func (m *Masker) text(text string, isProse bool) string {
	plain := &m.plain[0]
	if isProse {
		plain = &m.plain[1]
	}
	known := &plain[xxh3.HashString(text)%uint64(len(plain))]
	if *known == text {
		return text
	}
	m.scratch = append(m.scratch[:0], text...)
	if masked, changed := m.hide(m.scratch, isProse); changed {
		return string(masked)
	}
	if len(text) <= maxPlain {
		*known = text
	}
	return text
}

// hide returns a masked copy of a text, or the text itself where it holds nothing to hide.
func (m *Masker) hide(text []byte, isProse bool) (masked []byte, changed bool) {
	spans := find(text, m.subscribers != nil, isProse, 0)
	if len(spans) == 0 {
		return text, false
	}
	copied := 0
	for _, found := range merge(spans) {
		replacement, quote := Hidden, text[found.quote[0]:found.quote[1]]
		if found.class == subscriber {
			replacement = m.subscribers.of(text[found.from:found.to])
		}
		masked = append(append(masked, text[copied:found.from]...), quote...)
		masked, copied = append(append(masked, replacement...), quote...), found.to
	}
	return append(masked, text[copied:]...), true
}

// Subscriber masks a value that is known to identify a subscriber, whatever its form.
func (m *Masker) Subscriber(id string) string {
	if m.subscribers == nil || id == "" {
		return id
	}
	return m.subscribers.of([]byte(id))
}

// Fingerprint keeps a hash of a request from being tried against a list of subscribers.
func (m *Masker) Fingerprint(sum uint64) uint64 {
	if m.subscribers == nil {
		return sum
	}
	return m.subscribers.rehash(sum)
}
