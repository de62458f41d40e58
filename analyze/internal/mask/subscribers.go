package mask

import (
	"bytes"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"hash"
	"net/url"
	"regexp"
	"strings"
	"unicode/utf8"

	"sbiscope/analyze/internal/leg"
	"sbiscope/internal/sbi"
)

// identifier matches SUPI, SUCI, GPSI and PEI as TS 29.571 clause 5.3.2 spells
// them, also percent-encoded or cut short, and an IMSI or IMEI without its prefix,
// as a context's ID may hold one. It matches a pseudonym too, which is then left as it is.
var identifier = regexp.MustCompile(`(?i)(?:imsi|imeisv|imei|msisdn)(?:-|%2d)\d+…?|suci(?:-|%2d)\d[\w.@%-]*` +
	`|(?:\b|%22|%2f)(?:nai|gci|gli|extid)(?:-|%2d)[^\s"\\/?&;,]+|\b(?:mac|eui)(?:-[0-9a-f]{2}){6,8}|\d{15,}|` + pseudonymMark + `[0-9a-f]{16}`)

// subscriberMember holds the members whose value is a subscriber even without a prefix.
var subscriberMember = newMemberSet(`supi suci gpsi pei imsi msisdn imei imeisv supiOrSuci ueId servedGpsi servedPEI externalId subscriberIdentifier`)

// pseudonyms replaces each identifier by its kind and a keyed hash of the rest.
type pseudonyms struct {
	mac   hash.Hash
	texts leg.Memo[string, string]
}

const pseudonymMark = "anon"

func newPseudonyms(key []byte) *pseudonyms { return &pseudonyms{mac: hmac.New(sha256.New, key)} }

func (p *pseudonyms) sum(data []byte) []byte {
	p.mac.Reset()
	p.mac.Write(data)
	return p.mac.Sum(nil)[:8]
}

func (p *pseudonyms) rehash(sum uint64) uint64 {
	return binary.BigEndian.Uint64(p.sum(binary.BigEndian.AppendUint64(nil, sum)))
}

func (p *pseudonyms) of(id string) string {
	if plain, err := url.PathUnescape(id); err == nil {
		id = plain
	}
	kind, rest, prefixed := strings.Cut(id, "-")
	if !prefixed || len(kind) > len("msisdn") || strings.ContainsAny(kind, "0123456789") {
		return pseudonymMark + hex.EncodeToString(p.sum([]byte(id)))
	}
	return strings.ToLower(kind) + "-" + pseudonymMark + hex.EncodeToString(p.sum([]byte(rest)))
}

func (p *pseudonyms) match(found string) string {
	if strings.HasPrefix(found, pseudonymMark) {
		return found
	}
	lead, tail := "", ""
	if found[0] == '%' {
		lead, found = found[:3], found[3:]
	}
	if end := strings.Index(found, "%22"); end >= 0 {
		found, tail = found[:end], p.replaceAll(found[end:])
	}
	if _, rest, _ := strings.Cut(found, "-"); strings.HasPrefix(rest, pseudonymMark) && len(rest) == len(pseudonymMark)+16 {
		return lead + found + tail
	}
	return lead + p.of(found) + tail
}

func (p *pseudonyms) replaceAll(text string) string {
	return identifier.ReplaceAllStringFunc(text, p.match)
}

var queryIdentifier = regexp.MustCompile(`[?&](?:supi|gpsi|pei|imsi|msisdn|ue-id)=\d+`)

func (p *pseudonyms) text(text string) string {
	return p.texts.Get(text, func(text string) string {
		return queryIdentifier.ReplaceAllStringFunc(p.replaceAll(text), func(param string) string {
			name, value, _ := strings.Cut(param, "=")
			return name + "=" + p.of(value)
		})
	})
}

// body also drops binary content: a NAS or NGAP part can hold identifiers in a packed form.
func (p *pseudonyms) body(body []byte) []byte {
	parts := sbi.Parts("", body)
	for _, part := range parts {
		if at := bytes.Index(body, append([]byte("\r\n\r\n"), part.Body...)); at >= 0 && len(part.Body) > 0 && !strings.Contains(part.ContentType, "json") {
			body = bytes.Join([][]byte{body[:at+4], body[at+4+len(part.Body):]}, []byte(Hidden))
		}
	}
	if binary := bytes.IndexFunc(body, func(r rune) bool { return r == utf8.RuneError || (r < ' ' && !strings.ContainsRune("\t\r\n", r)) }); binary >= 0 {
		body = append(body[:binary:binary], Hidden...)
	}
	body = hideMembers(body, subscriberMember, func(value []byte) string { return p.of(string(value)) })
	return []byte(p.replaceAll(string(body)))
}
