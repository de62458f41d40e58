package mask

import (
	"bytes"
	"io"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/klauspost/compress/gzip"

	"sbiscope/decode"
	"sbiscope/internal/sbi"
)

// maxInflated bounds a body that is inflated here because its Content-Encoding was lost.
const maxInflated = 64 << 10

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
		body, err = io.ReadAll(io.LimitReader(inflater, maxInflated))
		whole = whole && err == nil && len(body) < maxInflated
	} else if body[0] != '{' && isEncoded(message.Headers) {
		return nil, false // it can't be searched for secrets
	}
	if m.subscribers != nil {
		body = withoutBinary(body)
	}
	// What is neither JSON nor multipart may be an error in plain text or HTML.
	start := byteAt(body, space.skip(body, 0))
	isProse := start != '{' && start != '[' && start != '-'
	masked, _ := m.hide(body, isProse)
	return masked, whole
}

// withoutBinary drops binary content: a NAS or NGAP part can hold identifiers in a packed form.
func withoutBinary(body []byte) []byte {
	const blankLine = "\r\n\r\n"
	for _, part := range sbi.Parts("", body) {
		at := bytes.Index(body, append([]byte(blankLine), part.Body...))
		if at >= 0 && len(part.Body) > 0 && !strings.Contains(part.ContentType, "json") {
			at += len(blankLine)
			body = slices.Concat(body[:at], []byte(Hidden), body[at+len(part.Body):])
		}
	}
	binary := bytes.IndexFunc(body, func(r rune) bool { return r == utf8.RuneError || (r < ' ' && !space[r]) })
	if binary >= 0 {
		body = append(body[:binary:binary], Hidden...)
	}
	return body
}

func isEncoded(headers []decode.Field) bool {
	return slices.ContainsFunc(headers, func(f decode.Field) bool {
		return f.Name == "content-encoding" && f.Value != "identity" &&
			!strings.Contains(strings.ToLower(f.Value), "gzip")
	})
}
