package network

import (
	"net/netip"
	"slices"

	"sbiscope/internal/sbi"
)

// Home is the PLMN that a node belongs to. It is zero where nothing tells, or where the sources disagree.
type Home struct {
	sbi.PLMN
	// Proven tells that the PLMN is that of whoever has the node's address. A name that only requests and responses
	// give may be that of an NF behind a SEPP.
	Proven bool

	serves []sbi.PLMN // by its profile
}

// Overlaps reports whether two nodes are known to serve one PLMN, as those of an operator with several IDs do.
func (h Home) Overlaps(other Home) bool {
	servedByOther := func(plmn sbi.PLMN) bool { return plmn == other.PLMN || slices.Contains(other.serves, plmn) }
	return servedByOther(h.PLMN) || slices.ContainsFunc(h.serves, servedByOther)
}

// homeOf finds the PLMN of a node whose claims are complete. Its profile may be nil.
func homeOf(n *Node, p *profile) Home {
	var home Home
	if p != nil {
		home.serves = p.PLMNs
	}
	hasAddress := func(end netip.AddrPort) bool { return end.Addr() == n.At.Addr }
	registered := p != nil && slices.ContainsFunc(p.Endpoints, hasAddress)
	for _, c := range n.Claims {
		plmn := sbi.PLMNInName(c.Name)
		if !plmn.IsKnown() {
			continue
		}
		if (home.IsKnown() && plmn != home.PLMN) || (len(home.serves) > 0 && !slices.Contains(home.serves, plmn)) {
			return Home{}
		}
		home.PLMN = plmn
		home.Proven = home.Proven || n.provesName(c.Source) || (c.Source == FromProfile && registered)
	}
	if !home.IsKnown() && len(home.serves) > 0 {
		home.PLMN = home.serves[0]
	}
	home.Proven = home.Proven || (registered && len(home.serves) > 0)
	return home
}

// provesName reports whether a name from that source is the node's own, and was not passed on by it.
func (n *Node) provesName(source Source) bool {
	switch source {
	case FromFile:
		return n.At.Addr.IsValid()
	case FromHandshake, FromVia:
		return n.facts != nil
	case FromAuthority:
		return n.Relays
	default:
		return false
	}
}

// MayBeSEPP reports whether a source calls the node a SEPP or a hub, or only its behaviour gives it a type.
func (n *Node) MayBeSEPP() bool {
	if n.Ref.Type == "" || n.Ref.Type == sbi.SEPP || n.Ref.Type == sbi.RoamingHub ||
		n.Main.typeSource == FromBehaviour {
		return true
	}
	namesSEPP := func(c Claim) bool { return c.Type == sbi.SEPP || sbi.TypeInName(c.Name) == sbi.SEPP }
	return slices.ContainsFunc(n.Claims, namesSEPP)
}
