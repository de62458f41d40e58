package mask

import "bytes"

const (
	// minNumber is the fewest digits of an MSISDN (TS 29.571 clause 5.3.2).
	minNumber = 5
	// minAdjacent is the shortest secret that a sentence gives right after its name: XRES has 8 digits or more.
	minAdjacent = 8
	// minNearby is the shortest secret further on in a sentence. The IDs of traces and the parts of a UUID are shorter.
	minNearby = 20
	// minNearbyNumber is the same for a subscriber's number. Ports and counts are shorter.
	minNearbyNumber = 7
	// maxDistance is how far a sentence may put a value from its name.
	maxDistance = 80
)

var (
	inQueryValue = allBut(spaces + `&"\`)
	inOtherValue = allBut(spaces + `&"\,;)]}<`)
	inScalar     = allBut(spaces + `,]}"\`)
	separator    = setOf(` :=>'"([` + "`")
)

// member is the value of a JSON member, and where the closing quote of its name stands.
type member struct{ at, quote int }

// namedValues finds each name that tells of a secret or a subscriber, and then its value.
func (s *scan) namedValues() {
	for at := 0; at < len(s.text); at++ {
		if !inName[s.text[at]] {
			continue
		}
		from := at
		at = inName.skip(s.text, at)
		if c := classify(s.text[from:at]); c != harmless && (c != subscriber || s.subscribers) {
			at = s.afterName(from, at, c)
		}
	}
	// A JSON Patch, a change list or a list of headers. Where one item names a secret, all values count as such.
	end := 0
	for _, m := range s.pointees {
		switch {
		case m.at < end:
		case s.pointedAt[secret]:
			end = s.secretValue(m)
		case s.pointedAt[subscriber]:
			s.subscriberValue(m, false)
		}
	}
}

// afterName reads the value of the name at from:to, and returns where to go on.
func (s *scan) afterName(from, to int, c class) int {
	text := s.text
	if quote := byteAt(text, to); quote == '"' || quote == '\'' {
		colon := space.skip(text, to+1)
		if byteAt(text, colon) == ':' {
			return s.member(member{space.skip(text, colon+1), to}, c)
		}
	}
	switch {
	case c != secret && c != subscriber:
	case byteAt(text, to) == '=':
		return s.parameter(from, to, c)
	default:
		s.sentence(to, c)
	}
	return to
}

func (s *scan) member(m member, c class) (next int) {
	switch c {
	case secret:
		return max(s.secretValue(m)-1, m.quote)
	case secretText:
		if isQuote(byteAt(s.text, m.at)) {
			return s.member(m, secret)
		}
	case subscriber:
		s.subscriberValue(m, true)
	case pointee:
		s.pointees = append(s.pointees, m)
	case pointer:
		if byteAt(s.text, m.at) == '"' {
			path := s.text[m.at:stringEnd(s.text, m.at)]
			inName.runs(path, func(from, to int) { s.pointedAt[classify(path[from:to])] = true })
		}
	case prose:
		if byteAt(s.text, m.at) == '"' && m.at >= s.proseEnd {
			s.proseEnd = stringEnd(s.text, m.at)
			s.prose(m.at+1, s.proseEnd)
		}
	}
	return m.quote
}

// secretValue hides a value of any type, and returns its end.
func (s *scan) secretValue(m member) int {
	if isQuote(byteAt(s.text, m.at)) {
		end := stringEnd(s.text, m.at)
		s.add(m.at+1, end, secret)
		return end
	}
	end := valueEnd(s.text, m.at)
	if value := string(s.text[m.at:end]); value != "" && value != "null" && value != "true" && value != "false" {
		s.spans = append(s.spans, span{m.at, end, secret, [2]int{m.quote, m.quote + 1}})
	}
	return end
}

// subscriberValue hides a string, a number or the strings of an array. Inside
// an object, or where the name is not sure to apply, it hides what looks like an identity.
func (s *scan) subscriberValue(m member, sure bool) {
	if m.at < s.subscriberEnd || !s.subscribers {
		return
	}
	s.subscriberEnd = valueEnd(s.text, m.at)
	for at := m.at; at < s.subscriberEnd; at++ {
		switch c := s.text[at]; {
		case c == '{':
			sure = false
		case isQuote(c):
			end := stringEnd(s.text, at)
			if sure || looksLikeIdentity(s.text[at+1:end]) {
				s.add(at+1, end, subscriber)
			}
			at = end
		case digit[c]:
			end := digit.skip(s.text, at)
			if end-at >= minNumber {
				s.spans = append(s.spans, span{at, end, subscriber, [2]int{m.quote, m.quote + 1}})
			}
			at = end - 1
		}
	}
}

func looksLikeIdentity(value []byte) bool {
	return bytes.IndexByte(value, '@') >= 0 || digit.longest(value) >= minNearbyNumber
}

// parameter reads name=value in a query, a form, a header or a printed object.
func (s *scan) parameter(from, to int, c class) (next int) {
	at, inValue := to+1, inOtherValue
	if before := byteAt(s.text, from-1); c == secret && (before == 0 || before == '?' || before == '&') {
		inValue = inQueryValue
	}
	if at == len(s.text) {
		return to
	}
	first, _ := escapeAt(s.text[at:])
	switch rest := s.text[at:]; {
	case bytes.HasPrefix(rest, []byte(Hidden)):
		return to
	case isQuote(byteAt(rest, 0)) && inValue[byteAt(rest, 1)], c == subscriber && byteAt(rest, 0) == '[':
		return s.quotedParameter(at, c)
	case c == subscriber && (first == '[' || first == '"'): // JSON, which the next layer shows
		return to
	}
	for {
		end := inValue.skip(s.text, at)
		s.add(at, end, c)
		// A query separates the items of a list by commas.
		if c == secret || byteAt(s.text, end) != ',' || !alnum[byteAt(s.text, end+1)] {
			return end - 1
		}
		at = end + 1
	}
}

func (s *scan) quotedParameter(at int, c class) (next int) {
	if c == secret {
		return s.secretValue(member{at: at})
	}
	end := valueEnd(s.text, at)
	inListItem.runs(s.text[at:end], func(from, to int) { s.add(at+from, at+to, subscriber) })
	return end - 1
}

var inListItem = allBut(spaces + `[]"',`)

// sentence looks for the value of a name in free text, such as "kausf: 00ff…" or "/kausf is bad: 00ff…".
func (s *scan) sentence(nameEnd int, c class) {
	text := s.text
	adjacent := separator.skip(text[:min(nameEnd+4, len(text))], nameEnd)
	for at := nameEnd; at < min(nameEnd+maxDistance, len(text)); at++ {
		if text[at] == '"' && bytes.ContainsAny(text[at+1:min(at+2, len(text))], ",}]") {
			return // the end of a JSON string
		}
		if _, width := escapeAt(text[at:]); width > 0 {
			return // the next layer shows the rest
		}
		if !alnum[text[at]] {
			continue
		}
		from := at
		at = alnum.skip(text, at)
		word := text[from:at]
		switch {
		case from < s.tokenEnd, isPseudonym(word):
		case c == subscriber:
			if digit.all(word) && len(word) >= minNearbyNumber {
				s.add(from, at, c)
			}
		case !digit.any(word):
		case len(word) >= minNearby, from == adjacent && len(word) >= minAdjacent && !isUUID(text[from:]):
			s.tokenEnd = at + len(bytes.TrimRight(text[at:inToken.skip(text, at)], ".")) // without a full stop
			s.add(from, s.tokenEnd, c)
		}
		at--
	}
}

func isQuote(c byte) bool { return c == '"' || c == '\'' }

// stringEnd finds the closing quote of the string that opens at a position, or the end of the text.
func stringEnd(text []byte, open int) int {
	for at := open + 1; at < len(text); at++ {
		switch text[at] {
		case '\\':
			at++
		case text[open]:
			return at
		}
	}
	return len(text)
}

// valueEnd finds the end of the JSON value that starts at a position.
func valueEnd(text []byte, start int) int {
	depth := 0
	for at := start; at < len(text); at++ {
		switch c := text[at]; {
		case isQuote(c):
			at = stringEnd(text, at)
		case c == '{' || c == '[':
			depth++
		case depth == 0:
			return inScalar.skip(text, at)
		case c == '}' || c == ']':
			depth--
		}
		if depth == 0 {
			return min(at+1, len(text))
		}
	}
	return len(text)
}
