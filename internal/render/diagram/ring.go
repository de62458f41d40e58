package diagram

import (
	"fmt"
	"html/template"
	"math"
	"slices"
	"strings"

	"sbiscope/analyze"
	"sbiscope/internal/kind"
	"sbiscope/internal/render/label"
	"sbiscope/internal/words"
)

const (
	ringNodeRadius = 21.0
	minRingLabel   = 110.0
	// ringPlaces is the most nodes that a ring shows. A longer one has a place for "the rest".
	ringPlaces = 8
)

// Ring draws the cycle of an incident: where requests enter, the arrow that closes it, and the node at fault.
// It gives nothing for an incident without a cycle. The page's short names may be nil.
func Ring(in *analyze.Incident, fault Fault, short *label.Set) template.HTML {
	if len(in.Cycle) == 0 {
		return ""
	}
	r := ring{incident: in, places: in.Cycle, fault: fault}
	r.names = newNamer(short, slices.Concat(in.Cycle, in.Route, []*analyze.Node{fault.Node}))
	if len(in.Cycle) > ringPlaces {
		r.places = slices.Concat(in.Cycle[:ringPlaces-3], []*analyze.Node{nil}, in.Cycle[len(in.Cycle)-2:])
	}
	r.radius = max(52, 14*float64(len(r.places))+16)
	labelWidth := 0.0
	for _, n := range append(slices.Clone(r.places), r.source()) {
		for _, line := range r.lines(n) {
			labelWidth = max(labelWidth, boldWidth(line[1])+10)
		}
	}
	r.centre = point{r.radius + ringNodeRadius + max(labelWidth, minRingLabel), r.radius + 62}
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
	fault    Fault
	names    namer
}

// angle places the first node at the top and the others clockwise.
func (r *ring) angle(i int) float64 {
	return 2*math.Pi*float64(i)/float64(len(r.places)) - math.Pi/2
}

// source gives the node from which requests come into the ring, or nil.
func (r *ring) source() *analyze.Node {
	at := slices.IndexFunc(r.incident.Route, func(n *analyze.Node) bool { return SameNode(n, r.places[0]) })
	if at < 1 {
		return nil
	}
	return r.incident.Route[at-1]
}

func (r *ring) entry() {
	from := r.source()
	if from == nil {
		return
	}
	tip := r.centre.polar(r.radius, r.angle(0)).polar(ringNodeRadius+3, -0.75*math.Pi)
	start := point{tip.x - 46, 18}
	r.link("", Describe(from), "class", "arrow entry"+when(from.Inferred, "inferred"))
	r.shape("path", "class", "line", "d", fmt.Sprintf("M%vQ%v %v", start, point{tip.x - 26, 18}, tip.polar(-6, math.Pi/4)))
	r.arrowhead(tip, math.Pi/4)
	r.text(start.x-6, 15, "end muted", "from "+words.Clip(from.Type, 8))
	r.text(start.x-6, 29, "end muted", r.names.name(from))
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

// lines gives the class and the text of each line beside a node.
func (r *ring) lines(n *analyze.Node) [][2]string {
	if n == nil {
		return nil
	}
	lines := [][2]string{{"name", r.names.name(n)}}
	if text := r.fault.subtitle(n, r.names); text != "" {
		lines = append(lines, [2]string{"muted", text})
	}
	if r.fault.marks(n) {
		lines = append(lines, [2]string{"alert", Blame(r.fault.Confidence)})
	}
	return lines
}

func (r *ring) node(i int) {
	n, at := r.places[i], r.centre.polar(r.radius, r.angle(i))
	if n == nil {
		r.text(at.x, at.y+4, "middle muted", fmt.Sprintf("%d more", len(r.incident.Cycle)-ringPlaces+1))
		return
	}
	r.link("", Describe(n), "class", "node"+when(r.fault.marks(n), r.fault.class())+when(n.Inferred, "inferred"))
	r.shape("circle", "cx", at.x, "cy", at.y, "r", ringNodeRadius)
	r.text(at.x, at.y+4, "middle type", words.Clip(typeOf(n), 4))

	lines := r.lines(n)
	const leading = 14
	spread := leading * float64(len(lines)-1)
	place, align := point{at.x + ringNodeRadius + 7, at.y + 4 - spread/2}, ""
	switch {
	case i == 0:
		place = point{at.x + ringNodeRadius + 2, at.y - 16 - spread}
	case 2*i == len(r.places):
		place, align = point{at.x, at.y + ringNodeRadius + 16}, " middle"
	case 2*i > len(r.places):
		place.x, align = at.x-ringNodeRadius-7, " end"
	}
	for row, line := range lines {
		r.text(place.x, place.y+leading*float64(row), line[0]+align, line[1])
	}
	r.close()
}
