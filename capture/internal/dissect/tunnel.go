package dissect

import (
	"math/bits"

	"github.com/gopacket/gopacket/layers"
)

// bridged is the EtherType of a whole Ethernet frame.
const bridged = layers.EthernetTypeTransparentEthernetBridging

// The UDP ports of tunnels.
const (
	portGRE        = 4754 // RFC 8086
	portVXLAN      = 4789 // RFC 7348
	portVXLANGPE   = 4790
	portGeneve     = 6081 // RFC 8926
	portMPLS       = 6635 // RFC 7510
	portVXLANLinux = 8472 // Flannel and Cilium
)

// TunnelPorts lists the UDP ports behind which a TCP segment is looked for.
func TunnelPorts() []uint16 {
	return []uint16{portGRE, portVXLAN, portVXLANGPE, portGeneve, portMPLS, portVXLANLinux}
}

// tunnel enters one more tunnel.
func (d *Dissector) tunnel(kind layers.EthernetType, data []byte) Skip {
	if d.depth++; d.depth > d.maxDepth {
		return TooDeep
	}
	return d.etherType(kind, data)
}

func (d *Dissector) udp(data []byte) Skip {
	if len(data) < 8 {
		return d.short()
	}
	src, dst, payload := be16(data), be16(data[2:]), data[8:]
	switch dst {
	case portVXLAN, portVXLANLinux, portVXLANGPE:
		return d.vxlan(payload)
	case portGeneve:
		if len(payload) < 8 {
			return d.short()
		}
		return d.tunnel(layers.EthernetType(be16(payload[2:])), after(payload, 8+int(payload[0]&0x3F)*4))
	case portGRE:
		return d.gre(payload)
	case portMPLS:
		return d.tunnel(layers.EthernetTypeMPLSUnicast, payload)
	}
	for _, port := range [...]uint16{dst, src} {
		if name, ok := udpServices[port]; ok {
			return name
		}
	}
	return "UDP"
}

// udpServices names what else is found on a core's links. GTP-U stays closed:
// it carries the subscribers' own traffic, never the SBI.
var udpServices = map[uint16]Skip{
	53: "DNS", 2123: "GTP-C", 2152: "GTP-U", 4500: "IPsec ESP", 8805: "PFCP", 51820: "WireGuard", 51871: "WireGuard",
}

func (d *Dissector) vxlan(data []byte) Skip {
	if len(data) < 8 {
		return d.short()
	}
	const hasNextProtocol, nextIPv4, nextIPv6 = 0x04, 1, 2 // of the generic protocol extension
	if data[0]&hasNextProtocol != 0 && (data[3] == nextIPv4 || data[3] == nextIPv6) {
		return d.tunnel(layers.EthernetTypeIPv4, data[8:])
	}
	return d.tunnel(bridged, data[8:])
}

// gre reads RFC 2784 and RFC 2890, and ERSPAN on top (draft-foschiano-erspan).
func (d *Dissector) gre(data []byte) Skip {
	if len(data) < 4 {
		return d.short()
	}
	const checksum, routing, key, sequence = 0x80, 0x40, 0x20, 0x10
	flags, kind := data[0], layers.EthernetType(be16(data[2:]))
	if flags&routing != 0 || data[1]&7 != 0 { // source routes, and PPTP's version 1
		return "other GRE"
	}
	data = after(data, 4+4*bits.OnesCount8(flags&(checksum|key|sequence)))
	switch {
	case kind == etherERSPAN3:
		return d.erspan3(data)
	case kind == layers.EthernetTypeERSPAN && flags&sequence != 0: // type II
		return d.tunnel(bridged, after(data, 8))
	case kind == layers.EthernetTypeERSPAN: // type I has no header
		return d.tunnel(bridged, data)
	}
	return d.tunnel(kind, data)
}

func (d *Dissector) erspan3(data []byte) Skip {
	size := 12
	if len(data) < size {
		return d.short()
	}
	if data[11]&1 != 0 { // a platform's own subheader follows
		size += 8
	}
	const frameIP = 2
	if data[10]>>2&0x1F == frameIP {
		return d.tunnel(layers.EthernetTypeIPv4, after(data, size))
	}
	return d.tunnel(bridged, after(data, size))
}
