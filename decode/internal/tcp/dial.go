package tcp

import (
	"net/netip"
	"time"

	"sbiscope/capture"
	"sbiscope/decode/internal/flow"
	"sbiscope/decode/internal/queue"
)

const (
	// minResend is the least time after which a stack sends a SYN again. A copy that comes sooner is a mirror's.
	minResend = int64(200 * time.Millisecond)
	// answerWait is for the answer to a SYN that was sent again. It outlasts a round trip between continents.
	answerWait = int64(500 * time.Millisecond)
	// loneWait is for a SYN that is not sent again. It outlasts a first time-out, of 1 s or 3 s (RFC 6298 2.1).
	loneWait = int64(4 * time.Second)
	// maxSilence is the longest that an input may hold no packet and still count as capturing. Files that were
	// joined have longer gaps.
	maxSilence = bareWait
	// ignoredWait is the longest pause between the SYNs of one attempt, so that it is reported once.
	ignoredWait = int64(2 * time.Minute)
	// doubtLife is how long a port that refused is taken to go on refusing, and a lossy capture to stay lossy.
	doubtLife = int64(time.Minute)
	// maxWitnesses bounds each map of witnesses. It is far above the hosts and ports of a core, so only a scan fills it.
	maxWitnesses = 1 << 15
)

// dial is what a Conn knows of its start.
type dial struct {
	syn         flow.Stamp // the last that was no mere copy
	resent      bool
	serverStart uint32 // the number of the server's first byte, once it has answered
	ending      bool   // a FIN or RST was seen
	dropped     *flow.Stamp
}

// witnesses holds what other connections tell about a SYN that was sent once and has no answer in the capture.
type witnesses struct {
	// twoWay holds the hosts for which a tap shows both directions.
	twoWay map[tappedHost]struct{}
	// answers holds each server's last answer to a SYN.
	answers map[netip.AddrPort]answer
	// lastHole is when the capture was last found to lack bytes, or 0.
	lastHole int64
}

type tappedHost struct {
	addr netip.Addr
	tap  int
}

type answer struct {
	time    int64
	refused bool
}

func remember[K comparable, V any](m map[K]V, key K, value V) {
	if len(m) >= maxWitnesses {
		clear(m)
	}
	m[key] = value
}

// First returns the stamp of the first packet.
func (c *Conn) First() flow.Stamp {
	return flow.Stamp{Time: c.began, Frame: c.firstFrame, Input: c.input}
}

// Dropped returns the FIN or RST with which the server ended the connection, if it did so first and before
// it had sent a byte.
func (c *Conn) Dropped() (flow.Stamp, bool) {
	if c.dial.dropped == nil {
		return flow.Stamp{}, false
	}
	return *c.dial.dropped, true
}

// noteSeen takes the first packet of a side.
func (c *Conn) noteSeen(side flow.Side) {
	c.halves[side].seen = true
	if c.halves[side.Peer()].seen {
		for _, end := range c.Ends {
			remember(c.table.witnesses.twoWay, tappedHost{end.Addr(), c.Tap}, struct{}{})
		}
	}
}

// noteEnd takes a FIN or RST, before its numbers are taken.
func (c *Conn) noteEnd(side flow.Side, s *capture.Segment) {
	if c.dial.ending {
		return
	}
	c.dial.ending = true
	start := c.dial.serverStart
	silent := s.Seq == start && len(s.Payload)+s.Missing == 0 && c.halves[side].sent == start
	// What it acknowledges beyond the capture may be the client's FIN.
	first := s.Flags&capture.ACK == 0 || !after(s.Ack, c.halves[side.Peer()].sent)
	if c.answered && side != c.Client && silent && first {
		at := c.last
		c.dial.dropped = &at
	}
}

// unanswered reports whether nothing shows that the client had an answer, not even an acknowledgment of its own.
func (c *Conn) unanswered() bool {
	return c.Opened && !c.answered && !c.dial.ending && !c.closed && !c.halves[c.Client.Peer()].placed
}

// noteSYN takes a client's SYN. The wait for its answer uses the link for stalls, since no bytes wait yet.
func (c *Conn) noteSYN(s *capture.Segment) {
	t := c.table
	switch {
	case !c.unanswered() || c.waiting > 0:
	case c.Ignored:
		c.keepIgnored()
	case !c.halves[c.Client].seen:
		c.dial.syn = c.last
		t.dialing.Push(&c.stall, c, t.now)
	case s.Tap != c.Tap || s.Time-c.dial.syn.Time < minResend:
	case c.dial.resent && s.Time-c.dial.syn.Time >= answerWait:
		c.dial.syn = c.last
		c.ignore()
	default:
		c.dial.syn, c.dial.resent = c.last, true
		t.redialing.Push(&c.stall, c, t.now)
	}
}

// noteGivingUp takes a client's RST. One that follows the SYN closely, or acknowledges something, answers a
// SYN-ACK that the capture lacks.
func (c *Conn) noteGivingUp(s *capture.Segment) {
	acknowledges := s.Flags&capture.ACK != 0 && s.Ack != 0
	waited := s.Time-c.dial.syn.Time >= answerWait
	if c.unanswered() && !c.Ignored && !acknowledges && waited && c.wouldShowAnswer() {
		c.ignore()
	}
}

// wouldShowAnswer reports whether an answer is missing from the network, and not only from the capture.
// A client that sends its SYN again proves that. One that does not has given up, or has had a RST.
func (c *Conn) wouldShowAnswer() bool {
	if c.dial.resent {
		return true
	}
	w := &c.table.witnesses
	_, twoWay := w.twoWay[tappedHost{c.Ends[c.Client].Addr(), c.Tap}]
	last, known := w.answers[c.Ends[c.Client.Peer()]]
	answers := known && (last.time >= c.began || last.refused && c.began-last.time < doubtLife)
	lossy := w.lastHole != 0 && c.began-w.lastHole < doubtLife
	return twoWay && !answers && !lossy
}

// judgeDial reports the SYNs as ignored if the capture proves that by now. It returns true while it still may.
func (c *Conn) judgeDial() (open bool) {
	if !c.unanswered() || c.Ignored || !c.wouldShowAnswer() {
		return false
	}
	wait := loneWait
	if c.dial.resent {
		wait = answerWait
	}
	watched := c.table.config.LastHeard(c.dial.syn.Input) - c.dial.syn.Time
	if watched >= wait && watched <= maxSilence {
		c.ignore()
	}
	return watched < wait
}

func (c *Conn) ignore() {
	c.Ignored = true
	c.keepIgnored()
	c.table.config.Ignored(c, c.dial.syn)
}

func (c *Conn) keepIgnored() {
	if c.receiver == nil {
		c.table.ignored.Push(&c.age, c, c.table.now)
	}
}

// judgeDials looks at the SYNs that have waited long enough.
func (t *Table) judgeDials(q *queue.Queue[Conn], wait int64) {
	for c := q.Due(t.now, wait); c != nil; c = q.Due(t.now, wait) {
		if c.judgeDial() {
			q.Push(&c.stall, c, t.now)
		} else {
			c.stall.Remove()
		}
	}
}
