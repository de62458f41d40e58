package sbi

import (
	"bytes"
	"html"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// Reason is what an error says in words, beyond the name of its status.
type Reason struct {
	Title, Detail string
	// IsPlain tells that the body is text or HTML, as a proxy's is, and no ProblemDetails. Detail holds its words.
	IsPlain bool
}

// maxPlain is how much of a page is read. A reason stands at its top.
const maxPlain = 2048

var markup = regexp.MustCompile(`(?is)<head.*?</head>|<[a-z/!][^>]*>`)

// ParseReason reads the body of an error.
func ParseReason(status int, body []byte) (r Reason) {
	switch doc := JSON(body); {
	case doc.IsObject():
		if nested := doc.Get("error"); nested.IsObject() {
			doc = nested
		}
		r.Title, r.Detail = doc.Get("title").Str, ParseProblem(body).Detail
	case len(body) > 0 && utf8.Valid(body) && !bytes.ContainsRune(body, 0):
		text := strings.ToValidUTF8(string(body[:min(len(body), maxPlain)]), "")
		if strings.HasPrefix(strings.TrimSpace(text), "<") {
			text = html.UnescapeString(markup.ReplaceAllString(text, " "))
		}
		r.Detail, r.IsPlain = strings.Join(strings.Fields(text), " "), true
	}
	saysNothing := func(text string) bool {
		text = strings.TrimSpace(strings.TrimPrefix(text, strconv.Itoa(status)))
		return strings.EqualFold(text, StatusText(status))
	}
	if saysNothing(r.Title) || r.Title == r.Detail {
		r.Title = ""
	}
	if saysNothing(r.Detail) {
		r.Detail = ""
	}
	return r
}

func (r Reason) String() string {
	if r.Title == "" || r.Detail == "" {
		return r.Title + r.Detail
	}
	return r.Title + ": " + r.Detail
}

// maxGist is enough words to tell reasons apart. Dumps of data come after them.
const maxGist = 12

var arguments = regexp.MustCompile(`\[[^]]*]|\([^)]*\)|\{.*}|"[^"]*"|\B'[^']*'`)

// Gist is the same for errors with one reason. It leaves out what looks like an argument: words with a digit or a
// slash, what stands in brackets or quotes, and a detail of one word under a title.
func (r Reason) Gist() string {
	if r.Title != "" && !strings.Contains(r.Detail, " ") {
		r.Detail = ""
	}
	text := r.String()
	if text == "" {
		return ""
	}
	words := slices.DeleteFunc(strings.Fields(arguments.ReplaceAllString(text, " ")), func(word string) bool {
		return strings.ContainsFunc(word, func(c rune) bool { return unicode.IsDigit(c) || c == '/' || c == '@' })
	})
	return strings.ToLower(strings.Join(words[:min(len(words), maxGist)], " "))
}
