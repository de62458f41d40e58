package analyze

import (
	"cmp"
	"slices"
	"time"

	"sbiscope/analyze/internal/network"
)

// Nodes returns all that is known about each node, in the order in which they were first seen. A pool's pods follow it.
func (a *Analyzer) Nodes() []NodeInfo {
	view := network.NewView(a.snapshot) // one of its own, so that reading changes nothing
	infos, places := []NodeInfo{}, map[string]int{}
	for _, n := range view.All() {
		main := n.Main
		place, listed := places[main.ID]
		if !listed {
			place, places[main.ID] = len(infos), len(infos)
			infos = append(infos, NodeInfo{Node: *a.door.node(main.Ref), Instance: a.door.text(main.Instance())})
			for _, pod := range view.Pods(main) {
				if _, listed := places[pod.ID]; !listed {
					places[pod.ID], infos = len(infos), append(infos, a.door.podInfo(pod))
				}
			}
		}
		a.door.absorb(&infos[place], n, view)
	}
	return infos
}

func (d *door) podInfo(pod *network.Ref) NodeInfo {
	info := NodeInfo{Node: *d.node(pod)}
	if pod.OwnID != pod.ID {
		info.Aliases = []string{pod.OwnID}
	}
	return info
}

// absorb adds what is known of one address, role or name of the node.
func (d *door) absorb(info *NodeInfo, n *network.Node, view *network.View) {
	own := d.node(n.Ref)
	if id := d.text(n.ID); id != info.ID && !slices.Contains(info.Aliases, id) {
		info.Aliases = append(info.Aliases, id)
	}
	info.Name, info.Type = cmp.Or(info.Name, own.Name), cmp.Or(info.Type, own.Type)
	if info.Inferred && !own.Inferred {
		info.Address, info.Inferred = own.Address, false
	}
	for _, claim := range n.Claims {
		evidence := Evidence{claim.Source.String(), d.text(claim.String()), claim.Frame}
		listed := func(e Evidence) bool { return e.Source == evidence.Source && e.Value == evidence.Value }
		if !slices.ContainsFunc(info.Evidence, listed) {
			info.Evidence = append(info.Evidence, evidence)
		}
	}
	if n.At.Port != 0 && n.IsRelay() && (info.Defences == nil || n.Relays) {
		info.Defences = &Defences{
			AddsVia: n.Guards.AddsVia.String(), RejectsOwnName: n.Guards.RejectsOwnName.String(),
			DecrementsHops: n.Guards.DecrementsHops.String(),
		}
		for _, relay := range view.UnguardedRing(n) {
			info.Defences.UnguardedRing = append(info.Defences.UnguardedRing, d.node(relay.Ref).String())
		}
	}
	for _, load := range n.Loads {
		report := LoadReport{
			"load",
			load.Percent,
			load.Peak,
			d.text(load.Scope),
			load.Validity,
			time.Unix(0, load.Time).UTC(),
			load.Frame,
		}
		if load.Overload {
			report.Kind = "overload"
		}
		info.Load = append(info.Load, report)
	}
}
