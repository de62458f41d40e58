package analyze

import (
	"cmp"
	"slices"
	"time"

	"sbiscope/analyze/internal/nodes"
)

// Nodes returns all that is known about each node, in the order in which they were first seen.
func (a *Analyzer) Nodes() []NodeInfo {
	all := a.registry.All()
	for _, n := range all { // a name that one listener resolves may merge another node into it
		n.Ref()
	}
	infos, places := []NodeInfo{}, map[*nodes.Node]int{}
	for _, n := range all {
		main := n.Main()
		place, listed := places[main]
		if !listed {
			place, places[main] = len(infos), len(infos)
			infos = append(infos, NodeInfo{Node: Node(*main.Ref()), Instance: main.Instance()})
		}
		infos[place].absorb(n)
	}
	return infos
}

// absorb adds what is known of one address, role or name of the node.
func (info *NodeInfo) absorb(n *nodes.Node) {
	if n.ID() != info.ID {
		info.Aliases = append(info.Aliases, n.ID())
	}
	info.Name, info.Type = cmp.Or(info.Name, n.Ref().Name), cmp.Or(info.Type, n.Ref().Type)
	for source, claim := range n.Evidence {
		evidence := Evidence{source.String(), claim.String(), claim.Frame}
		if !slices.ContainsFunc(info.Evidence, func(e Evidence) bool { return e.Source == evidence.Source && e.Value == evidence.Value }) {
			info.Evidence = append(info.Evidence, evidence)
		}
	}
	if n.Port != 0 && n.IsRelay() && (info.Defences == nil || n.Relays) {
		guards := n.Guards
		info.Defences = &Defences{AddsVia: guards.AddsVia.String(), RejectsOwnName: guards.RejectsOwnName.String(), DecrementsHops: guards.DecrementsHops.String()}
		for _, relay := range n.UnguardedRing() {
			info.Defences.UnguardedRing = append(info.Defences.UnguardedRing, relay.Ref().String())
		}
	}
	for _, load := range n.Loads {
		report := LoadReport{"load", load.Percent, load.Peak, load.Scope, load.Validity, time.Unix(0, load.Time).UTC(), load.Frame}
		if load.Overload {
			report.Kind = "overload"
		}
		info.Load = append(info.Load, report)
	}
}
