package dissect

import (
	"net/netip"
	"slices"

	"github.com/gopacket/gopacket/layers"
)

func (d *Dissector) ip(data []byte) Skip {
	if len(data) == 0 {
		return d.short()
	}
	switch data[0] >> 4 {
	case 4:
		return d.ipv4(data)
	case 6:
		return d.ipv6(data)
	}
	return notIP
}

// ipv4 reads RFC 791. Checksums go unchecked: offloading leaves them wrong on the sending host.
func (d *Dissector) ipv4(data []byte) Skip {
	header := int(data[0]&0x0F) * 4
	if len(data) < max(header, 20) {
		return d.short()
	}
	length := int(be16(data[2:]))
	if length == 0 { // segmentation offload leaves it for the card to fill in
		length = len(data) + d.missing
	}
	if header < 20 || length < header {
		return Malformed
	}
	d.src, d.dst = netip.AddrFrom4([4]byte(data[12:])), netip.AddrFrom4([4]byte(data[16:]))
	protocol, payload := layers.IPProtocol(data[9]), d.limit(data, length)[header:]
	if position := be16(data[6:]); position&0x3FFF != 0 {
		return d.fragment(protocol, fragment{
			id: uint32(be16(data[4:])), offset: int(position&0x1FFF) * 8, more: position&0x2000 != 0, data: payload,
		})
	}
	return d.transport(protocol, payload)
}

// ipv6 reads RFC 8200.
func (d *Dissector) ipv6(data []byte) Skip {
	const header = 40
	if len(data) < header {
		return d.short()
	}
	if length := int(be16(data[4:])); length != 0 { // 0 is offload or a jumbogram (RFC 2675)
		data = d.limit(data, header+length)
	}
	d.src, d.dst = netip.AddrFrom16([16]byte(data[8:])), netip.AddrFrom16([16]byte(data[24:]))
	return d.transport(layers.IPProtocol(data[6]), data[header:])
}

var extensionProtocols = []layers.IPProtocol{
	layers.IPProtocolIPv6HopByHop, layers.IPProtocolIPv6Routing, layers.IPProtocolIPv6Destination,
	layers.IPProtocolIPv6Fragment, layers.IPProtocolAH,
}

func isExtension(protocol layers.IPProtocol) bool {
	return slices.Contains(extensionProtocols, protocol)
}

// CarrierProtocols lists the IP protocols, other than TCP and UDP, behind which a TCP segment is looked for.
func CarrierProtocols() []layers.IPProtocol {
	return append([]layers.IPProtocol{
		layers.IPProtocolGRE, layers.IPProtocolIPv4, layers.IPProtocolIPv6, layers.IPProtocolMPLSInIP, protocolEthernet,
	}, extensionProtocols...)
}

// transport reads what an IP header carries.
func (d *Dissector) transport(protocol layers.IPProtocol, data []byte) Skip {
	switch protocol {
	case layers.IPProtocolTCP:
		return d.tcp(data)
	case layers.IPProtocolUDP:
		return d.udp(data)
	case layers.IPProtocolGRE:
		return d.gre(data)
	case layers.IPProtocolIPv4, layers.IPProtocolIPv6:
		return d.tunnel(layers.EthernetTypeIPv4, data)
	case layers.IPProtocolMPLSInIP:
		return d.tunnel(layers.EthernetTypeMPLSUnicast, data)
	case protocolEthernet:
		return d.tunnel(bridged, data)
	}
	if isExtension(protocol) {
		return d.extensions(protocol, data)
	}
	if name := foreignProtocol(protocol); name != None {
		return name
	}
	return "other IP protocol"
}

// protocolEthernet is how SRv6 carries a frame (RFC 8986 10.1).
const protocolEthernet = 143

// foreignProtocol names the common protocols that never hold a TCP segment that can be read.
func foreignProtocol(protocol layers.IPProtocol) Skip {
	switch protocol {
	case layers.IPProtocolSCTP:
		return "SCTP"
	case layers.IPProtocolICMPv4, layers.IPProtocolICMPv6:
		return "ICMP"
	case layers.IPProtocolESP:
		return "IPsec ESP"
	}
	return None
}

// extensions walks a chain of extension headers (RFC 8200 4).
func (d *Dissector) extensions(protocol layers.IPProtocol, data []byte) Skip {
	for isExtension(protocol) {
		if len(data) < 8 {
			return d.short()
		}
		next, size := layers.IPProtocol(data[0]), (int(data[1])+1)*8
		switch protocol {
		case layers.IPProtocolAH:
			size = (int(data[1]) + 2) * 4 // RFC 4302 2.2
		case layers.IPProtocolIPv6Routing:
			d.finalDestination(data)
		case layers.IPProtocolIPv6Fragment:
			size = 8
			if position := be16(data[2:]); position&^6 != 0 { // else it is whole (RFC 6946)
				return d.fragment(next, fragment{id: be32(data[4:]), offset: int(position &^ 7), more: position&1 != 0, data: data[size:]})
			}
		}
		protocol, data = next, after(data, size)
	}
	return d.transport(protocol, data)
}

// finalDestination takes the connection's real end from a segment routing header
// (RFC 8754 2), while the IPv6 header still names a waypoint.
func (d *Dissector) finalDestination(header []byte) {
	const segmentRouting = 4
	if header[2] == segmentRouting && header[3] > 0 && len(header) >= 24 {
		d.dst = netip.AddrFrom16([16]byte(header[8:]))
	}
}

func (d *Dissector) fragment(protocol layers.IPProtocol, f fragment) Skip {
	if name := foreignProtocol(protocol); name != None {
		return name
	}
	if d.missing > 0 {
		return CutShort
	}
	whole, packets, skip := d.fragments.add(datagramKey{d.src, d.dst, f.id, protocol}, f, d.now, d.Packets)
	if skip != None {
		return skip
	}
	d.Packets = packets
	// Fragments inside fragments must end too. One round is usual for each tunnel.
	if d.joined++; d.joined > d.maxDepth+1 {
		return TooDeep
	}
	return d.transport(protocol, whole)
}
