package report

import (
	"cmp"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"sbiscope/analyze"
	"sbiscope/internal/words"
)

// Subscriber is all that a capture shows of one subscriber.
type Subscriber struct {
	ID string `json:"subscriber"`
	// OtherIDs lists the SUCIs and GPSIs that are tied to it.
	OtherIDs []string `json:"other_ids,omitempty"`
	// Traces are in the order in which they began. There is at least one.
	Traces []*analyze.Trace `json:"traces"`
}

const (
	// idDigits of a trace's ID tell it from millions of others.
	idDigits  = 8
	clockForm = "15:04:05.000"
	// callMargin holds the time and the ID.
	callMargin = len(clockForm) + 1 + idDigits + 2
	// minCallNote is room for a short operation and its status, and fullCallNote for nearly any.
	minCallNote, fullCallNote = 32, 54
	// minCallLane is room for a head such as UDM2, and maxCallLane for any type.
	minCallLane, maxCallLane = 5, 9
	// minPause is a silence that sets two procedures apart.
	minPause = time.Second
	// maxOtherIDs keeps the head short where each registration has brought a new SUCI.
	maxOtherIDs = 3
	maxIDWidth  = 40
	// maxNesting bounds the indent of a note.
	maxNesting = 4
)

// Write draws the requests as one ladder. Relays get their lanes only under Style.All.
func (s Subscriber) Write(w io.Writer, style Style) error {
	p := newPage(style)
	var nodes []*analyze.Node
	for _, t := range s.Traces {
		nodes = append(nodes, t.Route...)
	}
	p.shortenNames(nodes, nil)
	c := newCalls(s, p.All, false)
	if !p.All && (len(c.lanes)-1)*minCallLane > p.Width-callMargin-minCallNote {
		c = newCalls(s, false, true)
	}
	s.head(p)
	p.blank()
	heads := c.heads()
	for i, l := range c.lanes {
		p.paragraph(bold, "  "+heads[i], labelWidth, plain, l.legend())
	}
	p.blank()
	lane := (p.Width - callMargin - fullCallNote) / max(len(c.lanes)-1, 1)
	p.callLadder(c, heads, min(max(lane, minCallLane), maxCallLane))
	p.blank()
	hint := "--trace ID shows one request with its relays."
	if !p.All && slices.ContainsFunc(s.Traces, func(t *analyze.Trace) bool { return len(t.Route) > 2 }) {
		hint = "Relays are left out: --all draws them, and --trace ID shows one request."
	}
	p.paragraph(plain, "", 0, dim, hint)
	return p.writeTo(w)
}

func (s Subscriber) head(p *page) {
	p.paragraph(bold, "Subscriber", labelWidth, bold, s.ID)
	var others []string
	for _, id := range s.OtherIDs[:min(len(s.OtherIDs), maxOtherIDs)] {
		others = append(others, words.Clip(id, maxIDWidth))
	}
	if more := len(s.OtherIDs) - len(others); more > 0 {
		others = append(others, words.Number(more)+" more")
	}
	if len(others) > 0 {
		p.field("Also", words.List(others))
	}
	failures := 0
	for _, t := range s.Traces {
		if failed(t) {
			failures++
		}
	}
	outcome := "none failed"
	if failures > 0 {
		outcome = words.Number(failures) + " failed"
	}
	p.field("Requests", fmt.Sprintf("%s, of which %s; from %s", words.Number(len(s.Traces)), outcome,
		s.Traces[0].Start.Format("2006-01-02 15:04:05 UTC")))
}

func (p *page) callLadder(c *calls, heads []string, lane int) {
	var row strings.Builder
	for i, head := range heads {
		if i < len(heads)-1 && width(head) >= lane { // the number at its end tells it from its like
			letters := []rune(head)
			head = string(letters[:lane-2]) + string(letters[len(letters)-1:])
		}
		row.WriteString(pad(head, lane))
	}
	p.callRung("UTC", "trace", p.paint(bold, row.String()), "")
	idle := rails(len(heads), lane, nil)
	room := max(p.Width-callMargin-width(idle)-2, minCallNote-2)
	for i, r := range c.rows {
		if before := c.rows[max(i-1, 0)].at; r.at.Sub(before) >= minPause || r.at.Day() != before.Day() {
			p.callRung("", "", p.paint(dim, strings.ReplaceAll(idle, "│", "┊")), p.paint(dim, pause(before, r.at)))
		}
		indent := strings.Repeat("  ", min(r.depth, maxNesting))
		note := indent + r.note
		if r.operation != "" {
			note = indent + strings.TrimSpace(clipOperation(r.operation, room-width(note)-2)+"  "+r.note)
		}
		clock := ""
		if r.timed {
			clock = r.at.Format(clockForm)
		}
		drawing := rails(len(heads), lane, &r.shape)
		p.callRung(clock, r.trace.ID[:idDigits], p.paint(r.colour, drawing), p.paint(r.colour, note))
		for _, remark := range r.remarks {
			for _, line := range wrap(words.Printable(remark), room-width(indent)-2) {
				p.callRung("", "", idle, p.paint(cmp.Or(r.colour, yellow), indent+"  "+line))
			}
		}
	}
}

func (p *page) callRung(clock, id, drawing, note string) {
	margin := p.paint(dim, pad(pad(clock, len(clockForm)+1)+id, callMargin))
	p.lines = append(p.lines, strings.TrimRight(margin+drawing+"  "+note, " "))
}

func pause(from, to time.Time) string {
	text := to.Sub(from).Round(100*time.Millisecond).String() + " later"
	if from.Day() != to.Day() {
		text += ", on " + to.Format(time.DateOnly)
	}
	return text
}

// clipOperation drops the first segments of the path, since the last says what is asked.
func clipOperation(operation string, most int) string {
	const shortest = 12
	method, path, _ := strings.Cut(operation, " ")
	letters, room := []rune(path), max(most-width(method)-1, shortest)
	if len(letters) <= room {
		return operation
	}
	end := string(letters[len(letters)-room+1:])
	if slash := strings.IndexByte(end, '/'); slash >= 0 {
		return method + " …" + end[slash:]
	}
	return method + " " + words.Clip(path[strings.LastIndexByte(path, '/')+1:], room)
}
