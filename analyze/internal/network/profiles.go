package network

import (
	"net/netip"
	"slices"

	"github.com/zeebo/xxh3"

	"sbiscope/internal/sbi"
)

type profile struct {
	sbi.Profile
	time, frame int64
}

type profileRecord struct {
	*profile
	record
}

// AddProfile records what an NRF holds about an NF.
func (m *Model) AddProfile(p sbi.Profile, now, frame int64) {
	k := key(xxh3.HashString(p.Instance))
	r := m.profiles.records[k]
	if r == nil {
		r = new(profileRecord)
		m.profiles.put(k, r)
	}
	r.lastSeen = max(r.lastSeen, now)
	if old := r.profile; old != nil {
		// Discovery gives parts of a profile, and a registration's answer may give only changes.
		if containsAll(old.Names, p.Names) && containsAll(old.Endpoints, p.Endpoints) &&
			containsAll(old.PLMNs, p.PLMNs) {
			return
		}
		if len(p.Names) == 0 {
			p.Names = old.Names
		}
		if len(p.Endpoints) == 0 {
			p.Endpoints = old.Endpoints
		}
		if containsAll(old.PLMNs, p.PLMNs) {
			p.PLMNs = old.PLMNs
		}
		m.draft.dropProfile(old)
	}
	r.profile = &profile{p, now, frame}
	m.profiles.touch(r)
}

func containsAll[T comparable](have, want []T) bool {
	return !slices.ContainsFunc(want, func(item T) bool { return !slices.Contains(have, item) })
}

// handles lists what a node may show on the wire that leads to the profile.
func (p *profile) handles() []string {
	handles := append([]string{p.Instance}, p.Names...)
	for _, endpoint := range p.Endpoints {
		handles = append(handles, endpoint.String(), netip.AddrPortFrom(endpoint.Addr(), 0).String())
	}
	return handles
}

// putProfile indexes a profile. A handle that NFs of several types have at the same time leads to none of them,
// and one that an NF takes over later leads to that.
func (s *Snapshot) putProfile(p *profile) {
	for _, handle := range p.handles() {
		old, taken := s.profiles.Get(handle)
		if taken && old.Type != p.Type && p.time-old.time < silence {
			s.profiles.Set(handle, &profile{Profile: sbi.Profile{Instance: p.Instance}, time: p.time})
		} else {
			s.profiles.Set(handle, p)
		}
	}
}

func (s *Snapshot) dropProfile(p *profile) {
	for _, handle := range p.handles() {
		if held, _ := s.profiles.Get(handle); held != nil && held.Instance == p.Instance {
			s.profiles.Delete(handle)
		}
	}
}

// profileBy returns the profile that a handle leads to, or nil.
func (s *Snapshot) profileBy(handle string) *profile {
	if p, _ := s.profiles.Get(handle); p != nil && p.Type != "" {
		return p
	}
	return nil
}

// profileOf finds a node's profile: by its address and port, by a name that it goes by, or by an address that it has
// to itself. A profile from before the node's time was its predecessor's.
func (v *View) profileOf(n *Node) *profile {
	byAddress := func(port uint16) *profile {
		p := v.snapshot.profileBy(netip.AddrPortFrom(n.At.Addr, port).String())
		if p == nil || (n.facts.since != 0 && p.time < n.facts.since-silence) || p.time > n.until-silence {
			return nil
		}
		return p
	}
	if n.facts != nil {
		if p := byAddress(n.At.Port); p != nil && (n.facts.since == 0 || n.mayBe(p.Type)) {
			return p
		}
	}
	for _, c := range n.Claims {
		if p := v.snapshot.profileBy(c.Name); p != nil && n.mayBe(p.Type) {
			return p
		}
	}
	if n.facts != nil && !v.isShared(n.At.Host()) {
		if p := byAddress(0); p != nil && n.mayBe(p.Type) {
			return p
		}
	}
	return nil
}

// mayBe reports whether nothing that the node did or said speaks against that type. A profile outweighs the few
// requests that a wrong join makes a node seem to forward.
func (n *Node) mayBe(nfType string) bool {
	if n.facts != nil && !sbi.IsRelay(nfType) {
		if n.facts.forwarded.isOddBeside(maxSupport) && n.facts.since == 0 && n.facts.forwarded > 0 {
			return true
		}
		if n.facts.role() == Relay {
			return false
		}
	}
	for _, c := range n.Claims {
		if c.Source >= FromHandshake && c.Source <= FromUserAgent && c.Type != "" {
			return c.Type == nfType
		}
	}
	return n.facts == nil || n.facts.since == 0 || sbi.IsRelay(nfType) == (n.facts.role() == Relay)
}
