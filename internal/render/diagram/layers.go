package diagram

import (
	"fmt"
	"math"
	"slices"
)

const (
	boxSpacing     = 12.0
	selfLinkHeight = 52.0
	// maxLabelled is the most links that all get a label. Beyond it, only those in trouble do.
	maxLabelled = 40
	// maxBends bounds the size of the drawing, where many links each cross many columns.
	maxBends = 6000
)

// layers lays a graph out with clients to the left and producers to the right.
type layers struct {
	*graph
	// labelWidth is that of the level stretch of a link, which carries its label.
	labelWidth float64
	pitch      float64 // from one column to the next
}

func (g *layers) draw() {
	g.begin(g.arrange())
	for i, b := range g.boxes {
		b.at = point{g.x(&b.vertex) - g.boxWidth/2, b.y - b.tall()/2}
		g.box(i, g.boxWidth)
	}
	bends := 0
	for i, b := range g.bundles {
		bends += len(b.path)
		if bends > maxBends {
			g.keepBundles(i)
			break
		}
	}
	// The gravest come last, so that nothing covers them.
	for _, b := range slices.Backward(g.bundles) {
		path, label, tip, angle := g.route(b)
		g.arrow(b, path, tip, angle)
		if g.labelled(b) {
			g.text(label.x, label.y-6, "middle halo muted", b.traffic())
			g.text(label.x, label.y+14, "middle halo "+b.tone(), b.trouble())
		}
		g.close()
	}
}

func (g *layers) arrange() (size point) {
	vertices, edges := make([]*vertex, len(g.boxes)), make([]*edge, len(g.bundles))
	for i, b := range g.boxes {
		b.height, vertices[i] = b.tall()+boxSpacing, &b.vertex
	}
	for i, b := range g.bundles {
		edges[i], b.labelHeight = &b.edge, laneHeight
		if g.labelled(b) {
			g.labelWidth = max(g.labelWidth, textWidth(b.traffic())-16, boldWidth(b.trouble())-16)
			b.labelHeight = 40
		}
		if b.from == b.to {
			g.boxes[b.from].height += 2 * selfLinkHeight
		}
	}
	size.y = arrange(vertices, edges)
	// A tall drawing gets wider gaps, or its links would run upright.
	g.pitch = (g.boxWidth+g.labelWidth)/2 + min(max(size.y/14, 28), 220)
	for _, v := range vertices {
		size.x = max(size.x, g.x(v)+g.boxWidth/2)
	}
	return size
}

func (g *layers) labelled(b *bundle) bool { return len(g.bundles) <= maxLabelled || b.gravity() > 0 }

func (g *layers) x(v *vertex) float64 { return g.boxWidth/2 + g.pitch*float64(v.column) }

// route gives a link's curve, the place of its label, and its tip.
func (g *layers) route(b *bundle) (path string, label, tip point, angle float64) {
	if b.from == b.to {
		v := &g.boxes[b.from].vertex
		x, y := g.x(v), g.boxes[b.from].at.y
		path = fmt.Sprintf("M%vv-18q0 -12 12 -12h72q12 0 12 12v11", point{x - 48, y})
		return path, point{x, y - 30}, point{x + 48, y - 1}, math.Pi / 2
	}
	last := len(b.path) - 1
	start := point{g.x(b.path[0]) + g.boxWidth/2 + 1, port(b.path[0], b.path[1])}
	end := point{g.x(b.path[last]) - g.boxWidth/2 - 1, port(b.path[last], b.path[last-1])}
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
			half = g.boxWidth / 2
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
