package mask

import (
	"bytes"
	"regexp"
	"strings"
)

// The scanners here work on text and not on parsed JSON, since a body may be cut
// off, be one part of several, or hold JSON inside a string.

const longestMember = 24

type memberSet map[string]bool

func newMemberSet(names string) memberSet {
	set := memberSet{}
	for name := range strings.FieldsSeq(names) {
		set[strings.ToLower(name)] = true
	}
	return set
}

func (s memberSet) has(name []byte) bool {
	var lower [longestMember]byte
	for i, c := range name {
		if lower[i] = c; 'A' <= c && c <= 'Z' {
			lower[i] += 'a' - 'A'
		}
	}
	return s[string(lower[:len(name)])]
}

// secretMember holds the members that carry tokens (TS 29.510) and keys (TS 29.503, 29.505, 29.509, 29.518, 29.535).
var secretMember = newMemberSet(`access_token refresh_token id_token accessToken client_secret clientSecret client_assertion password
	kausf kseaf kamf kasme keyAmf keyVal kAkma kaf knrp msk emsk nh xres xresStar hxresStar resStar ck ik kc ckPrime ikPrime
	encPermanentKey encOpcKey encTopcKey permanentKey permanentKeyValue opcValue opValue opc eapPayload`)

// edit builds a changed copy of a text, and no copy where nothing changes.
type edit struct {
	source, out []byte
	copied      int
}

func (e *edit) replace(from, to int, text string) {
	e.out, e.copied = append(append(e.out, e.source[e.copied:from]...), text...), to
}

func (e *edit) result() []byte {
	if e.out == nil {
		return e.source
	}
	return append(e.out, e.source[e.copied:]...)
}

// hideMembers replaces the value of each JSON member in the set.
func hideMembers(body []byte, members memberSet, replacement func(value []byte) string) []byte {
	e := edit{source: body}
	for at := 0; ; {
		colon := bytes.IndexByte(body[at:], ':')
		if colon < 0 {
			return e.result()
		}
		at += colon + 1
		name, quote := memberBefore(body[:at-1])
		if name == nil || !members.has(name) {
			continue
		}
		from := len(body) - len(bytes.TrimLeft(body[at:], " \t\r\n"))
		if bytes.HasPrefix(body[from:], quote) {
			from += len(quote)
			at = from + stringLength(body[from:], len(quote)-1)
			e.replace(from, at, replacement(body[from:at]))
		} else if at = from + valueLength(body[from:]); at > from && string(body[from:at]) != "null" {
			e.replace(from, at, string(quote)+replacement(body[from:at])+string(quote))
		}
	}
}

var (
	pathMember  = newMemberSet("path")
	patchMember = newMemberSet("value newValue origValue")
)

// hidePatched replaces the values of a JSON Patch or a change list (TS 29.571 clause 5.2.4) where a path names a member in the set.
func hidePatched(body []byte, members memberSet, replacement func(value []byte) string) []byte {
	if !bytes.Contains(body, []byte("alue")) {
		return body
	}
	named := false
	hideMembers(body, pathMember, func(path []byte) string {
		for segment := range bytes.SplitSeq(path, []byte("/")) {
			segment = bytes.TrimRight(segment, `\`)
			named = named || (len(segment) <= longestMember && members.has(segment))
		}
		return ""
	})
	if !named {
		return body
	}
	return hideMembers(body, patchMember, replacement)
}

// memberBefore returns the quoted name at the end of text, and its closing quote with the backslashes before that.
func memberBefore(text []byte) (name, quote []byte) {
	end := len(text)
	for end > 0 && text[end-1] <= ' ' {
		end--
	}
	if end == 0 || text[end-1] != '"' {
		return nil, nil
	}
	nameEnd := end - 1
	for nameEnd > 0 && text[nameEnd-1] == '\\' {
		nameEnd--
	}
	for start := nameEnd; start > 0 && nameEnd-start <= longestMember; start-- {
		if text[start-1] == '"' {
			return text[start:nameEnd], text[nameEnd:end]
		}
	}
	return nil, nil
}

// stringLength finds the end of a string whose closing quote has that many backslashes before it.
func stringLength(text []byte, escapes int) int {
	run := 0
	for i, c := range text {
		switch {
		case c == '\\':
			run++
			continue
		case c == '"' && run%(2*escapes+2) == escapes:
			return i - escapes
		}
		run = 0
	}
	return len(text)
}

// valueLength finds the end of a number, an array or an object.
func valueLength(text []byte) int {
	depth := 0
	for i, c := range text {
		switch {
		case c == '{' || c == '[':
			depth++
		case depth == 0 && (c == ',' || c == '}' || c == ']' || c <= ' '):
			return i
		case c == '}' || c == ']':
			if depth--; depth == 0 {
				return i + 1
			}
		}
	}
	return len(text)
}

// jwtStart is `{"` in base64.
const jwtStart = "eyJ"

var inToken = func() (set [256]bool) {
	for _, c := range "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_." {
		set[c] = true
	}
	return set
}()

// hideTokens replaces what has the form of a JWT, wherever it stands.
func hideTokens(text []byte) []byte {
	const shortest = 16
	e := edit{source: text}
	for at := 0; ; {
		found := bytes.Index(text[at:], []byte(jwtStart))
		if found < 0 {
			return e.result()
		}
		from := at + found
		for at = from; at < len(text) && inToken[text[at]]; {
			at++
		}
		if at-from >= shortest && (bytes.IndexByte(text[from:at], '.') > 0 || at == len(text)) {
			e.replace(from, at, Hidden)
		}
	}
}

var formSecret = regexp.MustCompile(`\b((?:access|refresh|id)_token|client_secret|client_assertion|password)=[^&\s"]+`)

func hideFormValues(text []byte) []byte {
	if bytes.IndexByte(text, '=') < 0 || !formSecret.Match(text) {
		return text
	}
	return formSecret.ReplaceAll(text, []byte("${1}="+Hidden))
}

// bearerMark is in "Bearer " and "bearer ".
const bearerMark = "earer "

// bearerToken asks for a digit, which the words after "Bearer" in a sentence or in WWW-Authenticate lack.
var bearerToken = regexp.MustCompile(`([Bb]earer +)[\w.~+/-]*\d[\w.~+/-]*=*`)

// hideBearers replaces an opaque token that an error quotes.
func hideBearers(text []byte) []byte {
	const shortest = len("Bearer ") + 8
	if !bytes.Contains(text, []byte(bearerMark)) {
		return text
	}
	return bearerToken.ReplaceAllFunc(text, func(found []byte) []byte {
		if len(found) < shortest { // such as a bearer of a PDU session
			return found
		}
		return bearerToken.ReplaceAll(found, []byte("${1}"+Hidden))
	})
}
