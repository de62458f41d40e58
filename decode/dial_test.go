package decode

import (
	"net/netip"
	"testing"
	"time"

	"sbiscope/capture"
	"sbiscope/internal/breakdown"
)

// syn sends a SYN, and leaves its number for the next.
func (e *end) syn() {
	e.segment(capture.SYN, nil)
	e.seq--
}

// refuse answers the peer's syn.
func (e *end) refuse() {
	e.seq = 0
	e.peer.seq++
	e.rst()
	e.peer.seq--
}

// neighbour returns another connection between the same hosts, to a port that many above.
func (e *end) neighbour(above uint16) (client, server *end) {
	client, server = e.wire.pair()
	client.addr = netip.AddrPortFrom(e.addr.Addr(), e.addr.Port()+uint16(e.wire.dialed))
	server.addr = netip.AddrPortFrom(e.peer.addr.Addr(), e.peer.addr.Port()+above)
	return client, server
}

// TestUnansweredSYNs goes on from one SYN of a host that the capture shows in both directions.
func TestUnansweredSYNs(t *testing.T) {
	const long = 10 * time.Second
	again := func(w *wire, client *end, pauses ...time.Duration) {
		for _, pause := range pauses {
			w.idle(pause * time.Second)
			client.syn()
		}
	}
	for name, c := range map[string]struct {
		then func(w *wire, client, server *end)
		want string
	}{
		"the capture ends": {func(*wire, *end, *end) {}, ""},
		"sent again": {func(w *wire, client, _ *end) {
			again(w, client, 1)
			w.idle(600 * time.Millisecond)
		}, "unanswered"},
		"sent again as the capture ends": {func(w *wire, client, _ *end) { again(w, client, 1) }, ""},
		"sent twice more, with no other packet": {func(w *wire, client, _ *end) {
			w.wait(time.Second)
			client.syn()
			w.wait(2 * time.Second)
			client.syn()
		}, "unanswered"},
		"sent again for two minutes": {func(w *wire, client, _ *end) {
			again(w, client, 1, 2, 4, 8, 16, 32, 64)
			w.idle(long)
		}, "unanswered"},
		"the first SYN was lost": {func(w *wire, client, _ *end) {
			w.idle(time.Second)
			client.handshake()
			w.idle(long)
		}, ""},
		"refused at last": {func(w *wire, client, server *end) {
			again(w, client, 1, 2)
			server.refuse()
		}, "unanswered"},
		"accepted at last, and reset": {func(w *wire, client, server *end) {
			again(w, client, 1, 2)
			client.handshake()
			client.send(preface)
			server.rst()
		}, "unanswered"},
		"refused": {func(_ *wire, _, server *end) { server.refuse() }, "refused"},
		"the capture lacks the SYN-ACK": {func(w *wire, client, server *end) {
			client.seq++
			w.lose(func() { server.segment(capture.SYN|capture.ACK, nil) })
			client.ack()
			w.idle(long)
		}, ""},
		"a mirror's copy": {func(w *wire, client, _ *end) {
			client.syn()
			w.idle(2 * time.Second)
		}, ""},
		"a late copy at another tap": {func(w *wire, client, _ *end) {
			again(w, client, 1)
			w.segments[len(w.segments)-1].Tap = 1
			w.idle(2 * time.Second)
		}, ""},
		"time passes": {func(w *wire, _, _ *end) { w.idle(long) }, "unanswered"},
		"time passes only in another input": {func(w *wire, _, _ *end) {
			other := len(w.segments)
			w.wait(long)
			w.dial()
			for i := range w.segments[other:] {
				w.segments[other+i].Input = 1
			}
		}, ""},
		"time passes between joined files": {func(w *wire, _, _ *end) {
			w.wait(time.Hour)
			w.dial()
		}, ""},
		"the port answers another SYN": {func(w *wire, client, _ *end) {
			other, _ := client.neighbour(0)
			other.handshake()
			w.idle(long)
		}, ""},
		"the capture loses packets": {func(w *wire, client, _ *end) {
			other, _ := client.neighbour(2)
			other.handshake()
			w.lose(func() { other.send("lost") })
			other.send("seen")
			w.idle(long)
		}, ""},
		"the client gives up": {func(w *wire, client, _ *end) {
			w.wait(time.Second)
			client.seq++
			client.segment(capture.RST, nil)
		}, "unanswered"},
		"a scanner resets a SYN-ACK that the capture lacks": {func(w *wire, client, _ *end) {
			client.seq++
			client.segment(capture.RST, nil)
			w.idle(long)
		}, ""},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWire()
			client, server := w.pair()
			witness, _ := client.neighbour(1)
			witness.handshake()
			client.syn()
			c.then(w, client, server)
			same(t, "failures", w.decode(t).failures(), c.want)
		})
	}
}

func TestALoneSYNProvesNothingWhereARefusalMayBeMissed(t *testing.T) {
	w := newWire()
	client, _ := w.pair()
	client.syn()
	w.idle(10 * time.Second)
	same(t, "in one direction", w.decode(t).failures(), "")

	witness, _ := client.neighbour(1)
	witness.handshake()
	first, server := client.neighbour(0)
	first.syn()
	server.refuse()
	w.idle(10 * time.Second)
	second, _ := client.neighbour(0)
	second.syn()
	w.idle(10 * time.Second)
	same(t, "after a refusal", w.decode(t).failures(), "refused")
}

func TestUnansweredSYNsAreReportedSoon(t *testing.T) {
	w := newWire()
	client, server := w.pair()
	client.syn()
	w.wait(time.Second)
	client.syn()
	w.idle(600 * time.Millisecond)
	d, r := start(t, Config{})
	feed(d, w.segments)
	same(t, "failures before Flush", r.failures(), "unanswered")
	same(t, "connection", *r.failed[0].Conn, Conn{ID: 1, Client: client.addr, Server: server.addr})
	same(t, "breakdown", *r.failed[0].Breakdown, breakdown.Breakdown{
		Kind: breakdown.Ignored, Start: w.segments[0].Time, StartFrame: 1, Time: w.segments[1].Time, Frame: 2,
	})
}

func TestUnansweredConnectionsMakeRoomForOthers(t *testing.T) {
	const ports, limit = 1000, 100
	w := newWire()
	for range ports {
		client, _ := w.pair()
		for range 3 {
			client.syn()
			w.wait(time.Second / 2)
		}
	}
	r := run(t, Config{MaxConnections: limit}, w.segments)
	same(t, "failures", len(r.failed), ports)
	same(t, "warnings", len(r.stats.Warnings), 0)
}
