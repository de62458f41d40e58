package decode

import (
	"cmp"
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
