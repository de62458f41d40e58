package view

import (
	"cmp"
	"html/template"
	"slices"
	"strings"

	"sbiscope/analyze"
	"sbiscope/internal/kind"
	"sbiscope/internal/render/diagram"
)

// Card is an incident with the addresses around it.
type Card struct {
	Links
	*analyze.Incident
	InProgress bool
	// RootCause is the incident that explains it, and Consequences are those that it explains.
	RootCause    *Card
	Consequences []Card
}

// Href gives the incident's page, or its section of the report.
func (c Card) Href() string {
	if c.Here == nil {
		return "#incident-" + c.ID
	}
	return c.To("/incidents/" + c.ID)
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
func (c Card) Ring() template.HTML {
	in := *c.Incident
	in.Node = atFault(c.Incident).PoolOrSelf()
	return diagram.Ring(&in)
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

// blaming copies a trace for a ladder, which marks the node of a loop as at fault. That becomes the culprit where
// the loop is that incident, which may be nil, and otherwise no node.
func blaming(t *analyze.Trace, in *analyze.Incident) *analyze.Trace {
	drawn := *t
	drawn.Findings = slices.Clone(t.Findings)
	for i := range drawn.Findings {
		switch f := &drawn.Findings[i]; {
		case !kind.Loop.Is(f.Kind):
		case in != nil && in.ID == f.Incident:
			f.Node = in.Culprit.PoolOrSelf()
		default:
			f.Node = nil
		}
	}
	return &drawn
}

// Cards are the incidents that the overview shows.
type Cards struct {
	// Shown holds the root causes, and the consequences of those that are on another page.
	Shown, Background, Notices []Card
	// BackgroundFailed counts the requests that failed for the background.
	BackgroundFailed int64
	// Hidden counts the incidents that only the full list shows.
	Hidden int
}

// Cards folds consequences under their root causes, and sets the background and the notices apart.
func (o Overview) Cards() (list Cards) {
	incidents := slices.Concat(o.Unstored(), o.Incidents, o.Others)
	cards, byID, onPage := make([]Card, len(incidents)), map[string]*Card{}, map[string]bool{}
	for i := range incidents {
		in := &incidents[i]
		cards[i] = Card{Links: o.Links, Incident: in, InProgress: slices.ContainsFunc(o.Circling, withID(in.ID))}
		byID[in.ID] = &cards[i]
		onPage[in.ID] = i < len(incidents)-len(o.Others) && (o.Here != nil || i < reportIncidents)
	}
	for i, c := range cards {
		if root := byID[c.CausedBy]; root != nil && !c.Background && c.Severity != analyze.SeverityNotice {
			cards[i].RootCause, root.Consequences = root, append(root.Consequences, c)
		}
	}
	all, elsewhere := o.Here == nil || o.Param("incidents") == "all", 0
	for _, c := range cards {
		switch {
		case c.Severity == analyze.SeverityNotice:
			if onPage[c.ID] {
				list.Notices = append(list.Notices, c)
			}
		case c.Background:
			list.addBackground(c)
		case c.RootCause != nil && onPage[c.CausedBy]:
		case !onPage[c.ID]:
			elsewhere++
		case all || len(list.Shown) < shownIncidents:
			list.Shown = append(list.Shown, c)
		default:
			list.Hidden++
		}
	}
	if list.Hidden > 0 {
		list.Hidden += elsewhere
	}
	return list
}

func (list *Cards) addBackground(c Card) {
	list.Background = append(list.Background, c)
	if c.CausedBy == "" { // it counts those of its consequences too
		list.BackgroundFailed += c.Failed
	}
}
