package diagram

import (
	"fmt"
	"html/template"
	"math"
	"slices"
	"strings"

	"sbiscope/analyze"
	"sbiscope/internal/kind"
	"sbiscope/internal/words"
)

const (
	ringNodeRadius = 21.0
	ringLabelWidth = 126.0
	// ringPlaces is the most nodes that a ring shows. A longer one has a place for "the rest".
	ringPlaces = 8
)

// Ring draws the cycle of an incident: where requests enter, the arrow that
// closes it, and the node at fault. It gives nothing for an incident without a cycle.
func Ring(in *analyze.Incident) template.HTML {
	if len(in.Cycle) == 0 {
		return ""
	}
	r := ring{incident: in, places: in.Cycle}
	if len(in.Cycle) > ringPlaces {
		r.places = slices.Concat(in.Cycle[:ringPlaces-3], []*analyze.Node{nil}, in.Cycle[len(in.Cycle)-2:])
	}
	r.radius = max(52, 14*float64(len(r.places))+16)
	r.centre = point{r.radius + ringNodeRadius + ringLabelWidth, r.radius + 62}
	width, height := 2*r.centre.x, r.centre.y+r.radius+8
	if len(r.places)%2 == 0 {
		height += 62 // for the label under the lowest node
	} else if len(r.places) > 3 {
		height += 26
	}

	names := words.Strings(in.Cycle)
	r.open("svg", "class", "ring", "role", "img", "width", width, "viewBox", "0 0 "+point{width, height}.String(),
		"aria-label", "Ring: "+strings.Join(names, " to ")+" and back to "+names[0])
	r.entry()
	for i := range r.places {
		r.arc(i)
		r.node(i)
	}
	r.text(r.centre.x, r.centre.y+4, "middle caption", ringWord(in.Kind))
	return r.html()
}

func ringWord(k string) string {
	if kind.RedirectLoop.Is(k) {
		return "redirects"
	}
	return "ring"
}

type ring struct {
	canvas
	incident *analyze.Incident
	places   []*analyze.Node // nil stands for the nodes left out
	centre   point
	radius   float64
}

// angle places the first node at the top and the others clockwise.
func (r *ring) angle(i int) float64 {
	return 2*math.Pi*float64(i)/float64(len(r.places)) - math.Pi/2
}

// entry draws the node from which requests come into the ring.
func (r *ring) entry() {
	at := slices.IndexFunc(r.incident.Route, func(n *analyze.Node) bool { return SameNode(n, r.places[0]) })
	if at < 1 {
		return
	}
	from := r.incident.Route[at-1]
	tip := r.centre.polar(r.radius, r.angle(0)).polar(ringNodeRadius+3, -0.75*math.Pi)
	start := point{tip.x - 46, 18}
	r.link("", Describe(from), "class", "arrow entry"+when(from.Inferred, "inferred"))
	r.shape("path", "class", "line", "d", fmt.Sprintf("M%vQ%v %v", start, point{tip.x - 26, 18}, tip.polar(-6, math.Pi/4)))
	r.arrowhead(tip, math.Pi/4)
	r.text(start.x-6, 15, "end muted", "from "+from.Type)
	r.text(start.x-6, 29, "end muted", ShortName(from, 18))
	r.close()
}

// arc draws the arrow that leaves place i.
func (r *ring) arc(i int) {
	gap := (ringNodeRadius + 5) / r.radius
	from, to := r.angle(i)+gap, r.angle(i+1)-gap
	large := 0
	if to-from > math.Pi {
		large = 1
	}
	r.open("g", "class", "arrow"+when(i == len(r.places)-1, "closing"))
	r.shape("path", "class", "line", "d", fmt.Sprintf("M%vA%v 0 %d 1 %v",
		r.centre.polar(r.radius, from), point{r.radius, r.radius}, large, r.centre.polar(r.radius, to-6/r.radius)))
	r.arrowhead(r.centre.polar(r.radius, to), to+math.Pi/2-4/r.radius)
	r.close()
}

func (r *ring) node(i int) {
	n, at := r.places[i], r.centre.polar(r.radius, r.angle(i))
	if n == nil {
		r.text(at.x, at.y+4, "middle muted", fmt.Sprintf("%d more", len(r.incident.Cycle)-ringPlaces+1))
		return
	}
	fault := SameNode(n, r.incident.Node)
	r.link("", Describe(n), "class", "node"+when(fault, "fault")+when(n.Inferred, "inferred"))
	r.shape("circle", "cx", at.x, "cy", at.y, "r", ringNodeRadius)
	r.text(at.x, at.y+4, "middle type", words.Clip(typeOf(n), 5))

	lines := [][2]string{{"name", ShortName(n, 18)}}
	if text := subtitle(n, 18); text != "" {
		lines = append(lines, [2]string{"muted", text})
	}
	if fault {
		lines = append(lines, [2]string{"alert", Blame(r.incident.Confidence)})
	}
	const leading = 14
	spread := leading * float64(len(lines)-1)
	label, align := point{at.x + ringNodeRadius + 7, at.y + 4 - spread/2}, ""
	switch {
	case i == 0:
		label = point{at.x + ringNodeRadius + 2, at.y - 16 - spread}
	case 2*i == len(r.places):
		label, align = point{at.x, at.y + ringNodeRadius + 16}, " middle"
	case 2*i > len(r.places):
		label.x, align = at.x-ringNodeRadius-7, " end"
	}
	for row, line := range lines {
		r.text(label.x, label.y+leading*float64(row), line[0]+align, line[1])
	}
	r.close()
}

// Blame words the fault of a node by the confidence of its finding.
func Blame(confidence string) string {
	if kind.Likely.Is(confidence) {
		return "likely at fault"
	}
	return "at fault"
}
