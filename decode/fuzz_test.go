package decode

import (
	"encoding/binary"
	"net/netip"
	"testing"
	"time"

	"sbiscope/capture"
)

// A fuzzed packet is: sender and flags, a shift of its number, a delay, missing bytes, a length, and the payload.
const fuzzHeader = 5

func encodeForFuzz(segments []capture.Segment) (data []byte) {
	for _, s := range split(segments, 255) {
		first := byte(s.Flags)
		if !fromClient(s) {
			first |= 0x80
		}
		data = append(append(data, first, 0, 0, 0, byte(len(s.Payload))), s.Payload...)
	}
	return data
}

func decodeFromFuzz(data []byte) (segments []capture.Segment) {
	ends := [2]netip.AddrPort{netip.MustParseAddrPort("10.0.0.1:40000"), netip.MustParseAddrPort("10.0.0.2:7777")}
	next, now := [2]uint32{1<<32 - 100, 0x9E3779B1}, int64(time.Hour)
	for len(data) >= fuzzHeader {
		side, shift := data[0]>>7, int8(data[1])
		now += int64(int8(data[2])) * int64(data[2]) * int64(5*time.Millisecond)
		s := capture.Segment{
			Time: now, Src: ends[side], Dst: ends[1-side], Seq: next[side] + uint32(shift), Ack: next[1-side],
			Flags: capture.Flags(data[0] & 0x17), Missing: int(data[3] % 32), Payload: data[fuzzHeader:min(fuzzHeader+int(data[4]), len(data))],
		}
		if data[0]&0x40 != 0 { // a translated copy
			s.Dst = otherPort(s.Dst)
		}
		if data[0]&0x20 != 0 {
			s.Seq = binary.BigEndian.Uint32(data)
		}
		if next[side] += uint32(len(s.Payload) + s.Missing + max(int(shift), 0)); s.Flags&(capture.SYN|capture.FIN) != 0 {
			next[side]++
		}
		segments, data = append(segments, s), data[fuzzHeader+len(s.Payload):]
	}
	return segments
}

// FuzzDecoder holds all layers together to the contract of the events, and to freeing all that they count.
func FuzzDecoder(f *testing.F) {
	w := newWire()
	everyFrame(w)
	f.Add(encodeForFuzz(w.segments), false)
	f.Add(encodeForFuzz(w.segments[7:]), true)
	w = newWire()
	client, server := w.dialTCP()
	client.send("GET /nudm-sdm/v2/x HTTP/1.1\r\nUpgrade: h2c\r\n\r\n")
	server.send("HTTP/1.1 101 OK\r\nUpgrade: h2c\r\n\r\n")
	client.greet()
	server.headers(1, false, ":status", "200", "content-encoding", "gzip")
	server.data(1, true, gzipped(f, "{}"))
	client.get(3)
	client.get(5, "3gpp-sbi-max-forward-hops", "1; nodetype=scp")
	client.flush(client.WriteRSTStream(3, 8))
	server.flush(server.WriteGoAway(3, 0, nil))
	client.send("\x16\x03\x01\x00\x04\x01\x00\x00\x00")
	f.Add(encodeForFuzz(w.segments), true)
	f.Fuzz(func(t *testing.T, data []byte, tight bool) {
		var config Config
		if tight {
			config = Config{
				MaxHeaderBlock: 200, MaxHPACKTable: 100, MaxBody: 5, MaxInflatedBody: 1, MaxOutOfOrder: 600, MaxOutOfOrderTotal: 700,
				MaxConnections: 2, MaxConnectionMemory: 1500, MaxStreams: 2, MaxStreamMemory: 600,
			}
		}
		run(t, config, decodeFromFuzz(data))
	})
}
