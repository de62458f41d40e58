package mask

import (
	"cmp"
	"slices"
)

// The scanners work on text and not on parsed JSON or URLs, since a body may be cut off, be one part of
// several, or quote another. They know nothing of escapes: they run again on each layer that is undone.

// span is a stretch of text to hide.
type span struct {
	from, to int
	class    class // secret or subscriber
	// quote is where a quotation mark stands, if the replacement needs to be put between such.
	quote [2]int
}

// scan searches one layer of a text.
type scan struct {
	text        []byte
	subscribers bool
	spans       []span

	pointedAt [secretText + 1]bool // the classes that pointers have named
	pointees  []member
	// The ends of the last values that were read whole. They keep nested values from being read again and again.
	subscriberEnd, proseEnd, tokenEnd int
}

func (s *scan) add(from, to int, c class) {
	if from < to && (c == secret || s.subscribers) {
		s.spans = append(s.spans, span{from: from, to: to, class: c})
	}
}

// find lists what to hide in a text. All of the text may be an error's prose.
func find(text []byte, subscribers, isProse bool, depth int) []span {
	s := scan{text: text, subscribers: subscribers}
	s.namedValues()
	s.tokens()
	s.userInfo()
	plain := unescape(text)
	if plain == nil || depth == maxEscapeDepth {
		// The forms of these have no bounds that an escape could hide.
		if isProse {
			s.prose(0, len(text))
		}
		if subscribers {
			s.identifiers()
		}
		return s.spans
	}
	inner := find(plain, subscribers, isProse, depth+1)
	if len(inner) == 0 {
		return s.spans
	}
	origin := origins(text)
	for _, found := range inner {
		quote := [2]int{origin[found.quote[0]], origin[found.quote[1]]}
		s.spans = append(s.spans, span{origin[found.from], origin[found.to], found.class, quote})
	}
	return s.spans
}

// merge sorts spans and joins those that overlap. What holds a secret is a secret.
func merge(spans []span) []span {
	slices.SortStableFunc(spans, func(a, b span) int { return cmp.Or(a.from-b.from, b.to-a.to) })
	merged := spans[:1]
	for _, next := range spans[1:] {
		last := &merged[len(merged)-1]
		if next.from >= last.to {
			merged = append(merged, next)
			continue
		}
		last.to, last.class = max(last.to, next.to), min(last.class, next.class)
	}
	return merged
}
