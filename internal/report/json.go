package report

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"regexp"
)

// controls matches what encoding/json leaves as it is, though a terminal acts on it.
var controls = regexp.MustCompile(`[\x{7f}-\x{9f}]`)

// JSON writes a value and a newline. Without an indent it is one line.
func JSON(w io.Writer, value any, indent string) error {
	encoder := json.NewEncoder(controlEscaper{w})
	encoder.SetEscapeHTML(false)
	encoder.SetIndent("", indent)
	return encoder.Encode(value)
}

// controlEscaper relies on the encoder writing each value in one piece.
type controlEscaper struct {
	w io.Writer
}

func (e controlEscaper) Write(text []byte) (int, error) {
	safe := text
	if bytes.IndexByte(text, 0x7f) >= 0 || bytes.IndexByte(text, 0xc2) >= 0 {
		safe = controls.ReplaceAllFunc(text, func(c []byte) []byte { return fmt.Appendf(nil, `\u%04x`, c[len(c)-1]) })
	}
	_, err := e.w.Write(safe)
	return len(text), err
}
