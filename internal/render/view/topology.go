package view

import (
	"cmp"
	"html/template"
	"maps"
	"slices"
	"strings"

	"sbiscope/analyze"
	"sbiscope/internal/kind"
	"sbiscope/internal/render/diagram"
	"sbiscope/internal/words"
	"sbiscope/store"
)

const (
	// A topology with more than crowd nodes is grouped by type.
	crowd      = 32
	shownLinks = 100
)

// Topology is the page that shows who talks to whom.
type Topology struct {
	Links
	Graph     store.Topology
	Incidents []analyze.Incident
}

func (Topology) head() (string, string, string) { return "topology", "topology", "Topology" }

func (t Topology) counts() map[string]int {
	counts := make(map[string]int)
	for _, n := range t.Graph.Nodes {
		counts[cmp.Or(n.Type, words.Untyped)]++
	}
	return counts
}

// grouped lists the types whose nodes share a box: those that the address names, or in a crowd all.
func (t Topology) grouped() []string {
	if chosen := t.Param("group"); chosen != "" {
		return slices.DeleteFunc(strings.Split(chosen, ","), func(s string) bool { return s == "none" })
	}
	if len(t.Graph.Nodes) > crowd {
		return slices.Sorted(maps.Keys(t.counts()))
	}
	return nil
}

// Toggle is the switch that groups the nodes of one type.
type Toggle struct {
	Type, Href string
	Count      int
	On         bool
}

// Toggles gives a switch for each type that can be grouped.
func (t Topology) Toggles() (toggles []Toggle) {
	counts, grouped := t.counts(), t.grouped()
	for _, nfType := range slices.Sorted(maps.Keys(counts)) {
		if counts[nfType] < 2 {
			continue
		}
		next := slices.DeleteFunc(slices.Clone(grouped), func(s string) bool { return s == nfType })
		on := len(next) < len(grouped)
		if !on {
			next = append(next, nfType)
		}
		toggles = append(toggles, Toggle{nfType, t.With("group", cmp.Or(strings.Join(next, ","), "none")), counts[nfType], on})
	}
	return toggles
}

// Drawing draws the graph.
func (t Topology) Drawing() template.HTML {
	grouped, blamed := t.grouped(), map[string]string{}
	for i := range t.Incidents {
		in := &t.Incidents[i]
		node := atFault(in).PoolOrSelf()
		if in.Severity != analyze.SeverityError || node == nil {
			continue
		}
		if blamed[node.ID] == "" || kind.Certain.Is(in.Confidence) {
			blamed[node.ID] = diagram.Blame(in.Confidence)
		}
	}
	return diagram.Topology(t.Graph, diagram.TopologyOptions{
		Grouped:  func(nfType string) bool { return slices.Contains(grouped, nfType) },
		Blamed:   blamed,
		NodeHref: func(node string) string { return t.To("/traces", "node", node) },
		LinkHref: t.between,
	})
}

// LinkRow is a link with the nodes at its ends.
type LinkRow struct {
	store.Link
	Links
	Sender, Receiver *analyze.Node
	// The notes tell each end from other nodes that read the same.
	SenderNote, ReceiverNote string
}

// Traces gives the address of the link's traces.
func (r LinkRow) Traces() string { return r.between(r.From, r.Link.To) }

func (l Links) between(from, to string) string {
	return l.To("/traces", "link_from", from, "link_to", to)
}

// Rows lists the links that matter most: those of rings, then by errors, then by traffic.
func (t Topology) Rows() []LinkRow {
	byID := make(map[string]*analyze.Node)
	for i := range t.Graph.Nodes {
		byID[t.Graph.Nodes[i].ID] = &t.Graph.Nodes[i]
	}
	var all []LinkRow
	notes := diagram.Distinctions(t.Graph.Nodes, nameWidth)
	for _, link := range t.Graph.Links {
		if from, to := byID[link.From], byID[link.To]; from != nil && to != nil {
			all = append(all, LinkRow{link, t.Links, from, to, notes[from.ID], notes[to.ID]})
		}
	}
	slices.SortStableFunc(all, func(a, b LinkRow) int {
		return cmp.Or(cmp.Compare(b.Loops, a.Loops), cmp.Compare(b.Errors, a.Errors), cmp.Compare(b.Requests, a.Requests))
	})
	return all[:min(len(all), shownLinks)]
}
