package dissect

import (
	"encoding/binary"

	"github.com/gopacket/gopacket/layers"
)

// Link types that gopacket has no name for (tcpdump.org/linktypes.html).
const (
	linkRawBSD      = 12 // DLT_RAW as most systems number it, in files that should say 101
	linkRawOpenBSD  = 14
	linkPktapDarwin = 149
	linkNFLOG       = 239
	linkExportedPDU = 252
	linkPktap       = 258
)

// EtherTypes that gopacket has no name for.
const (
	etherOldQinQ  = 0x9100
	etherVNTag    = 0x8926
	etherETag     = 0x893F // IEEE 802.1BR
	etherBackbone = 0x88E7 // IEEE 802.1ah
	etherERSPAN3  = 0x22EB
)

func (d *Dissector) link(link layers.LinkType, data []byte) Skip {
	switch link {
	case layers.LinkTypeEthernet:
		return d.ethernet(data)
	case layers.LinkTypeLinuxSLL:
		return d.typed(data, 14, 16)
	case layers.LinkTypeLinuxSLL2:
		return d.typed(data, 0, 20)
	case layers.LinkTypeC_HDLC:
		return d.typed(data, 2, 4)
	case layers.LinkTypeRaw, layers.LinkTypeIPv4, layers.LinkTypeIPv6, linkRawBSD, linkRawOpenBSD:
		return d.ip(data)
	case layers.LinkTypeNull, layers.LinkTypeLoop:
		// The address family's value and byte order depend on the system. The IP version does not.
		return d.ip(after(data, 4))
	case linkNFLOG:
		return d.nflog(data)
	case linkPktap, linkPktapDarwin:
		return d.pktap(data)
	case linkExportedPDU:
		return d.exportedPDU(data)
	}
	return UnknownLink
}

// after returns what follows a header. Where that is cut, the next layer finds nothing and says so.
func after(data []byte, header int) []byte { return data[min(header, len(data)):] }

func (d *Dissector) ethernet(data []byte) Skip { return d.typed(data, 12, 14) }

// typed reads a header of the given size that has an EtherType at typeAt.
func (d *Dissector) typed(data []byte, typeAt, size int) Skip {
	if len(data) < size {
		return d.short()
	}
	return d.etherType(layers.EthernetType(be16(data[typeAt:])), data[size:])
}

// tagSize gives the size of a tag that ends in the next EtherType, or 0.
func tagSize(kind layers.EthernetType) int {
	switch kind {
	case layers.EthernetTypeDot1Q, layers.EthernetTypeQinQ, etherOldQinQ:
		return 4
	case etherVNTag:
		return 6
	case etherETag:
		return 8
	}
	return 0
}

func (d *Dissector) etherType(kind layers.EthernetType, data []byte) Skip {
	for size := tagSize(kind); size > 0; size = tagSize(kind) {
		if len(data) < size {
			return d.short()
		}
		kind, data = layers.EthernetType(be16(data[size-2:])), data[size:]
	}
	switch kind {
	case layers.EthernetTypeIPv4, layers.EthernetTypeIPv6:
		return d.ip(data)
	case layers.EthernetTypeMPLSUnicast, layers.EthernetTypeMPLSMulticast:
		return d.mpls(data)
	case bridged:
		return d.ethernet(data)
	case etherBackbone:
		return d.tunnel(bridged, after(data, 4))
	case layers.EthernetTypePPPoESession:
		return d.pppoe(data)
	case layers.EthernetTypeARP:
		return "ARP"
	}
	return notIP
}

const notIP Skip = "not IP"

// mpls pops a label stack (RFC 3032). Nothing names what lies below, so the
// first four bits tell, as they do for routers (RFC 4928).
func (d *Dissector) mpls(data []byte) Skip {
	for bottom := false; !bottom; data = data[4:] {
		if len(data) <= 4 {
			return d.short()
		}
		bottom = data[2]&1 != 0
	}
	switch data[0] >> 4 {
	case 4, 6:
		return d.ip(data)
	case 0: // a pseudowire's control word (RFC 4385), unless a MAC address starts so
		if data[0] == 0 && len(data) > 1 && data[1] == 0 {
			data = after(data, 4)
		}
	}
	return d.tunnel(bridged, data)
}

// pppoe reads a session header (RFC 2516).
func (d *Dissector) pppoe(data []byte) Skip {
	if len(data) < 8 {
		return d.short()
	}
	if kind := layers.PPPType(be16(data[6:])); kind != layers.PPPTypeIPv4 && kind != layers.PPPTypeIPv6 {
		return notIP
	}
	return d.ip(data[8:])
}

// nflog reads what `tcpdump -i nflog` writes: attributes in the byte order of
// the host, one of which is the packet.
func (d *Dissector) nflog(data []byte) Skip {
	const payload = 9
	for data = after(data, 4); len(data) >= 4; {
		size, kind := binary.LittleEndian.Uint16(data), binary.LittleEndian.Uint16(data[2:])
		if kind&0xFF == 0 { // types are small, so this host was big-endian
			size, kind = be16(data), be16(data[2:])
		}
		if kind == payload {
			return d.ip(data[4:])
		}
		if size < 4 {
			return Malformed
		}
		data = after(data, (int(size)+3)&^3)
	}
	return d.short()
}

// pktap reads what `tcpdump -i any` writes on macOS: a header with its own
// length and the link type of what follows.
func (d *Dissector) pktap(data []byte) Skip {
	if len(data) < 12 {
		return d.short()
	}
	size, link := binary.LittleEndian.Uint32(data), binary.LittleEndian.Uint32(data[8:])
	if size < 12 || size > uint32(len(data)) {
		return d.short()
	}
	if d.depth++; d.depth > d.maxDepth+1 {
		return TooDeep
	}
	return d.link(layers.LinkType(link), data[size:])
}
