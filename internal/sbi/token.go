package sbi

import (
	"encoding/base64"
	"strings"
	"time"

	"github.com/tidwall/gjson"
)

// Claims are what an access token says of itself (TS 29.510 AccessTokenClaims).
type Claims struct {
	Issuer, Subject string
	Audience        []string // one NF type, or NF instance IDs
	Scope           string
	Expires         time.Time
}

// ParseClaims reads a signed JWT, with or without "Bearer". It returns nil for an opaque or encrypted token.
func ParseClaims(token string) *Claims {
	parts := strings.Split(token, ".")
	if len(parts) != 3 {
		return nil
	}
	payload, err := base64.RawURLEncoding.DecodeString(strings.TrimRight(parts[1], "="))
	doc := gjson.ParseBytes(payload)
	if err != nil || !doc.IsObject() {
		return nil
	}
	claims := &Claims{Issuer: doc.Get("iss").Str, Subject: doc.Get("sub").Str, Audience: stringsOf(doc.Get("aud"))}
	claims.Scope = strings.Join(stringsOf(doc.Get("scope")), " ")
	// A time that RFC 3339 can't spell is as good as none.
	if exp := doc.Get("exp").Int(); exp > 0 && exp < 1<<37 {
		claims.Expires = time.Unix(exp, 0).UTC()
	}
	return claims
}

// stringsOf reads a string or an array of strings.
func stringsOf(value gjson.Result) []string {
	var all []string
	for _, item := range value.Array() {
		if item.Str != "" {
			all = append(all, item.Str)
		}
	}
	return all
}

// Params lists the claims that are set.
func (c *Claims) Params() Params {
	var params Params
	all := []Param{{"scope", c.Scope}, {"aud", strings.Join(c.Audience, " ")}, {"sub", c.Subject}, {"iss", c.Issuer}}
	for _, p := range all {
		if p.Value != "" {
			params = append(params, p)
		}
	}
	if !c.Expires.IsZero() {
		params = append(params, Param{"exp", c.Expires.Format(time.RFC3339)})
	}
	return params
}

// HasScopes reports whether the list of scopes holds every scope of wanted.
func HasScopes(list, wanted string) bool {
	padded := " " + strings.Join(strings.Fields(list), " ") + " "
	for scope := range strings.FieldsSeq(wanted) {
		if !strings.Contains(padded, " "+scope+" ") {
			return false
		}
	}
	return true
}
