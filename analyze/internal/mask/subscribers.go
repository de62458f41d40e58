package mask

import (
	"bytes"
	"regexp"
	"strings"
)

const (
	// minBareNumber is the length of the shortest IMSI in use, and of an IMEI without its check digit.
	minBareNumber = 14
	// minPlusNumber is the length of the shortest international phone numbers.
	minPlusNumber = 8
)

var (
	inSUCI = setOf(digits + letters + "-_.@")
	inNAI  = allBut(spaces + `"'\/?&;,<>[]`)
	inTel  = setOf(digits + "+-.()")
	inMAC  = setOf(digits + "abcdefABCDEF-")
)

// prefixes tells for each kind of identifier which characters may follow its hyphen,
// as TS 29.571 clause 5.3.2, TS 29.562 and the Correlation-Info header of TS 29.500 spell them.
var prefixes = map[string]*charSet{
	"imsi": digit, "imei": digit, "imeisv": digit, "msisdn": digit, "suci": inSUCI, "mac": inMAC, "eui": inMAC,
	"nai": inNAI, "gci": inNAI, "gli": inNAI, "extid": inNAI, "impu": inNAI, "impi": inNAI,
}

// naiSUCI matches the start of a SUCI in the form of a NAI (TS 23.003 clause 28.7.3).
var naiSUCI = regexp.MustCompile(`^(?i)type\d\.rid\d+\.schid\d+\.`)

// identifiers finds subscribers by their form, whatever their name.
func (s *scan) identifiers() {
	for at := 0; at < len(s.text); at++ {
		if !alnum[s.text[at]] {
			continue
		}
		from := at
		at = alnum.skip(s.text, at)
		if end := s.prefixed(from, at); end > at {
			at = end
		} else if at-from >= minPlusNumber && !isPseudonym(s.text[from:at]) {
			s.numbers(from, at)
		}
	}
}

// prefixed finds the identifier that the word at from:to begins, and returns its end, or else 0.
func (s *scan) prefixed(from, to int) (end int) {
	text := s.text
	const longestPrefix = len("imeisv")
	if next := byteAt(text, to); to-from > longestPrefix || (next != '-' && next != ':' && next != '.') {
		return 0
	}
	word := strings.ToLower(string(text[from:to]))
	switch inRest := prefixes[word]; {
	case word == "suci" && !digit[byteAt(text, to+1)]:
		return 0
	case text[to] == '-' && inRest != nil:
		end = inRest.skip(text, to+1)
		const macLength = len("00-11-22-33-44-55")
		if (inRest == inMAC && end-to <= macLength) || end == to+1 {
			return 0
		}
	case text[to] == ':' && word == "tel":
		from, end = to+1, inTel.skip(text, to+1)
	case text[to] == ':' && (word == "sip" || word == "sips"):
		// Without a user, the URI is a server's.
		user := bytes.IndexByte(text[to:min(to+maxUserInfo, len(text))], '@')
		if user < 0 || bytes.ContainsAny(text[to:to+user], spaces+`"`) {
			return 0
		}
		from, end = to+1, to+user
	case strings.HasPrefix(word, "type") && naiSUCI.Match(text[from:]):
		end = inNAI.skip(text, to)
	default:
		return 0
	}
	s.add(from, end, subscriber)
	return end
}

// numbers finds an IMSI or an IMEI without its prefix, as a context's ID or a host's name may hold one, and +E.164.
func (s *scan) numbers(from, to int) {
	word := s.text[from:to]
	digit.runs(word, func(start, end int) {
		international := start == 0 && byteAt(s.text, from-1) == '+' && end >= minPlusNumber
		if end-start >= minBareNumber || international || hasNumberPrefix(word[:start]) && end-start >= minNumber {
			s.add(from+start, from+end, subscriber)
		}
	})
}

// hasNumberPrefix knows a prefix that has lost its hyphen.
func hasNumberPrefix(start []byte) bool { return prefixes[strings.ToLower(string(start))] == digit }
