package view

import (
	"testing"

	"sbiscope/analyze"
	"sbiscope/store"
)

func TestOnlyTheCulpritOfALoopIsAtFault(t *testing.T) {
	frame := Frame{Links: at("/")}
	wrong := &analyze.Node{ID: "1", Type: "SCP", Name: "wrong"}
	closer := &analyze.Node{ID: "2", Type: "SCP", Name: "closer"}
	trace := &analyze.Trace{
		Route: []*analyze.Node{wrong, closer, wrong},
		Legs: []analyze.Leg{
			{From: wrong, To: closer, RouteIndex: 1}, {From: closer, To: wrong, RouteIndex: 2, Parent: new(0)},
		},
		Findings: []analyze.Finding{{
			Kind: "loop", Severity: analyze.SeverityError, Incident: "i", Node: closer,
			Cycle: []*analyze.Node{wrong, closer},
		}},
	}
	in := analyze.NewIncident(trace, &trace.Findings[0])
	page := Incident{Links: frame.Links, Incident: &in, Example: trace, Latest: []*analyze.Trace{trace}}
	graph := store.Topology{Nodes: []analyze.Node{*wrong, *closer}, Links: []store.Link{{From: "1", To: "2", Loops: 1}}}
	holds(t, frame, page, "Node that closed the ring", "!at fault")
	holds(t, frame, Trace{Links: frame.Links, Trace: trace}, "!at fault")
	holds(t, frame, Topology{Links: frame.Links, Graph: graph, Incidents: []analyze.Incident{in}}, "!at fault")

	in.Culprit, in.Evidence = wrong, "It changed its route."
	holds(t, frame, page, "It changed its route.", "wrong <em>at fault", "SCP · at fault", "!closer <em>at fault")
	holds(t, frame, Topology{Links: frame.Links, Graph: graph, Incidents: []analyze.Incident{in}}, "at fault")
}

func TestTheOverviewFoldsConsequencesAndBackground(t *testing.T) {
	frame, udm := Frame{Links: at("/")}, &analyze.Node{ID: "1", Type: "UDM"}
	incidents := []analyze.Incident{
		{ID: "root", Kind: "unreachable", Severity: analyze.SeverityError, Node: udm, Culprit: udm, Connections: 3},
		{ID: "a", Title: "Error a", Severity: analyze.SeverityFailure, Node: udm, CausedBy: "root"},
		{ID: "b", Severity: analyze.SeverityFailure, Node: udm, CausedBy: "root"},
		{ID: "c", Severity: analyze.SeverityFailure, Node: udm, Background: true, Failed: 7},
		{ID: "d", Severity: analyze.SeverityFailure, Node: udm, Background: true, Failed: 3, CausedBy: "c"},
	}
	first := Overview{Links: frame.Links, Incidents: incidents[:2], Others: incidents[2:]}
	holds(t, frame, first, "No request was sent", "<b>3</b> failed connections", "2 consequences",
		"7 requests failed for errors about single subscribers", "!root failure")
	second := Overview{Links: at("/?cursor=1"), Incidents: incidents[1:], Others: incidents[:1]}
	holds(t, frame, second, "This page has 0 of the 1 root cause", "First page", "!root failure")
	holds(t, frame, Incident{Links: frame.Links, Incident: &incidents[0], All: incidents},
		"Failed connections", "Error a", "/topology?incident=root")
	holds(t, frame, Incident{Links: frame.Links, Incident: &incidents[1], All: incidents},
		"Caused by", `"/incidents/root"`, "!at fault")

	first.Timeline = store.Timeline{StepMS: 1, Points: []store.Point{{Requests: 9, Errors: 2, Unanswered: 3}}}
	holds(t, frame, first, "5 of 9 requests failed")
}

func TestAnIncidentsPageBlamesNoNodeOfAnotherFinding(t *testing.T) {
	frame, a, b := Frame{Links: at("/")}, relayNode("a"), relayNode("b")
	trace := &analyze.Trace{
		Route: []*analyze.Node{a, b}, Legs: []analyze.Leg{{From: a, To: b, RouteIndex: 1}},
		Findings: []analyze.Finding{
			{Kind: "via_stripped", Severity: analyze.SeverityWarning, Incident: "1", Node: a},
			{Kind: "hop_not_decremented", Severity: analyze.SeverityWarning, Incident: "2", Node: b},
			{Kind: "relay_without_via", Severity: analyze.SeverityNotice, Incident: "3", Node: b, Culprit: b},
		},
	}
	for i, texts := range [][]string{
		{"a <em>at fault", "!b <em>at fault"}, {"b <em>at fault", "!a <em>at fault"}, {"!at fault"},
	} {
		in := analyze.NewIncident(trace, &trace.Findings[i])
		holds(t, frame, Incident{Links: frame.Links, Incident: &in, Example: trace, Latest: []*analyze.Trace{trace}},
			texts...)
	}
}
