package view

import (
	"html/template"
	"slices"

	"sbiscope/analyze"
	"sbiscope/internal/render/diagram"
	"sbiscope/internal/render/label"
)

// Incident is the page of one incident.
type Incident struct {
	Links
	Incident *analyze.Incident
	// Example is one of its first traces, and nil where none is kept. Latest lists the newest.
	Example *analyze.Trace
	Latest  []*analyze.Trace
	// InProgress tells that requests are in this loop now.
	InProgress bool
	// All outlines the incidents in scope, among which are its cause and its consequences.
	All []analyze.Incident
	// Forwarding is the relays' next hops, which tell a loop's earlier route.
	Forwarding []analyze.Forwarding
	// Chain leads from a symptom to the cause: the producer of each request waited for the next one.
	Chain []*analyze.Trace
}

func (in Incident) head() (string, string, string) { return "incident", "overview", in.Incident.Title }

func (in Incident) labels() *label.Set {
	var v inView
	v.addIncidents(*in.Incident)
	v.addIncidents(in.All...)
	v.addTraces(slices.Concat(in.Latest, in.Chain, []*analyze.Trace{in.Example})...)
	if change := in.Change(); change != nil {
		v.addTarget(change.Target)
		for _, step := range change.Sound.Steps {
			v.add(step.Node)
		}
	}
	return v.labels()
}

// Card gives the incident as the overview has it.
func (in Incident) Card() Card {
	c := Card{Links: in.Links, Incident: in.Incident, InProgress: in.InProgress}
	for i := range in.All {
		other := Card{Links: in.Links, Incident: &in.All[i]}
		switch {
		case other.CausedBy == c.ID:
			c.Consequences = append(c.Consequences, other)
		case other.ID == c.CausedBy:
			c.RootCause = &other
		}
	}
	return c
}

// Consequences gives a page of the incidents that this one explains.
func (in Incident) Consequences() Paged[Card] {
	return paged(in.Links, "consequences", in.sidePage(), in.Card().Consequences)
}

// Rows gives the latest traces as a table has them.
func (in Incident) Rows() []TraceRow { return in.rows(in.Latest) }

// ChainRow is one request of the chain.
type ChainRow struct {
	TraceRow
	// Attempt is the route to the sender of the next request, where that is not the route that answered.
	Attempt []*analyze.Node
}

// ChainRows gives the chain as a table has it.
func (in Incident) ChainRows() (chain []ChainRow) {
	for i, row := range in.rows(in.Chain) {
		chain = append(chain, ChainRow{TraceRow: row})
		if i+1 < len(in.Chain) && len(in.Chain[i+1].Route) > 0 {
			chain[i].fault = &diagram.Fault{} // it may pass the culprit, and come to no harm there
			chain[i].Attempt = attemptAt(row.Trace, in.Chain[i+1].Route[0])
		}
	}
	return chain
}

// attemptAt gives the route of an abandoned branch that reached a node, or nil.
func attemptAt(t *analyze.Trace, n *analyze.Node) []*analyze.Node {
	isIt := func(other *analyze.Node) bool { return diagram.SameNode(other.PoolOrSelf(), n.PoolOrSelf()) }
	at := slices.IndexFunc(t.Legs, func(l analyze.Leg) bool { return isIt(l.To) })
	if at < 0 || slices.ContainsFunc(t.Route, isIt) {
		return nil
	}
	route := []*analyze.Node{t.Legs[at].To.PoolOrSelf()}
	for next := &at; next != nil; next = t.Legs[*next].Parent {
		route = append(route, t.Legs[*next].From.PoolOrSelf())
	}
	slices.Reverse(route)
	return route
}

// rows marks no other node as at fault than the incident's.
func (in Incident) rows(traces []*analyze.Trace) []TraceRow {
	all := rows(in.Links, traces)
	for i := range all {
		all[i].fault = new(faultOf(in.Incident))
	}
	return all
}

// Evidence gives the example's own finding, with its frames and its filter.
func (in Incident) Evidence() (found analyze.Finding) {
	for _, f := range in.Example.Diagnoses() {
		if f.Incident == in.Incident.ID {
			found = f
		}
	}
	return found
}

// Ladder draws the example with the evidence marked. Its arrows lead to their messages.
func (in Incident) Ladder(names *label.Set) template.HTML {
	path := "/traces/" + in.Example.ID
	return diagram.Ladder(in.Example, diagram.TraceOptions{
		Selected:   new(evidence(in.Example, in.Evidence())),
		Href:       func(m diagram.Message) string { return in.To(path, "message", MessageName(m)) },
		UnfoldHref: in.To(path, "laps", "all"),
		Fault:      new(faultOf(in.Incident)),
		Names:      names,
	})
}
