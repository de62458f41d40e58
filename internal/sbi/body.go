package sbi

import (
	"bytes"
	"io"
	"iter"
	"mime"
	"mime/multipart"
	"strings"
	"unsafe"

	"github.com/tidwall/gjson"
)

// Part is one part of a multipart body.
type Part struct {
	ContentType, ContentID string
	Body                   []byte
}

// Parts splits a multipart body as far as it is whole. It returns nil for any
// other body. Where the content type is unknown, the first line gives the boundary.
func Parts(contentType string, body []byte) []Part {
	_, params, _ := mime.ParseMediaType(contentType)
	boundary := params["boundary"]
	if first, _, _ := bytes.Cut(bytes.TrimLeft(body, "\r\n"), []byte("\r\n")); boundary == "" && bytes.HasPrefix(first, []byte("--")) {
		boundary = string(first[2:])
	}
	if boundary == "" {
		return nil
	}
	var parts []Part
	reader := multipart.NewReader(bytes.NewReader(body), boundary)
	for {
		part, err := reader.NextRawPart()
		if err != nil {
			return parts
		}
		content, _ := io.ReadAll(part) // a part that is cut off keeps what there is
		parts = append(parts, Part{part.Header.Get("Content-Type"), part.Header.Get("Content-Id"), content})
	}
}

// JSON returns the JSON document of a body: the body itself, or its first JSON part.
func JSON(body []byte) gjson.Result {
	if text := bytes.TrimLeft(body, " \t\r\n"); len(text) > 0 && text[0] == '{' {
		return gjson.ParseBytes(text)
	}
	for _, part := range Parts("", body) {
		if strings.Contains(part.ContentType, "json") {
			return gjson.ParseBytes(part.Body)
		}
	}
	return gjson.Result{}
}

// Strings yields each string value of a JSON body, or of the first JSON part of a multipart one, at any depth, with
// the name before it. The items of a list have the list's name. Escapes stay as they are. Both strings share the
// body's memory, which must not change.
func Strings(body []byte) iter.Seq2[string, string] {
	return func(yield func(name, value string) bool) {
		text, name := jsonText(unsafe.String(unsafe.SliceData(body), len(body))), ""
		for at := 0; at < len(text); at++ {
			if text[at] != '"' {
				continue
			}
			from := at + 1
			at = closingQuote(text, from)
			if at < 0 {
				return
			}
			next := at + 1
			for next < len(text) && text[next] <= ' ' {
				next++
			}
			if next < len(text) && text[next] == ':' {
				name = text[from:at]
			} else if !yield(name, text[from:at]) {
				return
			}
		}
	}
}

// closingQuote returns the end of the JSON string whose content starts at from, or -1.
func closingQuote(text string, from int) int {
	for at := from; ; at++ {
		length := strings.IndexByte(text[at:], '"')
		if length < 0 {
			return -1
		}
		at += length
		escapes := 0
		for text[at-1-escapes] == '\\' {
			escapes++
		}
		if escapes%2 == 0 {
			return at
		}
	}
}

// jsonText finds the JSON in a body without copying it.
func jsonText(body string) string {
	body = strings.TrimLeft(body, " \t\r\n")
	if body == "" || body[0] == '{' || body[0] == '[' {
		return body
	}
	_, part, _ := strings.Cut(body, "json")
	_, part, _ = strings.Cut(part, "\r\n\r\n")
	part, _, _ = strings.Cut(part, "\r\n--")
	return part
}

// Problem is what an error's ProblemDetails or a redirect's RedirectResponse says (TS 29.571).
type Problem struct {
	Cause, Detail string
	InvalidParams []string
	// NextRelay is the apiRoot in targetScp or targetSepp.
	NextRelay string
}

// ParseProblem reads the body of an error or a redirect.
func ParseProblem(body []byte) Problem {
	doc := JSON(body)
	nested := doc.Get("error")
	if nested.IsObject() { // as the SMF and AMF APIs wrap it
		doc = nested
	}
	var p Problem
	title := nested.Str // an OAuth error code
	doc.ForEach(func(key, value gjson.Result) bool {
		switch key.Str {
		case "cause":
			p.Cause = value.Str
		case "detail", "error_description":
			p.Detail = value.Str
		case "title":
			title = value.Str
		case "targetScp", "targetSepp", "targetSCP", "targetSEPP":
			p.NextRelay = value.Str
		case "invalidParams":
			for _, item := range value.Array() {
				p.InvalidParams = append(p.InvalidParams, strings.TrimSuffix(item.Get("param").Str+": "+item.Get("reason").Str, ": "))
			}
		}
		return true
	})
	if p.Detail == "" {
		p.Detail = title
	}
	return p
}
