package diagram

import (
	"cmp"
	"slices"

	"sbiscope/internal/words"
	"sbiscope/store"
)

// These keep a drawing legible, and its size bounded.
const (
	maxMarked  = 60  // nodes of rings and at fault that get a box of their own
	maxOpened  = 100 // nodes that opened groups show
	maxTypes   = 16  // groups in a site; further types share one
	maxBundles = 500
	// troubleShare says that a link stands out from one error in so many requests. Healthy cores stay below it.
	troubleShare = 20
)

const otherTypes = "other"

// bundle is the links between two boxes.
type bundle struct {
	edge
	// Link sums the counts. Percentiles don't add up, so it has those of the slowest link.
	store.Link
	links int
	// spread marks a spoke that also has the links of its site's other relays.
	spread bool
}

func (b *bundle) add(link store.Link, links int) {
	b.links += links
	b.Requests, b.Errors, b.Loops = b.Requests+link.Requests, b.Errors+link.Errors, b.Loops+link.Loops
	b.P50MS, b.P99MS = max(b.P50MS, link.P50MS), max(b.P99MS, link.P99MS)
	b.Inferred = b.Inferred && link.Inferred
	b.weight = max(b.Requests, 1)
}

func (b *bundle) failing() bool { return b.Errors > 0 && b.Errors*troubleShare >= b.Requests }

// gravity is 2 for a loop, 1 for many errors, and otherwise 0.
func (b *bundle) gravity() int {
	switch {
	case b.Loops > 0:
		return 2
	case b.failing():
		return 1
	default:
		return 0
	}
}

// group gives the nodes of one site and type one box, unless that is open. The nodes of a ring and those at fault
// keep their own, since they could not be seen within one. It returns each node's box by ID.
func (g *graph) group(peers []*peer, grouped bool) map[string]int {
	boxOf, boxOfGroup := make(map[string]int, len(peers)), map[string]int{}
	own, types, opened := g.marked(peers), map[*peer]int{}, 0
	for _, p := range peers {
		nfType := cmp.Or(p.Type, words.Untyped)
		if _, known := boxOfGroup[groupKey(p, nfType)]; !known && types[p.site] >= maxTypes {
			nfType = otherTypes
		}
		key := groupKey(p, nfType)
		alone := !grouped || own[p]
		if !alone && opened < maxOpened && slices.Contains(g.options.Open, key) {
			alone = true
			opened++
			g.noteOpened(key, nfType, p.site)
		}
		at, found := boxOfGroup[key]
		if alone || !found {
			at = len(g.boxes)
			g.boxes = append(g.boxes, &box{peer: p, key: key, nfType: nfType, inferred: true})
		}
		if !alone && !found {
			boxOfGroup[key] = at
			types[p.site]++
		}
		boxOf[p.ID] = at
		g.boxes[at].add(p)
	}
	return boxOf
}

// groupKey names a group in an address.
func groupKey(p *peer, nfType string) string {
	switch {
	case p.hub:
		return nfType + "@all"
	case p.site != nil:
		return nfType + "@" + p.site.ID
	default:
		return nfType
	}
}

// marked picks the nodes that are never grouped, the most wanted first.
func (g *graph) marked(peers []*peer) map[*peer]bool {
	own := map[*peer]bool{}
	for _, wanted := range []func(*peer) bool{
		func(p *peer) bool { return p.ID == g.options.Focus },
		func(p *peer) bool { return len(g.faults[p.ID]) > 0 },
		func(p *peer) bool { return p.inRing },
	} {
		for _, p := range peers {
			if len(own) < maxMarked && wanted(p) {
				own[p] = true
			}
		}
	}
	return own
}

// bundleLinks sums the links between each two boxes, the gravest and busiest first. Those of a hub are only counted
// in its box.
func (g *graph) bundleLinks(links []store.Link, boxOf map[string]int) {
	between := make(map[[2]int]*bundle)
	for _, link := range links {
		from, fromKnown := boxOf[link.From]
		to, toKnown := boxOf[link.To]
		if !fromKnown || !toKnown {
			continue
		}
		if g.boxes[from].hub || g.boxes[to].hub {
			g.boxes[to].requests += link.Requests
			g.boxes[to].errors += link.Errors
			g.drawing.HubLinks++
			continue
		}
		b := between[[2]int{from, to}]
		if b == nil {
			b = &bundle{edge: edge{from: from, to: to}, Link: store.Link{Inferred: true}}
			between[[2]int{from, to}], g.bundles = b, append(g.bundles, b)
		}
		b.add(link, 1)
		g.busiest = max(g.busiest, b.Requests)
	}
	slices.SortFunc(g.bundles, func(a, b *bundle) int {
		return cmp.Or(b.gravity()-a.gravity(), cmp.Compare(b.Requests, a.Requests), a.from-b.from, a.to-b.to)
	})
	g.keepBundles(maxBundles)
}

func (g *graph) keepBundles(count int) {
	count = min(count, len(g.bundles))
	for _, b := range g.bundles[count:] {
		g.drawing.LeftOut += b.links
	}
	g.bundles = g.bundles[:count]
}
