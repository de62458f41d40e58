package capture_test

// This file builds packets and capture files byte by byte, apart from the code that reads them.

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"sbiscope/capture"
	"sbiscope/internal/traffic"
)

const example = "../examples/via-loop.pcap"

var epoch = time.Date(2026, 3, 1, 10, 0, 0, 0, time.UTC).UnixNano()

// pack joins values in that byte order. An int is one byte.
func pack(order binary.ByteOrder, values ...any) (out []byte) {
	for _, value := range values {
		var err error
		switch v := value.(type) {
		case int:
			out = append(out, byte(v))
		case string:
			out = append(out, v...)
		default:
			if out, err = binary.Append(out, order, v); err != nil {
				panic(err)
			}
		}
	}
	return out
}

func be(values ...any) []byte { return pack(binary.BigEndian, values...) }
func le(values ...any) []byte { return pack(binary.LittleEndian, values...) }

type (
	u16 = uint16
	u32 = uint32
)

func zeros(n int) []byte        { return make([]byte, n) }
func padded(data []byte) []byte { return slices.Concat(data, zeros(-len(data)&3)) }

func ether(kind u16, payload ...any) []byte {
	return be("\x02\x00\x00\x00\x00\x02\x02\x00\x00\x00\x00\x01", kind, be(payload...))
}

// plain puts an IP packet of either version into a frame.
func plain(ip []byte) []byte {
	if ip[0]>>4 == 6 {
		return ether(0x86DD, ip)
	}
	return ether(0x0800, ip)
}

var tunnelEnds = []byte{192, 0, 2, 1, 192, 0, 2, 2}

func ipv4(ends []byte, protocol int, id, position u16, payload []byte) []byte {
	return be(0x45, 0, u16(20+len(payload)), id, position, 64, protocol, u16(0), ends, payload)
}

func outer(protocol int, payload ...any) []byte {
	return ipv4(tunnelEnds, protocol, 0, 0, be(payload...))
}

func mapped(address []byte) []byte { return be(u32(0x20010db8), zeros(8), address) }

func ipv6(ends []byte, next int, payload ...any) []byte {
	data := be(payload...)
	return be(u32(6<<28), u16(len(data)), next, 64, mapped(ends[:4]), mapped(ends[4:8]), data)
}

func udp(port u16, payload ...any) []byte {
	data := be(payload...)
	return outer(17, u16(49152), port, u16(8+len(data)), u16(0), data)
}

func vxlan(ip []byte) []byte { return udp(4789, u32(1<<27), u32(42<<8), plain(ip)) }

func gre(flags, kind u16, payload ...any) []byte { return outer(47, flags, kind, be(payload...)) }

func erspan2(ip []byte) []byte {
	return gre(0x1000, 0x88BE, u32(1), u16(0x1000), u16(1), u32(0), plain(ip))
}

// tcp makes an IPv4 packet with a segment between two addresses with ports.
func tcp(from, to string, seq u32, payload string) []byte {
	src, dst := netip.MustParseAddrPort(from), netip.MustParseAddrPort(to)
	segment := be(src.Port(), dst.Port(), seq, u32(1), 0x50, 0x10, u16(1000), u32(0), payload)
	return ipv4(be(src.Addr().As4(), dst.Addr().As4()), 6, 0, 0, segment)
}

// fragmented cuts an IPv4 packet into pieces of that size.
func fragmented(ip []byte, id u16, size int) (pieces [][]byte) {
	for at, data := 0, ip[20:]; at < len(data); at += size {
		position := u16(at / 8)
		if at+size < len(data) {
			position |= 0x2000
		}
		pieces = append(pieces, ipv4(ip[12:20], int(ip[9]), id, position, data[at:min(at+size, len(data))]))
	}
	return pieces
}

// frame is one packet of a file.
type frame struct {
	time int64
	data []byte
	cut  int // bytes that the snap length took
}

// numbered makes frames a millisecond apart, whose sequence numbers count from 0.
func numbered(n int) (frames []frame) {
	for i := range n {
		frames = append(frames, frame{time: epoch + int64(i)*1e6, data: plain(tcp("10.0.0.1:4000", "10.0.0.2:7777", u32(i), "payload"))})
	}
	return frames
}

func framesOf(packets ...[]byte) (frames []frame) {
	for i, data := range packets {
		frames = append(frames, frame{time: epoch + int64(i)*1e3, data: data})
	}
	return frames
}

func pcapAs(order binary.ByteOrder, magic, link u32, frames []frame) []byte {
	out := pack(order, magic, u16(2), u16(4), zeros(8), u32(262144), link)
	for _, f := range frames {
		fraction, extra := f.time%1e9/1e3, 0
		switch magic {
		case 0xA1B23C4D:
			fraction = f.time % 1e9
		case 0xA1B2CD34:
			extra = 8
		}
		out = append(out, pack(order, u32(f.time/1e9), u32(fraction), u32(len(f.data)), u32(len(f.data)+f.cut), zeros(extra), f.data)...)
	}
	return out
}

func pcapOn(link u32, frames []frame) []byte {
	return pcapAs(binary.LittleEndian, 0xA1B2C3D4, link, frames)
}

func pcap(frames []frame) []byte { return pcapOn(1, frames) }

// ng writes the blocks of pcapng.
type ng struct{ binary.ByteOrder }

var little = ng{binary.LittleEndian}

func (n ng) block(kind u32, body ...any) []byte {
	data := padded(pack(n, body...))
	return pack(n, kind, u32(len(data)+12), data, u32(len(data)+12))
}

func (n ng) section() []byte { return n.block(0x0A0D0D0A, u32(0x1A2B3C4D), u16(1), u16(0), int64(-1)) }

func (n ng) link(link u16, options ...any) []byte {
	return n.block(1, link, u16(0), u32(0), pack(n, options...))
}

func (n ng) packet(link u32, stamp int64, f frame) []byte {
	return n.block(6, link, u32(stamp>>32), u32(stamp), u32(len(f.data)), u32(len(f.data)+f.cut), f.data)
}

func (n ng) secrets(lines string) []byte { return n.block(10, u32(0x544C534B), u32(len(lines)), lines) }

func (n ng) file(frames []frame) []byte {
	out := slices.Concat(n.section(), n.link(1))
	for _, f := range frames {
		out = append(out, n.packet(0, f.time/1e3, f)...)
	}
	return out
}

// exampleTraffic returns the frames of a real capture, and its segments as gopacket decodes them.
func exampleTraffic(tb testing.TB) (frames []frame, segments []capture.Segment) {
	tb.Helper()
	packets, err := traffic.ReadPcap(example)
	if err != nil {
		tb.Fatal(err)
	}
	for i, p := range packets {
		decoded := gopacket.NewPacket(p.Data, layers.LinkTypeEthernet, gopacket.Default)
		ip, segment := decoded.NetworkLayer().(*layers.IPv4), decoded.TransportLayer().(*layers.TCP)
		frames = append(frames, frame{time: p.Time.UnixNano(), data: p.Data})
		segments = append(segments, capture.Segment{
			Time: p.Time.UnixNano(), Frame: int64(i + 1),
			Src: netip.AddrPortFrom(netip.AddrFrom4([4]byte(ip.SrcIP)), u16(segment.SrcPort)),
			Dst: netip.AddrPortFrom(netip.AddrFrom4([4]byte(ip.DstIP)), u16(segment.DstPort)),
			Seq: segment.Seq, Ack: segment.Ack, Flags: capture.Flags(segment.Contents[13] & 0x17), Payload: segment.Payload,
		})
	}
	return frames, segments
}

func save(tb testing.TB, folder, name string, content []byte) string {
	tb.Helper()
	path := filepath.Join(folder, name)
	if err := errors.Join(os.MkdirAll(filepath.Dir(path), 0o700), os.WriteFile(path, content, 0o600)); err != nil {
		tb.Fatal(err)
	}
	return path
}

func open(tb testing.TB, config capture.Config, paths ...string) capture.Source {
	tb.Helper()
	src, err := capture.Open(paths, config)
	if err != nil {
		tb.Fatal(err)
	}
	tb.Cleanup(func() { _ = src.Close() })
	return src
}

// drain reads the packets and secrets of a source, and checks that its counts add up.
func drain(tb testing.TB, src capture.Source) (segments []capture.Segment, stats capture.Stats) {
	tb.Helper()
	for {
		var s capture.Segment
		if err := src.Read(&s); errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			tb.Fatal(err)
		}
		if s.IsPacket() || s.KeyLog != nil {
			s.Payload, s.KeyLog = bytes.Clone(s.Payload), bytes.Clone(s.KeyLog)
			segments = append(segments, s)
		}
	}
	stats = src.Stats()
	accounted := stats.Used
	for _, count := range stats.Skipped {
		accounted += count
	}
	if accounted != stats.Packets {
		tb.Errorf("used and skipped packets do not add up: %+v", stats)
	}
	return segments, stats
}

// read reads one file, whose name says nothing of its format.
func read(tb testing.TB, config capture.Config, content []byte) ([]capture.Segment, capture.Stats) {
	tb.Helper()
	return drain(tb, open(tb, config, save(tb, tb.TempDir(), "sample.cap", content)))
}

func wantSegments(tb testing.TB, want, got []capture.Segment, ignored ...string) {
	tb.Helper()
	diff := cmp.Diff(want, got, cmpopts.EquateComparable(netip.AddrPort{}), cmp.Comparer(bytes.Equal), cmpopts.IgnoreFields(capture.Segment{}, ignored...))
	if diff != "" {
		tb.Errorf("segments differ (-want +got):\n%.3000s", diff)
	}
}

func wantSeqs(tb testing.TB, segments []capture.Segment, want ...u32) {
	tb.Helper()
	var got []u32
	for _, s := range segments {
		got = append(got, s.Seq)
	}
	if !slices.Equal(got, want) {
		tb.Errorf("sequence numbers: got %v, want %v", got, want)
	}
}

// wantWarning wants exactly one warning that has all the parts, or none for no parts.
func wantWarning(tb testing.TB, stats capture.Stats, parts ...string) {
	tb.Helper()
	if len(stats.Warnings) != min(len(parts), 1) {
		tb.Fatalf("warnings: got %q, want %q", stats.Warnings, parts)
	}
	for _, part := range parts {
		if !strings.Contains(stats.Warnings[0], part) {
			tb.Errorf("the warning %q lacks %q", stats.Warnings[0], part)
		}
	}
}
