package decode

import (
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"

	"sbiscope/capture"
)

type shape func([]capture.Segment) []capture.Segment

func each(change func(s capture.Segment) []capture.Segment) shape {
	return func(segments []capture.Segment) (out []capture.Segment) {
		for _, s := range segments {
			out = append(out, change(s)...)
		}
		return out
	}
}

func without(drop func(s capture.Segment) bool) shape {
	return func(segments []capture.Segment) []capture.Segment {
		return slices.DeleteFunc(slices.Clone(segments), drop)
	}
}

func fromClient(s capture.Segment) bool { return s.Dst.Port() == 7777 }

// translated shows each packet before and after a host changes the server's address, the client's, or both.
func translated(service, masquerade bool) shape {
	return each(func(s capture.Segment) []capture.Segment {
		outer, inner := s, s
		outerServer, innerClient := &outer.Dst, &inner.Src
		if !fromClient(s) {
			outerServer, innerClient = &outer.Src, &inner.Dst
		}
		if service {
			*outerServer = netip.AddrPortFrom(netip.AddrFrom4([4]byte{10, 96, 0, outerServer.Addr().As4()[3]}), 80)
		}
		if masquerade {
			*innerClient = netip.AddrPortFrom(netip.AddrFrom4([4]byte{10, 99, 0, innerClient.Addr().As4()[3]}), innerClient.Port()-999)
		}
		if fromClient(s) {
			return []capture.Segment{outer, inner}
		}
		return []capture.Segment{inner, outer}
	})
}

// skewed moves the clock of the servers' packets, as when each direction has its own tap.
func skewed(by time.Duration) shape {
	return func(segments []capture.Segment) []capture.Segment {
		out := slices.Clone(segments)
		for i := range out {
			if !fromClient(out[i]) {
				out[i].Time += int64(by)
			}
		}
		slices.SortStableFunc(out, func(a, b capture.Segment) int { return int(a.Time - b.Time) })
		return out
	}
}

// wrapped starts every direction at the same number, just below the end of the sequence space.
func wrapped(segments []capture.Segment) []capture.Segment {
	shift := make(map[[2]netip.AddrPort]uint32)
	return each(func(s capture.Segment) []capture.Segment {
		if s.Flags&capture.SYN != 0 {
			shift[[2]netip.AddrPort{s.Src, s.Dst}] = 1<<32 - 200 - s.Seq
		}
		s.Seq, s.Ack = s.Seq+shift[[2]netip.AddrPort{s.Src, s.Dst}], s.Ack+shift[[2]netip.AddrPort{s.Dst, s.Src}]
		return []capture.Segment{s}
	})(segments)
}

var shapes = map[string]shape{
	"duplicates":     each(func(s capture.Segment) []capture.Segment { return []capture.Segment{s, s} }),
	"small segments": func(s []capture.Segment) []capture.Segment { return split(s, 23) },
	"reversed parts": each(func(s capture.Segment) []capture.Segment {
		parts := split([]capture.Segment{s}, 31)
		slices.Reverse(parts)
		return parts
	}),
	"overlap": each(func(s capture.Segment) []capture.Segment {
		size := len(s.Payload)
		return []capture.Segment{slice(s, size/2, size), slice(s, 0, size*2/3), s}
	}),
	"shuffled": func(segments []capture.Segment) []capture.Segment {
		out, dice := slices.Clone(segments), rand.New(rand.NewPCG(3, 3))
		for i := 1; i < len(out); i++ {
			if a, b := &out[i-1], &out[i]; dice.IntN(2) == 0 && b.Time-a.Time < 1e6 && (a.Flags|b.Flags)&capture.RST == 0 {
				*a, *b = *b, *a
				a.Time, b.Time = b.Time, a.Time
			}
		}
		return out
	},
	"sequence wrap":   wrapped,
	"service address": translated(true, false),
	"masquerade":      translated(false, true),
	"node port":       translated(true, true),
	"server ahead":    skewed(-4 * time.Millisecond),
	"server behind":   skewed(4 * time.Millisecond),
}

func TestShapesChangeNothing(t *testing.T) {
	clean := load(t, "../examples/via-loop.pcap")
	want := run(t, Config{}, clean)
	same(t, "exchanges", len(want.exchanges), 31)
	payloadOnly := without(func(s capture.Segment) bool { return len(s.Payload) == 0 })
	for name, shape := range shapes {
		for suffix, input := range map[string][]capture.Segment{"": clean, ", payload only": payloadOnly(clean)} {
			t.Run(name+suffix, func(t *testing.T) {
				got := run(t, Config{}, shape(input))
				same(t, "exchanges", got.summary(), want.summary())
				same(t, "connections", got.stats.HTTP2Connections, want.stats.HTTP2Connections)
				same(t, "holes", got.stats.Holes, 0)
				same(t, "overdue messages", got.overdue, 0)
			})
		}
	}
}

func TestDuplicatesAreCounted(t *testing.T) {
	w := newWire()
	client, server := w.dial()
	client.get(1)
	server.ok(1)
	client.fin()
	server.fin()
	r := run(t, Config{}, append(w.segments, w.segments[3:]...))
	same(t, "duplicates", r.stats.Duplicates, 5)
	same(t, "exchanges", len(r.exchanges), 1)
}

func TestTranslationInALateCapture(t *testing.T) {
	w := newWire()
	client, server := w.pair()
	for stream := uint32(1); stream < 9; stream += 2 {
		client.get(stream)
		server.ok(stream)
	}
	doubled := translated(true, false)(w.segments)
	for cut := range 6 {
		r := run(t, Config{}, doubled[cut:])
		same(t, "server", r.stream(7).Conn.Server, server.addr)
		same(t, "client", r.stream(7).Conn.Client, client.addr)
	}
}

func TestReusedPorts(t *testing.T) {
	for name, c := range map[string]struct {
		closed, handshake bool
		step              uint32
	}{
		"after a close":       {true, true, 1 << 20},
		"close missed":        {false, true, 1 << 20},
		"same numbers":        {true, true, 0},
		"SYN missed":          {true, false, 1 << 20},
		"both missed":         {false, false, 1 << 20},
		"both missed, behind": {false, false, 3 << 30},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWire()
			for i, value := range []string{"first", "second"} {
				w.dialed = 0
				client, server := w.pair()
				client.seq, server.seq = client.seq+uint32(i)*c.step, server.seq+uint32(i)*c.step
				if c.handshake {
					client.handshake()
				}
				client.greet()
				for _, stream := range []uint32{1, 3} {
					client.get(stream, "x-round", value)
					server.ok(stream, "x-round", value)
				}
				if c.closed {
					client.fin()
					server.fin()
				}
				w.idle(200 * time.Millisecond)
			}
			r := w.decode(t)
			if len(r.exchanges) != 4 {
				t.Fatalf("want 4 exchanges:\n%s", r.summary())
			}
			last := r.exchanges[3]
			same(t, "request", text(last.Request.Headers), getText+" x-round=second")
			same(t, "response", text(last.Response.Headers), ":status=200 x-round=second")
			same(t, "a new connection", last.Conn.ID != r.exchanges[0].Conn.ID, true)
		})
	}
}

func TestRefused(t *testing.T) {
	w := newWire()
	client, server := w.pair()
	client.segment(capture.SYN, nil)
	server.seq = 0
	server.rst()
	other, _ := w.dialTCP()
	other.peer.rst()
	for _, input := range [][]capture.Segment{w.segments, shapes["duplicates"](w.segments), translated(true, false)(w.segments)} {
		r := run(t, Config{}, input)
		if len(r.refused) != 1 {
			t.Fatalf("%d refusals, want 1", len(r.refused))
		}
		same(t, "refusal", *r.refused[0].Conn, Conn{ID: 1, Client: client.addr, Server: server.addr})
		same(t, "frame", r.refused[0].EndFrame, 2)
	}
}

func TestOneWay(t *testing.T) {
	w := newWire()
	client, server := w.dial()
	client.get(1)
	server.ok(1)
	client.rst()
	w.idle(2 * time.Minute)

	r := run(t, Config{}, without(func(s capture.Segment) bool { return s.Src == server.addr })(w.segments))
	same(t, "outcome", r.stream(1).Outcome, Unseen)
	same(t, "one-way connections", r.stats.OneWayConnections, 1)
	r.wantWarning("one direction only")

	r = run(t, Config{}, without(fromClient)(w.segments))
	same(t, "request", r.stream(1).Request, nil)
	same(t, "client", r.stream(1).Conn.Client, client.addr)
}

func TestSnapLength(t *testing.T) {
	w := newWire()
	client, server := w.dial()
	client.headers(1, false, requestFields("POST")...)
	client.data(1, true, string(make([]byte, 500)))
	server.ok(1, "server", "UDM-1", "x-long", string(slices.Repeat([]byte("long"), 50)))
	client.get(3)
	server.ok(3)
	r := run(t, Config{}, each(func(s capture.Segment) []capture.Segment {
		kept := min(len(s.Payload), 100)
		s.Payload, s.Missing = s.Payload[:kept], len(s.Payload)-kept
		return []capture.Segment{s}
	})(w.segments))
	x := r.stream(1)
	same(t, "body", [2]any{len(x.Request.Body), x.Request.BodyLost}, [2]any{91, true})
	same(t, "start of the headers", [2]any{text(x.Response.Headers), x.Response.HeadersCut}, [2]any{":status=200 server=UDM-1", true})
	same(t, "the table stands", text(r.stream(3).Request.Headers), getText)
}

func TestRetransmissionFillsAHole(t *testing.T) {
	w := newWire()
	client, server := w.dial()
	server.ack()
	client.get(1)
	lost := w.segments[len(w.segments)-1]
	w.segments = w.segments[:len(w.segments)-1]
	client.get(3)
	w.idle(1500 * time.Millisecond)
	lost.Time = w.now
	w.segments = append(w.segments, lost)
	server.ok(1)
	server.ok(3)
	r := w.decode(t)
	same(t, "request", text(r.stream(3).Request.Headers), getText)
	same(t, "complete only with the retransmission", r.stream(3).Request.Time, lost.Time)
	same(t, "holes", r.stats.Holes, 0)
}

func TestAStalledConnectionHoldsTimeBackOnlyBriefly(t *testing.T) {
	for name, c := range map[string]struct {
		acknowledged bool
		idle         time.Duration
		reported     int
	}{
		"the peer has the bytes":  {true, 100 * time.Millisecond, 1},
		"the peer lacks them too": {false, 600 * time.Millisecond, 0},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWire()
			client, server := w.dial()
			server.ack()
			w.lose(func() { client.get(1) })
			client.get(3)
			if c.acknowledged {
				server.ack()
			}
			w.idle(c.idle)
			d, r := start(t, Config{})
			feed(d, w.segments)
			same(t, "requests reported", len(r.open), c.reported)
			same(t, "advanced", r.advanced, w.now)
			same(t, "overdue messages", r.finish(d).overdue, 0)
			same(t, "holes", r.stats.Holes, 1)
		})
	}
}

func TestClockSetBack(t *testing.T) {
	w := newWire()
	client, server := w.dial()
	client.get(1)
	w.wait(-10 * time.Second)
	server.ok(1)
	w.lose(func() { client.get(3) })
	client.get(5)
	server.ok(5)
	w.idle(time.Second)
	d, r := start(t, Config{})
	feed(d, w.segments)
	same(t, "exchanges", len(r.exchanges), 2)
	same(t, "advanced", r.advanced, w.now)
}

func TestTranslationWithALostCopy(t *testing.T) {
	w := newWire()
	client, server := w.dial()
	client.get(1)
	server.ok(1)
	doubled := translated(true, false)(w.segments)
	for lost := range doubled {
		x := run(t, Config{}, slices.Delete(slices.Clone(doubled), lost, lost+1)).stream(1)
		same(t, "exchange", [2]any{x.Conn.Server, x.Outcome}, [2]any{server.addr, Answered})
	}
}
