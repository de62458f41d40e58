package report

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"sbiscope/analyze"
	"sbiscope/internal/kind"
	"sbiscope/internal/rollup"
	"sbiscope/internal/words"
)

// routes lists the longest routes first: they show the most of the network.
func (p *page) routes(routes []analyze.RouteCount) {
	routes = slices.Clone(routes)
	slices.SortStableFunc(routes, func(a, b analyze.RouteCount) int { return cmp.Compare(len(b.Route), len(a.Route)) })
	lines := make([]string, len(routes))
	for i, r := range routes {
		if lines[i] = fmt.Sprintf("%s: %s", rollup.RouteText(r.Route, arrow), words.Count(r.Requests, "request")); r.Failed > 0 {
			lines[i] += fmt.Sprintf(", %s failed", words.Number(r.Failed))
		}
	}
	p.section("Routes", lines)
}

// relays shows the loop defences of the relays in a ring that was seen or that nothing guards, and under --all of every relay.
func (p *page) relays(r analyze.Report) {
	inRing := map[string]bool{}
	for i := range r.Incidents {
		for _, n := range r.Incidents[i].Cycle {
			inRing[n.ID] = inRing[n.ID] || kind.Loop.Is(r.Incidents[i].Kind)
		}
	}
	var rings, order []string
	seen, byDefences := map[string]bool{}, map[string][]string{}
	for i := range r.Nodes {
		n := &r.Nodes[i]
		if n.Defences == nil {
			continue
		}
		ring := n.Defences.UnguardedRing
		if key := strings.Join(slices.Sorted(slices.Values(ring)), "\x00"); len(ring) > 0 && !seen[key] {
			seen[key], rings = true, append(rings, unguarded(ring))
		}
		if text := defences(n.Defences); p.All || (inRing[n.ID] && len(ring) == 0 && text != "") {
			if byDefences[text] == nil {
				order = append(order, text)
			}
			byDefences[text] = append(byDefences[text], n.String())
		}
	}
	for _, text := range order {
		rings = append(rings, fmt.Sprintf("%s: %s.", words.List(byDefences[text]), cmp.Or(text, "no occasion to show any")))
	}
	p.section("Defences", rings)
}

func unguarded(ring []string) string {
	if len(ring) == 1 {
		return ring[0] + " forwards to itself, and was seen to use no loop defence."
	}
	return words.List(ring) + " forward to each other, and none was seen to use a loop defence."
}

func defences(d *analyze.Defences) string {
	var parts []string
	for _, habit := range []struct{ state, does, doesNot string }{
		{d.AddsVia, "adds Via", "adds no Via"},
		{d.RejectsOwnName, "rejects its own name", "lets its own name pass"},
		{d.DecrementsHops, "decrements the hop count", "does not decrement the hop count"},
	} {
		switch habit.state {
		case "yes":
			parts = append(parts, habit.does)
		case "no":
			parts = append(parts, habit.doesNot)
		case "sometimes":
			parts = append(parts, "sometimes "+habit.does)
		}
	}
	return strings.Join(parts, ", ")
}

// load shows the nodes that asked for less traffic, and under --all every load report.
func (p *page) load(nodes []analyze.NodeInfo) {
	var lines []string
	for i := range nodes {
		for _, load := range nodes[i].Load {
			if load.Kind == "overload" && load.Peak > 0 {
				lines = append(lines, fmt.Sprintf("%s is overloaded: it asked for up to %d%% less traffic, and last for %d%% (frame %d).", &nodes[i].Node, load.Peak, load.Percent, load.Frame))
			} else if load.Kind == "load" && p.All {
				lines = append(lines, fmt.Sprintf("%s last reported %d%% load, and at most %d%% (frame %d).", &nodes[i].Node, load.Percent, load.Peak, load.Frame))
			}
		}
	}
	p.section("Load", lines)
}

// quality tells how much of the capture could be read. It names only what there was.
func (p *page) quality(q analyze.Quality) {
	packets := fmt.Sprintf("%s of %s used", words.Number(q.Capture.Used), words.Count(q.Capture.Packets, "packet"))
	if len(q.Capture.Skipped) > 0 {
		packets += " (skipped: " + tallies(q.Capture.Skipped) + ")"
	}
	parts := []string{packets, words.Count(q.Decode.HTTP2Connections, "HTTP/2 connection")}
	for _, item := range []struct {
		count int64
		noun  string
	}{
		{q.Decode.LateConnections, "late connection"}, {q.Decode.OneWayConnections, "one-way connection"},
		{q.Decode.EncryptedConnections, "encrypted connection"}, {q.Decode.DecryptedConnections, "decrypted connection"},
		{q.Decode.HTTP1Requests, "HTTP/1.1 request"}, {q.Decode.Holes, "hole"}, {q.Decode.Duplicates, "duplicate"},
		{q.Capture.Truncated, "truncated packet"},
	} {
		if item.count > 0 {
			parts = append(parts, words.Count(item.count, item.noun))
		}
	}
	if q.FieldsUnknown+q.FieldsInferred > 0 {
		parts = append(parts, fmt.Sprintf("%s of the header fields unknown and %s inferred", words.Share(q.FieldsUnknown, q.Fields), words.Share(q.FieldsInferred, q.Fields)))
	} else if q.Fields > 0 {
		parts = append(parts, "every header field read")
	}
	if len(q.Limits) > 0 {
		parts = append(parts, "limits reached: "+tallies(q.Limits))
	}
	p.section("Capture", []string{strings.Join(parts, "; ") + "."})
}

func tallies(counts map[string]int64) string {
	names := slices.SortedFunc(maps.Keys(counts), func(a, b string) int { return cmp.Or(cmp.Compare(counts[b], counts[a]), cmp.Compare(a, b)) })
	for i, name := range names {
		names[i] = words.Number(counts[name]) + " " + name
	}
	return strings.Join(names, ", ")
}
