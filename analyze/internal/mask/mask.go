// Package mask hides secrets, and on request subscribers, before anything is shown or stored.
package mask

import "sbiscope/internal/words"

// Hidden stands where a secret was.
const Hidden = words.Masked

// Masker hides secrets. With a key it also replaces subscribers by pseudonyms. It is for one goroutine.
type Masker struct {
	subscribers *pseudonyms
	scratch     []byte
}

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
	m.scratch = append(m.scratch[:0], text...)
	if masked, changed := m.hide(m.scratch, isProse); changed {
		return string(masked)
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
