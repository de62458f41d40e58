package diagram

import (
	"cmp"
	"math"
	"slices"

	"sbiscope/internal/words"
)

const (
	panelsInRow   = 4 // fit a screen of 1280 pixels
	panelPadding  = 10.0
	panelGap      = 12.0
	captionHeight = 22.0
	spokeLength   = 86.0 // holds "100% errors"
	trunkInset    = 8.0
	rowGap        = 9.0
)

// panel is a site: its relay on top, and below it the other boxes, each on a spoke from the relay's trunk.
// The nodes of no site have a panel without a relay.
type panel struct {
	site    *peer
	head    *box
	members []*box
	nodes   int
	column  *column
	top     float64
	height  float64
}

// column is a place in the grid of panels. Links that are no spokes run down the gutter on its right.
type column struct {
	row    int
	x      float64
	height float64
	gutter channel
}

// panels lays a graph out site by site. Links between sites run along a channel above each row of panels, and from
// row to row down the left margin.
type panels struct {
	*graph
	all      []*panel
	panelOf  map[*box]*panel
	columns  []*column
	channels []channel // by row
	margin   channel
	wires    []*wire
	width    float64 // of a panel
}

func (g *panels) draw() {
	g.collect()
	g.joinSpokes()
	g.assignColumns()
	g.planWires()
	g.begin(g.place())
	for _, p := range g.all {
		g.panel(p)
	}
	// The gravest come last, so that nothing covers them.
	for _, b := range slices.Backward(g.bundles) {
		if member := g.spokeEnd(b); member != nil {
			g.spoke(b, member)
		}
	}
	for _, w := range slices.Backward(g.wires) {
		g.wire(w)
	}
	for i, b := range g.boxes {
		g.box(i, g.widthOf(b))
	}
}

// collect sorts the boxes into panels. The head of each is its relay with the most loops, or else links.
func (g *panels) collect() {
	links, loops := map[*box]int{}, map[*box]int64{}
	for _, b := range g.bundles {
		for _, end := range []*box{g.boxes[b.from], g.boxes[b.to]} {
			links[end], loops[end] = links[end]+b.links, loops[end]+b.Loops
		}
	}
	bySite := map[*peer]*panel{}
	g.panelOf = map[*box]*panel{}
	for _, b := range g.boxes {
		p := bySite[b.site]
		if p == nil {
			p = &panel{site: b.site}
			bySite[b.site], g.all = p, append(g.all, p)
		}
		g.panelOf[b], p.members, p.nodes = p, append(p.members, b), p.nodes+b.members
		if b.onTrunk() && (p.head == nil || cmp.Or(cmp.Compare(loops[b], loops[p.head]), links[b]-links[p.head]) > 0) {
			p.head = b
		}
	}
	for _, p := range g.all {
		p.members = slices.DeleteFunc(p.members, func(b *box) bool { return b == p.head })
		p.stack()
	}
	slices.SortStableFunc(g.all, func(a, b *panel) int {
		switch {
		case a.site == nil:
			return 1
		case b.site == nil:
			return -1
		default:
			return cmp.Or(cmp.Compare(a.site.Type, b.site.Type), cmp.Compare(a.head.Name, b.head.Name))
		}
	})
}

// onTrunk reports whether the box holds relays that its site is built around.
func (b *box) onTrunk() bool { return b.site != nil && b.Type == b.site.Type }

// joinSpokes gives a member one spoke each way, however many relays share the trunk. The links of a ring stay apart.
func (g *panels) joinSpokes() {
	spokes, all := map[[2]int]*bundle{}, slices.Clone(g.bundles)
	g.bundles = slices.DeleteFunc(g.bundles, func(b *bundle) bool {
		from, to := g.boxes[b.from], g.boxes[b.to]
		if b.Loops > 0 || from.site != to.site || from.onTrunk() == to.onTrunk() {
			return false
		}
		head, ends := slices.Index(g.boxes, g.panelOf[from].head), [2]int{b.from, b.to}
		if from.onTrunk() {
			ends[0] = head
		} else {
			ends[1] = head
		}
		if spoke := spokes[ends]; spoke != nil {
			spoke.add(b.Link, b.links)
			spoke.spread, g.busiest = true, max(g.busiest, spoke.Requests)
			return true
		}
		ringed := func(other *bundle) bool { return other.Loops > 0 && ends == [2]int{other.from, other.to} }
		if !slices.ContainsFunc(all, ringed) {
			b.spread = ends != [2]int{b.from, b.to}
			b.from, b.to, spokes[ends] = ends[0], ends[1], b
		}
		return false
	})
}

// stack sets the boxes' distances from the top of the panel.
func (p *panel) stack() {
	y := panelPadding
	for _, b := range p.boxes() {
		if b.onTrunk() {
			b.at.y = y
			y += b.tall() + rowGap
		}
	}
	if p.head != nil {
		y += rowGap
	}
	for _, b := range p.members {
		if !b.onTrunk() {
			b.at.y = y
			y += b.tall() + rowGap
		}
	}
	p.height = y + captionHeight - rowGap/2
}

// assignColumns fills the grid. A panel without a relay needs no channel above it, so it goes under the shortest of
// a full row.
func (g *panels) assignColumns() {
	for i, p := range g.all {
		if p.site == nil && i > 0 && i%panelsInRow == 0 {
			p.column = slices.MinFunc(g.columns[i-panelsInRow:], func(a, b *column) int {
				return cmp.Compare(a.height, b.height)
			})
			p.top = p.column.height + panelGap
		} else {
			p.column = &column{row: i / panelsInRow}
			g.columns = append(g.columns, p.column)
		}
		p.column.height = p.top + p.height
		for _, b := range p.boxes() {
			b.at.y += p.top
		}
	}
	g.channels = make([]channel, g.columns[len(g.columns)-1].row+1)
}

func (p *panel) boxes() []*box {
	if p.head == nil {
		return p.members
	}
	return append([]*box{p.head}, p.members...)
}

// place gives everything its final position, once the channels' sizes are known.
func (g *panels) place() (size point) {
	gutter := 0
	for _, c := range g.columns {
		gutter = max(gutter, len(c.gutter.tracks))
	}
	g.width = 2*panelPadding + trunkInset + spokeLength + g.boxWidth + trackGap*float64(gutter+1)
	left, tops := trackGap*float64(len(g.margin.tracks)), make([]float64, len(g.channels))
	g.margin.origin, g.margin.step = left-trackGap, -trackGap
	for i, c := range g.columns {
		if i%panelsInRow == 0 {
			tops[c.row] = size.y + labelledTrackGap*float64(len(g.channels[c.row].tracks)) + panelGap
			g.channels[c.row].origin, g.channels[c.row].step = tops[c.row]-panelGap, -labelledTrackGap
		}
		c.x = left + (g.width+panelGap)*float64(i%panelsInRow)
		c.gutter.origin, c.gutter.step = c.x+panelPadding+trunkInset+spokeLength+g.boxWidth+2*trackGap, trackGap
		size = point{max(size.x, c.x+g.width), max(size.y, tops[c.row]+c.height)}
	}
	for _, p := range g.all {
		p.top += tops[p.column.row]
		for _, b := range p.boxes() {
			right := p.column.x + panelPadding + trunkInset + spokeLength + g.boxWidth
			b.at = point{right - g.widthOf(b), b.at.y + tops[p.column.row]}
		}
	}
	return size
}

// widthOf lets a relay span its trunk, and so too the boxes of a panel that has none.
func (g *panels) widthOf(b *box) float64 {
	if b.onTrunk() || b.site == nil {
		return trunkInset + spokeLength + g.boxWidth
	}
	return g.boxWidth
}

func (g *panels) panel(p *panel) {
	g.open("g", "class", "site")
	g.shape("rect", "x", p.column.x, "y", p.top, "width", g.width, "height", p.height, "rx", 10)
	caption := words.Count(p.nodes, "node")
	switch {
	case p.site != nil:
		around := caption + " around " + g.names.name(p.head.Node)
		if p.head.members > 1 && textWidth(around) < g.width-2*panelPadding {
			caption = around
		}
	case slices.ContainsFunc(p.members, func(b *box) bool { return !b.hub }):
		caption += " in no site shown"
	default:
		caption += " that many call directly"
	}
	g.text(p.column.x+panelPadding, p.top+p.height-9, "muted", caption)
	g.close()
	end := 0.0
	for _, b := range g.bundles {
		if member := g.spokeEnd(b); member != nil && g.panelOf[member] == p {
			end = max(end, spokeY(member, member == g.boxes[b.to]))
		}
	}
	if end > 0 {
		x := p.head.at.x + trunkInset
		g.shape("line", "class", "trunk", "x1", x, "x2", x, "y1", p.head.at.y+p.head.tall(), "y2", end)
	}
}

// spokeEnd gives the member of a site that a bundle joins to its relay, or nil for any other bundle.
func (g *panels) spokeEnd(b *bundle) *box {
	switch from, to := g.boxes[b.from], g.boxes[b.to]; {
	case from.onTrunk() == to.onTrunk():
		return nil
	case g.panelOf[to].head == from:
		return to
	case g.panelOf[from].head == to:
		return from
	default:
		return nil
	}
}

// spokeY puts the spoke into a box above the one out of it.
func spokeY(member *box, inward bool) float64 {
	if inward {
		return member.at.y + boxHeight/2 - 4.5
	}
	return member.at.y + boxHeight/2 + 4.5
}

func (g *panels) spoke(b *bundle, member *box) {
	inward := member == g.boxes[b.to]
	y := spokeY(member, inward)
	start, tip, angle, baseline := point{member.at.x - spokeLength, y}, point{member.at.x - 1, y}, 0.0, y-6
	if !inward {
		start, tip, angle, baseline = point{member.at.x, y}, point{start.x + 1, y}, math.Pi, y+14
	}
	g.arrow(b, "M"+start.String()+"L"+tip.polar(-6, angle).String(), tip, angle)
	if text := cmp.Or(b.trouble(), words.Number(b.Requests)); textWidth(text) < spokeLength {
		g.text(member.at.x-spokeLength/2, baseline, "middle spoke "+b.tone(), text)
	}
	g.close()
}
