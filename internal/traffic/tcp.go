package traffic

import (
	"bytes"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
)

// wire is where the connections of one Capture put their packets.
type wire struct {
	now     time.Time
	mss     int
	buffer  gopacket.SerializeBuffer
	packets []Packet
}

// tcpConn is the TCP state of one connection. Its arrays are indexed by Side.
type tcpConn struct {
	wire    *wire
	ends    [2]netip.AddrPort
	next    [2]uint32 // the next sequence number to send
	unacked [2]int    // segments sent since the peer last sent anything
}

// newTCPConn derives the initial sequence numbers from serial, so that the
// output is repeatable and a reused port still starts elsewhere.
func newTCPConn(w *wire, client, server netip.AddrPort, serial uint32) tcpConn {
	const spread = 0x9E3779B1
	return tcpConn{
		wire: w,
		ends: [2]netip.AddrPort{client, server},
		next: [2]uint32{2 * serial * spread, (2*serial + 1) * spread},
	}
}

func (t *tcpConn) handshake() {
	t.segment(Client, layers.TCP{SYN: true}, nil)
	t.segment(Server, layers.TCP{SYN: true, ACK: true}, nil)
	t.segment(Client, layers.TCP{ACK: true}, nil)
}

func (t *tcpConn) refuse() {
	t.segment(Client, layers.TCP{SYN: true}, nil)
	t.next[Server] = 0 // RFC 9293 3.10.7.1
	t.abort(Server)
}

// dialInVain writes a SYN, and leaves its number for the next.
func (t *tcpConn) dialInVain() {
	t.segment(Client, layers.TCP{SYN: true}, nil)
	t.next[Client]--
}

func (t *tcpConn) abort(from Side) {
	t.segment(from, layers.TCP{RST: true, ACK: true}, nil)
}

func (t *tcpConn) close() {
	t.segment(Client, layers.TCP{FIN: true, ACK: true}, nil)
	t.segment(Server, layers.TCP{FIN: true, ACK: true}, nil)
	t.segment(Client, layers.TCP{ACK: true}, nil)
}

// send splits data into segments. The peer acknowledges every second one
// (RFC 9293 3.8.6.3), and the rest with whatever it sends next.
func (t *tcpConn) send(from Side, data []byte) {
	for part := range slices.Chunk(data, t.wire.mss) {
		t.segment(from, layers.TCP{ACK: true, PSH: true}, part)
		if t.unacked[from]++; t.unacked[from] == 2 {
			t.segment(from.peer(), layers.TCP{ACK: true}, nil)
		}
	}
}

// segment writes one packet with the flags that tcp has set.
func (t *tcpConn) segment(from Side, tcp layers.TCP, payload []byte) {
	src, dst := t.ends[from], t.ends[from.peer()]
	tcp.SrcPort, tcp.DstPort = layers.TCPPort(src.Port()), layers.TCPPort(dst.Port())
	tcp.Seq, tcp.Window = t.next[from], 0xFFFF
	if tcp.ACK {
		tcp.Ack = t.next[from.peer()]
		t.unacked[from.peer()] = 0
	}
	t.next[from] += uint32(len(payload))
	if tcp.SYN || tcp.FIN {
		t.next[from]++
	}
	t.wire.write(src.Addr(), dst.Addr(), &tcp, payload)
}

func (w *wire) write(src, dst netip.Addr, tcp *layers.TCP, payload []byte) {
	from, to := src.As16(), dst.As16()
	ethernet := &layers.Ethernet{SrcMAC: macOf(from), DstMAC: macOf(to)}
	var ip interface {
		gopacket.NetworkLayer
		gopacket.SerializableLayer
	}
	if src.Is4() && dst.Is4() {
		ethernet.EthernetType = layers.EthernetTypeIPv4
		ip = &layers.IPv4{Version: 4, TTL: 64, Flags: layers.IPv4DontFragment, Protocol: layers.IPProtocolTCP, SrcIP: from[12:], DstIP: to[12:]}
	} else {
		ethernet.EthernetType = layers.EthernetTypeIPv6
		ip = &layers.IPv6{Version: 6, HopLimit: 64, NextHeader: layers.IPProtocolTCP, SrcIP: from[:], DstIP: to[:]}
	}
	if w.buffer == nil {
		w.buffer = gopacket.NewSerializeBuffer()
	}
	must(tcp.SetNetworkLayerForChecksum(ip))
	options := gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}
	must(gopacket.SerializeLayers(w.buffer, options, ethernet, ip, tcp, gopacket.Payload(payload)))
	w.packets = append(w.packets, Packet{Time: w.now, Data: bytes.Clone(w.buffer.Bytes())})
}

// macOf gives an IP address a locally administered MAC address.
func macOf(ip [16]byte) net.HardwareAddr {
	return net.HardwareAddr{0x02, 0, ip[12], ip[13], ip[14], ip[15]}
}
