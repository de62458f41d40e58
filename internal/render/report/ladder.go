package report

import (
	"cmp"
	"fmt"
	"strings"

	"sbiscope/analyze"
	"sbiscope/internal/render/label"
	"sbiscope/internal/rollup"
	"sbiscope/internal/sbi"
	"sbiscope/internal/words"
)

const (
	marginWidth, noteWidth = 18, 28
	leastLane, mostLane    = 6, 17
	stepsThatNeedNoFolding = 3
)

// ladder draws the trace's messages between the lanes of its nodes, with repeated laps folded.
func (p *page) ladder(t *analyze.Trace) {
	w := newWalk(t)
	lane := min(max((p.Width-marginWidth-noteWidth)/max(len(w.lanes)-1, 1), leastLane), mostLane)
	p.laneHeads(w.lanes, lane)
	shapes := make([]shape, len(w.steps))
	for i := range w.steps {
		shapes[i] = w.steps[i].shape
	}
	for _, lap := range rollup.FoldLaps(shapes) {
		shown := lap.Length * lap.Times
		if shown-lap.Length >= stepsThatNeedNoFolding && !p.All {
			shown = lap.Length
		}
		for _, s := range w.steps[lap.Start : lap.Start+shown] {
			note := strings.Trim(s.note+", "+s.mark, ", ")
			p.rung(s.time, s.frame, p.paint(s.colour, rails(len(w.lanes), lane, &s.shape)), p.paint(s.colour, note))
		}
		if shown < lap.Length*lap.Times {
			folded := strings.ReplaceAll(rails(len(w.lanes), lane, nil), "│", "┊")
			p.rung("", "", p.paint(dim, folded), p.paint(bold, words.Count(lap.Times-1, "more lap")+" like this"))
		}
	}
	if t.LegsDropped > 0 {
		p.paragraph(plain, "", marginWidth, yellow, words.Count(t.LegsDropped, "further leg")+" were counted and not kept.")
	}
}

func (p *page) rung(time, frame, drawing, note string) {
	p.lines = append(p.lines, strings.TrimRight(p.paint(dim, fmt.Sprintf("%8s %7s  ", time, frame))+drawing+"  "+note, " "))
}

// laneHeads writes each lane's type, name and address above it, and in a legend what does not fit.
func (p *page) laneHeads(lanes []*analyze.Node, lane int) {
	var types, names, addresses strings.Builder
	var legend []string
	short := label.ForNodes(lanes)
	for i, n := range lanes {
		room := lane - 1
		if i == len(lanes)-1 {
			room = noteWidth
		}
		name := words.Printable(n.Name)
		if sbi.IsUUID(name) {
			name = ""
		} else if width(name) > room {
			name = words.Printable(short.Short(n.Name))
		}
		kind, address := words.Printable(cmp.Or(n.Type, "node")), cmp.Or(n.Address, "not seen")
		if width(name) > room || width(address) > room {
			kind, name, address = fmt.Sprintf("%d:%s", i+1, kind), "", ""
			legend = append(legend, fmt.Sprintf("%d: %s", i+1, withAddress(n)))
		}
		types.WriteString(pad(words.Clip(kind, room), lane))
		names.WriteString(pad(name, lane))
		addresses.WriteString(pad(address, lane))
	}
	if len(legend) > 0 {
		p.paragraph(plain, "", marginWidth, dim, strings.Join(legend, "; "))
	}
	for _, row := range []*strings.Builder{&types, &names} {
		if text := strings.TrimRight(row.String(), " "); text != "" {
			p.rung("", "", p.paint(bold, text), "")
		}
	}
	p.rung("ms", "frame", p.paint(dim, addresses.String()), "")
}

// rails draws the lanes, and across them the arrow of a step where one is given.
func rails(lanes, lane int, s *shape) string {
	cells := []rune(strings.Repeat(pad("│", lane), lanes))[:(lanes-1)*lane+1]
	if s == nil {
		return string(cells)
	}
	from, to := s.from*lane, s.to*lane
	if from == to {
		cells[from] = '↺'
		return string(cells)
	}
	line := '─'
	if s.unseen || s.broken {
		line = '╌'
	}
	for at := min(from, to) + 1; at < max(from, to); at++ {
		cells[at] = line
	}
	head, tip := to-1, '>'
	if cells[from] = '├'; to < from {
		head, tip, cells[from] = to+1, '<', '┤'
	}
	if cells[head] = tip; s.broken {
		cells[head] = '×'
	}
	return string(cells)
}
