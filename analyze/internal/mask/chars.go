package mask

import "slices"

// charSet is a class of bytes.
type charSet [256]bool

const (
	digits  = "0123456789"
	letters = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz"
	spaces  = " \t\r\n"
)

var (
	digit    = setOf(digits)
	hexDigit = setOf(digits + "abcdefABCDEF")
	alnum    = setOf(digits + letters)
	space    = setOf(spaces)
	inName   = setOf(digits + letters + "-_")
	inJWT    = setOf(digits + letters + "-_.")
	inToken  = setOf(digits + letters + "-_.~+/=") // token68 of RFC 9110
)

func setOf(chars string) *charSet {
	set := new(charSet)
	for i := range len(chars) {
		set[chars[i]] = true
	}
	return set
}

func allBut(chars string) *charSet {
	set := setOf(chars)
	for i := range set {
		set[i] = !set[i]
	}
	return set
}

// skip gives the end of the run that starts at a position.
func (s *charSet) skip(text []byte, at int) int {
	for at < len(text) && s[text[at]] {
		at++
	}
	return at
}

func (s *charSet) all(text []byte) bool { return s.skip(text, 0) == len(text) }

func (s *charSet) any(text []byte) bool {
	return slices.ContainsFunc(text, func(c byte) bool { return s[c] })
}

// runs yields the start and the end of each run.
func (s *charSet) runs(text []byte, yield func(from, to int)) {
	for at := 0; at < len(text); at++ {
		if s[text[at]] {
			from := at
			at = s.skip(text, at)
			yield(from, at)
		}
	}
}

// longest gives the length of the longest run.
func (s *charSet) longest(text []byte) (length int) {
	s.runs(text, func(from, to int) { length = max(length, to-from) })
	return length
}

// byteAt is 0 outside the text.
func byteAt(text []byte, at int) byte {
	if at < 0 || at >= len(text) {
		return 0
	}
	return text[at]
}
