package diagram

import (
	"fmt"
	"math"

	"sbiscope/internal/words"
	"sbiscope/store"
)

func linkOf(requests, errors int64) store.Link { return store.Link{Requests: requests, Errors: errors} }

// arrow opens the drawing of a bundle. The caller adds its labels and closes it.
func (g *graph) arrow(b *bundle, path string, tip point, angle float64) {
	class := "arrow" + when(b.Loops > 0, "closing") + when(b.gravity() == 1, "failed") + when(b.Inferred, "inferred")
	g.link(g.bundleHref(b), g.tooltip(b), "class", class, "data-from", b.from, "data-to", b.to, "tabindex", -1)
	width := 1 + 1.4*math.Sqrt(float64(b.Requests)/float64(max(g.busiest, 1))) + 0.6*float64(b.gravity())
	g.shape("path", "class", "hit", "d", path)
	g.shape("path", "class", "line", "d", path, "stroke-width", width)
	g.arrowhead(tip, angle)
}

// bundleHref leads to the traces of a link. No search finds those of a group, so there it opens the group.
func (g *graph) bundleHref(b *bundle) string {
	switch from, to := g.boxes[b.from], g.boxes[b.to]; {
	case to.members > 1:
		return g.options.openHref(to.key)
	case from.members > 1:
		return g.options.openHref(from.key)
	case g.options.LinkHref == nil, b.spread:
		return ""
	default:
		return g.options.LinkHref(from.ID, to.ID)
	}
}

// trouble says what makes a bundle stand out, if anything.
func (b *bundle) trouble() string {
	switch {
	case b.Loops > 0:
		return words.Number(b.Loops) + " looped"
	case b.failing():
		return words.Share(b.Errors, b.Requests) + " errors"
	default:
		return ""
	}
}

// tone is the class of a bundle's label.
func (b *bundle) tone() string { return [...]string{"muted", "caution", "alert"}[b.gravity()] }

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
	if b.spread {
		text += "\nWith those of the site's other relays"
	}
	if b.Loops > 0 {
		text += "\nLooped: " + words.Number(b.Loops)
	}
	if b.P99MS > 0 {
		text += fmt.Sprintf("\nLatency%s: median %s, 99th percentile %s",
			when(b.links > 1, "of the slowest link"), words.Millis(b.P50MS), words.Millis(b.P99MS))
	}
	return text
}
