package dissect

import (
	"bytes"
	"net/netip"

	"github.com/gopacket/gopacket/layers"
)

// The tags before an exported PDU, from Wireshark's wsutil/exported_pdu_tlvs.h.
const (
	tagEnd       = 0
	tagDissector = 12
	tagHeuristic = 13
	tagTable     = 14
	tagSrcIPv4   = 20
	tagDstIPv4   = 21
	tagSrcIPv6   = 22
	tagDstIPv6   = 23
	tagPortType  = 24
	tagSrcPort   = 25
	tagDstPort   = 26

	portTypeTCP = 2

	maxExportedFlows = 1 << 17
)

// exportedTags is what the tags say about a PDU.
type exportedTags struct {
	protocol         []byte
	src, dst         netip.Addr
	srcPort, dstPort uint16
	overTCP          bool
}

// exportedPDU reads Wireshark's "Export PDUs" format, which many vendors' trace tools write too.
func (d *Dissector) exportedPDU(data []byte) Skip {
	var tags exportedTags
	for tag := uint16(1); tag != tagEnd; {
		if len(data) < 4 || len(data) < 4+int(be16(data[2:])) {
			return d.short()
		}
		value := data[4:][:be16(data[2:])]
		tag, data = be16(data), data[4+len(value):]
		tags.set(tag, value)
	}
	switch string(tags.protocol) {
	case "ip", "ipv6":
		return d.ip(data)
	case "eth", "eth_withoutfcs", "eth_withfcs", "eth_maybefcs":
		return d.ethernet(data)
	case "http2", "http2_tcp", "http2_tls", "http", "http-over-tcp", "http-over-tls", "tls", "ssl", "tcp", "tcp.port", "tls.port":
	default:
		if !tags.overTCP {
			return "other exported PDUs"
		}
	}
	if !tags.src.IsValid() || !tags.dst.IsValid() {
		return "exported PDUs without addresses"
	}
	if string(tags.protocol) == "tcp" {
		d.src, d.dst = tags.src, tags.dst
		return d.transport(layers.IPProtocolTCP, data)
	}
	const ack = 0x10
	d.TCP = TCP{
		Src: netip.AddrPortFrom(tags.src, tags.srcPort), Dst: netip.AddrPortFrom(tags.dst, tags.dstPort),
		Flags: ack, Payload: data, Missing: d.missing,
	}
	d.exported.number(&d.TCP)
	return None
}

func (t *exportedTags) set(tag uint16, value []byte) {
	number := uint32(0)
	if len(value) == 4 {
		number = be32(value)
	}
	switch tag {
	case tagDissector, tagHeuristic, tagTable:
		t.protocol = bytes.TrimRight(value, "\x00")
	case tagSrcIPv4, tagSrcIPv6:
		t.src, _ = netip.AddrFromSlice(value)
	case tagDstIPv4, tagDstIPv6:
		t.dst, _ = netip.AddrFromSlice(value)
	case tagSrcPort:
		t.srcPort = uint16(number)
	case tagDstPort:
		t.dstPort = uint16(number)
	case tagPortType:
		t.overTCP = number == portTypeTCP
	}
}

// exportedFlows makes up the sequence numbers that exported PDUs lack, so that
// those of one direction follow each other without a gap.
type exportedFlows struct {
	next map[[2]netip.AddrPort]uint32
	// total counts all bytes. A flow starts there, so one that was forgotten
	// goes on after a hole and is never taken for a retransmission.
	total uint32
}

func (e *exportedFlows) number(t *TCP) {
	forth, back := [2]netip.AddrPort{t.Src, t.Dst}, [2]netip.AddrPort{t.Dst, t.Src}
	if _, known := e.next[forth]; !known {
		if e.next == nil || len(e.next) >= maxExportedFlows {
			e.next = make(map[[2]netip.AddrPort]uint32)
		}
		e.next[forth], e.next[back] = e.total, e.total
	}
	size := uint32(len(t.Payload) + t.Missing)
	t.Seq, t.Ack = e.next[forth], e.next[back]
	e.next[forth] += size
	e.total += size
}
