package analyze

import (
	"cmp"
	"maps"
	"slices"
	"strings"
	"time"

	"sbiscope/analyze/internal/join"
	"sbiscope/analyze/internal/network"
	"sbiscope/analyze/internal/subscriber"
	"sbiscope/internal/warning"
	"sbiscope/internal/words"
)

// Report sums up all traces so far. Its nodes carry their latest identity.
type Report struct {
	Summary Summary `json:"summary"`
	// Incidents lists the root causes first: the gravest, and of those the ones for which most requests failed. Their
	// consequences, the background and the notices follow.
	Incidents []Incident `json:"incidents"`
	// Routes lists the ways that requests took without a loop, the busiest first.
	Routes []RouteCount `json:"routes"`
	Nodes  []NodeInfo   `json:"nodes"`
	// Forwarding lists the next hops of each relay, by target.
	Forwarding []Forwarding `json:"forwarding"`
}

// Summary counts the traffic.
type Summary struct {
	// Packets is left to the caller, since an Analyzer sees none.
	Packets   int64 `json:"packets"`
	Exchanges int64 `json:"exchanges"`
	Traces    int64 `json:"traces"`
	// Failed counts the traces with a status of 400 or more, Unanswered those that
	// provably got none, unless they crossed a graceful GOAWAY and were sent again, and
	// StatusUnknown those whose status the capture lacks.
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
		latest := in.incident()
		directory.UpdateIncident(&latest)
		report.Incidents = append(report.Incidents, latest)
	}
	directory.Explain(report.Incidents, &a.totals.sums)
	report.Forwarding = directory.Forwarding(&a.totals.sums)
	report.Routes = a.mergeRoutes(directory)
	return report
}

// mergeRoutes adds up the routes whose nodes turned out to be the same.
func (a *Analyzer) mergeRoutes(directory Directory) []RouteCount {
	counts, merged := a.totals.routes, map[string]RouteCount{}
	for _, hash := range slices.Sorted(maps.Keys(counts)) {
		count, r := counts[hash], renaming{Directory: directory}
		route := r.nodes(a.door.nodeList(count.route))
		key := strings.Join(words.Strings(route), "\x00")
		merged[key] = RouteCount{route, merged[key].Requests + count.requests, merged[key].Failed + count.failed}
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
	summary.Findings = maps.Clone(summary.Findings)
	if summary.Traces > 0 {
		summary.First, summary.Last = time.Unix(0, a.totals.first).UTC(), time.Unix(0, a.totals.last).UTC()
	}
	return summary
}

// Quality tells of the header fields and of this stage's limits. The caller adds what the other stages know.
func (a *Analyzer) Quality() Quality {
	q := a.totals.quality
	q.Limits = maps.Clone(q.Limits)
	if a.model.Evicted > 0 {
		q.Limits[string(warning.Nodes)] = a.model.Evicted
	}
	if a.subscribers.Forgotten > 0 {
		q.Limits[string(warning.SubscriberTies)] = a.subscribers.Forgotten
	}
	q.WarningData = a.deadEnds()
	for _, limit := range []warning.Warning{
		{Kind: warning.LegsPerTrace, Value: join.MaxLegs}, {Kind: warning.Incidents, Value: maxIncidents},
		{Kind: warning.SubscribersCounted, Value: maxSubscribers}, {Kind: warning.Nodes, Value: network.MaxNodes},
		{Kind: warning.Facts, Value: maxFacts}, {Kind: warning.SubscriberTies, Value: subscriber.MaxTies},
	} {
		limit.Count = q.Limits[string(limit.Kind)]
		if limit.Count > 0 {
			q.WarningData = append(q.WarningData, limit)
		}
	}
	q.Warnings = q.WarningData.Strings()
	return q
}

const (
	// minDeadEnd is more requests than the edges of a capture cut off.
	minDeadEnd = 10
	// maxDeadEndsNamed keeps the warning to a few lines.
	maxDeadEndsNamed = 4
)

// deadEnds warns of the relays that many requests entered, and out of which none could be followed.
func (a *Analyzer) deadEnds() warning.List {
	view, requests := network.NewView(a.snapshot), map[string]int64{}
	for _, end := range a.totals.deadEnds {
		if relay := view.Current(end.relay, end.seen); !relay.Main.Relays {
			requests[a.door.node(relay.Main.Ref).String()] += end.requests
		}
	}
	maps.DeleteFunc(requests, func(_ string, count int64) bool { return count < minDeadEnd })
	if len(requests) == 0 {
		return nil
	}
	relays := slices.SortedFunc(maps.Keys(requests), func(a, b string) int {
		return cmp.Or(cmp.Compare(requests[b], requests[a]), cmp.Compare(a, b))
	})
	w := warning.Warning{Kind: warning.OpaqueRelay}
	for _, relay := range relays {
		w.Count += requests[relay]
	}
	if more := len(relays) - maxDeadEndsNamed; more > 1 {
		relays = append(relays[:maxDeadEndsNamed], words.Count(more, "more relay"))
	}
	w.Subject = words.List(relays)
	return warning.List{w}
}
