// Package mask hides secrets, and on request subscribers, before anything is shown or stored.
package mask

import (
	"bytes"
	"io"
	"slices"
	"strings"

	"github.com/klauspost/compress/gzip"

	"sbiscope/decode"
	"sbiscope/internal/sbi"
	"sbiscope/internal/words"
)

// Hidden stands where a secret was.
const Hidden = words.Masked

// Masker hides secrets. With a key it also replaces subscribers by pseudonyms.
type Masker struct {
	subscribers *pseudonyms
}

// New returns a Masker. key may be nil.
func New(key []byte) *Masker {
	if key == nil {
		return &Masker{}
	}
	return &Masker{newPseudonyms(key)}
}

// Text masks a path, a header's value, or a sentence that quotes one.
func (m *Masker) Text(text string) string {
	if strings.Contains(text, jwtStart) || strings.Contains(text, "token=") || strings.Contains(text, bearerMark) {
		text = string(hideBearers(hideTokens(hideFormValues([]byte(text)))))
	}
	if m.subscribers != nil {
		text = m.subscribers.text(text)
	}
	return text
}

// Subscriber masks a value that is known to identify a subscriber, whatever its form.
func (m *Masker) Subscriber(id string) string {
	if m.subscribers == nil || id == "" {
		return id
	}
	return m.subscribers.of(id)
}

// Fingerprint keeps a hash of a request from being tried against a list of subscribers.
func (m *Masker) Fingerprint(sum uint64) uint64 {
	if m.subscribers == nil {
		return sum
	}
	return m.subscribers.rehash(sum)
}

// Fields returns the fields with their values masked. It copies them only where one changes.
func (m *Masker) Fields(fields []decode.Field) []decode.Field {
	copied := false
	for i := range fields {
		value := m.value(&fields[i])
		if value == fields[i].Value {
			continue
		}
		if !copied {
			fields, copied = slices.Clone(fields), true
		}
		fields[i].Value = value
		fields[i].Marks |= decode.Masked
	}
	return fields
}

func (m *Masker) value(f *decode.Field) string {
	switch f.Name {
	case "authorization", "proxy-authorization", sbi.AccessToken, sbi.ClientCredentials, sbi.SourceClientCredentials, "cookie", "set-cookie", "x-api-key":
		return m.credentials(f.Value)
	case sbi.DiscoveryPrefix + "supi", sbi.DiscoveryPrefix + "gpsi":
		return m.Subscriber(f.Value)
	}
	// An inferred name may be wrong, so there too the value decides.
	if f.Marks&(decode.NameUnknown|decode.Inferred) != 0 && looksLikeCredentials(f.Value) {
		return m.credentials(f.Value)
	}
	return m.Text(f.Value)
}

func scheme(value string) string {
	word, _, spaced := strings.Cut(value, " ")
	if spaced && (strings.EqualFold(word, "bearer") || strings.EqualFold(word, "basic") || strings.EqualFold(word, "digest")) {
		return word + " "
	}
	return ""
}

func looksLikeCredentials(value string) bool {
	const shortestToken = 24
	if scheme(value) != "" || strings.HasPrefix(value, jwtStart) {
		return true
	}
	// Paths, media types, host names and TYPE-uuid are as long, but lack one of the three kinds of character, or have a telling one.
	opaque := len(value) >= shortestToken && value[0] != '/' && !strings.ContainsFunc(value, func(r rune) bool { return r > 127 || !inToken[r] && !strings.ContainsRune("+/=~", r) })
	if !opaque || sbi.IsUUID(value) || sbi.ParseProduct(value).Type != "" || !strings.ContainsAny(value, "0123456789") {
		return false
	}
	return !strings.ContainsAny(value, "._-/") || (value != strings.ToLower(value) && !strings.HasPrefix(value, "N"))
}

// credentials keeps the scheme and a token's claims.
func (m *Masker) credentials(value string) string {
	if value == "" {
		return ""
	}
	masked := scheme(value) + Hidden
	if claims := sbi.ParseClaims(value); claims != nil {
		for _, claim := range claims.Params() {
			masked += "; " + claim.Name + "=" + m.Text(claim.Value)
		}
	}
	return masked
}

// mostInflated bounds a body that is inflated here because its Content-Encoding was lost.
const mostInflated = 64 << 10

// Body returns a message's body masked, and whether that is all of it. The message is left as it is.
func (m *Masker) Body(message *decode.Message) (body []byte, whole bool) {
	body, whole = message.Body, !message.BodyCut && !message.BodyLost
	if len(body) == 0 {
		return nil, whole
	}
	if bytes.HasPrefix(body, []byte("\x1f\x8b")) {
		inflater, err := gzip.NewReader(bytes.NewReader(body))
		if err != nil {
			return nil, false
		}
		body, err = io.ReadAll(io.LimitReader(inflater, mostInflated))
		whole = whole && err == nil && len(body) < mostInflated
	} else if body[0] != '{' && isEncoded(message.Headers) {
		return nil, false // it can't be searched for secrets
	}
	hidden := func([]byte) string { return Hidden }
	body = hideBearers(hideTokens(hidePatched(hideMembers(body, secretMember, hidden), secretMember, hidden)))
	if len(body) > 0 && body[0] != '{' {
		body = hideFormValues(body)
	}
	if m.subscribers != nil {
		body = m.subscribers.body(body)
	}
	return body, whole
}

func isEncoded(headers []decode.Field) bool {
	return slices.ContainsFunc(headers, func(f decode.Field) bool {
		return f.Name == "content-encoding" && f.Value != "identity" && !strings.Contains(strings.ToLower(f.Value), "gzip")
	})
}
