package capture_test

import (
	"bytes"
	"io"
	"slices"
	"testing"

	"github.com/gopacket/gopacket/layers"

	"sbiscope/capture/internal/dissect"
	"sbiscope/capture/internal/format"
)

// stalling gives a few bytes at a time, and nothing in between.
type stalling struct {
	io.Reader
	calls int
}

func (s *stalling) Read(p []byte) (int, error) {
	if s.calls++; s.calls%2 == 0 {
		return 0, format.ErrIdle
	}
	return s.Reader.Read(p[:min(len(p), 1+s.calls%23)])
}

// FuzzFile holds that the packets of a file do not depend on how its bytes arrive.
func FuzzFile(f *testing.F) {
	for _, file := range formats(numbered(4)) {
		f.Add(file)
	}
	f.Add(slices.Concat(little.file(numbered(1)), little.secrets("CLIENT_RANDOM 00 11\n"), little.block(3, u32(4), "data")))
	f.Fuzz(func(t *testing.T, file []byte) {
		const maxPacket = 300
		records := func(in io.Reader) (all [][]byte) {
			r, err := format.NewReader(in, maxPacket)
			for rec := new(format.Record); err == nil || err == format.ErrIdle; { //nolint:errorlint // it is never wrapped
				if err = r.Next(rec); err == nil && !rec.Secrets {
					if len(rec.Data) > maxPacket || rec.Time < 0 || rec.Frame < 1 {
						t.Fatalf("impossible record %+v", rec)
					}
					all = append(all, be(rec.Frame, rec.Data))
				}
			}
			slices.SortFunc(all, bytes.Compare)
			return all
		}
		unpacked, err := format.Unpack(bytes.NewReader(file))
		if err != nil {
			return
		}
		content, _ := io.ReadAll(io.LimitReader(unpacked, 1<<16))
		_ = unpacked.Close()
		whole, pieces := records(bytes.NewReader(content)), records(&stalling{Reader: bytes.NewReader(content)})
		if !slices.EqualFunc(whole, pieces, bytes.Equal) {
			t.Errorf("%d packets when read whole, and %d others in pieces", len(whole), len(pieces))
		}
	})
}

// FuzzPacket covers the link layers, tunnels and exported PDUs.
func FuzzPacket(f *testing.F) {
	for _, shape := range shapes {
		f.Add(u16(shape.link), shape.wrap(tcp("10.0.0.1:4000", "10.0.0.2:7777", 1, "payload")), u16(0))
	}
	f.Add(u16(252), be(tag(12, []byte("http2")), tag(20, tunnelEnds[:4]), tag(21, tunnelEnds[4:]), tag(25, be(u32(80))), tag(0, nil), "data"), u16(3))
	f.Fuzz(func(t *testing.T, link u16, data []byte, cut u16) {
		d := dissect.New(4, 1<<20)
		if d.Dissect(layers.LinkType(link), epoch, slices.Clip(data), len(data)+int(cut)) != dissect.None {
			return
		}
		if s := d.TCP; !s.Src.IsValid() || !s.Dst.IsValid() || s.Missing < 0 || !bytes.Contains(data, s.Payload) {
			t.Errorf("impossible segment %+v", s)
		}
	})
}

// FuzzFragments cuts one datagram as the script says. Whatever is put together must be that datagram.
func FuzzFragments(f *testing.F) {
	f.Add([]byte{0, 8, 0, 8, 8, 0}, u16(5000))
	f.Add([]byte{12, 9, 1, 0, 3, 1, 2, 11, 1, 0, 3, 2}, u16(600))
	f.Fuzz(func(t *testing.T, script []byte, memory u16) {
		payload := make([]byte, 101)
		for i := range payload {
			payload[i] = byte(i)
		}
		d := dissect.New(4, int(memory))
		for step := range slices.Chunk(script[:len(script)/3*3], 3) {
			id := u16(step[2] % 4)
			ip := tcp("10.0.0.1:4000", "10.0.0.2:7777", u32(id), string(payload))
			start := int(step[0]%16) * 8
			end, position := min(start+int(step[1]%17)*8, len(ip)-20), u16(start/8)
			if end < len(ip)-20 {
				position |= 0x2000
			}
			piece := ipv4(ip[12:20], 6, id, position, ip[20+start:20+end])
			skip := d.Dissect(layers.LinkTypeRaw, epoch+int64(step[2]/4)*1e8, piece, len(piece))
			if skip == dissect.None && (d.TCP.Seq != u32(id) || !bytes.Equal(d.TCP.Payload, payload)) {
				t.Fatalf("datagram %d came out as %+v", id, d.TCP)
			}
		}
	})
}

// FuzzPackets sends any packets through one Dissector, for what it keeps between them.
func FuzzPackets(f *testing.F) {
	pieces := fragmented(vxlan(tcp("10.0.0.1:4000", "10.0.0.2:7777", 1, "payload")), 1, 32)
	f.Add(pieces[0], pieces[2], pieces[1])
	f.Add(ipv6(tunnelEnds, 44, 6, 0, u16(1), u32(1), zeros(16)), ipv6(tunnelEnds, 44, 6, 0, u16(16), u32(1), zeros(9)), pieces[0])
	f.Fuzz(func(t *testing.T, a, b, c []byte) {
		d, counted := dissect.New(2, 1<<16), int64(0)
		for i, data := range [][]byte{a, b, c, b, a} {
			if d.Dissect(layers.LinkTypeRaw, epoch, slices.Clip(data), len(data)) != dissect.Pending {
				counted += d.Packets
			}
			if counted > int64(i+1) {
				t.Fatalf("%d packets are counted as %d", i+1, counted)
			}
		}
	})
}
