package analyze

import (
	"encoding/base64"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"sbiscope/decode"
	"sbiscope/internal/sbi"
)

// MarshalJSON writes the message as docs/output.md describes it. A body that is
// not UTF-8 comes twice: readable in "body", and exact in "body_base64".
func (m *Message) MarshalJSON() ([]byte, error) {
	out := make([]byte, 0, 128+96*len(m.Headers)+2*len(m.Body))
	out = strconv.AppendInt(append(out, `{"frame":`...), m.Frame, 10)
	if m.File != "" {
		out = appendString(append(out, `,"file":`...), m.File)
	}
	out = append(m.Time.AppendFormat(append(out, `,"time":"`...), time.RFC3339Nano), '"')
	out = appendFields(append(out, `,"headers":`...), m.Headers)
	if m.HeadersCut {
		out = append(out, `,"headers_cut":true`...)
	}
	if len(m.Trailers) > 0 {
		out = appendFields(append(out, `,"trailers":`...), m.Trailers)
	}
	out = appendParsed(out, m.Headers)
	out = appendString(append(out, `,"body":`...), string(m.Body))
	if !utf8.Valid(m.Body) {
		out = append(base64.StdEncoding.AppendEncode(append(out, `,"body_base64":"`...), m.Body), '"')
	}
	out = strconv.AppendInt(append(out, `,"body_size":`...), m.BodySize, 10)
	if m.BodyCut {
		out = append(out, `,"body_cut":true`...)
	}
	return append(out, '}'), nil
}

func appendFields(out []byte, fields []decode.Field) []byte {
	out = append(out, '[')
	for i := range fields {
		f := &fields[i]
		if i > 0 {
			out = append(out, ',')
		}
		out = appendKnown(append(out, `{"name":`...), f.Name, f.Marks&decode.NameUnknown == 0)
		out = appendKnown(append(out, `,"value":`...), f.Value, f.Marks&decode.ValueUnknown == 0)
		// JSON can't hold bytes that are not UTF-8, and a field without a mark must be exact.
		if f.Marks&decode.Inferred != 0 || !utf8.ValidString(f.Value) || !utf8.ValidString(f.Name) {
			out = append(out, `,"inferred":true`...)
		}
		if f.Marks&decode.Masked != 0 {
			out = append(out, `,"masked":true`...)
		}
		out = append(out, '}')
	}
	return append(out, ']')
}

// appendParsed adds the parts of each 3gpp-Sbi header, if there is any.
func appendParsed(out []byte, fields []decode.Field) []byte {
	opening := `,"sbi":[`
	for i := range fields {
		if !strings.HasPrefix(fields[i].Name, sbi.Prefix) || fields[i].Marks&decode.ValueUnknown != 0 {
			continue
		}
		params, err := sbi.ParseHeader(fields[i].Name, fields[i].Value)
		if len(params) == 0 && err == nil {
			continue
		}
		out = appendString(append(append(out, opening...), `{"header":`...), fields[i].Name)
		out, opening = append(out, `,"params":[`...), ","
		for j, p := range params {
			if j > 0 {
				out = append(out, ',')
			}
			out = appendString(append(out, `{"name":`...), p.Name)
			out = append(appendString(append(out, `,"value":`...), p.Value), '}')
		}
		if out = append(out, ']'); err != nil {
			out = appendString(append(out, `,"malformed":`...), err.Error())
		}
		out = append(out, '}')
	}
	if opening == "," {
		out = append(out, ']')
	}
	return out
}

func appendKnown(out []byte, text string, known bool) []byte {
	if !known {
		return append(out, "null"...)
	}
	return appendString(out, text)
}

// appendString quotes text for JSON, and escapes all that a terminal would act on.
func appendString(out []byte, text string) []byte {
	const hex = "0123456789abcdef"
	out = append(out, '"')
	for {
		run := 0
		for run < len(text) && plain[text[run]] {
			run++
		}
		if out = append(out, text[:run]...); run == len(text) {
			return append(out, '"')
		}
		r, size := utf8.DecodeRuneInString(text[run:])
		switch text = text[run+size:]; {
		case r == '"' || r == '\\':
			out = append(out, '\\', byte(r))
		case r < 0xa0 || unicode.Is(unicode.Bidi_Control, r):
			out = append(out, '\\', 'u', hex[r>>12], hex[r>>8&15], hex[r>>4&15], hex[r&15])
		default:
			out = utf8.AppendRune(out, r)
		}
	}
}

// plain holds the bytes that stand for themselves in a JSON string.
var plain = func() (set [256]bool) {
	for c := ' '; c <= '~'; c++ {
		set[c] = c != '"' && c != '\\'
	}
	return set
}()
