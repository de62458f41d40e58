package tcp

import (
	"net/netip"
	"time"

	"sbiscope/capture"
	"sbiscope/decode/internal/flow"
	"sbiscope/decode/internal/queue"
)

// farAway is a distance in sequence space that no window of one connection spans.
const farAway = 64 << 20

// Conn is one TCP connection.
type Conn struct {
	// Ends holds the address of each side. It may change until the first byte is handed on.
	Ends [2]netip.AddrPort
	// Tap is that of the first segment.
	Tap int
	// Opened tells that the handshake was captured. Only then is Client set.
	Opened bool
	Client flow.Side
	// Renumbered tells that a tool has made up the sequence numbers, as for exported PDUs, so they show no holes.
	Renumbered bool
	// Ignored tells that its SYNs were reported as unanswered.
	Ignored bool

	table    *Table
	receiver Receiver
	keys     []key // more than one where addresses are translated, or several taps see one loopback
	halves   [2]half
	isn      uint32 // the client's
	began    int64
	input    int
	last     flow.Stamp // the latest packet
	reset    *flow.Stamp
	waiting  int // bytes

	firstFrame int64
	dial       dial

	answered, closed, removed bool
	age, stall                queue.Link[Conn]
}

// half is one direction of a Conn.
type half struct {
	next  uint32 // the first byte not yet handed on
	sent  uint32 // the end of what the side is known to have sent
	acked uint32 // the end of what its peer has acknowledged
	heard uint32 // the end of what its peer had acknowledged in the last bytes handed on
	at    flow.Stamp

	hasHeard bool // the last bytes of its peer came with an acknowledgment
	seen     bool // the capture has a packet of this side
	placed   bool // next is set, if only by an acknowledgment
	anchored bool // next follows a SYN or bytes that were handed on, so it never goes back
	acks     bool // the capture has this side's bare acknowledgments
	finished bool

	waiting segments
}

// after compares in sequence space (RFC 9293 3.4).
func after(a, b uint32) bool { return int32(a-b) > 0 }

func distance(a, b uint32) uint32 { return min(a-b, b-a) }

// Seen reports whether the capture has any packet of a side.
func (c *Conn) Seen(side flow.Side) bool { return c.halves[side].seen }

// Behind reports whether a side is known to have sent bytes that have not been handed on.
func (c *Conn) Behind(side flow.Side) bool {
	h := &c.halves[side]
	return after(h.sent, h.next+1) // a FIN takes one number
}

// Overtaken reports whether the bytes of a side's peer that were handed on last
// may answer bytes of the side that were not.
func (c *Conn) Overtaken(side flow.Side) bool {
	h := &c.halves[side]
	return !h.seen || after(h.heard, h.next+1)
}

// Silent reports whether the capture proves that the client has sent no byte so far.
func (c *Conn) Silent(client flow.Side) bool {
	return c.Opened && client == c.Client && !after(c.halves[client].sent, c.isn+2) // SYN and FIN take a number each
}

// FinishedBefore reports whether a side's FIN came before a packet.
func (c *Conn) FinishedBefore(side flow.Side, at flow.Stamp) bool {
	h := &c.halves[side]
	return h.finished && h.at.Before(at)
}

// Position returns the sequence number behind the bytes that came with a stamp.
// It knows that only while they are the last of their side that were handed on.
func (c *Conn) Position(side flow.Side, at flow.Stamp) (end uint32, known bool) {
	h := &c.halves[side]
	return h.next, h.at == at && !c.Renumbered
}

// Acknowledges reports whether a side had its peer's bytes up to a Position when it sent those with a stamp.
func (c *Conn) Acknowledges(side flow.Side, end uint32, at flow.Stamp) (acknowledges, known bool) {
	peer := &c.halves[side.Peer()]
	_, known = c.Position(side, at)
	return !after(end, peer.heard), known && peer.hasHeard
}

// LastSeen returns the time of the latest packet.
func (c *Conn) LastSeen() int64 { return c.last.Time }

// replacedBy reports whether s belongs to a new connection on the same ports.
func (c *Conn) replacedBy(side flow.Side, s *capture.Segment) bool {
	h := &c.halves[side]
	switch s.Flags & (capture.SYN | capture.ACK) {
	case capture.SYN:
		if !c.Opened {
			return !h.placed || distance(s.Seq, h.next) > 1<<16 || c.receiver != nil
		}
		if s.Seq != c.isn || side != c.Client {
			return true
		}
		// Made-up and replayed traffic uses one initial number again and again.
		age := time.Duration(s.Time - c.began)
		over := c.closed || c.reset != nil
		return over && s.Input == c.input && age > time.Millisecond || (over || c.receiver != nil) && age > time.Second
	case capture.SYN | capture.ACK:
		if c.Opened {
			return s.Ack-c.isn-1 > 1<<16 // a Fast Open SYN has data
		}
		return c.receiver != nil
	}
	if len(s.Payload) == 0 || !h.placed || s.Flags&capture.RST != 0 {
		return false
	}
	return distance(s.Seq, h.next) > farAway || c.closed && after(s.Seq, h.sent+1<<16)
}

func (c *Conn) add(side flow.Side, s *capture.Segment) {
	size := len(s.Payload) + s.Missing
	if c.closed {
		if size > 0 {
			c.table.Counts.Duplicates++
		}
		return
	}
	c.last = flow.Stamp{Time: s.Time, Frame: s.Frame, Input: s.Input}
	if s.Flags&capture.RST != 0 {
		c.abort(side, s)
		return
	}
	seg := segment{
		seq: s.Seq, ack: s.Ack, hasAck: s.Flags&capture.ACK != 0, fin: s.Flags&capture.FIN != 0,
		data: s.Payload, missing: s.Missing, at: c.last,
	}
	if s.Flags&capture.SYN != 0 {
		seg.seq++
		c.handshake(side, &seg)
		if !seg.hasAck {
			c.noteSYN(s)
		}
	}
	if seg.fin {
		c.noteEnd(side, s)
	}
	h := &c.halves[side]
	if !h.seen {
		c.noteSeen(side)
	}
	h.reach(seg.seq, seg.seq+uint32(size))
	if seg.hasAck {
		c.halves[side.Peer()].acknowledge(seg.ack)
	}
	if c.age.In(&c.table.active) && s.Time-c.age.Since > int64(time.Second) {
		c.table.active.Push(&c.age, c, s.Time)
	}
	if size > 0 || seg.fin {
		c.accept(side, &seg)
	} else if s.Flags&capture.SYN == 0 {
		h.acks = true
	}
}

func (c *Conn) handshake(side flow.Side, seg *segment) {
	if !c.Opened {
		c.Opened, c.Client, c.isn = true, side, seg.seq-1
		if seg.hasAck {
			c.Client, c.isn = side.Peer(), seg.ack-1
			c.halves[c.Client].anchor(seg.ack)
		}
	}
	if seg.hasAck && !c.answered {
		c.answered, c.dial.serverStart = true, seg.seq
		remember(c.table.witnesses.answers, c.Ends[side], answer{time: seg.at.Time})
		c.table.nat.addNumbers(c, seg.seq, seg.ack)
	}
	c.halves[side].anchor(seg.seq)
}

func (h *half) anchor(seq uint32) {
	if !h.anchored {
		h.place(seq)
		h.next, h.anchored = seq, true
	}
}

func (h *half) place(seq uint32) {
	if !h.placed || !h.anchored && distance(seq, h.next) > farAway {
		h.next, h.sent, h.acked, h.heard, h.placed = seq, seq, seq, seq, true
	}
}

// reach notes that the side has sent the bytes from start to end.
func (h *half) reach(start, end uint32) {
	if !h.placed {
		h.place(start)
	}
	if after(end, h.sent) && distance(start, h.next) <= farAway {
		h.sent = end
	}
}

func (h *half) acknowledge(ack uint32) {
	h.reach(ack, ack)
	if after(ack, h.acked) && distance(ack, h.next) <= farAway {
		h.acked = ack
	}
}

// abort takes a RST. The connection stays a moment for the packets that cross it.
func (c *Conn) abort(side flow.Side, s *capture.Segment) {
	h := &c.halves[side]
	if c.Opened && !c.answered && side != c.Client && !h.placed {
		remember(c.table.witnesses.answers, c.Ends[side], answer{time: s.Time, refused: true})
		c.table.config.Refused(c, c.last)
		c.close()
		return
	}
	if c.reset != nil || h.placed && distance(s.Seq, h.next) > farAway {
		return
	}
	if side == c.Client {
		c.noteGivingUp(s)
	}
	c.noteEnd(side, s)
	h.seen = true
	h.reach(s.Seq, s.Seq)
	if s.Flags&capture.ACK != 0 {
		c.halves[side.Peer()].acknowledge(s.Ack)
	}
	at := c.last
	c.reset = &at
	c.drain(false)
}

// deliver hands on a segment that no byte is missing before.
func (c *Conn) deliver(side flow.Side, seg *segment) {
	h := &c.halves[side]
	old := int(h.next - seg.seq)
	size := len(seg.data) + seg.missing
	if h.finished || old > size || old == size && !seg.fin {
		if size > 0 {
			c.table.Counts.Duplicates++
		}
		return
	}
	// Bytes that came early were of use only once those before them had come.
	if h.at.Before(seg.at) || seg.at == c.last {
		h.at = seg.at
	}
	h.next, h.anchored = seg.seq+uint32(size), true
	c.halves[side.Peer()].hasHeard = seg.hasAck
	if seg.hasAck {
		c.halves[side.Peer()].heard = seg.ack
	}
	if old < len(seg.data) {
		c.receive().Data(side, seg.data[old:], h.at)
	}
	if lost := min(seg.missing, size-old); lost > 0 {
		c.receive().Gap(side, lost)
	}
	if seg.fin {
		h.next++
		h.finished = true
		if c.receiver != nil {
			c.receiver.Fin(side, h.at)
		}
	}
}

func (c *Conn) receive() Receiver {
	if c.receiver == nil {
		c.receiver = c.table.config.Accept(c)
		c.table.active.Push(&c.age, c, c.table.now)
	}
	return c.receiver
}

func (c *Conn) finished() bool { return c.halves[0].finished && c.halves[1].finished }

// close hands on what waits and ends the connection. It stays in the table to absorb late copies.
func (c *Conn) close() {
	if c.closed {
		return
	}
	c.release(true)
	c.closed = true
	c.stall.Remove()
	c.table.closed.Push(&c.age, c, c.table.now)
	if c.receiver == nil {
		return
	}
	at := c.last
	if c.reset != nil {
		at = *c.reset
	}
	c.receiver.Close(at, c.reset != nil || c.finished())
	c.receiver = closedReceiver{}
}

// closedReceiver stands in for a Receiver, so that a closed Conn does not keep it in memory.
type closedReceiver struct{ Receiver }
