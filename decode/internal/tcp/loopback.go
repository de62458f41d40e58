package tcp

import (
	"slices"

	"sbiscope/capture"
	"sbiscope/decode/internal/flow"
)

// loopbackSlack is how far two taps may be apart in one connection's sequence
// space. Two connections come that close in both directions once in four million.
const loopbackSlack = 1 << 20

// loopbackIndex lists the connections that have the same loopback addresses
// and ports. Each pod has its own 127.0.0.1, so these name a connection only
// within one tap. Its keys have no tap.
type loopbackIndex map[key][]route

func isLoopback(s *capture.Segment) bool {
	return s.Src.Addr().IsLoopback() || s.Dst.Addr().IsLoopback()
}

func (k key) withoutTap() key {
	k.tap = 0
	return k
}

// find returns the connection that s belongs to if another tap shows it too, and the side that sent s.
func (x loopbackIndex) find(k key, place flow.Side, s *capture.Segment) (*Conn, flow.Side) {
	for _, r := range x[k.withoutTap()] {
		if side := r.first ^ place; r.conn.fits(side, s) {
			return r.conn, side
		}
	}
	return nil, 0
}

func (x loopbackIndex) add(k key, r route) { x[k.withoutTap()] = append(x[k.withoutTap()], r) }

func (x loopbackIndex) remove(k key, c *Conn) {
	k = k.withoutTap()
	x[k] = slices.DeleteFunc(x[k], func(r route) bool { return r.conn == c })
	if len(x[k]) == 0 {
		delete(x, k)
	}
}

// fits reports whether the numbers of s are those of c.
func (c *Conn) fits(side flow.Side, s *capture.Segment) bool {
	switch s.Flags & (capture.SYN | capture.ACK) {
	case capture.SYN:
		return c.Opened && s.Seq == c.isn
	case capture.SYN | capture.ACK:
		return c.Opened && s.Ack == c.isn+1
	}
	h, peer := &c.halves[side], &c.halves[side.Peer()]
	hasAck := s.Flags&capture.ACK != 0 && peer.placed
	if h.placed && distance(s.Seq, h.sent) > loopbackSlack || hasAck && distance(s.Ack, peer.sent) > loopbackSlack {
		return false
	}
	return h.placed || hasAck
}
