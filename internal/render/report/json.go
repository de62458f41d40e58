package report

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"regexp"
)

// controls matches what a terminal acts on, and what reorders its text. The encoders of JSON and HTML leave some of that as it is.
var controls = regexp.MustCompile(`[\x00-\x08\x0b-\x1f\x{7f}-\x{9f}\x{202a}-\x{202e}\x{2066}-\x{2069}]`)

// HTML writes a page with its control characters spelt out, since standard output may be a terminal.
func HTML(w io.Writer, page []byte) error {
	_, err := w.Write(spellControls(page))
	return err
}

func spellControls(text []byte) []byte {
	return controls.ReplaceAllFunc(text, func(c []byte) []byte { return fmt.Appendf(nil, `\u%04x`, []rune(string(c))[0]) })
}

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
	if bytes.IndexByte(text, 0x7f) >= 0 || bytes.IndexByte(text, 0xc2) >= 0 || bytes.IndexByte(text, 0xe2) >= 0 {
		safe = spellControls(text)
	}
	_, err := e.w.Write(safe)
	return len(text), err
}
