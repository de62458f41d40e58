package report

import (
	"io"
	"slices"
	"strings"
	"unicode/utf8"

	"sbiscope/analyze"
	"sbiscope/internal/render/label"
	"sbiscope/internal/sbi"
	"sbiscope/internal/words"
)

// Style tells what the reader's screen can show.
type Style struct {
	Width  int // 0 where it is not a terminal
	Colour bool
	// All lifts the limit of one screen.
	All bool
}

// The SGR parameters that the reports use.
const (
	plain  = ""
	bold   = "1"
	dim    = "2"
	red    = "1;31"
	green  = "1;32"
	yellow = "1;33"
)

const (
	defaultWidth, leastWidth, mostWidth = 110, 60, 130
	labelWidth                          = 12
	arrow                               = " → "
)

// page collects lines. Every text is made printable on its way in.
type page struct {
	Style
	lines []string
	// names, where set, shortens the names in paragraphs.
	names *label.Set
}

func newPage(style Style) *page {
	if style.Width == 0 {
		style.Width = defaultWidth
	}
	style.Width = min(max(style.Width, leastWidth), mostWidth)
	return &page{Style: style}
}

func (p *page) paint(colour, text string) string {
	if text = words.Printable(text); !p.Colour || colour == plain || text == "" {
		return text
	}
	return "\x1b[" + colour + "m" + text + "\x1b[0m"
}

func (p *page) blank() { p.lines = append(p.lines, "") }

// paragraph wraps text beside a head of a fixed width.
func (p *page) paragraph(headColour, head string, indent int, colour, text string) {
	if p.names != nil {
		text = p.names.Sentence(text)
	}
	p.inFull(headColour, head, indent, colour, text)
}

// maxPlainName is the longest name that reads well several times in a line.
const maxPlainName = 24

// shortenNames drops from later paragraphs what the long names among those of the nodes, and others, share.
func (p *page) shortenNames(nodes []*analyze.Node, others []string) {
	names := slices.Clone(others)
	for _, n := range nodes {
		names = append(names, n.Name)
	}
	isPlain := func(name string) bool { return len(name) <= maxPlainName || sbi.IsUUID(name) }
	p.names = label.New(slices.DeleteFunc(names, isPlain)...)
}

// inFull is paragraph with every name as it is.
func (p *page) inFull(headColour, head string, indent int, colour, text string) {
	lead := p.paint(headColour, head) + strings.Repeat(" ", max(indent-width(head), 0))
	for _, line := range wrap(words.Printable(text), p.Width-indent) {
		p.lines = append(p.lines, lead+p.paint(colour, line))
		lead = strings.Repeat(" ", indent)
	}
}

// field writes a labelled text, unless that is empty.
func (p *page) field(name, text string) {
	if text != "" {
		p.paragraph(dim, "  "+name, labelWidth, plain, text)
	}
}

// verbatim writes a labelled text on one line, for copying.
func (p *page) verbatim(name, text string) {
	p.lines = append(p.lines, p.paint(dim, pad("  "+name, labelWidth))+words.Printable(text))
}

func (p *page) writeTo(w io.Writer) error {
	_, err := io.WriteString(w, strings.Join(p.lines, "\n")+"\n")
	return err
}

func width(text string) int { return utf8.RuneCountInString(text) }

func pad(text string, to int) string { return text + strings.Repeat(" ", max(to-width(text), 0)) }

func wrap(text string, most int) []string {
	var lines []string
	line, nfType := "", ""
	for word := range strings.FieldsSeq(text + " \x00") {
		if bare := strings.TrimPrefix(word, "("); nfType == "" && bare == sbi.NFType(bare) {
			nfType = word + " " // stays with the name that follows it
			continue
		}
		word, nfType = strings.TrimRight(nfType+word, " \x00"), ""
		switch {
		case word == "":
		case line == "":
			line = word
		case width(line)+1+width(word) <= most:
			line += " " + word
		default:
			lines, line = append(lines, line), word
		}
	}
	return append(lines, line)
}

func colourOf(severity analyze.Severity) string {
	switch severity {
	case analyze.SeverityError:
		return red
	case analyze.SeverityWarning, analyze.SeverityFailure:
		return yellow
	case analyze.SeverityNotice:
		return dim
	default:
		return green
	}
}
