package capture_test

import (
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"sbiscope/capture"
)

// shape is one way in which an IPv4 packet may reach a capture.
type shape struct {
	name string
	link u32
	wrap func(ip []byte) []byte
	ipv6 bool // the segment travels between the mapped addresses
}

func tag(kind u16, value []byte) []byte { return be(kind, u16(len(padded(value))), padded(value)) }

func label(value, bottom u32) u32 { return value<<12 | bottom<<8 | 64 }

var shapes = []shape{
	{name: "Ethernet", link: 1, wrap: plain},
	{name: "Ethernet with a trailer", link: 1, wrap: func(ip []byte) []byte { return ether(0x0800, ip, "\xde\xad\xbe\xef") }},
	{name: "offload without a length", link: 1, wrap: func(ip []byte) []byte { return ether(0x0800, ip[:2], u16(0), ip[4:]) }},
	{name: "IPv4 options", link: 1, wrap: func(ip []byte) []byte {
		return ether(0x0800, 0x46, 0, u16(len(ip)+4), ip[4:20], u32(0x01010100), ip[20:])
	}},
	{name: "raw IP", link: 101, wrap: slices.Clone[[]byte]},
	{name: "raw IP as BSD numbers it", link: 12, wrap: slices.Clone[[]byte]},
	{name: "raw IPv4", link: 228, wrap: slices.Clone[[]byte]},
	{name: "raw IPv6", link: 229, ipv6: true, wrap: func(ip []byte) []byte { return ipv6(ip[12:], 6, ip[20:]) }},
	{name: "BSD loopback", link: 0, wrap: func(ip []byte) []byte { return le(u32(2), ip) }},
	{name: "OpenBSD loopback", link: 108, wrap: func(ip []byte) []byte { return be(u32(2), ip) }},
	{name: "SLL", link: 113, wrap: func(ip []byte) []byte { return be(u16(0), u16(1), u16(6), zeros(8), u16(0x0800), ip) }},
	{name: "SLL2", link: 276, wrap: sll2},
	{name: "Cisco HDLC", link: 104, wrap: func(ip []byte) []byte { return be(0x0F, 0, u16(0x0800), ip) }},
	{name: "NFLOG", link: 239, wrap: func(ip []byte) []byte {
		return le(2, 0, u16(0), u16(5), u16(10), zeros(4), u16(4+len(ip)), u16(9), padded(ip))
	}},
	{name: "PKTAP", link: 258, wrap: func(ip []byte) []byte { return le(u32(108), u32(1), u32(1), zeros(96), plain(ip)) }},
	{name: "exported IP", link: 252, wrap: func(ip []byte) []byte { return be(tag(12, []byte("ip")), tag(0, nil), ip) }},
	{name: "exported TCP", link: 252, wrap: func(ip []byte) []byte {
		return be(tag(12, []byte("tcp")), tag(20, ip[12:16]), tag(21, ip[16:20]), tag(0, nil), ip[20:])
	}},

	{name: "VLAN", link: 1, wrap: func(ip []byte) []byte { return ether(0x8100, u16(100), u16(0x0800), ip) }},
	{name: "QinQ", link: 1, wrap: func(ip []byte) []byte { return ether(0x88A8, u16(7), u16(0x8100), u16(100), u16(0x0800), ip) }},
	{name: "VN-Tag", link: 1, wrap: func(ip []byte) []byte { return ether(0x8926, u32(1), u16(0x0800), ip) }},
	{name: "E-Tag", link: 1, wrap: func(ip []byte) []byte { return ether(0x893F, zeros(6), u16(0x0800), ip) }},
	{name: "provider backbone", link: 1, wrap: func(ip []byte) []byte { return ether(0x88E7, u32(42), plain(ip)) }},
	{name: "PPPoE", link: 1, wrap: func(ip []byte) []byte { return ether(0x8864, 0x11, 0, u16(1), u16(len(ip)+2), u16(0x21), ip) }},
	{name: "MPLS", link: 1, wrap: func(ip []byte) []byte { return ether(0x8847, label(100, 0), label(200, 1), ip) }},
	{name: "MPLS pseudowire", link: 1, wrap: func(ip []byte) []byte { return ether(0x8847, label(300, 1), u32(0), plain(ip)) }},
	{name: "MPLS in UDP", link: 1, wrap: func(ip []byte) []byte { return plain(udp(6635, label(100, 1), ip)) }},
	{name: "MPLS in IP", link: 1, wrap: func(ip []byte) []byte { return plain(outer(137, label(100, 1), ip)) }},
	{name: "VXLAN", link: 1, wrap: func(ip []byte) []byte { return plain(vxlan(ip)) }},
	{name: "VXLAN on Linux's port", link: 1, wrap: func(ip []byte) []byte { return plain(udp(8472, u32(1<<27), u32(42<<8), plain(ip))) }},
	{name: "VXLAN-GPE", link: 1, wrap: func(ip []byte) []byte { return plain(udp(4790, 0x0C, u16(0), 1, u32(42<<8), ip)) }},
	{name: "VXLAN over IPv6", link: 1, wrap: func(ip []byte) []byte { return plain(ipv6(tunnelEnds, 17, vxlan(ip)[20:])) }},
	{name: "Geneve", link: 1, wrap: func(ip []byte) []byte { return plain(geneve(ip)) }},
	{name: "GRE", link: 1, wrap: func(ip []byte) []byte { return plain(gre(0, 0x0800, ip)) }},
	{name: "GRE with all fields", link: 1, wrap: func(ip []byte) []byte { return plain(gre(0xB000, 0x6558, zeros(12), plain(ip))) }},
	{name: "GRE in UDP", link: 1, wrap: func(ip []byte) []byte { return plain(udp(4754, u16(0), u16(0x0800), ip)) }},
	{name: "ERSPAN I", link: 1, wrap: func(ip []byte) []byte { return plain(gre(0, 0x88BE, plain(ip))) }},
	{name: "ERSPAN II", link: 1, wrap: func(ip []byte) []byte { return plain(erspan2(ip)) }},
	{name: "ERSPAN III", link: 1, wrap: func(ip []byte) []byte {
		return plain(gre(0x1000, 0x22EB, u32(1), u16(0x2000), u16(1), zeros(8), plain(ip)))
	}},
	{name: "ERSPAN III with a subheader", link: 1, wrap: func(ip []byte) []byte {
		return plain(gre(0x1000, 0x22EB, u32(1), u16(0x2000), u16(1), zeros(7), 1, 4, zeros(7), plain(ip)))
	}},
	{name: "IP in IP", link: 1, wrap: func(ip []byte) []byte { return plain(outer(4, ip)) }},
	{name: "Geneve in VXLAN in ERSPAN", link: 1, wrap: func(ip []byte) []byte { return plain(erspan2(vxlan(geneve(ip)))) }},
	{name: "authentication header", link: 1, wrap: func(ip []byte) []byte {
		return plain(ipv4(ip[12:20], 51, 0, 0, be(6, 4, zeros(22), ip[20:])))
	}},

	{name: "IPv6", link: 1, ipv6: true, wrap: func(ip []byte) []byte { return plain(ipv6(ip[12:], 6, ip[20:])) }},
	{name: "IPv6 in IPv4", link: 1, ipv6: true, wrap: func(ip []byte) []byte { return plain(outer(41, ipv6(ip[12:], 6, ip[20:]))) }},
	{name: "IPv6 extension headers", link: 1, ipv6: true, wrap: func(ip []byte) []byte {
		return plain(ipv6(ip[12:], 0, 60, 0, 1, 4, zeros(4), 44, 0, 1, 4, zeros(4), 6, zeros(7), ip[20:]))
	}},
	{name: "SRv6 at a waypoint", link: 1, ipv6: true, wrap: func(ip []byte) []byte {
		return plain(ipv6(be(ip[12:16], tunnelEnds[:4]), 43, 6, 4, 4, 1, 1, zeros(3), mapped(ip[16:20]), mapped(tunnelEnds[:4]), ip[20:]))
	}},
	{name: "Ethernet in SRv6", link: 1, wrap: func(ip []byte) []byte { return plain(ipv6(tunnelEnds, 143, plain(ip))) }},
}

func sll2(ip []byte) []byte { return be(u16(0x0800), u16(0), u32(2), u16(1), 0, 6, zeros(8), ip) }

func geneve(ip []byte) []byte {
	return udp(6081, 2, 0, u16(0x6558), u32(42<<8), u16(0xFFF0), 1, 1, u32(0), plain(ip))
}

func inIPv6(segments []capture.Segment) []capture.Segment {
	segments = slices.Clone(segments)
	for i := range segments {
		for _, end := range []*netip.AddrPort{&segments[i].Src, &segments[i].Dst} {
			*end = netip.AddrPortFrom(netip.AddrFrom16([16]byte(mapped(end.Addr().AsSlice()))), end.Port())
		}
	}
	return segments
}

func TestShapes(t *testing.T) {
	frames, segments := exampleTraffic(t)
	for _, shape := range shapes {
		t.Run(shape.name, func(t *testing.T) {
			var shaped []frame
			for _, f := range frames {
				shaped = append(shaped, frame{time: f.time, data: shape.wrap(f.data[14:])})
			}
			got, stats := read(t, capture.Config{}, pcapOn(shape.link, shaped))
			if shape.ipv6 {
				wantSegments(t, inIPv6(segments), got)
			} else {
				wantSegments(t, segments, got)
			}
			wantWarning(t, stats)
		})
	}
}

// A packet that is cut anywhere gives the start of its payload and the true
// length, or no segment. Either way the user hears of the snap length.
func TestSnapLengthAtEveryByte(t *testing.T) {
	const payload = "twenty-four bytes of TCP"
	for _, shape := range shapes {
		t.Run(shape.name, func(t *testing.T) {
			whole := shape.wrap(tcp("10.0.0.1:4000", "10.0.0.2:7777", 9, payload))
			var frames []frame
			for size := 1; size < strings.Index(string(whole), payload)+len(payload); size++ {
				frames = append(frames, frame{time: epoch, data: whole[:size], cut: len(whole) - size})
			}
			got, stats := read(t, capture.Config{}, pcapOn(shape.link, frames))
			if len(got) != len(payload) || stats.Truncated != int64(len(frames)) {
				t.Errorf("got %d segments from %d packets, want %d; %+v", len(got), len(frames), len(payload), stats)
			}
			for i, s := range got {
				if string(s.Payload) != payload[:i] || s.Missing != len(payload)-i {
					t.Errorf("frame %d: payload %q with %d missing", s.Frame, s.Payload, s.Missing)
				}
			}
			wantWarning(t, stats, "sample.cap", "raise the snap length")
		})
	}
}

func tshark(t *testing.T, arguments ...string) string {
	t.Helper()
	if _, err := exec.LookPath("tshark"); err != nil && os.Getenv("CI") != "true" {
		t.Skip("tshark is not installed")
	}
	out, err := exec.Command("tshark", append([]string{"-n"}, arguments...)...).Output()
	if err != nil {
		t.Fatalf("tshark %q: %v", arguments, err)
	}
	return string(out)
}

// The shapes are only worth testing if they are what others take them for.
func TestWiresharkReadsTheShapes(t *testing.T) {
	file := little.section()
	for i, shape := range shapes {
		data := shape.wrap(tcp("10.0.0.1:4000", "10.0.0.2:7777", u32(i), "payload"))
		file = slices.Concat(file, little.link(u16(shape.link)), little.packet(u32(i), epoch/1e3, frame{data: data}))
	}
	out := tshark(t, "-r", save(t, t.TempDir(), "shapes.pcapng", file), "-d", "udp.port==8472,vxlan", "-d", "mpls.label==300,pwethcw",
		"-T", "fields", "-e", "tcp.seq_raw", "-e", "tcp.len")
	lines := strings.Split(out, "\n")
	for i, shape := range shapes {
		if want := fmt.Sprint(i, "\t", len("payload")); i >= len(lines) || lines[i] != want {
			t.Errorf("%s: tshark does not find the segment", shape.name)
		}
	}
}

func TestPDUsThatWiresharkExported(t *testing.T) {
	path := filepath.Join(t.TempDir(), "exported.pcapng")
	tshark(t, "-r", "../examples/via-loop-tls13.pcap", "-o", "tls.keylog_file:../examples/via-loop-tls13.keylog", "-U", "OSI layer 7", "-w", path)
	got, stats := drain(t, open(t, capture.Config{}, path))
	wantWarning(t, stats)
	next, prefaces := map[[2]netip.AddrPort]u32{}, 0
	for _, s := range got {
		flow := [2]netip.AddrPort{s.Src, s.Dst}
		if want, known := next[flow]; known && s.Seq != want {
			t.Errorf("frame %d: sequence number %d, want %d", s.Frame, s.Seq, want)
		}
		next[flow] = s.Seq + u32(len(s.Payload))
		if strings.HasPrefix(string(s.Payload), "PRI * HTTP/2.0") {
			prefaces++
		}
	}
	if stats.Used != stats.Packets || prefaces == 0 || len(next) != 2*prefaces {
		t.Errorf("%d prefaces in %d flows; %+v", prefaces, len(next), stats)
	}
}

func TestOtherTrafficIsNamed(t *testing.T) {
	segment := tcp("10.0.0.1:4000", "10.0.0.2:7777", 0, "")
	for name, data := range map[string][]byte{
		"ARP":               ether(0x0806, zeros(28)),
		"not IP":            ether(0x88CC, zeros(40)),
		"SCTP":              plain(outer(132, zeros(12))),
		"ICMP":              plain(outer(1, zeros(8), segment)),
		"IPsec ESP":         plain(outer(50, zeros(12))),
		"PFCP":              plain(udp(8805, zeros(8))),
		"GTP-U":             plain(udp(2152, 0x30, 0xFF, u16(len(segment)), u32(1), segment)),
		"UDP":               plain(udp(9999)),
		"other IP protocol": plain(outer(89, zeros(24))),
		"malformed":         plain(be(segment[:32], 0x10, segment[33:])),
	} {
		if got, stats := read(t, capture.Config{}, pcap(framesOf(data))); len(got) > 0 || stats.Skipped[name] != 1 {
			t.Errorf("%s: got %d segments, and skipped %v", name, len(got), stats.Skipped)
		}
	}
}
