package engine

import (
	"net/netip"
	"slices"
	"time"

	"sbiscope/analyze"
	"sbiscope/internal/kind"
	"sbiscope/internal/rollup"
	"sbiscope/store"
)

func traceTable(batch *store.Batch, traces []traceRow) Table {
	f := fillBatch(batch, "traces", traces)
	column(f, "start", func(t traceRow) time.Time { return t.start })
	text(f, "id", func(t traceRow) string { return t.ID })
	column(f, "duration_ms", func(t traceRow) float64 { return t.DurationMS })
	text(f, "method", func(t traceRow) string { return t.Method })
	text(f, "path", func(t traceRow) string { return readablePath(t.Path) })
	text(f, "service", func(t traceRow) string { return t.Service })
	text(f, "operation", func(t traceRow) string { return t.Operation })
	text(f, "subscriber", func(t traceRow) string { return t.Subscriber })
	text(f, "target", func(t traceRow) string { return t.Target })
	text(f, "mode", func(t traceRow) string { return t.Mode })
	text(f, "fingerprint", func(t traceRow) string { return t.Fingerprint })
	column(f, "status", func(t traceRow) uint16 { return uint16(t.Status) })
	text(f, "cause", func(t traceRow) string { return t.Cause })
	text(f, "originator", func(t traceRow) string { return nodeID(rollup.Originator(t.Trace)) })
	text(f, "producer", func(t traceRow) string { return nodeID(rollup.Producer(t.Trace)) })
	routes := routeTexts{}
	column(f, "route", func(t traceRow) string { return routes.of(t.Route) })
	column(f, "nodes", func(t traceRow) []string { return passed(t.Trace) })
	links := linkIDs{}
	column(f, "links", func(t traceRow) []string { return links.of(t.Trace) })
	column(f, "legs", func(t traceRow) uint32 { return uint32(exchanges(t.Trace)) })
	column(f, "looped", func(t traceRow) bool { return looped(t.Trace) })
	column(f, "unanswered", func(t traceRow) bool { return rollup.Unanswered(t.Trace) })
	column(f, "findings", func(t traceRow) []string {
		return ofDiagnoses(t.Trace, func(f *analyze.Finding) string { return f.Kind })
	})
	column(f, "incidents", func(t traceRow) []string {
		return ofDiagnoses(t.Trace, func(f *analyze.Finding) string { return f.Incident })
	})
	column(f, "chunk", func(t traceRow) int64 { return t.chunk })
	return f.Table
}

func exchanges(t *analyze.Trace) int { return len(t.Legs) + t.LegsDropped }

func looped(t *analyze.Trace) bool {
	for i := range t.Findings {
		if k := t.Findings[i].Kind; kind.Loop.Is(k) || kind.RedirectLoop.Is(k) {
			return true
		}
	}
	return false
}

func nodeID(n *analyze.Node) string {
	if n == nil {
		return ""
	}
	return n.ID
}

func addOnce(items []string, item string) []string {
	if item == "" || slices.Contains(items, item) {
		return items
	}
	return append(items, clean(item))
}

// passed lists the ID and the address of every node on any branch of a trace.
func passed(t *analyze.Trace) []string {
	keys := make([]string, 0, 8)
	add := func(n *analyze.Node) {
		if n != nil {
			keys = addOnce(addOnce(keys, n.ID), n.Address)
		}
	}
	for _, n := range rollup.Route(t) {
		add(n)
	}
	for i := range t.Legs {
		add(t.Legs[i].From)
		add(t.Legs[i].To)
		add(t.Legs[i].From.PoolOrSelf())
		add(t.Legs[i].To.PoolOrSelf())
	}
	return keys
}

func ofDiagnoses(t *analyze.Trace, value func(*analyze.Finding) string) []string {
	var values []string
	diagnoses := t.Diagnoses()
	for i := range diagnoses {
		values = addOnce(values, value(&diagnoses[i]))
	}
	return values
}

// routeTexts remembers the text of short routes. Traces share their nodes, so few routes differ.
type routeTexts map[[8]*analyze.Node]string

func (r routeTexts) of(route []*analyze.Node) string {
	var key [8]*analyze.Node
	if copy(key[:], route) < len(route) || r[key] == "" {
		text := clean(rollup.RouteText(route, " > "))
		if len(route) > len(key) {
			return text
		}
		r[key] = text
	}
	return r[key]
}

func legTable(batch *store.Batch, traces []traceRow) Table {
	type row struct {
		*analyze.Leg
		trace *traceRow
		index int
	}
	rows := make([]row, 0, 3*len(traces))
	for i := range traces {
		for j := range traces[i].Legs {
			rows = append(rows, row{&traces[i].Legs[j], &traces[i], j})
		}
	}
	texts := map[netip.AddrPort]string{}
	endpoint := func(a netip.AddrPort) string {
		if texts[a] == "" {
			texts[a] = a.String()
		}
		return texts[a]
	}
	f := fillBatch(batch, "legs", rows)
	column(f, "start", func(l row) time.Time { return l.trace.start })
	text(f, "trace_id", func(l row) string { return l.trace.ID })
	column(f, "leg", func(l row) int32 { return int32(l.index) })
	column(f, "parent", func(l row) int32 { return int32(orNone(l.Parent)) })
	text(f, "from_node", func(l row) string { return nodeID(l.From) })
	text(f, "to_node", func(l row) string { return nodeID(l.To) })
	column(f, "src", func(l row) string { return endpoint(l.Src) })
	column(f, "dst", func(l row) string { return endpoint(l.Dst) })
	column(f, "stream", func(l row) uint32 { return l.Stream })
	column(f, "status", func(l row) uint16 { return uint16(l.Status) })
	column(f, "outcome", func(l row) string { return string(l.Outcome) })
	column(f, "hops", func(l row) int16 { return int16(orNone(l.Hops)) })
	column(f, "offset_ms", func(l row) float64 { return l.OffsetMS })
	column(f, "duration_ms", func(l row) float64 { return l.DurationMS })
	column(f, "node_ms", func(l row) float64 { return l.NodeMS })
	return f.Table
}

func orNone(n *int) int {
	if n == nil {
		return -1
	}
	return *n
}

type findingRow struct {
	*analyze.Finding
	trace *traceRow
}

// fillFindings starts a table with the columns that "findings" and "connections" share.
func fillFindings(batch *store.Batch, name string, traces []traceRow) *filling[findingRow] {
	type row = findingRow
	var rows []row
	for i := range traces {
		diagnoses := traces[i].Diagnoses()
		for j := range diagnoses {
			rows = append(rows, row{&diagnoses[j], &traces[i]})
		}
	}
	f := fillBatch(batch, name, rows)
	column(f, "start", func(r row) time.Time { return r.trace.start })
	text(f, "trace_id", func(r row) string { return r.trace.ID })
	text(f, "incident", func(r row) string { return r.Incident })
	text(f, "kind", func(r row) string { return r.Kind })
	text(f, "severity", func(r row) string { return string(r.Severity) })
	text(f, "confidence", func(r row) string { return r.Confidence })
	text(f, "node", func(r row) string { return nodeID(r.Node) })
	text(f, "title", func(r row) string { return r.Title })
	column(f, "chunk", func(r row) int64 { return r.trace.chunk })
	return f
}

func findingTable(batch *store.Batch, traces []traceRow) Table {
	f, rings := fillFindings(batch, "findings", traces), routeTexts{}
	column(f, "severity_rank", func(r findingRow) int16 { return int16(r.Severity.Rank()) })
	column(f, "ring", func(r findingRow) string { return rings.of(r.Cycle) })
	text(f, "subscriber", func(r findingRow) string { return r.trace.Subscriber })
	column(f, "extra_messages", func(r findingRow) uint32 { return uint32(r.ExtraMessages) })
	return f.Table
}

func connectionTable(batch *store.Batch, connections []traceRow) Table {
	end := func(t *traceRow, i int) string {
		if i >= len(t.Route) {
			return ""
		}
		return nodeID(t.Route[i])
	}
	f := fillFindings(batch, "connections", connections)
	text(f, "client", func(r findingRow) string { return end(r.trace, 0) })
	text(f, "server", func(r findingRow) string { return end(r.trace, 1) })
	return f.Table
}

func relationTable(batch *store.Batch, traces []traceRow) Table {
	type row struct {
		analyze.Related
		trace *traceRow
	}
	var rows []row
	for i := range traces {
		for _, related := range traces[i].Related {
			rows = append(rows, row{related, &traces[i]})
		}
	}
	f := fillBatch(batch, "relations", rows)
	column(f, "start", func(r row) time.Time { return r.trace.start })
	text(f, "trace_id", func(r row) string { return r.trace.ID })
	text(f, "relation", func(r row) string { return r.Relation })
	text(f, "related_id", func(r row) string { return r.ID })
	return f.Table
}
