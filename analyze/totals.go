package analyze

import (
	"time"

	"github.com/zeebo/xxh3"

	"sbiscope/analyze/internal/leg"
	"sbiscope/analyze/internal/rules"
	"sbiscope/decode"
)

const (
	mostIncidents   = 10_000
	mostExamples    = 5
	mostSubscribers = 1 << 20 // in all incidents together
	mostRoutes      = 2000
)

// totals sums traces up in bounded memory.
type totals struct {
	summary     Summary
	first, last int64
	quality     Quality

	incidents map[string]*Incident
	// affected holds a hash of each pair of incident and subscriber.
	affected map[uint64]struct{}
	routes   map[uint64]*RouteCount
}

func newTotals() totals {
	return totals{
		summary: Summary{Findings: map[string]int64{}}, quality: Quality{Limits: map[string]int64{}},
		incidents: map[string]*Incident{}, affected: map[uint64]struct{}{}, routes: map[uint64]*RouteCount{},
	}
}

// The names of the limits in Quality.Limits.
const (
	limitLegs        = "legs_per_trace"
	limitIncidents   = "incidents"
	limitSubscribers = "subscribers_counted"
	limitNodes       = "nodes"
)

// count takes in every trace.
func (s *totals) count(c *rules.Case) {
	root := c.Root
	if s.summary.Traces++; s.summary.Traces == 1 || root.Start < s.first {
		s.first = root.Start
	}
	s.last = max(s.last, root.Start)
	switch {
	case root.Status >= 400:
		s.summary.Failed++
	case root.Aborted():
		s.summary.Unanswered++
	case root.Status == 0:
		s.summary.StatusUnknown++
	}
	for i := range c.Findings {
		if i == 0 || c.Findings[i].Rule != c.Findings[i-1].Rule {
			s.summary.Findings[c.Findings[i].Rule.Kind]++
		}
	}
	if c.Dropped > 0 {
		s.quality.Limits[limitLegs]++
	}
	for _, l := range c.Legs {
		s.countFields(&l.Request)
		s.countFields(&l.Response)
	}
	s.countRoute(c)
}

func (s *totals) countFields(m *leg.Side) {
	if s.quality.Fields += int64(m.Fields); m.Whole || m.Message == nil {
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
	if c.Looped() {
		return // its incident shows it
	}
	key := uint64(0)
	for i := range c.Hops {
		serial := -1
		if n := c.Hops[i].Node; n != nil {
			serial = n.Serial
		}
		key = (key ^ uint64(serial+2)) * 0x9e3779b97f4a7c15
		key ^= key >> 32
	}
	route := s.routes[key]
	if route == nil {
		if len(s.routes) >= mostRoutes {
			return
		}
		route = &RouteCount{Route: make([]*Node, len(c.Hops))}
		for i := range c.Hops {
			route.Route[i] = (*Node)(c.Hops[i].Ref)
		}
		s.routes[key] = route
	}
	if route.Requests++; c.Root.Status >= 400 {
		route.Failed++
	}
}

// group adds a trace to its incidents.
func (s *totals) group(t *Trace) {
	diagnoses := t.Diagnoses()
	for i := range diagnoses {
		f := &diagnoses[i]
		in := s.incidents[f.Incident]
		if in == nil {
			// Notices and failures may be countless, and must leave room for what matters.
			if room := mostIncidents - len(s.incidents); room <= 0 || (f.Severity.Rank() > SeverityWarning.Rank() && room <= mostIncidents/2) {
				s.quality.Limits[limitIncidents]++
				continue
			}
			first := NewIncident(t, f)
			in = &first
			s.incidents[f.Incident] = in
		}
		s.add(in, t, f)
	}
}

func (s *totals) add(in *Incident, t *Trace, f *Finding) {
	in.Requests++
	in.ExtraMessages += int64(f.ExtraMessages)
	in.First, in.Last = earlier(in.First, t.Start), later(in.Last, t.Start)
	if f.Confidence == "certain" {
		in.Confidence = f.Confidence
	}
	if len(in.Examples) < mostExamples {
		in.Examples = append(in.Examples, t.ID)
	}
	if t.Subscriber == "" || s.affected == nil {
		return
	}
	pair := xxh3.HashStringSeed(t.Subscriber, xxh3.HashString(in.ID))
	switch _, counted := s.affected[pair]; {
	case counted:
	case len(s.affected) >= mostSubscribers:
		s.quality.Limits[limitSubscribers]++
	default:
		s.affected[pair] = struct{}{}
		in.Subscribers++
	}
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
