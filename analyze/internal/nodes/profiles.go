package nodes

import (
	"net/netip"
	"slices"

	"sbiscope/internal/sbi"
)

type profile struct {
	sbi.Profile
	frame int64
}

// profiles finds NF profiles by what a node shows on the wire. A nil entry is one that NFs of several types share.
type profiles struct {
	byName     map[string]*profile // by FQDN and by instance ID
	byEndpoint map[netip.AddrPort]*profile
}

func newProfiles() profiles {
	return profiles{map[string]*profile{}, map[netip.AddrPort]*profile{}}
}

// AddProfile records what an NRF holds about an NF.
func (r *Registry) AddProfile(p sbi.Profile, frame int64) {
	ps := &r.profiles
	if old := ps.byName[p.Instance]; old != nil {
		// Discovery gives parts of a profile, and a registration's answer may give only changes.
		if containsAll(old.Names, p.Names) && containsAll(old.Endpoints, p.Endpoints) {
			return
		}
		if len(p.Names) == 0 {
			p.Names = old.Names
		}
	}
	if len(ps.byName)+len(ps.byEndpoint) >= 4*MostNodes {
		r.profiles = newProfiles() // NFs keep coming in discovery results, so start afresh
	}
	entry := &profile{p, frame}
	ps.byName[p.Instance] = entry
	for _, name := range p.Names {
		put(ps.byName, name, entry)
	}
	for _, endpoint := range p.Endpoints {
		put(ps.byEndpoint, endpoint, entry)
		put(ps.byEndpoint, netip.AddrPortFrom(endpoint.Addr(), 0), entry)
	}
	r.changed()
}

func containsAll[T comparable](have, want []T) bool {
	return !slices.ContainsFunc(want, func(item T) bool { return !slices.Contains(have, item) })
}

func put[K comparable](index map[K]*profile, key K, p *profile) {
	if old, ok := index[key]; ok && (old == nil || old.Type != p.Type) {
		p = nil
	}
	index[key] = p
}

func (ps *profiles) find(n *Node) *profile {
	if n.Port != 0 {
		if p := ps.byEndpoint[netip.AddrPortFrom(n.Host.Addr, n.Port)]; p != nil {
			return p
		}
	}
	for source := FromHandshake; source < sources; source++ {
		if c := &n.claims[source]; c.Name != "" {
			if p := ps.byName[c.Name]; p != nil && n.mayBe(p.Type) {
				return p
			}
		}
	}
	if n.Port != 0 && n.Host.Listener() == n {
		if p := ps.byEndpoint[netip.AddrPortFrom(n.Host.Addr, 0)]; p != nil && n.mayBe(p.Type) {
			return p
		}
	}
	return nil
}

// mayBe reports whether nothing that the node did or said speaks against that type.
func (n *Node) mayBe(nfType string) bool {
	for source := FromHandshake; source <= FromUserAgent; source++ {
		if said := n.claims[source].Type; said != "" {
			return said == nfType
		}
	}
	return !n.Relays || sbi.IsRelay(nfType)
}
