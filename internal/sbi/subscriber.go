package sbi

import (
	"bytes"
	"strings"
)

// subscriberKind gives the placeholder of a subscriber's identifier (TS 29.571 clause 5.3.2), or "" for other text.
func subscriberKind(text string) string {
	prefix, rest, _ := strings.Cut(text, "-")
	if rest == "" {
		// OAI sends an IMSI without its prefix.
		if len(text) == 15 && strings.Trim(text, "0123456789") == "" {
			return "{supi}"
		}
		return ""
	}
	switch prefix {
	case "nai", "gci", "gli":
		return "{supi}"
	case "extid":
		return "{gpsi}"
	}
	if !isDigit(rest[0]) {
		return ""
	}
	switch prefix {
	case "imsi":
		return "{supi}"
	case "suci":
		return "{suci}"
	case "msisdn":
		return "{gpsi}"
	case "imei", "imeisv":
		return "{pei}"
	}
	return ""
}

// SubscriberIn returns the first subscriber's identifier in a path, a query or a header's value.
func SubscriberIn(text string) string {
	start := 0
	for i := 0; i <= len(text); i++ {
		if i < len(text) && !endsWord[text[i]] {
			continue
		}
		if word := text[start:i]; len(word) > 7 && subscriberKind(word) != "" {
			return word
		}
		start = i + 1
	}
	return ""
}

var endsWord = [256]bool{'/': true, '?': true, '&': true, '=': true, ';': true, ',': true, ' ': true}

// SubscriberInBody returns the value of the first "supi" or "supiOrSuci" member, or else of "gpsi".
func SubscriberInBody(body []byte) string {
	for _, member := range [...]string{`"supi"`, `"supiOrSuci"`, `"gpsi"`} {
		_, rest, ok := bytes.Cut(body, []byte(member))
		if !ok {
			continue
		}
		if rest = bytes.TrimLeft(rest, ": \t\r\n"); len(rest) > 0 && rest[0] == '"' {
			if value, _, closed := bytes.Cut(rest[1:], []byte{'"'}); closed && len(value) <= 256 {
				return string(value)
			}
		}
	}
	return ""
}
