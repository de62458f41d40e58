package decode

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"golang.org/x/net/http2"

	"sbiscope/capture"
)

func merged(inputs ...[]capture.Segment) (all []capture.Segment) {
	for i, segments := range inputs {
		for _, s := range segments {
			s.Input, s.Tap = i, i
			all = append(all, s)
		}
	}
	slices.SortStableFunc(all, func(a, b capture.Segment) int { return cmp.Compare(a.Time, b.Time) })
	return all
}

// bothEnds shows each segment at its sender's tap, and a delay later at its
// receiver's, whose clock may be ahead. An answer waits until its cause has arrived.
func bothEnds(segments []capture.Segment, delay, ahead time.Duration) []capture.Segment {
	var atClient, atServer []capture.Segment
	waited := int64(0)
	for i, s := range segments {
		if i > 0 && fromClient(s) != fromClient(segments[i-1]) {
			waited += int64(delay)
		}
		near, far := s, s
		near.Time, far.Time = s.Time+waited, s.Time+waited+int64(delay)
		if !fromClient(s) {
			near, far = far, near
		}
		far.Time += int64(ahead)
		atClient, atServer = append(atClient, near), append(atServer, far)
	}
	return merged(atClient, atServer)
}

func TestBothEndsOfALinkGiveEachExchangeOnce(t *testing.T) {
	w := newWire()
	client, server := w.pair()
	for range 2 { // the second try uses the same port
		client.segment(capture.SYN, nil)
		server.seq = 0
		server.rst()
		w.wait(time.Millisecond)
	}
	for _, finish := range []func(client, server *end){
		func(client, _ *end) { client.rst() },
		func(_, server *end) { server.rst() },
		func(client, server *end) { server.fin(); client.fin() },
	} {
		client, server := w.dial()
		client.get(1)
		server.ok(1)
		client.get(3)
		client.flush(client.WriteRSTStream(3, http2.ErrCodeCancel))
		client.get(5)
		server.flush(server.WriteRSTStream(5, http2.ErrCodeRefusedStream))
		client.get(7)
		finish(client, server)
	}
	want := w.decode(t)
	same(t, "exchanges", len(want.exchanges), 12)
	same(t, "refusals", len(want.refused), 2)
	for _, delay := range []time.Duration{0, 3 * time.Millisecond, 120 * time.Millisecond} {
		for _, ahead := range []time.Duration{0, -300 * time.Microsecond, 300 * time.Microsecond} {
			got := run(t, Config{}, bothEnds(w.segments, delay, ahead))
			same(t, "exchanges", got.summary(), want.summary())
			same(t, "refusals", len(got.refused), len(want.refused))
			same(t, "connections", got.stats.Connections, want.stats.Connections)
			same(t, "holes", got.stats.Holes, 0)
		}
	}
}

// inPod writes three requests between fixed addresses. The serial decides the sequence numbers.
func inPod(serial uint32, from, to string, handshake bool) []capture.Segment {
	w := newWire()
	w.dialed = serial
	client, server := w.pair()
	client.addr, server.addr = netip.MustParseAddrPort(from), netip.MustParseAddrPort(to)
	if handshake {
		client.handshake()
		client.greet()
	}
	for _, stream := range []uint32{1, 3, 5} {
		client.get(stream, "x-pod", fmt.Sprint(serial))
		server.ok(stream)
	}
	return w.segments
}

func TestLoopbackBelongsToItsTap(t *testing.T) {
	for _, ends := range [][2]string{
		{"127.0.0.1:40000", "127.0.0.1:7777"}, {"127.0.0.6:40000", "10.0.0.1:7777"}, {"[::1]:40000", "[::1]:7777"},
	} {
		for _, handshake := range []bool{true, false} {
			first, second := inPod(0, ends[0], ends[1], handshake), inPod(1, ends[0], ends[1], handshake)
			for name, c := range map[string]struct {
				taps [][]capture.Segment
				pods int
			}{
				"two pods":                {[][]capture.Segment{first, second}, 2},
				"one pod in two files":    {[][]capture.Segment{first, first}, 1},
				"a file that starts late": {[][]capture.Segment{first, second, second[3:], first[1:]}, 2},
				"one file takes over":     {[][]capture.Segment{first[:4], first[3:]}, 1},
			} {
				t.Run(fmt.Sprint(name, ends, handshake), func(t *testing.T) {
					r := run(t, Config{}, merged(c.taps...))
					same(t, "connections", r.stats.Connections, int64(c.pods))
					same(t, "exchanges", len(r.exchanges), 3*c.pods)
					for _, x := range r.exchanges {
						same(t, "request", text(x.Request.Headers), fmt.Sprint(getText, " x-pod=", x.Conn.Tap))
						same(t, "outcome", x.Outcome, Answered)
					}
				})
			}
		}
	}
}
