package store_test

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"time"

	"sbiscope/analyze"
	"sbiscope/decode"
	"sbiscope/internal/summary"
	"sbiscope/store"
)

// The checks here work each answer out from the traces, in the plainest way.

func pick(traces []*analyze.Trace, keep func(*analyze.Trace) bool) []*analyze.Trace {
	picked := slices.DeleteFunc(slices.Clone(traces), func(t *analyze.Trace) bool { return !keep(t) })
	slices.SortFunc(picked, func(a, b *analyze.Trace) int { return cmp.Or(b.Start.Compare(a.Start), cmp.Compare(b.ID, a.ID)) })
	return picked
}

func inScope(traces []*analyze.Trace, scope store.Scope) []*analyze.Trace {
	return pick(traces, func(t *analyze.Trace) bool {
		return !t.Start.Before(scope.From) && (scope.To.IsZero() || t.Start.Before(scope.To))
	})
}

func isLoop(t *analyze.Trace) bool { return len(t.Findings) > 0 && t.Findings[0].Kind == "loop" }

func one(condition bool) int64 {
	if condition {
		return 1
	}
	return 0
}

// holds checks every answer within a scope against the traces of its sources.
func (s *subject) holds(scope store.Scope, traces []*analyze.Trace) {
	s.Helper()
	s.checkIncidents(scope, traces)
	s.checkForwarding(scope, traces)
	traces = inScope(traces, scope)
	s.equal(fmt.Sprint("traces in ", scope), ids(s.all(store.Query{Scope: scope, Limit: 1000})), ids(traces))
	s.checkTopology(scope, traces)
	s.checkOriginators(scope, traces)
	s.checkServices(scope, traces)
	s.checkSubscriber(scope, traces)
	for _, steps := range []int{1, 60, 1000} {
		s.checkTimeline(scope, steps, traces)
	}
}

func (s *subject) checkTimeline(scope store.Scope, steps int, traces []*analyze.Trace) {
	s.Helper()
	got, err := s.Timeline(s.Context(), scope, steps)
	s.check(err)
	if len(got.Points) > steps || (len(traces) > 0 && len(got.Points) == 0) {
		s.Fatalf("%v: %d points for %d steps and %d traces", scope, len(got.Points), steps, len(traces))
	}
	if scope.To.IsZero() && len(traces) > 0 {
		s.equal("the timeline's last instant", got.Last, inScope(traces, scope)[0].Start)
	}
	step, want := time.Duration(got.StepMS)*time.Millisecond, make([]store.Point, len(got.Points))
	for i := range want {
		want[i].Time = got.Points[0].Time.Add(time.Duration(i) * step)
	}
	for _, t := range traces {
		point := &want[t.Start.Sub(want[0].Time)/step]
		point.Requests++
		point.Exchanges += int64(len(t.Legs))
		point.Errors += one(t.Status >= 400)
		point.Unanswered += one(t.Status == 0 && t.Legs[len(t.Legs)-1].Outcome == decode.Reset)
		point.Loops += one(isLoop(t))
	}
	s.equal(fmt.Sprint("timeline of ", steps, " steps in ", scope), got.Points, want)
}

func (s *subject) checkTopology(scope store.Scope, traces []*analyze.Trace) {
	s.Helper()
	links, latencies, nodes := map[[2]string]store.Link{}, map[[2]string][]float64{}, map[string]analyze.Node{}
	for _, t := range traces {
		for i, to := range t.Route[1:] {
			from := t.Route[i]
			key := [2]string{from.ID, to.ID}
			l := links[key]
			links[key] = store.Link{
				From: from.ID, To: to.ID, Requests: l.Requests + 1, Errors: l.Errors + one(t.Status >= 400),
				Loops: l.Loops + one(isLoop(t) && i > 0), Inferred: from.Inferred || to.Inferred,
			}
			nodes[from.ID], nodes[to.ID] = *from, *to
		}
		for _, leg := range t.Legs {
			key := [2]string{leg.From.ID, leg.To.ID}
			if leg.Outcome == decode.Answered {
				latencies[key] = append(latencies[key], leg.DurationMS)
			}
		}
	}
	topology, err := s.Topology(s.Context(), scope)
	s.check(err)
	gotLinks, gotNodes := map[[2]string]store.Link{}, map[string]analyze.Node{}
	for _, l := range topology.Links {
		key := [2]string{l.From, l.To}
		for q, got := range map[float64]float64{0.5: l.P50MS, 0.99: l.P99MS} {
			if want := quantile(latencies[key], q); math.Abs(got-want) > 0.04*want {
				s.Errorf("%v: quantile %v of %v is %v, want %v", scope, q, key, got, want)
			}
		}
		l.P50MS, l.P99MS = 0, 0
		gotLinks[key] = l
	}
	for _, n := range topology.Nodes {
		gotNodes[n.ID] = n
	}
	s.equal(fmt.Sprint("links in ", scope), gotLinks, links)
	s.equal(fmt.Sprint("nodes of the topology in ", scope), gotNodes, nodes)

	infos, err := s.Nodes(s.Context(), scope)
	s.check(err)
	clear(gotNodes)
	for _, info := range infos {
		gotNodes[info.ID] = info.Node
	}
	s.equal(fmt.Sprint("nodes in ", scope), gotNodes, nodes)
}

func quantile(values []float64, q float64) float64 {
	if len(values) == 0 {
		return 0
	}
	return slices.Sorted(slices.Values(values))[int(math.Ceil(q*float64(len(values))))-1]
}

// sumsIn adds up the facts in a scope: those without an incident in whole seconds, and steps from an earlier time on.
func sumsIn(scope store.Scope, stepsFrom time.Time, traces []*analyze.Trace) (analyze.Directory, *summary.Sums) {
	var (
		sums  summary.Sums
		nodes []analyze.NodeInfo
	)
	for _, t := range traces {
		for _, n := range t.Route {
			nodes = append(nodes, analyze.NodeInfo{Node: *n})
		}
		for _, f := range t.Facts {
			from, to := scope.From, scope.To
			if f.Kind.IsStep() {
				from = stepsFrom
			}
			if f.Incident == "" {
				from, to = from.Truncate(time.Second), to.Add(time.Second-1).Truncate(time.Second)
			}
			if !t.Start.Before(from) && (scope.To.IsZero() || t.Start.Before(to)) {
				sums.Add(f.Key, summary.Once(t.Start.UnixNano(), f.Frame))
			}
		}
	}
	return analyze.NewDirectory(nodes), &sums
}

func (s *subject) checkForwarding(scope store.Scope, traces []*analyze.Trace) {
	s.Helper()
	directory, sums := sumsIn(scope, scope.From, traces)
	got, err := s.Forwarding(s.Context(), scope)
	s.check(err)
	s.equal(fmt.Sprint("next hops in ", scope), got, directory.Forwarding(sums))
}

// checkIncidents takes all traces of the scope's sources, which span less than an hour.
func (s *subject) checkIncidents(scope store.Scope, traces []*analyze.Trace) {
	s.Helper()
	var want []analyze.Incident
	seen := map[[2]string]bool{}
	for _, t := range slices.Backward(inScope(traces, scope)) {
		for _, f := range t.Diagnoses() {
			i := slices.IndexFunc(want, func(in analyze.Incident) bool { return in.ID == f.Incident })
			if i < 0 {
				i, want = len(want), append(want, analyze.NewIncident(t, &f))
			}
			in, key := &want[i], [2]string{f.Incident, t.Subscriber}
			describes := f.Confidence == "certain" && in.Confidence != "certain"
			if describes {
				before := *in
				*in = analyze.NewIncident(t, &f)
				in.First, in.Requests, in.Subscribers = before.First, before.Requests, before.Subscribers
				in.ExtraMessages = before.ExtraMessages
				in.Examples = append([]string{t.ID}, before.Examples[:min(len(before.Examples), 4)]...)
			}
			in.Requests++
			in.Subscribers += one(t.Subscriber != "" && !seen[key])
			in.ExtraMessages += int64(f.ExtraMessages)
			in.Last, seen[key] = t.Start, true
			if len(in.Examples) < 5 && !describes {
				in.Examples = append(in.Examples, t.ID)
			}
		}
	}
	directory, sums := sumsIn(scope, time.Time{}, traces)
	directory.Explain(want, sums)
	got, err := s.Incidents(s.Context(), scope)
	s.check(err)
	s.equal(fmt.Sprint("incidents in ", scope), got, want)
	if len(want) > 0 {
		last := want[len(want)-1:]
		page, err := s.FindIncidents(s.Context(), store.IncidentQuery{Scope: scope, ID: last[0].ID})
		s.check(err)
		s.equal(fmt.Sprint("one incident in ", scope), []any{page.Incidents, page.Next, len(page.Others)},
			[]any{last, "", len(want) - 1})
	}
}

func (s *subject) checkOriginators(scope store.Scope, traces []*analyze.Trace) {
	s.Helper()
	want, got := map[store.Originator]int64{}, map[store.Originator]int64{}
	for _, t := range traces {
		if t.Status >= 400 {
			want[store.Originator{Node: *t.Originator, Status: t.Status, Cause: t.Cause}]++
		}
	}
	originators, err := s.Originators(s.Context(), scope)
	s.check(err)
	for i, o := range originators {
		if i > 0 && o.Requests > originators[i-1].Requests {
			s.Errorf("originators are not the most first: %v", originators)
		}
		got[store.Originator{Node: o.Node, Status: o.Status, Cause: o.Cause}] = o.Requests
	}
	s.equal(fmt.Sprint("originators in ", scope), got, want)
}
