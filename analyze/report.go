package analyze

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"sbiscope/analyze/internal/join"
	"sbiscope/analyze/internal/nodes"
	"sbiscope/internal/words"
)

// Report sums up all traces so far. Its nodes carry their latest identity.
type Report struct {
	Summary Summary `json:"summary"`
	// Incidents lists the gravest, and of those the largest, first.
	Incidents []Incident `json:"incidents"`
	// Routes lists the ways that requests took without a loop, the busiest first.
	Routes []RouteCount `json:"routes"`
	Nodes  []NodeInfo   `json:"nodes"`
}

// Summary counts the traffic.
type Summary struct {
	// Packets is left to the caller, since an Analyzer sees none.
	Packets   int64 `json:"packets"`
	Exchanges int64 `json:"exchanges"`
	Traces    int64 `json:"traces"`
	// Failed counts the traces with a status of 400 or more, Unanswered those that
	// provably got none, and StatusUnknown those whose status the capture lacks.
	Failed        int64 `json:"failed"`
	Unanswered    int64 `json:"unanswered"`
	StatusUnknown int64 `json:"status_unknown"`
	// Findings counts the traces with a finding, by its kind.
	Findings map[string]int64 `json:"findings"`
	First    time.Time        `json:"first_request,omitzero"`
	Last     time.Time        `json:"last_request,omitzero"`
}

// RouteCount counts the traces that took one route.
type RouteCount struct {
	Route    []*Node `json:"route"`
	Requests int64   `json:"requests"`
	Failed   int64   `json:"failed"`
}

// Report sums up the traces that were handed on.
func (a *Analyzer) Report() Report {
	report := Report{Summary: a.Summary(), Nodes: a.Nodes(), Incidents: make([]Incident, 0, len(a.totals.incidents))}
	directory := NewDirectory(report.Nodes)
	for _, in := range a.totals.incidents {
		latest := *in
		latest.Examples = slices.Clone(in.Examples)
		directory.UpdateIncident(&latest)
		report.Incidents = append(report.Incidents, latest)
	}
	slices.SortFunc(report.Incidents, func(a, b Incident) int {
		return cmp.Or(cmp.Compare(a.Severity.Rank(), b.Severity.Rank()), cmp.Compare(loopsFirst(a), loopsFirst(b)),
			cmp.Compare(b.Requests, a.Requests), a.First.Compare(b.First), cmp.Compare(a.ID, b.ID))
	})
	report.Routes = mergeRoutes(a.totals.routes, directory)
	return report
}

// loopsFirst puts a loop before the errors that it causes.
func loopsFirst(in Incident) int {
	if in.Kind == "loop" {
		return 0
	}
	return 1
}

// mergeRoutes adds up the routes whose nodes turned out to be the same.
func mergeRoutes(counts map[uint64]*RouteCount, directory Directory) []RouteCount {
	merged := map[string]RouteCount{}
	for _, hash := range slices.Sorted(maps.Keys(counts)) {
		count, r := counts[hash], renaming{Directory: directory}
		route := r.nodes(count.Route)
		key := strings.Join(words.Strings(route), "\x00")
		merged[key] = RouteCount{route, merged[key].Requests + count.Requests, merged[key].Failed + count.Failed}
	}
	routes := make([]RouteCount, 0, len(merged))
	for _, key := range slices.Sorted(maps.Keys(merged)) {
		routes = append(routes, merged[key])
	}
	slices.SortStableFunc(routes, func(a, b RouteCount) int { return cmp.Compare(b.Requests, a.Requests) })
	return routes
}

// Summary counts the traces that were handed on, and the exchanges that were added.
func (a *Analyzer) Summary() Summary {
	summary := a.totals.summary
	if summary.Findings = maps.Clone(summary.Findings); summary.Traces > 0 {
		summary.First, summary.Last = time.Unix(0, a.totals.first).UTC(), time.Unix(0, a.totals.last).UTC()
	}
	return summary
}

// Quality tells of the header fields and of this stage's limits. The caller adds what the other stages know.
func (a *Analyzer) Quality() Quality {
	q := a.totals.quality
	if q.Limits = maps.Clone(q.Limits); a.registry.Forgotten > 0 {
		q.Limits[limitNodes] = a.registry.Forgotten
	}
	for _, limit := range []struct {
		name, noun, text string
		size             int
	}{
		{limitLegs, "trace", "%s had more than %s legs; the further legs are counted and not kept", join.MostLegs},
		{limitIncidents, "finding", "%s came after the report was full at %s incidents, and belong to none", mostIncidents},
		{limitSubscribers, "request", "%s came after %s subscribers were counted, so incidents may affect more than they say", mostSubscribers},
		{limitNodes, "connection", "%s came after %s nodes were known; their nodes have only an address", nodes.MostNodes},
	} {
		if count := q.Limits[limit.name]; count > 0 {
			q.Warnings = append(q.Warnings, fmt.Sprintf(limit.text, words.Count(count, limit.noun), words.Number(limit.size)))
		}
	}
	return q
}
