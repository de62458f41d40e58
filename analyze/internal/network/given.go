package network

import (
	"net/netip"

	"sbiscope/internal/sbi"
)

// Given reports whether a profile or the user's file names an endpoint with its port, and whether one names
// its address.
func (v *View) Given(at Endpoint) (withPort, address bool) {
	inProfile := func(port uint16) bool {
		_, named := v.snapshot.profiles.Get(netip.AddrPortFrom(at.Addr, port).String())
		return named
	}
	ofPort, ofAddress := v.snapshot.file.Lookup(at.Addr, at.Port), v.snapshot.file.Lookup(at.Addr, 0)
	return inProfile(at.Port) || ofPort != ofAddress, inProfile(0) || ofAddress != sbi.Identity{}
}
