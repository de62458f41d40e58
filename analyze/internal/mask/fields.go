package mask

import (
	"slices"
	"strings"

	"github.com/zeebo/xxh3"

	"sbiscope/decode"
	"sbiscope/internal/sbi"
)

// Fields returns the fields with their values masked. It copies them only where one changes.
func (m *Masker) Fields(fields []decode.Field) []decode.Field {
	copied := false
	for i := range fields {
		name, value := fields[i].Name, m.value(&fields[i])
		if m.subscribers != nil {
			name = m.Text(name)
		}
		if name == fields[i].Name && value == fields[i].Value {
			continue
		}
		if !copied {
			fields, copied = slices.Clone(fields), true
		}
		fields[i].Name, fields[i].Value = name, value
		fields[i].Marks |= decode.Masked
	}
	return fields
}

func (m *Masker) value(f *decode.Field) string {
	header := &m.headers[xxh3.HashString(f.Name)%uint64(len(m.headers))]
	if header.name != f.Name {
		header.name, header.class = f.Name, classify(f.Name)
	}
	switch header.class {
	case secret:
		return m.credentials(f.Value)
	case subscriber:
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
	if spaced && slices.Contains([]string{"bearer", "basic", "digest"}, strings.ToLower(word)) {
		return word + " "
	}
	return ""
}

func looksLikeCredentials(value string) bool {
	const shortestToken = 24
	if scheme(value) != "" || strings.HasPrefix(value, jwtStart) {
		return true
	}
	// Paths, media types, host names and TYPE-uuid are as long,
	// but lack one of the three kinds of character, or have a telling one.
	opaque := len(value) >= shortestToken && value[0] != '/' && inToken.all([]byte(value))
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
