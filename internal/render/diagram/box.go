package diagram

import (
	"cmp"
	"fmt"
	"slices"

	"sbiscope/analyze"
	"sbiscope/internal/kind"
	"sbiscope/internal/words"
)

const (
	minBoxWidth, boxHeight = 140.0, 40.0
	boxPadding             = 9.0
	lineHeight             = 17.0 // of a line below the name
	maxPods                = 24   // that a pool lists
	maxPodLines            = 400  // that a drawing lists
)

// box is a node of the drawing: one node of the network, or a group. The peer of a group is its first member.
type box struct {
	vertex
	*peer
	key, nfType      string // of its group
	members          int
	inferred, looped bool
	requests, errors int64 // that a hub got

	title, name, mark string
	fault             *Fault
	lines             []boxLine
	at                point // its top left corner
}

// boxLine is a line below the name: a pod, the switch that shows the pods, or the traffic of a hub.
type boxLine struct{ text, class, href, tooltip string }

func (b *box) add(p *peer) {
	b.members++
	b.inferred, b.looped = b.inferred && p.Inferred, b.looped || p.inRing
}

func (b *box) String() string {
	if b.members > 1 {
		return fmt.Sprintf("%s %s nodes", words.Number(b.members), words.Clip(b.nfType, maxName))
	}
	return words.Clip(Describe(b.Node), maxWholeName)
}

func (b *box) tall() float64 { return boxHeight + lineHeight*float64(len(b.lines)) }

// fill words a box, and widens all boxes to hold it.
func (g *graph) fill(b *box) {
	b.title, b.name = typeOf(b.Node), g.names.name(b.Node)
	if b.members > 1 {
		b.title, b.name = words.Clip(b.nfType, 12), words.Number(b.members)+" nodes"
	} else {
		g.fillFaults(b)
	}
	switch {
	case b.fault != nil:
		b.mark = Blame(b.fault.Confidence)
	case b.looped:
		b.mark = "in loop"
	case b.inferred:
		b.mark = "inferred"
	}
	if b.hub {
		b.lines = append(b.lines, boxLine{text: words.Count(b.requests, "request"), class: "muted"})
		if traffic := (bundle{Link: linkOf(b.requests, b.errors)}); traffic.failing() {
			b.lines = append(b.lines, boxLine{text: traffic.trouble(), class: "caution"})
		}
	}
	width := max(boldWidth(b.title)+boxPadding+boldWidth(b.mark), textWidth(b.name))
	for _, line := range b.lines {
		width = max(width, boldWidth(line.text))
	}
	g.boxWidth = max(g.boxWidth, width+2*boxPadding)
}

// fillFaults marks a node at fault, and lists the pods of a pool: all where it is open, and always those at fault.
func (g *graph) fillFaults(b *box) {
	var blamed []*analyze.Node
	for _, f := range g.faults[b.ID] {
		switch {
		case f.Node.Pool == nil:
			if b.fault == nil || kind.Likely.Is(b.fault.Confidence) {
				b.fault = &f
			}
		case !slices.ContainsFunc(blamed, func(n *analyze.Node) bool { return SameNode(n, f.Node) }):
			blamed = append(blamed, f.Node)
			g.listPod(b, f.Node, " "+Blame(f.Confidence), "alert")
		}
	}
	pods := g.options.Pods[b.ID]
	if len(pods) == 0 {
		return
	}
	text, href := "+ "+words.Count(len(pods), "pod"), g.options.openHref(b.ID)
	if slices.Contains(g.options.Open, b.ID) {
		for _, pod := range pods {
			if !slices.ContainsFunc(blamed, func(n *analyze.Node) bool { return SameNode(n, pod) }) {
				g.listPod(b, pod, "", "muted")
			}
		}
		text = "− " + words.Count(len(pods), "pod")
		if len(b.lines) < len(pods) {
			text += fmt.Sprintf(", %d shown", len(b.lines))
		}
	}
	b.lines = slices.Insert(b.lines, 0, boxLine{text, "switch", href, "The pods of " + b.String()})
}

func (g *graph) listPod(b *box, pod *analyze.Node, mark, class string) {
	if len(b.lines) == maxPods || g.podLines == maxPodLines {
		return
	}
	g.podLines++
	line := boxLine{text: g.names.name(pod) + mark, class: class, tooltip: words.Clip(Describe(pod), maxWholeName)}
	if g.options.PodHref != nil {
		line.href = g.options.PodHref(pod)
	}
	b.lines = append(b.lines, line)
}

func (g *graph) box(i int, width float64) {
	b := g.boxes[i]
	x, y := b.at.x, b.at.y
	class, markClass, href := "node"+when(b.looped, "looped"), "muted", ""
	if b.fault != nil {
		class, markClass = class+" "+b.fault.class(), "alert"
	}
	if b.members > 1 {
		href = g.options.openHref(b.key)
	} else if g.options.NodeHref != nil {
		href = g.options.NodeHref(b.ID)
	}
	class += when(b.inferred, "inferred") + when(b.members == 1 && b.ID == g.options.Focus, "chosen")
	g.open("g", "class", class, "data-node", i)
	g.link(href, b.String())
	if b.members > 1 || len(g.options.Pods[b.ID]) > 0 {
		g.shape("rect", "x", x+4, "y", y+3.5, "width", width-8, "height", b.tall(), "rx", 7)
	}
	g.shape("rect", "x", x, "y", y, "width", width, "height", b.tall(), "rx", 7)
	g.text(x+boxPadding, y+16, "type", b.title)
	g.text(x+width-boxPadding, y+16, "end "+markClass, b.mark)
	if b.members > 1 && href != "" {
		g.text(x+boxPadding, y+32, "switch", "+ "+b.name)
	} else {
		g.text(x+boxPadding, y+32, "", b.name)
	}
	g.close()
	for row, line := range b.lines {
		g.link(line.href, cmp.Or(line.tooltip, line.text))
		g.text(x+boxPadding, y+32+lineHeight*float64(row+1), line.class, line.text)
		g.close()
	}
	g.close()
}
