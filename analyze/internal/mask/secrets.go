package mask

import (
	"bytes"
	"encoding/base64"
	"slices"

	"sbiscope/internal/sbi"
)

// The scanners here know a secret by its form, whatever its name.

const (
	jwtStart = "eyJ" // `{"` in base64
	// minJWT leaves alone a word that happens to hold jwtStart.
	minJWT = 16
	// minKey is 128 bits in hexadecimal, the size of the shortest key in TS 33.501.
	minKey = 32
	// minProseNumber is the length of a phone number without its country code.
	minProseNumber = 10
	// minFragment is the shortest start of a value that is worth hiding.
	minFragment = 4
	// maxUserInfo bounds the search back from each @.
	maxUserInfo = 512
)

// each calls visit with the position of each mark in the text, and goes on where that says.
func (s *scan) each(mark string, visit func(at int) (next int)) {
	for at := 0; at < len(s.text); {
		found := bytes.Index(s.text[at:], []byte(mark))
		if found < 0 {
			return
		}
		at = max(visit(at+found), at+found+1)
	}
}

// tokens finds JWTs, and what follows the schemes Bearer and Basic.
func (s *scan) tokens() {
	text := s.text
	s.each(jwtStart, func(from int) int {
		to := inJWT.skip(text, from)
		cut := to == len(text) || isShortened(text[to:])
		if to-from >= minJWT && (cut || bytes.IndexByte(text[from:to], '.') > 0) {
			s.add(from, to, secret)
		}
		return to
	})
	after := func(scheme string, isSecret func([]byte) bool) {
		s.each(scheme, func(at int) int {
			from := at + len(scheme)
			if c := byteAt(text, from); c != ' ' && c != '+' { // a form's space
				return from
			}
			from = space.skip(text, from+1)
			to := inToken.skip(text, from)
			if isSecret(text[from:to]) {
				s.add(from, to, secret)
			}
			return to
		})
	}
	// The words after "Bearer" in a sentence or in WWW-Authenticate have no digit, and a PDU session's bearer is short.
	after("earer", func(token []byte) bool { return len(token) >= minAdjacent && digit.any(token) })
	after("Basic", func(token []byte) bool {
		pair, err := base64.StdEncoding.DecodeString(string(token))
		return err == nil && len(token) >= minAdjacent && bytes.IndexByte(pair, ':') > 0
	})
}

var inCutEscape = setOf(`%\u` + digits + "abcdefABCDEF")

// isShortened reports whether the rest of a text is an ellipsis, with at most the start of an escape before it.
func isShortened(rest []byte) bool {
	return bytes.HasPrefix(rest[inCutEscape.skip(rest[:min(len(rest), len(`\u000`))], 0):], []byte("…"))
}

var (
	inUserInfo = allBut(spaces + `"/\`)
	inUser     = setOf(digits + letters + "-_.~+%@")
)

// userInfo finds the password of user:password@host, in a URL or at the start of a word.
func (s *scan) userInfo() {
	s.each("@", func(at int) int {
		from := at
		for from > max(at-maxUserInfo, 0) && inUserInfo[s.text[from-1]] {
			from--
		}
		if byteAt(s.text, from-1) == '/' && byteAt(s.text, from-2) != '/' {
			return at
		}
		colon := inUser.skip(s.text[:at], from)
		if isIdentityScheme(s.text[from:colon]) && colon < at {
			colon = inUser.skip(s.text[:at], colon+1)
		}
		if s.text[colon] == ':' {
			s.add(colon+1, at, secret)
		}
		return at
	})
}

// isIdentityScheme knows the URIs in which a user, not a password, follows the first colon.
func isIdentityScheme(word []byte) bool {
	word = word[bytes.LastIndexByte(word, '-')+1:] // as in impu-sip
	return slices.ContainsFunc([]string{"sip", "sips", "tel", "mailto"}, func(scheme string) bool {
		return bytes.EqualFold(word, []byte(scheme))
	})
}

// prose finds what an error's text quotes without a name: keys and phone numbers,
// also where the text was shortened in the middle of one.
func (s *scan) prose(from, to int) {
	text := s.text[from:to]
	alnum.runs(text, func(start, end int) {
		switch word := text[start:end]; {
		case len(word) >= minFragment && digit.any(word) && isShortened(text[end:]):
			s.add(from+start, from+end, secret)
		case byteAt(text, start-1) == '/' && !digit.all(word): // the ID of a resource
		case hexDigit.longest(word) >= minKey:
			s.add(from+start, from+end, secret)
		case digit.all(word) && len(word) >= minProseNumber && byteAt(text, start-1) != '-':
			s.add(from+start, from+end, subscriber)
		}
	})
}

func isUUID(text []byte) bool {
	const length = 36
	return len(text) >= length && sbi.IsUUID(string(text[:length]))
}
