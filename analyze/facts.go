package analyze

import (
	"fmt"

	"sbiscope/analyze/internal/history"
	"sbiscope/analyze/internal/network"
	"sbiscope/analyze/internal/rootcause"
	"sbiscope/analyze/internal/rules"
	"sbiscope/internal/kind"
	"sbiscope/internal/sbi"
	"sbiscope/internal/summary"
	"sbiscope/internal/words"
)

// facts appends what a case adds to the sums. failure and trouble may be nil.
func (d *door) facts(all []summary.Fact, c *rules.Case, failure *rules.Failure, trouble *rules.Finding) []summary.Fact {
	frame, loop := c.First.First().Frame, ""
	for i := range c.Findings {
		f := &c.Findings[i]
		all = d.requestFacts(all, f, c, f == trouble)
		if f.Rule.Kind == kind.Loop {
			loop = history.FormatID(f.Incident)
		}
	}
	if failure != nil && !failure.Explained {
		all = d.requestFacts(all, &failure.Finding, c, true)
	}
	asked := summary.Key{
		Kind: summary.Asked, Node: d.id(c.Hops[len(c.Hops)-1].Ref), About: d.subject(c.Asked().Resource.Service),
	}
	if failure != nil && !failure.Explained && isPersonal(c) {
		personal := asked
		personal.Kind, personal.Incident = summary.Personal, history.FormatID(failure.Incident)
		personal.Next = rootcause.Slot(c.First.First().Time)
		all = append(all, summary.Fact{Key: personal, Frame: frame})
	}
	return d.stepFacts(append(all, summary.Fact{Key: asked, Frame: frame}), c, loop)
}

// isPersonal reports whether the client got a producer's verdict on one subscriber. A 401 is about the client itself,
// and 408 and 429 are about load.
func isPersonal(c *rules.Case) bool {
	l := c.OriginLeg
	mayHaveOne := c.Subscriber != "" || c.Asked().Path == ""
	return mayHaveOne && l.Status >= 400 && l.Status < 500 && l.Status != 401 && l.Status != 429 && !l.TimedOut() &&
		(c.OriginLikely || !sbi.IsRelay(c.Originator.Type))
}

func (d *door) stepFacts(all []summary.Fact, c *rules.Case, loop string) []summary.Fact {
	for i := range c.Steps {
		s := &c.Steps[i]
		key := summary.Key{Kind: s.Fate, Node: d.id(s.Relay.Ref), About: d.subject(s.Target), Next: d.id(s.Next.Ref)}
		if s.Fate == summary.Circled {
			key.Incident = loop
		}
		all = append(all, summary.Fact{Key: key, Frame: s.Leg.First().Frame})
	}
	return all
}

// requestFacts appends the facts of one diagnosis of a request. isTrouble marks the one that accounts for its fate.
func (d *door) requestFacts(all []summary.Fact, f *rules.Finding, c *rules.Case, isTrouble bool) []summary.Fact {
	if f.Rule.Severity == rules.Notice {
		return all
	}
	frame, asked := f.Leg().First().Frame, c.Asked()
	all = d.findingFacts(all, f, frame)
	incident := history.FormatID(f.Incident)
	add := func(k summary.Kind, about string) {
		all = append(all, summary.Fact{Key: summary.Key{Kind: k, Incident: incident, About: about}, Frame: frame})
	}
	if asked.Path != "" && asked.Method != "" {
		add(summary.Operation, d.subject(asked.Method+" "+asked.Resource.Template()))
	}
	if isTrouble && (c.Root.Status >= 400 || (c.Root.Aborted() && !c.Resent)) {
		add(summary.Failed, "")
	}
	if f.Upstream != 0 {
		add(summary.Follows, history.FormatID(f.Upstream))
	}
	if f.Retry {
		add(summary.Retried, "")
	}
	if l := f.Leg(); f.IsSymptom() || f.Diverted {
		add(summary.Symptom, d.subject(fmt.Sprint(f.Rule.Kind, " ", f.Node.Type, " ", l.Status, " ", l.Cause())))
	}
	return all
}

// findingFacts appends whom a finding blames, and the places that it is about.
func (d *door) findingFacts(all []summary.Fact, f *rules.Finding, frame int64) []summary.Fact {
	incident := history.FormatID(f.Incident)
	addPlace := func(k summary.Kind, at rules.Place) {
		key := summary.Key{Kind: k, Incident: incident, Node: d.id(at.Node), About: d.subject(at.Target)}
		if key.Node != "" || key.About != "" {
			all = append(all, summary.Fact{Key: key, Frame: frame})
		}
	}
	for _, at := range f.Blocks {
		addPlace(summary.Blocks, at)
	}
	addPlace(summary.WaitsFor, f.WaitsFor)
	if n := d.node(f.Culprit); n != nil {
		key := summary.Key{Kind: summary.Culprit, Incident: incident, Node: n.ID, About: f.Deed}
		if n.Pool != nil {
			key.Next = n.Pool.ID
		}
		all = append(all, summary.Fact{Key: key, Frame: frame})
	}
	return all
}

// id returns the ID of a node or of its pool, and "" for nil.
func (d *door) id(ref *network.Ref) string {
	if ref == nil {
		return ""
	}
	return d.subject(ref.PoolOrSelf().ID)
}

// maxSubject holds any host name, and keeps a path without end out of the sums.
const maxSubject = 400

func (d *door) subject(captured string) string {
	return d.subjects.Get(captured, func(text string) string { return words.Clip(d.name(text), maxSubject) })
}
