package tcp

import (
	"bytes"
	"container/heap"

	"sbiscope/decode/internal/flow"
)

// segmentCost is charged for each waiting segment beside its bytes, so that tiny ones meet the limits too.
const segmentCost = 128

type segment struct {
	seq, ack    uint32
	hasAck, fin bool
	data        []byte
	missing     int
	at          flow.Stamp
}

// segments is a heap with the lowest sequence number first.
type segments []*segment

func (s segments) Len() int      { return len(s) }
func (s segments) Swap(i, j int) { s[i], s[j] = s[j], s[i] }
func (s *segments) Push(x any)   { *s = append(*s, x.(*segment)) }

func (s segments) Less(i, j int) bool {
	return after(s[j].seq, s[i].seq) || s[i].seq == s[j].seq && s[i].at.Before(s[j].at)
}

func (s *segments) Pop() any {
	last := len(*s) - 1
	seg := (*s)[last]
	(*s)[last] = nil
	if *s = (*s)[:last]; last == 0 {
		*s = nil
	}
	return seg
}

// accept hands on a segment, or keeps a copy until its turn.
func (c *Conn) accept(side flow.Side, seg *segment) {
	h, t := &c.halves[side], c.table
	if !h.anchored && after(h.next, seg.seq) {
		h.next = seg.seq
	}
	stale := !after(seg.seq+uint32(len(seg.data)+seg.missing), h.next) && !seg.fin
	if stale || c.waiting == 0 && !after(seg.seq, h.next) && !c.early(side, seg) && !c.settling(seg) {
		c.deliver(side, seg)
		if c.finished() {
			c.close()
		}
		return
	}
	kept := *seg
	kept.data = bytes.Clone(seg.data)
	heap.Push(&h.waiting, &kept)
	c.charge(len(seg.data) + segmentCost)
	c.drain(false)
	if c.waiting > t.config.MaxWaiting {
		t.Counts.OverWaiting++
		c.drain(true)
	}
	for t.waiting > t.config.MaxWaitingTotal {
		t.Counts.OverWaitingTotal++
		t.stalled.First().drain(true)
	}
}

func (c *Conn) charge(size int) {
	c.waiting += size
	c.table.waiting += size
}

// early reports whether seg acknowledges bytes that have not been handed on.
func (c *Conn) early(side flow.Side, seg *segment) bool {
	peer := &c.halves[side.Peer()]
	// At the start, a direction that is not there yet may only be late.
	expected := peer.seen || seg.at.Time-c.began < grace
	return seg.hasAck && expected && !peer.finished && after(seg.ack, peer.next)
}

// settling reports whether seg is among the first of a connection that began
// before the capture. Earlier bytes, or a copy with the true addresses, may follow.
func (c *Conn) settling(seg *segment) bool {
	return !c.Opened && c.receiver == nil && !c.waited(seg.at, grace)
}

func (c *Conn) waited(since flow.Stamp, wait int64) bool {
	passed := c.table.now - since.Time
	return passed >= wait || passed < -repairWait
}

// drain hands on the segments whose turn has come, or with force all of them.
func (c *Conn) drain(force bool) {
	c.release(force)
	switch {
	case c.finished() || c.reset != nil && (force || c.waited(*c.reset, grace)):
		c.close()
	case c.waiting == 0 && c.reset == nil:
		c.stall.Remove()
	case !c.stall.In(&c.table.stalled):
		c.table.stalled.Push(&c.stall, c, c.table.now)
	}
}

func (c *Conn) release(force bool) {
	for c.waiting > 0 {
		side, ok := c.turn(force)
		if !ok {
			return
		}
		h := &c.halves[side]
		seg := heap.Pop(&h.waiting).(*segment)
		c.charge(-len(seg.data) - segmentCost)
		if after(seg.seq, h.next) && !h.finished {
			c.receive().Gap(side, int(seg.seq-h.next))
			h.next, c.table.witnesses.lastHole = seg.seq, c.table.now
		}
		if c.table.now-seg.at.Time > MaxHold {
			// Time went on without this segment, as it did for its receiver.
			seg.at.Time = max(seg.at.Time, min(c.table.floor, c.table.now))
		}
		c.deliver(side, seg)
	}
}

// turn picks the side whose first waiting segment goes next.
func (c *Conn) turn(force bool) (side flow.Side, ok bool) {
	first, second := c.ready(0, force), c.ready(1, force)
	switch {
	case first == nil:
		return 1, second != nil
	case second == nil:
		return 0, true
	}
	firstFollows := first.hasAck && after(first.ack, second.seq)
	secondFollows := second.hasAck && after(second.ack, first.seq)
	if firstFollows && !secondFollows || firstFollows == secondFollows && second.at.Before(first.at) {
		return 1, true
	}
	return 0, true
}

// ready returns the first waiting segment of a side, if it has no more reason to wait.
func (c *Conn) ready(side flow.Side, force bool) *segment {
	h := &c.halves[side]
	if len(h.waiting) == 0 {
		return nil
	}
	seg := h.waiting[0]
	var wait int64
	switch hole := after(seg.seq, h.next); {
	case force:
		return seg
	case hole && after(seg.seq, h.acked) && h.anchored && c.halves[side.Peer()].acks:
		wait = repairWait
	case hole && after(seg.seq, h.acked):
		wait = MaxHold
	case hole || c.early(side, seg) || c.settling(seg):
		wait = grace // the receiver has the bytes, so only the tap can still bring them
	default:
		return seg
	}
	if c.waited(seg.at, wait) {
		return seg
	}
	return nil
}

// oldestWaiting returns the time of the oldest segment that is next in its direction, or else the present.
func (c *Conn) oldestWaiting() int64 {
	oldest := c.table.now
	for side := range c.halves {
		if waiting := c.halves[side].waiting; len(waiting) > 0 {
			oldest = min(oldest, waiting[0].at.Time)
		}
	}
	return oldest
}
