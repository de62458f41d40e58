package view

import (
	"cmp"
	"html/template"
	"strings"

	"sbiscope/analyze"
	"sbiscope/internal/kind"
	"sbiscope/internal/render/diagram"
	"sbiscope/internal/render/label"
)

// Card is an incident with the addresses around it.
type Card struct {
	Links
	*analyze.Incident
	InProgress bool
	// RootCause is the incident that explains it, and Consequences are those that it explains.
	RootCause    *Card
	Consequences []Card
	// Within is the time that the page's timeline covers.
	Within diagram.Span
}

// Href gives the incident's page, or its section of the report if it has one.
func (c Card) Href() string {
	if c.sections[c.ID] {
		return "#incident-" + c.ID
	}
	return c.To("/incidents/" + c.ID)
}

// Bar draws the incident's place on the timeline.
func (c Card) Bar() template.HTML {
	return diagram.SpanBar(diagram.Span{From: c.First, To: c.Last}, c.Within, c.Confidence)
}

// Folded gives the consequences that fit under a row.
func (c Card) Folded() []Card { return c.Consequences[:min(len(c.Consequences), shortPage)] }

// AtFault reports whether the subject is the node to fix.
func (c Card) AtFault() bool { return faultOf(c.Incident).Node != nil }

// exampleRoute gives the first example's route, with what the subject did. It is nil if the subject is not on it.
func (c Card) exampleRoute() []stretch {
	stretches := foldRoute(c.Route, nil, "")
	last := lastVisit(stretches, c.Subject())
	switch {
	case last == nil:
		return nil
	case c.AtFault():
		markFault(stretches, faultOf(c.Incident))
	default:
		last.Mark, last.Tone = c.Role(), "blameless"
	}
	return stretches
}

// Subject is the node that the card names: the culprit, or else the one that showed the incident.
func (c Card) Subject() *analyze.Node { return cmp.Or(c.Culprit, c.Incident.Node) }

// NodeHref gives the page of the subject.
func (c Card) NodeHref() string { return c.Links.Node(c.Subject()) }

// Role says what the subject did. Not every node that an incident names is to blame for it.
func (c Card) Role() string {
	switch k := kind.Kind(c.Kind); {
	case c.Severity == analyze.SeverityNotice:
		return "concerned"
	case atFault(c.Incident) != nil:
		return diagram.Blame(c.Confidence)
	case c.Severity == analyze.SeverityFailure:
		return doubt(c.Confidence) + madeError
	case k == kind.Loop:
		return doubt(c.Confidence) + closedRing
	case k == kind.HopExhaustion:
		return "rejected it"
	case k == kind.Unanswered:
		return "did not answer"
	default:
		return "concerned"
	}
}

// RoleLabel is Role as the heading of the node's name.
func (c Card) RoleLabel() string {
	if role := c.Role(); strings.HasSuffix(role, "fault") || role == "concerned" {
		return "Node " + role
	}
	return "Node that " + c.Role()
}

// Ring draws the incident's cycle, in which only the node at fault is marked.
func (c Card) Ring(names *label.Set) template.HTML {
	return diagram.Ring(c.Incident, faultOf(c.Incident), names)
}

// faultOf gives the one node that an incident's page marks as at fault, if any.
func faultOf(in *analyze.Incident) diagram.Fault {
	if in.Severity == analyze.SeverityNotice {
		return diagram.Fault{}
	}
	return diagram.Fault{Node: atFault(in), Confidence: in.Confidence}
}

// atFault gives the node to fix, or nil.
func atFault(in *analyze.Incident) *analyze.Node {
	if in.Culprit == nil && in.CausedBy == "" && blames(in.Kind, in.Severity) {
		return in.Node
	}
	return in.Culprit
}

// blames reports whether one such finding shows that its node is at fault. The others may have their cause elsewhere:
// which relay closes a ring, for one, depends on where the request came in.
func blames(k string, severity analyze.Severity) bool {
	switch kind.Kind(k) {
	case kind.Loop, kind.HopExhaustion, kind.Unanswered, kind.Unreachable, kind.Slow, kind.DiscoveryEmpty:
		return false
	default:
		return severity.Rank() <= analyze.SeverityWarning.Rank()
	}
}
