package view

import (
	"cmp"
	"slices"

	"sbiscope/analyze"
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

// nodeRow is a node with its traffic and what it is blamed for.
type nodeRow struct {
	*analyze.NodeInfo
	Sent, Received     int64
	Incidents, Notices []card
}

// Rows gives the nodes: those at fault first, then the relays, then the rest by type.
func (n Nodes) Rows() []*nodeRow {
	all, byID := make([]*nodeRow, len(n.Infos)), make(map[string]*nodeRow)
	for i := range n.Infos {
		all[i] = &nodeRow{NodeInfo: &n.Infos[i]}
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
		if in.Node == nil || byID[in.Node.ID] == nil {
			continue
		}
		if r, c := byID[in.Node.ID], (card{n.Links, &n.Incidents[i]}); in.Severity == analyze.SeverityNotice {
			r.Notices = append(r.Notices, c)
		} else {
			r.Incidents = append(r.Incidents, c)
		}
	}
	slices.SortStableFunc(all, func(a, b *nodeRow) int {
		return cmp.Or(a.rank()-b.rank(), cmp.Compare(cmp.Or(a.Type, "~"), cmp.Or(b.Type, "~")), cmp.Compare(a.String(), b.String()))
	})
	return all
}

func (r *nodeRow) rank() int {
	switch {
	case len(r.Incidents) > 0:
		return r.Incidents[0].Severity.Rank()
	case r.Defences != nil:
		return 10
	default:
		return 11
	}
}

// Node is the page of one node.
type Node struct {
	Links
	Row   *nodeRow
	Peers []linkRow
}

func (n Node) head() (string, string, string) { return "node", "nodes", n.Row.String() }

// Find gives the page of the node with that ID or alias.
func (n Nodes) Find(id string) (Node, bool) {
	for _, r := range n.Rows() {
		if r.ID == id || slices.Contains(r.Aliases, id) {
			graph := n.Graph
			graph.Links = slices.DeleteFunc(slices.Clone(graph.Links), func(l store.Link) bool { return l.From != r.ID && l.To != r.ID })
			return Node{n.Links, r, Topology{n.Links, graph}.Rows()}, true
		}
	}
	return Node{}, false
}

// Badges counts what points at the node by severity, the gravest first.
func (r *nodeRow) Badges() (badges []option) {
	all := slices.Concat(r.Incidents, r.Notices)
	for len(all) > 0 {
		severity, before := all[0].Severity, len(all)
		all = slices.DeleteFunc(all, func(c card) bool { return c.Severity == severity })
		badges = append(badges, option{string(severity), words.Count(before-len(all), string(severity))})
	}
	if r.Defences != nil && len(r.Defences.UnguardedRing) > 0 {
		badges = append(badges, option{string(analyze.SeverityWarning), "unguarded ring"})
	}
	return badges
}
