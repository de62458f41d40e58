package diagram

import (
	"cmp"
	"slices"

	"sbiscope/analyze"
	"sbiscope/internal/words"
	"sbiscope/store"
)

// box is a node of the drawing: one node of the network, or all those of a type.
type box struct {
	vertex
	node    analyze.Node
	members int
	inRing  bool
	blame   string // for a node at fault
}

// bundle is the links between two boxes.
type bundle struct {
	edge
	// Link sums the counts. Percentiles don't add up, so it has those of the slowest link.
	store.Link
	links int
}

// group turns nodes into boxes and links into bundles. The nodes of a ring and those
// at fault always keep their own boxes, since they could not be seen within one.
func group(t store.Topology, options TopologyOptions) ([]*box, []*bundle) {
	inRing := make(map[string]bool)
	for _, link := range t.Links {
		if link.Loops > 0 {
			inRing[link.From], inRing[link.To] = true, true
		}
	}
	nodes := slices.SortedStableFunc(slices.Values(t.Nodes), func(a, b analyze.Node) int {
		return cmp.Or(cmp.Compare(a.Type, b.Type), cmp.Compare(a.Name, b.Name), cmp.Compare(a.ID, b.ID))
	})
	var boxes []*box
	boxOf, boxOfType := make(map[string]int), make(map[string]int)
	for _, n := range nodes {
		blame := options.Blamed[n.ID]
		shared := options.Grouped != nil && !inRing[n.ID] && blame == "" && options.Grouped(cmp.Or(n.Type, words.Untyped))
		at, found := boxOfType[n.Type]
		if !shared || !found {
			at, boxes = len(boxes), append(boxes, &box{node: n, inRing: inRing[n.ID], blame: blame})
		}
		if shared {
			boxOfType[n.Type] = at
		}
		boxOf[n.ID] = at
		boxes[at].members++
		boxes[at].node.Inferred = boxes[at].node.Inferred && n.Inferred
	}
	return boxes, bundleLinks(t.Links, boxOf)
}

func bundleLinks(links []store.Link, boxOf map[string]int) []*bundle {
	var bundles []*bundle
	between := make(map[[2]int]*bundle)
	for _, link := range links {
		from, fromKnown := boxOf[link.From]
		to, toKnown := boxOf[link.To]
		if !fromKnown || !toKnown {
			continue
		}
		b := between[[2]int{from, to}]
		if b == nil {
			b = &bundle{edge: edge{from: from, to: to}, Link: store.Link{Inferred: true}}
			between[[2]int{from, to}], bundles = b, append(bundles, b)
		}
		b.links++
		b.Requests, b.Errors, b.Loops = b.Requests+link.Requests, b.Errors+link.Errors, b.Loops+link.Loops
		b.P50MS, b.P99MS = max(b.P50MS, link.P50MS), max(b.P99MS, link.P99MS)
		b.Inferred = b.Inferred && link.Inferred
		b.weight = max(b.Requests, 1)
	}
	slices.SortFunc(bundles, func(a, b *bundle) int { return cmp.Or(a.from-b.from, a.to-b.to) })
	return bundles
}
