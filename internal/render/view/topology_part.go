package view

import (
	"slices"

	"sbiscope/analyze"
	"sbiscope/internal/rollup"
	"sbiscope/internal/sbi"
	"sbiscope/store"
)

// Find gives the node of the graph that an ID means: itself, the one that it is an alias of, or a pod's pool.
func (t Topology) Find(id string) *analyze.Node {
	for _, info := range t.Infos {
		if info.ID == id || slices.Contains(info.Aliases, id) {
			id = info.PoolOrSelf().ID
			break
		}
	}
	at := slices.IndexFunc(t.Graph.Nodes, func(n analyze.Node) bool { return n.ID == id })
	if at < 0 {
		return nil
	}
	return &t.Graph.Nodes[at]
}

// part gives what the chosen node or incident touches, or else the whole graph.
func (t Topology) part() store.Topology {
	switch {
	case t.Incident != nil:
		return t.touchedByIncident()
	case t.Focus != nil:
		id := t.Focus.ID
		return t.subgraph(map[string]bool{id: true}, func(l store.Link) bool { return l.From == id || l.To == id })
	default:
		return t.Graph
	}
}

// touchedByIncident follows the ring and the example route of the incident and of each of its consequences. It adds
// the callers of a producer at fault. Those of a relay are left out, since they would be its whole site.
func (t Topology) touchedByIncident() store.Topology {
	nodes, steps := map[string]bool{}, map[[2]string]bool{}
	follow := func(route []*analyze.Node) {
		for i := 1; i < len(route); i++ {
			steps[[2]string{route[i-1].PoolOrSelf().ID, route[i].PoolOrSelf().ID}] = true
		}
	}
	for _, in := range append([]analyze.Incident{*t.Incident}, t.Incidents...) {
		if in.ID != t.Incident.ID && in.CausedBy != t.Incident.ID {
			continue
		}
		follow(rollup.Route(&analyze.Trace{Route: in.Route}))
		if len(in.Cycle) > 0 {
			follow(append(slices.Clone(in.Cycle), in.Cycle[0]))
		}
		for _, n := range []*analyze.Node{in.Node, in.Culprit} {
			if n != nil {
				nodes[n.PoolOrSelf().ID] = true
			}
		}
	}
	culprit := atFault(t.Incident).PoolOrSelf()
	return t.subgraph(nodes, func(l store.Link) bool {
		return steps[[2]string{l.From, l.To}] || culprit != nil && l.To == culprit.ID && !sbi.IsRelay(culprit.Type)
	})
}

// withoutOtherLoops keeps a ring from standing out in the drawing of an incident that has no part in it.
func (t Topology) withoutOtherLoops(part store.Topology) store.Topology {
	if t.Incident == nil {
		return part
	}
	ring := t.Incident.Cycle
	inRing := func(id string) bool {
		return slices.ContainsFunc(ring, func(n *analyze.Node) bool { return n.PoolOrSelf().ID == id })
	}
	part.Links = slices.Clone(part.Links)
	for i, link := range part.Links {
		if !inRing(link.From) || !inRing(link.To) {
			part.Links[i].Loops = 0
		}
	}
	return part
}

// subgraph gives the wanted links, with their ends and the given nodes.
func (t Topology) subgraph(nodes map[string]bool, wanted func(store.Link) bool) (part store.Topology) {
	for _, link := range t.Graph.Links {
		if wanted(link) {
			part.Links = append(part.Links, link)
			nodes[link.From], nodes[link.To] = true, true
		}
	}
	for _, n := range t.Graph.Nodes {
		if nodes[n.ID] {
			part.Nodes = append(part.Nodes, n)
		}
	}
	return part
}
