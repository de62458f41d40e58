// Package filter picks a live tap's traffic, in the kernel and after it.
//
// The kernel program judges plain TCP packets and passes all that may hide one:
// tunnels, fragments, tags and labels. Match then judges what was inside.
// The program is assembled here because compiling an expression needs libpcap, and so cgo.
package filter

import (
	"net/netip"
	"slices"
)

// Filter says which TCP segments are wanted. The zero Filter wants all.
type Filter struct {
	Ports    []uint16         // one end has one of these ports
	Networks []netip.Prefix   // one end is in one of these networks
	Ignore   []netip.AddrPort // neither end is one of these
}

// Match reports whether a segment is wanted.
func (f *Filter) Match(src, dst netip.AddrPort) bool {
	holdsAnEnd := func(network netip.Prefix) bool { return network.Contains(src.Addr()) || network.Contains(dst.Addr()) }
	return !slices.Contains(f.Ignore, src) && !slices.Contains(f.Ignore, dst) &&
		(len(f.Ports) == 0 || slices.Contains(f.Ports, src.Port()) || slices.Contains(f.Ports, dst.Port())) &&
		(len(f.Networks) == 0 || slices.ContainsFunc(f.Networks, holdsAnEnd))
}
