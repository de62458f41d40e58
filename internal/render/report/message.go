package report

import (
	"fmt"

	"sbiscope/analyze"
	"sbiscope/decode"
	"sbiscope/internal/words"
)

const longestBody = 2000

// message writes the headers and the body of a request or a response.
func (p *page) message(heading string, m *analyze.Message) {
	if m == nil {
		return
	}
	p.blank()
	p.paragraph(plain, "", 0, bold, fmt.Sprintf("Frame %d: %s", m.Frame, heading))
	for _, f := range append(m.Headers[:len(m.Headers):len(m.Headers)], m.Trailers...) {
		name, value, note := f.Name, f.Value, ""
		if f.Marks&decode.NameUnknown != 0 {
			name = "(unknown)"
		}
		if f.Marks&decode.ValueUnknown != 0 {
			value = "(unknown)"
		}
		if f.Marks&decode.Inferred != 0 {
			note = "  (inferred)"
		}
		p.lines = append(p.lines, "  "+p.paint(dim, name+":")+" "+p.paint(plain, value)+p.paint(yellow, note))
	}
	if m.HeadersCut {
		p.lines = append(p.lines, "  "+p.paint(yellow, "(further fields are missing)"))
	}
	if body := words.Clip(string(m.Body), longestBody); body != "" {
		p.lines = append(p.lines, "  "+p.paint(plain, body))
	}
	if m.BodyCut {
		p.lines = append(p.lines, "  "+p.paint(yellow, "(the body is not whole)"))
	}
}
