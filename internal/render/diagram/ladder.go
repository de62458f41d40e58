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
	l.width = ladderGutter + l.laneWidth*float64(len(l.lanes)) + 8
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

func (l *ladder) heads() {
	loop, letters := loopOf(l.trace), int(l.laneWidth/7.6)
	l.open("svg", "class", "ladder heads", "role", "group", "aria-label", "Nodes", "width", l.width, "height", 66)
	l.text(12.0, 58, "muted", "ms")
	for lane, n := range l.lanes {
		fault := loop != nil && SameNode(n, loop.Node)
		l.anchor(l.x(lane), 8)
		l.link("", Describe(n), "class", "node"+when(fault, "fault")+when(n.Inferred, "inferred"))
		l.shape("rect", "x", 3-l.laneWidth/2, "width", l.laneWidth-6, "height", 54, "rx", 7)
		title := typeOf(n)
		if fault {
			title = words.Clip(title, 4) + " · " + strings.Replace(Blame(loop.Confidence), "likely at", "likely", 1)
		}
		l.text(0.0, 17, "middle type", title)
		l.text(0.0, 32, "middle", ShortName(n, letters))
		l.text(0.0, 46, "middle muted", subtitle(n, letters))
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
	if from == to {
		l.anchor(l.x(from), y)
		l.text(-9.0, -2, "end halo label", words.Clip(above, 30))
		l.text(-9.0, 12, "end halo note", below)
		l.close()
	} else {
		middle := (l.x(from) + l.x(to)) / 2
		l.text(middle, y-6, "middle halo label", above)
		if r.response && r.originates { // "here" must stand at the node that it means
			l.beside(from, to > from, y+16, below)
		} else {
			l.text(middle, y+14, "middle halo note", below)
		}
	}
	l.close()
}

// beside writes a note to the right or the left of a lane.
func (l *ladder) beside(lane int, right bool, y float64, note string) {
	l.anchor(l.x(lane), y)
	if right {
		l.text(9.0, 0, "halo note", note)
	} else {
		l.text(-9.0, 0, "end halo note", note)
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
