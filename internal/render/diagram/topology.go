package diagram

import (
	"cmp"
	"fmt"
	"html/template"
	"math"
	"slices"
	"unicode/utf8"

	"sbiscope/analyze"
	"sbiscope/internal/words"
	"sbiscope/store"
)

const (
	boxWidth, boxHeight = 146.0, 42.0
	boxSpacing          = 12.0
	boxName             = 18 // characters
	selfLinkHeight      = 52.0
	topologyMargin      = 20.0
	// labelledLinks is the most links that all get a label. Beyond it, only those of a ring do.
	labelledLinks = 64
)

// TopologyOptions tell how to draw a topology. Any may be nil.
type TopologyOptions struct {
	// Grouped reports whether the nodes of a type, or the words.Untyped ones, share one box.
	Grouped func(nfType string) bool
	// Blamed holds by ID the words for the nodes at fault.
	Blamed map[string]string
	// NodeHref gives the address of the traces through a node or a type, and LinkHref of those between two.
	NodeHref func(node string) string
	LinkHref func(from, to string) string
}

// Topology draws who talked to whom, with clients to the left and producers to the right.
func Topology(t store.Topology, options TopologyOptions) template.HTML {
	g := graph{options: options}
	if g.boxes, g.bundles = group(t, options); len(g.boxes) == 0 {
		return ""
	}
	var single []analyze.Node
	for _, b := range g.boxes {
		if b.members == 1 {
			single = append(single, b.node)
		}
	}
	g.notes = Distinctions(single, boxName)
	size := g.arrange()
	g.open("svg", "class", "topology", "role", "group", "aria-label", "Topology", "width", size.x, "height", size.y,
		"viewBox", fmt.Sprint(point{-topologyMargin, -topologyMargin}, size))
	for i := range g.boxes {
		g.box(i)
	}
	// Rings come last, so that nothing covers them.
	slices.SortStableFunc(g.bundles, func(a, b *bundle) int { return cmp.Compare(min(a.Loops, 1), min(b.Loops, 1)) })
	for _, b := range g.bundles {
		g.bundle(b)
	}
	return g.html()
}

type graph struct {
	canvas
	options TopologyOptions
	boxes   []*box
	bundles []*bundle
	notes   map[string]string // by node
	busiest int64
	// labelWidth is that of the level stretch of a link, which carries its label.
	labelWidth float64
	pitch      float64 // from one column to the next
}

func (g *graph) arrange() (size point) {
	vertices, edges := make([]*vertex, len(g.boxes)), make([]*edge, len(g.bundles))
	for i, b := range g.boxes {
		b.height, vertices[i] = boxHeight+boxSpacing, &b.vertex
	}
	for i, b := range g.bundles {
		edges[i], g.busiest = &b.edge, max(g.busiest, b.Requests)
		g.labelWidth = max(g.labelWidth, 66, 5.6*float64(utf8.RuneCountInString(b.traffic())))
		switch {
		case !g.labelled(b):
			b.labelHeight = laneHeight
		case b.Loops+b.Errors > 0:
			b.labelHeight = 50
		default:
			b.labelHeight = 24
		}
		if b.from == b.to {
			g.boxes[b.from].height += 2 * selfLinkHeight
		}
	}
	size.y = arrange(vertices, edges)
	// A tall drawing gets wider gaps, or its links would run upright.
	g.pitch = (boxWidth+g.labelWidth)/2 + min(max(size.y/14, 28), 220)
	for _, v := range vertices {
		size.x = max(size.x, g.x(v)+boxWidth/2)
	}
	return point{size.x + 2*topologyMargin, size.y + 2*topologyMargin}
}

func (g *graph) labelled(b *bundle) bool { return len(g.bundles) <= labelledLinks || b.Loops > 0 }

func (g *graph) x(v *vertex) float64 { return boxWidth/2 + g.pitch*float64(v.column) }

// key names the box in a filter.
func (b *box) key() string {
	if b.members > 1 {
		return cmp.Or(b.node.Type, words.Untyped)
	}
	return b.node.ID
}

func (b *box) String() string {
	if b.members > 1 {
		return fmt.Sprintf("%d %s nodes", b.members, b.key())
	}
	return Describe(&b.node)
}

func (g *graph) box(i int) {
	b := g.boxes[i]
	x, y := g.x(&b.vertex)-boxWidth/2, b.y-boxHeight/2
	href := ""
	if g.options.NodeHref != nil {
		href = g.options.NodeHref(b.key())
	}
	g.link(href, b.String(), "class", "node"+when(b.inRing, "looped")+when(b.blame != "", "fault")+when(b.node.Inferred, "inferred"), "data-node", i)
	nfType, name := typeOf(&b.node), ShortName(&b.node, boxName)
	if b.members > 1 {
		nfType, name = words.Clip(b.key(), 12), fmt.Sprintf("%d nodes", b.members)
		g.shape("rect", "x", x+4, "y", y+4, "width", boxWidth-8, "height", boxHeight, "rx", 7)
	} else if note := g.notes[b.node.ID]; note != "" {
		name = ShortName(&b.node, max(boxName+2-len(note), 5)) + " " + note
	}
	g.shape("rect", "x", x, "y", y, "width", boxWidth, "height", boxHeight, "rx", 7)
	g.text(x+10, y+17, "type", nfType)
	g.text(x+10, y+33, "muted", name)
	if b.inRing || b.blame != "" {
		g.text(x+boxWidth-9, y+17, "end"+when(b.blame != "", "alert")+when(b.blame == "", "muted"), cmp.Or(b.blame, "in loop"))
	} else if b.node.Inferred {
		g.text(x+boxWidth-9, y+17, "end muted", "inferred")
	}
	g.close()
}

func (g *graph) bundle(b *bundle) {
	class := "arrow" + when(b.Loops > 0, "closing") + when(b.Errors > 0 && b.Loops == 0, "failed") + when(b.Inferred, "inferred")
	href := ""
	if g.options.LinkHref != nil {
		href = g.options.LinkHref(g.boxes[b.from].key(), g.boxes[b.to].key())
	}
	g.link(href, g.tooltip(b), "class", class, "data-from", b.from, "data-to", b.to, "tabindex", -1)
	path, label, tip, angle := g.route(b)
	g.shape("path", "class", "hit", "d", path)
	g.shape("path", "class", "line", "d", path, "stroke-width", 1+2.6*math.Sqrt(float64(b.Requests)/float64(max(g.busiest, 1))))
	g.arrowhead(tip, angle)
	if g.labelled(b) {
		g.text(label.x, label.y-6, "middle halo muted", b.traffic())
		if b.Loops > 0 {
			g.text(label.x, label.y+14, "middle halo alert", words.Number(b.Loops)+" looped")
		} else if b.Errors > 0 {
			g.text(label.x, label.y+14, "middle halo caution", words.Share(b.Errors, b.Requests)+" errors")
		}
	}
	g.close()
}

// route gives a link's curve, the place of its label, and its tip.
func (g *graph) route(b *bundle) (path string, label, tip point, angle float64) {
	if b.from == b.to {
		v := &g.boxes[b.from].vertex
		x, y := g.x(v), v.y-boxHeight/2
		return fmt.Sprintf("M%vv-18q0 -12 12 -12h72q12 0 12 12v11", point{x - 48, y}), point{x, y - 30}, point{x + 48, y - 1}, math.Pi / 2
	}
	last := len(b.path) - 1
	start := point{g.x(b.path[0]) + boxWidth/2 + 1, port(b.path[0], b.path[1])}
	end := point{g.x(b.path[last]) - boxWidth/2 - 1, port(b.path[last], b.path[last-1])}
	if b.path[0] == &g.boxes[b.from].vertex {
		tip, end.x = end, end.x-7
	} else {
		tip, start.x, angle = start, start.x+7, math.Pi
	}
	path, at := "M"+start.String(), start
	curveTo := func(to point) {
		middle := (at.x + to.x) / 2
		path += fmt.Sprintf("C%v %v %v", point{middle, at.y}, point{middle, to.y}, to)
	}
	for _, v := range b.path[1:last] {
		half := g.labelWidth / 2
		if v.column%2 == 0 {
			half = boxWidth / 2
		}
		curveTo(point{g.x(v) - half, v.y})
		at = point{g.x(v) + half, v.y}
		path += "L" + at.String()
	}
	curveTo(end)
	carrier := b.path[labelPlace(last)]
	return path, point{g.x(carrier), carrier.y}, tip, angle
}

// port spreads the links on one side of a box in the order in which they leave it.
func port(v, towards *vertex) float64 {
	var above, count float64
	for _, other := range v.adjacent {
		if other.column == towards.column {
			count++
			if other.y < towards.y {
				above++
			}
		}
	}
	return v.y + (above-(count-1)/2)*min(12, (boxHeight-8)/count)
}

// traffic gives the requests and their median latency.
func (b *bundle) traffic() string {
	switch count := words.Number(b.Requests); {
	case b.Inferred:
		return count + " · inferred"
	case b.P50MS == 0:
		return count
	case b.links > 1:
		return count + " · ≤" + words.Millis(b.P50MS)
	default:
		return count + " · " + words.Millis(b.P50MS)
	}
}

func (g *graph) tooltip(b *bundle) string {
	text := fmt.Sprintf("%v → %v\nRequests: %s\nErrors: %s (%s)", g.boxes[b.from], g.boxes[b.to],
		words.Number(b.Requests), words.Number(b.Errors), words.Share(b.Errors, b.Requests))
	if b.Loops > 0 {
		text += "\nLooped: " + words.Number(b.Loops)
	}
	if b.P99MS > 0 {
		text += fmt.Sprintf("\nLatency%s: median %s, 99th percentile %s", when(b.links > 1, "of the slowest link"), words.Millis(b.P50MS), words.Millis(b.P99MS))
	}
	return text
}
