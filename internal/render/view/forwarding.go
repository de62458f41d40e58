package view

import (
	"cmp"
	"html/template"
	"slices"
	"strings"
	"time"

	"sbiscope/analyze"
	"sbiscope/internal/kind"
	"sbiscope/internal/render/diagram"
	"sbiscope/internal/render/label"
)

const (
	// maxHopsShown is the most next hops in a route's row. Those that are marked come first.
	maxHopsShown = 12
	// minRun is the fewest requests that make a next hop a habit. Fewer may be one of a balancer's rare choices.
	minRun = 5
	// minMissed is how many requests a next hop must have missed, at its own rate, to count as new or given up.
	// Chance gives such a gap less than once in a million.
	minMissed = 15
)

// Forwarding is the page of the relays' next hops.
type Forwarding struct {
	Links
	Routes Paged[ForwardingRow]
	// Changed and Looping count the routes that match the filters.
	Changed, Looping int
	// Within is the time in which any route was used.
	Within diagram.Span
}

// ForwardingRow is one relay's next hops for one target.
type ForwardingRow struct {
	*analyze.Forwarding
	Hops []HopRow
	// Changed is the confidence that the route changed, or empty.
	Changed string
	Looping bool
}

// HopRow is a next hop with its changes.
type HopRow struct {
	*analyze.NextHop
	// New and Ended tell that the route was in use without it, before or after it.
	New, Ended bool
}

// NewForwarding makes the page of the routes that match its filters: the looping first, and then the changed.
func NewForwarding(links Links, routes []analyze.Forwarding) Forwarding {
	page := Forwarding{Links: links}
	relay, target := links.filter("relay"), links.filter("target")
	var rows []ForwardingRow
	for i := range routes {
		f := &routes[i]
		page.Within = widen(page.Within, used(f.NextHops))
		if !matches(f.Relay, relay) || !strings.Contains(strings.ToLower(f.Target), target) {
			continue
		}
		row := newForwardingRow(f)
		rows = append(rows, row)
		if row.Looping {
			page.Looping++
		}
		if row.Changed != "" {
			page.Changed++
		}
	}
	slices.SortStableFunc(rows, func(a, b ForwardingRow) int {
		return cmp.Or(b.weight()-a.weight(), cmp.Compare(a.Relay.Name, b.Relay.Name),
			cmp.Compare(a.Relay.ID, b.Relay.ID), cmp.Compare(a.Target, b.Target))
	})
	page.Routes = paged(links, "page", longPage, rows)
	return page
}

func (Forwarding) head() (string, string, string) { return "forwarding", "forwarding", "Forwarding" }

func (f Forwarding) labels() *label.Set {
	var v inView
	for _, row := range f.Routes.Items {
		v.add(row.Relay)
		v.addTarget(row.Target)
		for _, hop := range row.Hops {
			v.add(hop.Node)
		}
	}
	return v.labels()
}

// Bar draws when a next hop was in use.
func (f Forwarding) Bar(hop HopRow) template.HTML {
	return diagram.SpanBar(diagram.Span{From: hop.First, To: hop.Last}, f.Within, string(kind.Certain))
}

// LeftOut counts the next hops that the row has no room for.
func (r ForwardingRow) LeftOut() int { return len(r.NextHops) - len(r.Hops) }

func (r ForwardingRow) weight() (weight int) {
	if r.Looping {
		weight = 3
	}
	switch {
	case kind.Certain.Is(r.Changed):
		weight += 2
	case r.Changed != "":
		weight++
	}
	return weight
}

func newForwardingRow(f *analyze.Forwarding) ForwardingRow {
	row, whole := ForwardingRow{Forwarding: f}, used(f.NextHops)
	for i := range f.NextHops {
		h := &f.NextHops[i]
		hop := HopRow{NextHop: h}
		if len(f.NextHops) > 1 {
			hop.New, hop.Ended = missed(h, h.First.Sub(whole.From)), missed(h, whole.To.Sub(h.Last))
		}
		if hop.New || hop.Ended {
			row.Changed = cmp.Or(row.Changed, string(kind.Likely))
		}
		if i > 0 && replaces(h, &f.NextHops[i-1]) {
			hop.New, row.Changed = true, string(kind.Certain)
		}
		row.Looping = row.Looping || h.Looped > 0
		row.Hops = append(row.Hops, hop)
	}
	if len(row.Hops) > maxHopsShown {
		slices.SortStableFunc(row.Hops, func(a, b HopRow) int { return b.weight() - a.weight() })
		row.Hops = row.Hops[:maxHopsShown]
	}
	return row
}

func (h HopRow) weight() int {
	switch {
	case h.Looped > 0:
		return 2
	case h.New || h.Ended:
		return 1
	default:
		return 0
	}
}

// replaces reports whether a next hop took over from the one before it: that one was no longer used, or it got
// requests through and this one only sends them in circles.
func replaces(h, before *analyze.NextHop) bool {
	if h.Looped == h.Requests && before.Looped == 0 {
		return true
	}
	return before.Last.Before(h.First) && min(h.Requests, before.Requests) >= minRun
}

// missed reports whether a gap is too long for a next hop that was in use all along.
func missed(h *analyze.NextHop, gap time.Duration) bool {
	length := max(h.Last.Sub(h.First), time.Second)
	return h.Requests >= minRun && float64(h.Requests-1)*gap.Seconds()/length.Seconds() >= minMissed
}

func used(hops []analyze.NextHop) (span diagram.Span) {
	for _, h := range hops {
		span = widen(span, diagram.Span{From: h.First, To: h.Last})
	}
	return span
}

// widen gives the span that covers both. One that is zero covers nothing.
func widen(span, by diagram.Span) diagram.Span {
	if span.From.IsZero() || !by.From.IsZero() && by.From.Before(span.From) {
		span.From = by.From
	}
	if by.To.After(span.To) {
		span.To = by.To
	}
	return span
}
