package diagram

import (
	"cmp"
	"math"
	"slices"
	"strings"

	"sbiscope/internal/words"
)

const (
	trackGap, labelledTrackGap = 7.0, 18.0
	// maxOwnWires is the most links between sites that each get a track and a label. Beyond it only those in
	// trouble do, and the rest share one track.
	maxOwnWires = 12
	// maxTracks bounds the width of a channel. Further links share its last track.
	maxTracks = 8
)

// channel is a bundle of parallel tracks. Links share a track where their stretches of it don't meet.
type channel struct {
	tracks       [][][2]float64
	common       *track
	origin, step float64
}

// track is a line of a channel. Only one that a link has to itself may carry a label.
type track struct {
	channel *channel
	index   int
	own     bool
}

func (t track) at() float64 { return t.channel.origin + t.channel.step*float64(t.index) }

// take finds a track for the stretch from a to b.
func (c *channel) take(a, b float64, own bool) track {
	stretch := [2]float64{min(a, b), max(a, b)}
	meets := func(other [2]float64) bool { return other[0] <= stretch[1] && stretch[0] <= other[1] }
	free := slices.IndexFunc(c.tracks, func(taken [][2]float64) bool { return !slices.ContainsFunc(taken, meets) })
	switch {
	case own && free >= 0:
		c.tracks[free] = append(c.tracks[free], stretch)
		return track{c, free, true}
	case own && len(c.tracks) < maxTracks-1:
		c.tracks = append(c.tracks, [][2]float64{stretch})
		return track{c, len(c.tracks) - 1, true}
	case c.common == nil:
		c.common = &track{c, len(c.tracks), false}
		c.tracks = append(c.tracks, [][2]float64{{math.Inf(-1), math.Inf(1)}})
	}
	return *c.common
}

// wire is the way of a bundle that is no spoke. It turns only at right angles.
type wire struct {
	*bundle
	ends   [2]wireEnd
	margin *track // where its ends are in different rows
	local  bool   // it stays in one gutter
}

// wireEnd leads from a box to the channel above: straight up from a relay, and from any other box by the gutter.
type wireEnd struct {
	box     *box
	port    float64 // along the top of a relay, from 0 to 1
	gutter  *track
	channel track
}

// sidePort puts the links into a box above those out of it.
func sidePort(b *box, end int) float64 { return b.at.y + boxHeight/2 + 6 - 12*float64(end) }

// planWires gives each wire its tracks, the gravest first. Along a row, positions are in columns until all is placed.
func (g *panels) planWires() {
	crossing := 0
	for _, b := range g.bundles {
		if g.spokeEnd(b) != nil {
			continue
		}
		w := &wire{bundle: b, ends: [2]wireEnd{{box: g.boxes[b.from]}, {box: g.boxes[b.to]}}}
		w.local = g.panelOf[w.ends[0].box].column == g.panelOf[w.ends[1].box].column
		if !w.local {
			crossing++
		}
		g.wires = append(g.wires, w)
	}
	// Short wires take the low tracks, so that long ones arch over them.
	slices.SortStableFunc(g.wires, func(a, b *wire) int {
		return cmp.Or(b.gravity()-a.gravity(), g.reach(a)-g.reach(b))
	})
	own := func(w *wire) bool { return w.gravity() > 0 || crossing <= maxOwnWires }
	g.assignPorts(own)
	for _, w := range g.wires {
		if w.local {
			gutter := &g.panelOf[w.ends[0].box].column.gutter
			shared := gutter.take(sidePort(w.ends[0].box, 0), sidePort(w.ends[1].box, 1), true)
			w.ends[0].gutter, w.ends[1].gutter = &shared, &shared
		} else {
			g.planCrossing(w, own(w))
		}
	}
}

func (g *panels) columnIndex(b *box) int { return slices.Index(g.columns, g.panelOf[b].column) }

// reach counts the columns between the ends of a wire.
func (g *panels) reach(w *wire) int {
	from, to := g.columnIndex(w.ends[0].box), g.columnIndex(w.ends[1].box)
	return max(from-to, to-from)
}

// assignPorts spreads the wires along the top of each relay, with those of the low tracks outermost, which keeps
// them from crossing. Those that share a track share a port.
func (g *panels) assignPorts(own func(*wire) bool) {
	ports := map[*box][]*wireEnd{}
	for _, w := range slices.Backward(g.wires) {
		for i := range w.ends {
			end := &w.ends[i]
			here, there := g.columnIndex(end.box), g.columnIndex(w.ends[1-i].box)
			switch {
			case w.local || !own(w) || g.panelOf[end.box].head != end.box:
			case there > here && there/panelsInRow == here/panelsInRow:
				ports[end.box] = append(ports[end.box], end)
			default:
				ports[end.box] = slices.Insert(ports[end.box], 0, end)
			}
		}
	}
	for _, ends := range ports {
		for i, end := range ends {
			end.port = float64(i+1) / float64(len(ends)+1)
		}
	}
}

func (g *panels) planCrossing(w *wire, own bool) {
	var along [2]float64
	var rows [2]int
	for i := range w.ends {
		end := &w.ends[i]
		p := g.panelOf[end.box]
		rows[i], along[i] = p.column.row, float64(g.columnIndex(end.box)%panelsInRow)+end.port/2
		if p.head != end.box {
			end.gutter = new(p.column.gutter.take(0, sidePort(end.box, i), own))
			along[i] += 0.75
		}
	}
	if rows[0] == rows[1] {
		w.ends[0].channel = g.channels[rows[0]].take(along[0], along[1], own)
		w.ends[1].channel = w.ends[0].channel
		return
	}
	w.margin = new(g.margin.take(float64(rows[0]), float64(rows[1]), own))
	for i := range w.ends {
		w.ends[i].channel = g.channels[rows[i]].take(-1, along[i], own)
	}
}

// corners lists the points of one end of a wire, from its box on.
func (g *panels) corners(w *wire, i int) []point {
	end := w.ends[i]
	b, width := end.box, g.widthOf(end.box)
	points := []point{{b.at.x + 12 + (width-24)*end.port, b.at.y - 1}}
	if end.gutter != nil {
		points = []point{{b.at.x + width + 1, sidePort(b, i)}, {end.gutter.at(), sidePort(b, i)}}
	}
	if !w.local {
		points = append(points, point{points[len(points)-1].x, end.channel.at()})
	}
	if w.margin != nil {
		points = append(points, point{w.margin.at(), end.channel.at()})
	}
	return points
}

func (g *panels) wire(w *wire) {
	from, to := g.corners(w, 0), g.corners(w, 1)
	tip, angle := to[0], math.Pi/2
	if w.ends[1].gutter != nil {
		angle = math.Pi
	}
	to[0] = tip.polar(-6, angle)
	slices.Reverse(to)
	points := slices.Concat(from, to)
	g.arrow(w.bundle, rounded(points), tip, angle)
	switch last := len(from) - 1; {
	case w.local:
	case w.margin == nil:
		g.wireLabel(w, w.ends[0].channel, from[last], to[0])
	case from[last-1].x > to[1].x:
		g.wireLabel(w, w.ends[0].channel, from[last-1], from[last])
	default:
		g.wireLabel(w, w.ends[1].channel, to[0], to[1])
	}
	g.close()
}

// wireLabel writes as much as fits above the stretch from a to b, where it can between the wires that cross it.
func (g *panels) wireLabel(w *wire, t track, a, b point) {
	if !t.own {
		return
	}
	whole := [2]float64{min(a.x, b.x), max(a.x, b.x)}
	texts := []string{strings.TrimSuffix(words.Number(w.Requests)+" · "+w.trouble(), " · "), w.trouble()}
	for _, room := range [][2]float64{g.widestGap(t, whole), whole} {
		for _, text := range texts {
			if text != "" && boldWidth(text)+8 < room[1]-room[0] {
				g.text((room[0]+room[1])/2, a.y-5, "middle halo "+w.tone(), text)
				return
			}
		}
	}
}

// widestGap gives the longest part of a stretch that no wire crosses on its way to a higher track.
func (g *panels) widestGap(t track, stretch [2]float64) (widest [2]float64) {
	cuts := []float64{stretch[0], stretch[1]}
	for _, w := range g.wires {
		for i, end := range w.ends {
			if end.channel.channel == t.channel && end.channel.index > t.index {
				cuts = append(cuts, min(max(g.corners(w, i)[1].x, stretch[0]), stretch[1]))
			}
		}
	}
	slices.Sort(cuts)
	for i := 1; i < len(cuts); i++ {
		if cuts[i]-cuts[i-1] > widest[1]-widest[0] {
			widest = [2]float64{cuts[i-1], cuts[i]}
		}
	}
	return widest
}

// rounded gives the path through points, with round corners.
func rounded(points []point) string {
	const radius = 6
	towards := func(from, to point) point {
		return from.polar(min(radius, math.Hypot(to.x-from.x, to.y-from.y)/2), math.Atan2(to.y-from.y, to.x-from.x))
	}
	path := "M" + points[0].String()
	for i := 1; i < len(points)-1; i++ {
		at := points[i]
		path += "L" + towards(at, points[i-1]).String() + "Q" + at.String() + " " + towards(at, points[i+1]).String()
	}
	return path + "L" + points[len(points)-1].String()
}
