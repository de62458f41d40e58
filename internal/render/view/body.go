package view

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"regexp"
	"strings"
	"unicode"
	"unicode/utf8"

	"sbiscope/analyze"
	"sbiscope/internal/sbi"
	"sbiscope/internal/words"
)

const (
	dumpedBytes = 4096
	// deepestJSON bounds indentation, which grows with the square of the depth.
	deepestJSON = 40
)

// bodyPart is a body, or one part of a multipart body, ready to be read.
type bodyPart struct {
	Label  string
	Tokens []token
	Binary bool
}

// token is a run of text with its class in the style sheet.
type token struct{ Class, Text string }

func bodyParts(m *analyze.Message) []bodyPart {
	if len(m.Body) == 0 {
		return nil
	}
	contentType := ""
	for _, f := range m.Headers {
		if f.Name == "content-type" {
			contentType = f.Value
		}
	}
	var parts []bodyPart
	for _, part := range sbi.Parts(contentType, m.Body) {
		parts = append(parts, formatPart(strings.TrimSpace(part.ContentType+" "+part.ContentID), part.Body))
	}
	if parts == nil {
		return []bodyPart{formatPart("", m.Body)}
	}
	return parts
}

func formatPart(label string, body []byte) bodyPart {
	var indented bytes.Buffer
	control := func(r rune) bool { return unicode.IsControl(r) && !unicode.IsSpace(r) }
	switch {
	case depth(body) <= deepestJSON && json.Indent(&indented, bytes.TrimSpace(body), "", "  ") == nil:
		return bodyPart{Label: label, Tokens: tokenize(indented.String(), jsonToken)}
	case utf8.Valid(withoutCutRune(body)) && !bytes.ContainsFunc(body, control):
		return bodyPart{Label: label, Tokens: tokenize(string(body), maskToken)}
	}
	dump := hex.Dump(body[:min(len(body), dumpedBytes)])
	if more := len(body) - dumpedBytes; more > 0 {
		dump += "… and " + words.Count(more, "more byte")
	}
	return bodyPart{Label: label, Tokens: []token{{"", dump}}, Binary: true}
}

// withoutCutRune drops the start of a character in which a cut body ends.
func withoutCutRune(body []byte) []byte {
	for back := 1; back < utf8.UTFMax && back < len(body); back++ {
		if tail := body[len(body)-back:]; !utf8.FullRune(tail) {
			return body[:len(body)-back]
		}
	}
	return body
}

// depth gives the deepest nesting of brackets outside strings.
func depth(text []byte) (deepest int) {
	level, quoted := 0, false
	for i := 0; i < len(text); i++ {
		switch c := text[i]; {
		case c == '\\':
			i++
		case c == '"':
			quoted = !quoted
		case quoted:
		case c == '{' || c == '[':
			level++
			deepest = max(deepest, level)
		case c == '}' || c == ']':
			level--
		}
	}
	return deepest
}

var (
	jsonToken = regexp.MustCompile(`"(?:[^"\\]|\\.)*":?|[\w.+-]+`)
	maskToken = regexp.MustCompile(regexp.QuoteMeta(words.Masked))
)

func tokenize(text string, pattern *regexp.Regexp) (tokens []token) {
	at := 0
	for _, match := range pattern.FindAllStringIndex(text, -1) {
		word, class := text[match[0]:match[1]], "literal"
		switch {
		case strings.HasSuffix(word, ":"):
			class = "key"
		case strings.Trim(word, `"`) == words.Masked:
			class = "masked"
		case word[0] == '"':
			class = "string"
		}
		tokens, at = append(tokens, token{"", text[at:match[0]]}, token{class, word}), match[1]
	}
	return append(tokens, token{"", text[at:]})
}
