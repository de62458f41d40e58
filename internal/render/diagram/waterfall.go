package diagram

import (
	"cmp"
	"fmt"
	"html/template"
	"slices"

	"sbiscope/analyze"
	"sbiscope/internal/words"
)

const (
	barRow                    = 26.0
	barsEnd                   = percent(79)
	minWaterfallWidth         = 640.0 // as in the style sheet
	nameColumn                = 72.0
	maxBarsStart              = percent(52)
	ownColumn, durationColumn = percent(89), percent(98.5)
)

// Waterfall draws a bar for each leg. Its solid part is the time in which the node waited for no other.
func Waterfall(t *analyze.Trace, options TraceOptions) template.HTML {
	j := newJourney(t, options)
	hops := slices.DeleteFunc(j.hops, func(h *hop) bool { return h.leg == nil })
	if len(hops) == 0 {
		return ""
	}
	slices.SortStableFunc(hops, func(a, b *hop) int { return cmp.Compare(a.leg.OffsetMS, b.leg.OffsetMS) })
	w := waterfall{options: options, children: make(map[int][]*analyze.Leg), span: 0.001, names: j.names, start: 29}
	var rows [][]*hop // one leg, or a run of folded ones
	for _, h := range hops {
		nameEnd := nameColumn + textWidth(w.names.name(h.to)) + 8
		w.start = min(max(w.start, percent(100*nameEnd/minWaterfallWidth)), maxBarsStart)
		w.span = max(w.span, h.leg.OffsetMS+h.leg.DurationMS)
		if h.leg.Parent != nil {
			w.children[*h.leg.Parent] = append(w.children[*h.leg.Parent], h.leg)
		}
		if last := len(rows) - 1; last >= 0 && h.lap > 0 && rows[last][0].lap > 0 {
			rows[last] = append(rows[last], h)
		} else {
			rows = append(rows, []*hop{h})
		}
	}

	height := barRow*float64(len(rows)+1) + 8
	w.open("svg", "class", "waterfall", "role", "group", "aria-label", "Time per node", "width", "100%", "height", height)
	w.axis(height)
	for i, row := range rows {
		if top := barRow * float64(i+1); row[0].lap > 0 {
			w.fold(row, top)
		} else {
			w.bar(row[0], top)
		}
	}
	return w.html()
}

type waterfall struct {
	canvas
	options  TraceOptions
	children map[int][]*analyze.Leg
	span     float64
	names    namer
	start    percent // of the bars
}

func (w *waterfall) x(ms float64) percent {
	return w.start + (barsEnd-w.start)*percent(min(max(ms/w.span, 0), 1))
}

func (w *waterfall) axis(height float64) {
	const tickWidth = 10 // per cent
	parts := min(4, int((barsEnd-w.start)/tickWidth))
	for i := range parts + 1 {
		ms := w.span * float64(i) / float64(parts)
		w.shape("line", "class", "grid", "x1", w.x(ms), "x2", w.x(ms), "y1", 22, "y2", height-6)
		w.text(w.x(ms), 16, "middle muted", words.Millis(ms))
	}
	w.text(ownColumn, 16, "end muted", "in node")
	w.text(durationColumn, 16, "end muted", "total")
}

func (w *waterfall) stretch(class string, fromMS, toMS, top float64) {
	w.shape("rect", "class", class, "x", w.x(fromMS), "y", top+7, "width", max(w.x(toMS)-w.x(fromMS), 0.15), "height", barRow-14)
}

func (w *waterfall) bar(h *hop, top float64) {
	leg, end := h.leg, h.leg.OffsetMS+h.leg.DurationMS
	tooltip := fmt.Sprintf("%s: %s in the node, of %s", Describe(h.to), words.Millis(leg.NodeMS), words.Millis(leg.DurationMS))
	w.link(w.options.href(Message{Leg: h.index}), tooltip, "class", "bar")
	w.shape("rect", "class", "row", "y", top, "width", "100%", "height", barRow)
	w.text(14.0, top+17, "type", words.Clip(typeOf(h.to), 6))
	w.text(nameColumn, top+17, "", w.names.name(h.to))
	w.stretch("own", leg.OffsetMS, end, top)
	for _, child := range w.children[h.index] {
		if child.OffsetMS < end {
			w.stretch("waiting", child.OffsetMS, min(child.OffsetMS+child.DurationMS, end), top)
		}
	}
	w.text(ownColumn, top+17, "end", words.Millis(leg.NodeMS))
	w.text(durationColumn, top+17, "end muted", words.Millis(leg.DurationMS))
	w.close()
}

func (w *waterfall) fold(hops []*hop, top float64) {
	own := 0.0
	for _, h := range hops {
		own += h.leg.NodeMS
	}
	text, first := foldedLaps(len(hops), hops[0].lap)+words.Count(len(hops), "leg"), hops[0].leg
	w.link(w.options.UnfoldHref, text+" folded", "class", "fold")
	w.shape("rect", "x", "1%", "y", top+2, "width", "98.5%", "height", barRow-4, "rx", 5)
	w.text(14.0, top+17, "", text)
	w.stretch("waiting", first.OffsetMS, first.OffsetMS+first.DurationMS, top)
	w.text(ownColumn, top+17, "end", words.Millis(own))
	w.close()
}
