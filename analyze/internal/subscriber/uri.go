package subscriber

import (
	"encoding/binary"
	"math/bits"
	"net/url"
	"strings"

	"github.com/zeebo/xxh3"

	"sbiscope/analyze/internal/leg"
	"sbiscope/internal/sbi"
)

// key hashes a URI segment by segment, or an identifier. It is never 0.
type key uint64

func keyOfID(id string) key { return key(xxh3.HashString(id) | 1) }

// keyOfHost is the same for every spelling of an authority.
func keyOfHost(authority string) key {
	short := strings.TrimSuffix(strings.TrimSuffix(authority, ":80"), ":443")
	// Of the characters of an authority, this bit tells apart only the cases of a letter.
	const lowerCase = 0x2020202020202020
	k := key(0).with(uint64(len(short)))
	for ; len(short) >= 8; short = short[8:] {
		k = k.with(binary.LittleEndian.Uint64([]byte(short[:8])) | lowerCase)
	}
	var last [8]byte
	copy(last[:], short)
	return k.with(binary.LittleEndian.Uint64(last[:]) | lowerCase)
}

func (k key) with(sum uint64) key {
	const odd = 0x9e3779b97f4a7c15
	high, low := bits.Mul64(uint64(k)^sum, odd)
	return key(high ^ low | 1)
}

// under returns the key of a path below k.
func (k key) under(path string) key {
	for segment := range strings.SplitSeq(path, "/") {
		k = k.child(segment)
	}
	return k
}

func (k key) child(segment string) key {
	if segment == "" {
		return k
	}
	if strings.IndexByte(segment, '%') >= 0 {
		if plain, err := url.PathUnescape(segment); err == nil {
			segment = plain
		}
	}
	return k.with(xxh3.HashString(segment))
}

// asking returns the key of k with a query.
func (k key) asking(query string) key {
	if query == "" {
		return k
	}
	sum := leg.QueryKey(query)
	if sum == 0 {
		return k
	}
	return k.with(sum)
}

// uri is a URI without its scheme. A relative one has no authority.
type uri struct{ authority, path, query string }

func parseURI(text string) uri {
	if strings.IndexByte(text, '\\') >= 0 {
		text = jsonEscapes.Replace(text)
	}
	var u uri
	text, _, _ = strings.Cut(text, "#")
	u.path, u.query, _ = strings.Cut(text, "?")
	if _, rest, absolute := strings.Cut(u.path, "://"); absolute {
		u.authority, _, _ = strings.Cut(rest, "/")
		u.path = rest[len(u.authority):]
	}
	u.path = strings.TrimRight(u.path, "/")
	return u
}

// jsonEscapes undoes what encoders of JSON do to a URI.
var jsonEscapes = strings.NewReplacer(`\/`, "/", `\u0026`, "&", `\u003d`, "=")

func (u uri) key() key { return keyOfHost(u.authority).under(u.path).asking(u.query) }

// hasID reports whether a part of the URI looks like the ID of one session. One without may serve all subscribers,
// even if the capture shows only one giving it. sender is the text in which the NF's own ID would stand.
func (u uri) hasID(sender string) bool {
	isOwn := func(word string) bool { return isID(word) && (!sbi.IsUUID(word) || !strings.Contains(sender, word)) }
	for segment := range strings.SplitSeq(u.path, "/") {
		if isOwn(segment) {
			return true
		}
	}
	for param := range strings.SplitSeq(u.query, "&") {
		if _, value, _ := strings.Cut(param, "="); isOwn(value) {
			return true
		}
	}
	return false
}

// minIDDigits is more digits than the fixed words of the APIs have, such as v1, n1-n2-messages and 5g-aka.
const minIDDigits = 3

// isID knows a decimal or hexadecimal number, a word with several digits, and one that ends in a number of its own.
func isID(word string) bool {
	digits, isHex := 0, true
	for i := range len(word) {
		if word[i] >= '0' && word[i] <= '9' {
			digits++
		} else if !sbi.IsHexDigit(word[i]) {
			isHex = false
		}
	}
	const minHexID = 8 // no word has so many of the letters a to f alone
	if digits == 0 {
		return isHex && len(word) >= minHexID
	}
	return isHex || digits >= minIDDigits || sbi.IsDigits(word[strings.LastIndexAny(word, "-_:")+1:])
}

// maxURIs bounds the URIs of either kind that are taken from one request.
const maxURIs = 16

// addURI keeps a URI whose name says that it is a callback's or a context's, unless it names its subscriber itself.
func (q *request) addURI(name, value string) {
	if len(q.callbacks) >= maxURIs || len(q.references) >= maxURIs || strings.Contains(value, "/imsi-") {
		return
	}
	switch {
	case hasWord(name, "callback", "notif", "statusuri", "cburi", "vsmfpdusessionuri", "ismfpdusessionuri"):
		q.callbacks = append(q.callbacks, value)
	case name == "resourceUri", name == "resUri", hasWord(name, "contextref", "sessionref", "sessionuri", "policyuri"):
		q.references = append(q.references, value)
	}
}

// hasWord reports whether a name holds one of the words, in any case.
func hasWord(name string, words ...string) bool {
	for _, word := range words {
		for at := 0; at+len(word) <= len(name); at++ {
			if name[at]|0x20 == word[0] && strings.EqualFold(name[at:at+len(word)], word) {
				return true
			}
		}
	}
	return false
}

// readHeaderURIs takes the URIs of a vendor's headers. Those of TS 29.500 give only roots and prefixes, which all
// subscribers share.
func (q *request) readHeaderURIs() {
	headers := q.asked.Request.Headers
	for i := range headers {
		f := &headers[i]
		if len(f.Value) > len("http://") && f.Marks == 0 && !strings.HasPrefix(f.Name, sbi.Prefix) &&
			strings.HasPrefix(f.Value, "http") {
			q.addURI(f.Name, f.Value)
		}
	}
}
