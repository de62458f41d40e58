package clock

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"sbiscope/capture/internal/dissect"
)

const (
	ms    = time.Millisecond
	epoch = int64(1_700_000_000 * time.Second)
	day   = 24 * time.Hour
)

// packet is a segment at its true time, counted from epoch.
type packet struct {
	at time.Duration
	dissect.TCP
}

func (p packet) toServer() bool { return p.Dst.Port() == 7777 }

// flow describes the requests and responses of one connection.
type flow struct {
	client, server byte // hosts
	port           uint16
	seed           uint64 // of the sequence numbers
	start, every   time.Duration
	answerAfter    time.Duration
	requests       int
	body           func(n int) string
}

func host(n byte, port uint16) netip.AddrPort {
	return netip.AddrPortFrom(netip.AddrFrom4([4]byte{10, 0, 0, n}), port)
}

func dataFrame(body string) []byte {
	return append(binary.BigEndian.AppendUint32(nil, uint32(len(body))<<8), "\x01\x00\x00\x00\x01"+body...)
}

// packets starts with four segments that are the same on every connection.
func (f flow) packets() (out []packet) {
	dice := rand.New(rand.NewPCG(f.seed, 1))
	ends := [2]netip.AddrPort{host(f.client, cmp.Or(f.port, 40000)), host(f.server, 7777)}
	next := [2]uint32{dice.Uint32(), dice.Uint32()}
	send := func(at time.Duration, from int, payload []byte) {
		tcp := dissect.TCP{Src: ends[from], Dst: ends[1-from], Seq: next[from], Ack: next[1-from], Payload: payload}
		out = append(out, packet{at, tcp})
		next[from] += uint32(len(payload))
	}
	for n := range 4 {
		send(f.start, n%2, []byte("\x00\x00\x00\x04\x00\x00\x00\x00\x00"))
	}
	for n := range f.requests {
		at, body := f.start+time.Duration(n)*cmp.Or(f.every, 100*ms), fmt.Sprint(f.seed, " ", n)
		if f.body != nil {
			body = f.body(n)
		}
		send(at, 0, dataFrame("request "+body))
		send(at+cmp.Or(f.answerAfter, 40*ms), 1, dataFrame("response "+body))
	}
	return out
}

// link is a connection between two hosts that is busy for some time.
func link(client, server byte, length time.Duration) []packet {
	seed := uint64(client)<<8 | uint64(server)
	return flow{client: client, server: server, seed: seed, requests: int(length / (100 * ms))}.packets()
}

func changed(packets []packet, change func(p *packet)) []packet {
	packets = slices.Clone(packets)
	for i := range packets {
		change(&packets[i])
	}
	return packets
}

// farEnd shows packets as a tap at the server sees them, where they were taken at the client.
func farEnd(packets []packet, delay time.Duration) []packet {
	return changed(packets, func(p *packet) {
		if p.toServer() {
			p.at += delay
		} else {
			p.at -= delay
		}
	})
}

func later(packets []packet, by time.Duration) []packet {
	return changed(packets, func(p *packet) { p.at += by })
}

func only(packets []packet, keep func(packet) bool) (kept []packet) {
	for _, p := range packets {
		if keep(p) {
			kept = append(kept, p)
		}
	}
	return kept
}

func between(packets []packet, from, to time.Duration) []packet {
	return only(packets, func(p packet) bool { return from <= p.at && p.at < to })
}

// tap is a file, taken with a clock that is ahead.
type tap struct {
	name    string
	ahead   time.Duration
	packets []packet
	cost    int64 // the bytes that a packet takes in the file
}

func file(name string, ahead time.Duration, parts ...[]packet) tap {
	packets := slices.Concat(parts...)
	slices.SortStableFunc(packets, func(a, b packet) int { return cmp.Compare(a.at, b.at) })
	return tap{name, ahead, packets, 200}
}

// rotated cuts a file into files of some length.
func (t tap) rotated(every time.Duration) (files []tap) {
	for at := t.packets[0].at; at <= t.packets[len(t.packets)-1].at; at += every {
		name := fmt.Sprint(t.name, "-", len(files))
		files = append(files, tap{name, t.ahead, between(t.packets, at, at+every), t.cost})
	}
	return files
}

func (t tap) costing(bytes int64) tap {
	t.cost = bytes
	return t
}

// probe also returns how many bytes were read.
func probe(taps []tap, budget int64) (results []Result, total int64) {
	var files []File
	for _, t := range taps {
		files = append(files, File{t.name, func(limit int64, add func(int64, *dissect.TCP)) (int64, bool) {
			count := min(int64(len(t.packets)), limit/t.cost)
			for _, p := range t.packets[:count] {
				add(epoch+int64(p.at+t.ahead), &p.TCP)
			}
			total += count * t.cost
			return count * t.cost, count == int64(len(t.packets))
		}})
	}
	results = compare(files, budget)
	return results, total
}
