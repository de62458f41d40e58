// Package ring reads packets from Linux's AF_PACKET through a TPACKET_V3 ring
// (Documentation/networking/packet_mmap.rst).
//
// gopacket's afpacket hides its socket, so it can neither clear the error that a
// link leaves by going down nor follow an interface that is made anew. It also
// hides each packet's device type, and allocates for each packet with a VLAN tag.
package ring
