// Package dissect finds the TCP segment in a packet, below any link layer,
// tunnel and IP fragmentation.
//
// It reads headers by hand. gopacket's DecodingLayerParser holds one instance of
// each layer, so it can't nest tunnels; it knows one of three ERSPAN types; and
// it parses every TCP option, which costs more than all that is done here.
package dissect

import (
	"encoding/binary"
	"net/netip"

	"github.com/gopacket/gopacket/layers"
)

// Skip says what a packet held in place of a TCP segment. The set of its values is bounded.
type Skip string

// The reasons that callers act on. None means that a segment was found.
const (
	None        Skip = ""
	Pending     Skip = "incomplete IP fragments"
	Malformed   Skip = "malformed"
	CutShort    Skip = "headers cut by the snap length"
	TooDeep     Skip = "tunnels nested too deep"
	UnknownLink Skip = "unknown link type"
)

// TCP is one segment. Its Payload is valid as long as the packet's data, and
// at most until the next call of Dissect.
type TCP struct {
	Src, Dst netip.AddrPort
	Seq, Ack uint32
	Flags    uint8
	Payload  []byte
	Missing  int // bytes after Payload that were not captured
}

// Dissector takes packets apart. It keeps what spans packets: IP fragments, and
// the sequence numbers that it makes up for exported PDUs.
type Dissector struct {
	// TCP is the segment that Dissect last found.
	TCP TCP
	// Packets is how many packets the last result stands for: more than one
	// where fragments were joined.
	Packets int64

	maxDepth  int
	fragments fragments
	exported  exportedFlows

	// The state of the packet at hand.
	now      int64
	depth    int // tunnels opened
	joined   int // datagrams put together
	missing  int // bytes of the current layer that were not captured
	src, dst netip.Addr
}

// New returns a Dissector that opens at most maxDepth tunnels around a packet,
// and keeps at most fragmentMemory bytes of IP fragments.
func New(maxDepth, fragmentMemory int) *Dissector {
	return &Dissector{maxDepth: maxDepth, fragments: fragments{limit: fragmentMemory}}
}

// Dissect reads a packet of the given length on the wire, of which data was captured.
func (d *Dissector) Dissect(link layers.LinkType, now int64, data []byte, length int) Skip {
	d.now, d.depth, d.joined, d.Packets = now, 0, 0, 1
	d.missing = max(length-len(data), 0)
	return d.link(link, data)
}

// Evicted counts the datagrams whose fragments were dropped for lack of memory.
func (d *Dissector) Evicted() int64 { return d.fragments.evicted }

// short is the reason for a header that ends too soon.
func (d *Dissector) short() Skip {
	if d.missing > 0 {
		return CutShort
	}
	return Malformed
}

// limit fits data to the length that its header states: it cuts off a trailer,
// or notes what is missing.
func (d *Dissector) limit(data []byte, length int) []byte {
	d.missing = max(length-len(data), 0)
	return data[:length-d.missing]
}

func (d *Dissector) tcp(data []byte) Skip {
	const fixed = 20
	if len(data) < fixed {
		return d.short()
	}
	header, length := int(data[12]>>4)*4, len(data)+d.missing
	if header < fixed || header > length {
		return Malformed
	}
	t := &d.TCP
	t.Src, t.Dst = netip.AddrPortFrom(d.src, be16(data)), netip.AddrPortFrom(d.dst, be16(data[2:]))
	t.Seq, t.Ack, t.Flags = be32(data[4:]), be32(data[8:]), data[13]
	t.Payload = data[min(header, len(data)):]
	t.Missing = length - header - len(t.Payload)
	return None
}

func be16(b []byte) uint16 { return binary.BigEndian.Uint16(b) }
func be32(b []byte) uint32 { return binary.BigEndian.Uint32(b) }
