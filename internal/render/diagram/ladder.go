package diagram

import (
	"cmp"
	"fmt"
	"html/template"
	"math"
	"slices"
	"strings"

	"sbiscope/analyze"
	"sbiscope/decode"
	"sbiscope/internal/words"
)

const (
	ladderGutter = 58.0  // for the times
	lanesWidth   = 700.0 // what fits beside a message on a small screen
	rungHeight   = 42.0
	// minLadderWidth holds the longest label.
	minLadderWidth = 440.0
)

// rung is one row of a ladder: a message, or a run of folded ones.
type rung struct {
	*hop
	response bool
	ms       float64
	folded   int
	dropped  int // legs that the trace counts and does not keep
}

// Ladder draws the messages of a trace between its nodes, in time order. It
// gives two drawings, so that the heads can stay in view while the rest scrolls.
func Ladder(t *analyze.Trace, options TraceOptions) template.HTML {
	l := ladder{trace: t, options: options, journey: newJourney(t, options)}
	if len(l.lanes) == 0 {
		return ""
	}
	l.laneWidth = min(max(math.Floor(lanesWidth/float64(len(l.lanes))), 116), 150)
	for _, n := range l.lanes {
		title, name, below := l.head(n)
		l.laneWidth = max(l.laneWidth, math.Ceil(max(boldWidth(title), textWidth(name), textWidth(below)))+14)
	}
	l.width = max(ladderGutter+l.laneWidth*float64(len(l.lanes))+8, minLadderWidth)
	l.heads()

	rungs := foldRungs(timeOrder(l.hops))
	if t.LegsDropped > 0 {
		deepest := len(rungs)
		for deepest > 0 && rungs[deepest-1].response {
			deepest--
		}
		rungs = slices.Insert(rungs, deepest, rung{dropped: t.LegsDropped})
	}
	height := rungHeight*float64(len(rungs)) + 12
	l.open("svg", "class", "ladder", "role", "group", "aria-label", "Messages in time order", "width", l.width, "height", height)
	for lane, n := range l.lanes {
		l.shape("line", "class", "lifeline"+when(n.Inferred, "inferred"), "x1", l.x(lane), "x2", l.x(lane), "y2", height)
	}
	for row, r := range rungs {
		if top := 4 + rungHeight*float64(row); r.folded+r.dropped > 0 {
			l.fold(r, top)
		} else {
			l.rung(r, top)
		}
	}
	return l.html()
}

// timeOrder lists the messages. One that no tap saw borrows the time of the nearest that was seen on the client's side.
func timeOrder(hops []*hop) []rung {
	var requests, responses []rung
	var seen *analyze.Leg
	made := slices.IndexFunc(hops, func(h *hop) bool { return h.originates })
	for i, h := range hops {
		seen = cmp.Or(h.leg, seen)
		if seen == nil {
			requests = append(requests, rung{hop: h, ms: math.Inf(-1)})
			continue
		}
		requests = append(requests, rung{hop: h, ms: seen.OffsetMS})
		if h.leg != nil || (i <= made && seen.Status >= 400) {
			end := seen.OffsetMS + seen.DurationMS
			if seen.Outcome == decode.Unseen {
				end = math.Inf(1)
			}
			responses = append(responses, rung{hop: h, response: true, ms: end})
		}
	}
	slices.Reverse(responses)
	rungs := slices.Concat(requests, responses)
	slices.SortStableFunc(rungs, func(a, b rung) int { return cmp.Compare(math.Round(a.ms*1000), math.Round(b.ms*1000)) })
	return rungs
}

func foldRungs(all []rung) []rung {
	var rungs []rung
	for _, r := range all {
		if r.lap > 0 {
			if last := len(rungs) - 1; last >= 0 && rungs[last].folded > 0 && rungs[last].response == r.response {
				rungs[last].folded++
				continue
			}
			r.folded = 1
		}
		rungs = append(rungs, r)
	}
	return rungs
}

type ladder struct {
	canvas
	journey
	trace            *analyze.Trace
	options          TraceOptions
	width, laneWidth float64
}

func (l *ladder) x(lane int) percent {
	return percent(100 * (ladderGutter + l.laneWidth*(float64(lane)+0.5)) / l.width)
}

// head gives the three lines above a lane.
func (l *ladder) head(n *analyze.Node) (title, name, below string) {
	title = typeOf(n)
	if l.fault.marks(n) {
		title += " · " + Blame(l.fault.Confidence)
	}
	return title, l.names.name(n), l.fault.subtitle(n, l.names)
}

func (l *ladder) heads() {
	l.open("svg", "class", "ladder heads", "role", "group", "aria-label", "Nodes", "width", l.width, "height", 66)
	l.text(12.0, 58, "muted", "ms")
	for lane, n := range l.lanes {
		l.anchor(l.x(lane), 8)
		l.link("", Describe(n), "class", "node"+when(l.fault.marks(n), l.fault.class())+when(n.Inferred, "inferred"))
		l.shape("rect", "x", 3-l.laneWidth/2, "width", l.laneWidth-6, "height", 54, "rx", 7)
		title, name, below := l.head(n)
		l.text(0.0, 17, "middle type", title)
		l.text(0.0, 32, "middle", name)
		l.text(0.0, 47, "middle muted", below)
		l.close()
		l.close()
	}
	l.close()
}

func (l *ladder) fold(r rung, top float64) {
	noun := "request"
	if r.response {
		noun = "response"
	}
	text, href := "Past the limit, counted and not kept: "+words.Count(r.dropped, "more leg"), ""
	if r.dropped == 0 {
		text, href = foldedLaps(r.folded, r.lap)+words.Count(r.folded, noun)+" folded", l.options.UnfoldHref
	}
	l.link(href, text, "class", "fold")
	l.shape("rect", "x", "1%", "y", top+8, "width", "98%", "height", rungHeight-14, "rx", 6)
	l.text(percent(52), top+26, "middle", text+when(href != "", "· show all"))
	l.close()
}

func (l *ladder) rung(r rung, top float64) {
	message, from, to := Message{r.index, r.response}, r.fromLane, r.toLane
	if r.response && (r.leg == nil || r.leg.Outcome != decode.Cancelled) {
		from, to = to, from
	}
	above, below, class := l.labels(r)
	href, current := "", ""
	if r.leg != nil {
		href = l.options.href(message)
		if selected := l.options.Selected; selected != nil && *selected == message {
			current = "true"
		}
	}
	tooltip := fmt.Sprintf("%v → %v: %s", l.lanes[from], l.lanes[to], strings.TrimSpace(above+"\n"+below))
	if r.leg != nil && !r.response && len(r.leg.Via) > 0 {
		tooltip += "\nVia: " + words.Clip(strings.Join(r.leg.Via, ", "), 300)
	}
	l.link(href, tooltip, "class", "arrow"+class, "aria-current", current)
	l.shape("rect", "class", "row", "y", top, "width", "100%", "height", rungHeight)
	y := top + 21
	if r.leg != nil && !math.IsInf(r.ms, 0) {
		l.text(12.0, y+4, "muted", fmt.Sprintf("%.*f", decimals(r.ms), r.ms))
	}
	l.arrow(from, to, y, r.response && r.originates)
	middle := (l.x(from) + l.x(to)) / 2
	switch {
	case from == to:
		l.beside(from, false, y-2, "label", above)
		l.beside(from, false, y+13, "note", below)
	case r.response && r.originates: // "here" must stand at the node that it means
		l.centred(middle, y-6, "label", above)
		l.beside(from, to > from, y+16, "note", below)
	default:
		l.centred(middle, y-6, "label", above)
		l.centred(middle, y+14, "note", below)
	}
	l.close()
}

// centred writes a label as near to x as the times and the edge allow.
func (l *ladder) centred(x percent, y float64, class, text string) {
	half := boldWidth(text) / 2
	x = max(min(x, percent(100*(l.width-half)/l.width)), percent(100*(ladderGutter+half)/l.width))
	l.text(x, y, "middle halo "+class, text)
}

// beside writes a label to the right or the left of a lane, or across it where there is no room.
func (l *ladder) beside(lane int, right bool, y float64, class, text string) {
	const gap = 9.0
	x, width := l.width*float64(l.x(lane))/100, gap+boldWidth(text)
	if right && x+width > l.width || !right && x-width < ladderGutter {
		l.centred(l.x(lane), y, class, text)
		return
	}
	l.anchor(l.x(lane), y)
	if right {
		l.text(gap, 0, "halo "+class, text)
	} else {
		l.text(-gap, 0, "end halo "+class, text)
	}
	l.close()
}

func decimals(ms float64) int {
	if ms >= 100 {
		return 0
	}
	return 2
}

// arrow draws the line of a message. A diamond at its tail marks where an error was made.
func (l *ladder) arrow(from, to int, y float64, diamond bool) {
	tip, angle := point{}, 0.0
	if to <= from {
		angle = math.Pi
	}
	if from != to {
		l.shape("line", "class", "line", "x1", l.x(from), "x2", l.x(to), "y1", y, "y2", y)
	}
	l.anchor(l.x(to), y)
	if from == to {
		tip.y = 8
		l.shape("path", "class", "line", "d", "M0 -8h26a8 8 0 0 1 0 16h-26")
	}
	l.arrowhead(tip.polar(1.5, angle), angle)
	l.close()
	if diamond {
		l.anchor(l.x(from), y)
		l.shape("path", "class", "tip", "d", "M0 -7l7 7l-7 7l-7 -7z")
		l.close()
	}
}
