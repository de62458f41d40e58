package analyze

import (
	"slices"
	"time"

	"github.com/zeebo/xxh3"

	"sbiscope/analyze/internal/history"
	"sbiscope/analyze/internal/leg"
	"sbiscope/analyze/internal/network"
	"sbiscope/analyze/internal/rules"
	"sbiscope/decode"
	"sbiscope/internal/kind"
	"sbiscope/internal/summary"
	"sbiscope/internal/warning"
)

const (
	maxIncidents   = 10_000
	maxExamples    = 5
	maxSubscribers = 1 << 20 // in all incidents together
	maxRoutes      = 2000
	maxDeadEnds    = 1000
	// maxFacts holds 50 relays with 1,000 targets each, and a few facts for every incident.
	maxFacts = 250_000
)

// totals sums traces up in bounded memory.
type totals struct {
	summary     Summary
	first, last int64
	quality     Quality

	incidents map[uint64]*incidentTotal
	// affected holds a hash of each pair of incident and subscriber.
	affected map[uint64]struct{}
	routes   map[uint64]*routeCount
	deadEnds map[string]*deadEnd
	sums     summary.Sums
}

// incidentTotal is an incident as its first certain example, or else its first, describes it, and its counts.
type incidentTotal struct {
	described                            Incident
	requests, subscribers, extraMessages int64
	first, last                          time.Time
	examples                             []string
	// pod is the node of the example that describes it. severalPods tells that another example has another pod.
	pod         string
	severalPods bool
}

type routeCount struct {
	route            []*network.Ref
	requests, failed int64
}

// deadEnd is a relay that requests entered while none had been followed out of it.
type deadEnd struct {
	relay          *network.Node
	seen, requests int64
}

func newTotals() totals {
	return totals{
		summary: Summary{Findings: map[string]int64{}}, quality: Quality{Limits: map[string]int64{}},
		incidents: map[uint64]*incidentTotal{}, affected: map[uint64]struct{}{}, routes: map[uint64]*routeCount{},
		deadEnds: map[string]*deadEnd{},
	}
}

// count takes in every trace.
func (s *totals) count(c *rules.Case) {
	root, start := c.Root, c.First.Start
	s.summary.Traces++
	if s.summary.Traces == 1 || start < s.first {
		s.first = start
	}
	s.last = max(s.last, start)
	switch {
	case root.Status >= 400:
		s.summary.Failed++
	case root.Aborted() && c.Resent:
		// The client lost nothing by it.
	case root.Aborted():
		s.summary.Unanswered++
	case root.Status == 0:
		s.summary.StatusUnknown++
	}
	for i := range c.Findings {
		if i == 0 || c.Findings[i].Rule != c.Findings[i-1].Rule {
			s.summary.Findings[string(c.Findings[i].Rule.Kind)]++
		}
	}
	if c.Dropped > 0 {
		s.quality.Limits[string(warning.LegsPerTrace)]++
	}
	for _, l := range c.Legs {
		s.countFields(&l.Request)
		s.countFields(&l.Response)
	}
	s.countRoute(c)
	s.countDeadEnd(c)
}

func (s *totals) countFields(m *leg.Side) {
	s.quality.Fields += int64(m.Fields)
	if m.AllRead || m.Message == nil {
		return
	}
	for i := range m.Headers {
		if marks := m.Headers[i].Marks; marks&(decode.NameUnknown|decode.ValueUnknown) != 0 {
			s.quality.FieldsUnknown++
		} else if marks&decode.Inferred != 0 {
			s.quality.FieldsInferred++
		}
	}
}

func (s *totals) countRoute(c *rules.Case) {
	if c.Looped {
		return // its incident shows it
	}
	key := uint64(0)
	for i := range c.Hops {
		key = xxh3.HashStringSeed(c.Hops[i].Ref.ID, key)
	}
	route := s.routes[key]
	if route == nil {
		if len(s.routes) >= maxRoutes {
			return
		}
		route = &routeCount{route: make([]*network.Ref, len(c.Hops))}
		for i := range c.Hops {
			route.route[i] = c.Hops[i].Ref
		}
		s.routes[key] = route
	}
	route.requests++
	if c.Root.Status >= 400 {
		route.failed++
	}
}

// countDeadEnd counts a request that a relay answered, and that was not followed out of it.
func (s *totals) countDeadEnd(c *rules.Case) {
	l := c.Branch[len(c.Branch)-1]
	if l.To.Relays || !l.Served() || l.FirstChild != nil || !l.AddressesRelay() {
		return
	}
	end := s.deadEnds[l.To.ID]
	if end == nil && len(s.deadEnds) < maxDeadEnds {
		end = &deadEnd{relay: l.To, seen: l.Start}
		s.deadEnds[l.To.ID] = end
	}
	if end != nil {
		end.requests++
	}
}

// example is a request, or a failed connection, as its incidents count it.
type example struct {
	// id is 0 for a connection.
	id         uint64
	start      time.Time
	subscriber string
}

// group adds a case to its incidents. failure may be nil. It asks for the trace only where that is to describe one.
func (s *totals) group(c *rules.Case, failure *rules.Failure, trace func() *Trace) {
	if len(c.Findings) == 0 && failure == nil {
		return
	}
	request := example{c.First.ID(), startOf(c), c.Subscriber}
	for i := range c.Findings {
		s.add(&c.Findings[i], request, func() Incident { return NewIncident(trace(), &trace().Findings[i]) })
	}
	if failure != nil && !failure.Explained {
		s.add(&failure.Finding, request, func() Incident { return NewIncident(trace(), &trace().Failure.Finding) })
	}
}

// sum adds the facts of a trace that began at that time.
func (s *totals) sum(facts []summary.Fact, start int64) {
	s.sums.Count(facts, start)
	if s.sums.Len() > maxFacts {
		s.quality.Limits[string(warning.Facts)] += int64(s.sums.Halve())
	}
}

func (s *totals) add(f *rules.Finding, e example, describe func() Incident) {
	in, start := s.incidents[f.Incident], e.start
	if in == nil {
		// Notices and failures may be countless, and must leave room for what matters.
		room := maxIncidents - len(s.incidents)
		if room <= 0 || (Severity(f.Rule.Severity).Rank() > SeverityWarning.Rank() && room <= maxIncidents/2) {
			s.quality.Limits[string(warning.Incidents)]++
			return
		}
		in = &incidentTotal{described: describe(), first: start, last: start, pod: f.Node.OwnID}
		s.incidents[f.Incident] = in
	}
	place := len(in.examples)
	if !f.Likely && kind.Likely.Is(in.described.Confidence) {
		in.described, in.pod, in.severalPods, place = describe(), f.Node.OwnID, false, 0
	}
	in.first, in.last = earlier(in.first, start), later(in.last, start)
	if e.id == 0 {
		return
	}
	if place < maxExamples {
		in.examples = slices.Insert(in.examples[:min(len(in.examples), maxExamples-1)], place, history.FormatID(e.id))
	}
	if node := in.described.Node; node.Pool != nil && f.Node.Pool != nil {
		in.severalPods = in.severalPods || (f.Node.OwnID != in.pod && f.Node.ID != node.ID)
	}
	in.requests++
	in.extraMessages += int64(f.ExtraMessages)
	if s.affected != nil {
		s.countSubscriber(in, f.Incident, e.subscriber)
	}
}

func (s *totals) countSubscriber(in *incidentTotal, incident uint64, subscriber string) {
	pair := xxh3.HashStringSeed(subscriber, incident)
	switch _, counted := s.affected[pair]; {
	case counted || subscriber == "":
	case len(s.affected) >= maxSubscribers:
		s.quality.Limits[string(warning.SubscribersCounted)]++
	default:
		s.affected[pair] = struct{}{}
		in.subscribers++
	}
}

// incident returns the incident as it stands.
func (in *incidentTotal) incident() Incident {
	out := in.described
	out.Requests, out.Subscribers, out.ExtraMessages = in.requests, in.subscribers, in.extraMessages
	out.First, out.Last, out.Examples = in.first, in.last, append([]string{}, in.examples...)
	if in.severalPods {
		out.BlamePool()
	}
	return out
}

func earlier(a, b time.Time) time.Time {
	if b.Before(a) {
		return b
	}
	return a
}

func later(a, b time.Time) time.Time {
	if b.After(a) {
		return b
	}
	return a
}
