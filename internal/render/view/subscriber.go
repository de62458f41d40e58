package view

import (
	"cmp"
	"fmt"
	"net/url"
	"strings"

	"sbiscope/analyze"
	"sbiscope/internal/render/label"
	"sbiscope/internal/render/report"
	"sbiscope/store"
)

// maxShownIDs keeps the head short where each registration has brought a new SUCI.
const maxShownIDs = 3

// Subscriber is the page with one subscriber's call flow. Without an ID it asks for one.
type Subscriber struct {
	Links
	store.SubscriberPage
	// Asked is the identifier as it was typed, and Advice what to do where it means nobody.
	Asked, Advice string
}

func (s Subscriber) head() (string, string, string) {
	return "subscriber", "subscribers", cmp.Or(s.ID, "Subscribers")
}

// WithRelays reports whether the relays have lanes of their own.
func (s Subscriber) WithRelays() bool { return s.Param("relays") != "" }

// SwitchRelays gives the address of the same page of the flow, with the relays shown or folded.
func (s Subscriber) SwitchRelays(value string) string {
	return s.With("relays", value, "cursor", s.Param("cursor"))
}

// Export gives the address of all the subscriber's requests as packets.
func (s Subscriber) Export() string {
	address := s.To("/api/v1/subscribers/")
	path, query, _ := strings.Cut(address, "?")
	return strings.TrimSuffix(path+url.PathEscape(s.ID)+"/pcapng?"+query, "?")
}

// ShownIDs gives the first of the other identifiers.
func (s Subscriber) ShownIDs() []string { return s.OtherIDs[:min(len(s.OtherIDs), maxShownIDs)] }

// MoreIDs counts the rest.
func (s Subscriber) MoreIDs() int { return len(s.OtherIDs) - len(s.ShownIDs()) }

// CallFlow is a flow with the places of its lanes.
type CallFlow struct {
	ByType bool
	Lanes  []CallLane
	Rows   []CallRow
}

// CallLane is one column of a CallFlow.
type CallLane struct {
	report.FlowLane
	Name, Href, X string
}

// CallRow is one arrow of a CallFlow.
type CallRow struct {
	report.FlowArrow
	Href, FromX, ToX string
	// Says is the arrow in words.
	Says string
}

// Flow lays out the page's traces.
func (s Subscriber) Flow() CallFlow {
	flow := report.NewFlow(s.Traces, s.WithRelays())
	var nodes []*analyze.Node
	for _, lane := range flow.Lanes {
		nodes = append(nodes, lane.Node)
	}
	for _, t := range s.Traces { // those that remarks may name
		nodes = append(append(nodes, t.Route...), t.Originator)
		for i := range t.Findings {
			nodes = append(nodes, t.Findings[i].Node)
		}
	}
	names, drawn := label.ForNodes(nodes), CallFlow{ByType: flow.ByType}
	for i, lane := range flow.Lanes {
		l := CallLane{FlowLane: lane, X: fmt.Sprintf("%.2f%%", 100*(float64(i)+0.5)/float64(len(flow.Lanes)))}
		l.Type = cmp.Or(l.Type, "NF")
		switch {
		case lane.Node != nil:
			l.Name, l.Href = names.Node(lane.Node), s.To("/node", "id", lane.Node.ID)
		case !flow.ByType:
			l.Name = "not seen"
		}
		drawn.Lanes = append(drawn.Lanes, l)
	}
	for _, arrow := range flow.Arrows {
		from, to := drawn.Lanes[arrow.From], drawn.Lanes[arrow.To]
		for i, remark := range arrow.Remarks {
			arrow.Remarks[i] = names.Sentence(remark)
		}
		drawn.Rows = append(drawn.Rows, CallRow{
			FlowArrow: arrow, Href: s.To("/traces/" + arrow.Trace.ID), FromX: from.X, ToX: to.X,
			Says: strings.TrimSpace(from.Type+" "+from.Name) + " to " + strings.TrimSpace(to.Type+" "+to.Name),
		})
	}
	return drawn
}
