package view

import (
	"cmp"
	"slices"
	"strings"

	"sbiscope/analyze"
	"sbiscope/internal/render/label"
	"sbiscope/internal/render/report"
	"sbiscope/internal/rollup"
	"sbiscope/internal/words"
	"sbiscope/store"
)

// Node gives the address of a node's page, and nothing for a node without an ID.
func (l Links) Node(n *analyze.Node) string {
	if n == nil || n.ID == "" || rollup.IsPlaceholder(n.ID) {
		return ""
	}
	return l.To("/node", "id", n.ID)
}

// Nodes is the page that lists the nodes.
type Nodes struct {
	Links
	Infos     []analyze.NodeInfo
	Incidents []analyze.Incident
	Graph     store.Topology
}

func (Nodes) head() (string, string, string) { return "nodes", "nodes", "Nodes" }

// NodeRow is a node with its traffic and what it is blamed for.
type NodeRow struct {
	*analyze.NodeInfo
	Sent, Received     int64
	Incidents, Notices []Card
}

func (n Nodes) labels() *label.Set {
	var v inView
	if len(n.Infos) <= maxSteadyNames {
		for i := range n.Infos {
			v.add(&n.Infos[i].Node)
		}
		return v.labels()
	}
	for _, row := range n.Listed().Items {
		v.add(&row.Node)
	}
	return v.labels()
}

// Listed gives a page of the nodes that match the filter: those of root causes first, then the relays.
func (n Nodes) Listed() Paged[*NodeRow] {
	text := n.filter("name")
	all := slices.DeleteFunc(n.rows(), func(r *NodeRow) bool { return !matches(&r.Node, text) })
	slices.SortFunc(all, func(a, b *NodeRow) int {
		if order := cmp.Or(a.rank()-b.rank(), cmp.Compare(cmp.Or(a.Type, "~"), cmp.Or(b.Type, "~"))); order != 0 {
			return order
		}
		return cmp.Or(cmp.Compare(a.Name, b.Name), cmp.Compare(a.ID, b.ID))
	})
	return paged(n.Links, "page", longPage, all)
}

// matches reports whether each word of a text in lower case is a part of a node's type, name, address or ID.
func matches(n *analyze.Node, text string) bool {
	for word := range strings.FieldsSeq(text) {
		if !strings.Contains(strings.ToLower(n.Type+" "+n.Name+" "+n.Address+" "+n.ID), word) {
			return false
		}
	}
	return true
}

func (n Nodes) rows() []*NodeRow {
	all, byID := make([]*NodeRow, len(n.Infos)), make(map[string]*NodeRow, len(n.Infos))
	for i := range n.Infos {
		all[i] = &NodeRow{NodeInfo: &n.Infos[i]}
		byID[all[i].ID] = all[i]
	}
	for _, link := range n.Graph.Links {
		if from := byID[link.From]; from != nil {
			from.Sent += link.Requests
		}
		if to := byID[link.To]; to != nil {
			to.Received += link.Requests
		}
	}
	for i, in := range n.Incidents {
		c := Card{Links: n.Links, Incident: &n.Incidents[i]}
		if c.Subject() == nil || byID[c.Subject().ID] == nil {
			continue
		}
		if r := byID[c.Subject().ID]; in.Severity == analyze.SeverityNotice {
			r.Notices = append(r.Notices, c)
		} else {
			r.Incidents = append(r.Incidents, c)
		}
	}
	return all
}

func (r *NodeRow) rank() int {
	const grades = 4 // of severity
	switch {
	case len(r.Incidents) > 0 && report.IsRootCause(r.Incidents[0].Incident):
		return r.Incidents[0].Severity.Rank()
	case r.Defences != nil:
		return grades
	case len(r.Incidents) > 0:
		return grades + 1
	default:
		return grades + 2
	}
}

// Node is the page of one node.
type Node struct {
	Links
	Row *NodeRow
	// Peers lists the gravest of its LinkCount links.
	Peers     []LinkRow
	LinkCount int
}

func (n Node) head() (string, string, string) { return "node", "nodes", n.Row.String() }

func (n Node) labels() *label.Set {
	v := inView{nodes: []*analyze.Node{&n.Row.Node}}
	for _, c := range n.Findings().Items {
		v.addIncidents(*c.Incident)
	}
	for _, peer := range n.Peers {
		v.add(peer.Sender, peer.Receiver)
	}
	return v.labels()
}

// Findings gives a page of the node's incidents and notices.
func (n Node) Findings() Paged[Card] {
	return paged(n.Links, "page", longPage, slices.Concat(n.Row.Incidents, n.Row.Notices))
}

// Find gives the page of the node with that ID or alias.
func (n Nodes) Find(id string) (Node, bool) {
	for _, r := range n.rows() {
		if r.ID == id || slices.Contains(r.Aliases, id) {
			graph := n.Graph
			graph.Links = slices.DeleteFunc(slices.Clone(graph.Links), func(l store.Link) bool { return l.From != r.ID && l.To != r.ID })
			return Node{n.Links, r, Topology{Links: n.Links, Graph: graph}.Rows(), len(graph.Links)}, true
		}
	}
	return Node{}, false
}

// Badges sums up what points at the node, the gravest first.
func (r *NodeRow) Badges() (badges []Option) {
	var failed int64
	for _, c := range r.Incidents {
		badge := Option{string(c.Severity), doubt(c.Confidence) + strings.ReplaceAll(c.Kind, "_", " ")}
		if doubt(c.Confidence) != "" {
			badge.Value += " likely"
		}
		if c.Severity == analyze.SeverityFailure {
			failed += c.Requests
		} else if !slices.Contains(badges, badge) {
			badges = append(badges, badge)
		}
	}
	if r.Defences != nil && len(r.Defences.UnguardedRing) > 0 {
		badges = append(badges, Option{string(analyze.SeverityWarning), "unguarded ring"})
	}
	if failed > 0 {
		badges = append(badges, Option{string(analyze.SeverityFailure), "made " + words.Count(failed, "error")})
	}
	if len(r.Notices) > 0 {
		badges = append(badges, Option{string(analyze.SeverityNotice), words.Count(len(r.Notices), "notice")})
	}
	return badges
}
