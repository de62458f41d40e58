// Package tcp puts the segments of each connection in order.
//
// Bytes reach the Receiver in the order in which the two ends knew of them: a
// segment waits for the earlier bytes of its own direction, and for those of the
// other direction that it acknowledges. No wait is long, and all are bounded in memory.
package tcp

import (
	"cmp"
	"net/netip"
	"time"

	"sbiscope/capture"
	"sbiscope/decode/internal/flow"
	"sbiscope/decode/internal/queue"
)

const (
	// MaxHold is the longest that a connection keeps Table.Advance behind the clock.
	// It outlasts a first retransmission.
	MaxHold = int64(500 * time.Millisecond)
	// grace is how far taps and mirror ports reorder packets.
	grace = int64(50 * time.Millisecond)
	// repairWait is for a hole that the receiver lacks too, so that the sender will fill it.
	repairWait = int64(5 * time.Second)

	closedWait = int64(10 * time.Second) // to know late copies for what they are
	bareWait   = int64(30 * time.Second)
	idleWait   = int64(2 * time.Hour) // long, since the HPACK tables can't be had again
)

// Receiver takes the content of one connection.
type Receiver interface {
	// Data gives the next bytes of a side. They are valid only during the call.
	Data(side flow.Side, data []byte, at flow.Stamp)
	// Gap tells that the capture lacks the next size bytes of a side.
	Gap(side flow.Side, size int)
	// Fin tells that a side has sent its last byte.
	Fin(side flow.Side, at flow.Stamp)
	// Close is the last call. ended is false where the connection was only lost from sight.
	Close(at flow.Stamp, ended bool)
}

// Config holds the limits and callbacks of a Table. All must be set.
type Config struct {
	MaxConnections int
	// MaxWaiting and MaxWaitingTotal bound the out-of-order bytes of one connection and of all.
	MaxWaiting, MaxWaitingTotal int
	// Accept is called before the first byte of a connection.
	Accept func(*Conn) Receiver
	// Refused is called when a SYN is answered with RST.
	Refused func(*Conn, flow.Stamp)
	// Ignored is called, with the last SYN, once the capture proves that nothing answered.
	Ignored func(*Conn, flow.Stamp)
	// LastHeard returns the last time at which an input was known to be capturing.
	LastHeard func(input int) int64
}

// Counts tells what a Table has met.
type Counts struct {
	Connections, Duplicates int64
	// HalfOpen counts the handshakes that were followed by neither a byte nor a close.
	HalfOpen int64
	// Evicted, OverWaiting and OverWaitingTotal count how often each limit was reached.
	Evicted, OverWaiting, OverWaitingTotal int64
}

// Table follows all connections.
type Table struct {
	Counts Counts

	config Config
	now    int64
	floor  int64 // the last result of Advance

	routes   map[key]route
	recent   [1024]cachedRoute
	nat      natIndex
	loopback loopbackIndex
	open     int

	// Each connection is in one of these. The bare and the ignored ones have carried no byte.
	closed, bare, ignored, active queue.Queue[Conn]
	// It may also be in one of these: while bytes wait, or its first or a later SYN does.
	stalled, dialing, redialing queue.Queue[Conn]

	waiting   int // bytes, in all connections
	witnesses witnesses
}

// key is the same for both directions. It holds no pointer, so the collector skips it.
type key struct {
	addrs [2][16]byte
	ports [2]uint16
	tap   uint32 // from 1 for loopback addresses, and 0 for those that mean the same at every tap
}

// route tells the connection of a key, and which side the key's first end is.
type route struct {
	conn  *Conn
	first flow.Side
}

type cachedRoute struct {
	src, dst netip.AddrPort
	conn     *Conn
	tap      uint32 // as in key
	side     flow.Side
}

// keyOf also returns the place of the sender in the key.
func keyOf(s *capture.Segment) (key, flow.Side) {
	src, dst, place := s.Src, s.Dst, flow.Side(0)
	if src.Port() > dst.Port() || src.Port() == dst.Port() && dst.Addr().Less(src.Addr()) {
		src, dst, place = dst, src, 1
	}
	k := key{addrs: [2][16]byte{src.Addr().As16(), dst.Addr().As16()}, ports: [2]uint16{src.Port(), dst.Port()}}
	if isLoopback(s) {
		k.tap = uint32(s.Tap) + 1
	}
	return k, place
}

// NewTable returns an empty Table.
func NewTable(config Config) *Table {
	return &Table{
		config: config, routes: make(map[key]route), loopback: make(loopbackIndex),
		witnesses: witnesses{twoWay: make(map[tappedHost]struct{}), answers: make(map[netip.AddrPort]answer)},
	}
}

// Add takes the next segment. It does not keep s or its payload.
func (t *Table) Add(s *capture.Segment) {
	t.now = s.Time
	c, side := t.find(s)
	if c != nil && c.replacedBy(side, s) {
		t.remove(c)
		c = nil
	}
	if c == nil {
		c, side = t.admit(s)
	}
	if c != nil {
		c.add(side, s)
	}
}

func (t *Table) find(s *capture.Segment) (*Conn, flow.Side) {
	cached := &t.recent[(uint(s.Src.Port())*31+uint(s.Dst.Port()))%uint(len(t.recent))]
	if cached.src == s.Src && cached.dst == s.Dst && cached.conn != nil && !cached.conn.removed &&
		(cached.tap == 0 || cached.tap == uint32(s.Tap)+1) {
		return cached.conn, cached.side
	}
	k, place := keyOf(s)
	r := t.routes[k]
	*cached = cachedRoute{s.Src, s.Dst, r.conn, k.tap, r.first ^ place}
	return cached.conn, cached.side
}

// admit finds a place for a segment with unknown addresses.
func (t *Table) admit(s *capture.Segment) (*Conn, flow.Side) {
	k, place := keyOf(s)
	var c *Conn
	var side flow.Side
	if k.tap != 0 {
		c, side = t.loopback.find(k, place, s)
	}
	if c == nil {
		c, side = t.translatedOrNew(s)
	}
	if c == nil {
		return nil, 0
	}
	t.routes[k] = route{c, side ^ place}
	c.keys = append(c.keys, k)
	if k.tap != 0 {
		t.loopback.add(k, t.routes[k])
	}
	return c, side
}

// translatedOrNew returns the connection that has the numbers of s under other addresses, or else a new one.
func (t *Table) translatedOrNew(s *capture.Segment) (*Conn, flow.Side) {
	if c, side := t.nat.find(s); c != nil {
		c.translate(side, s)
		return c, side
	}
	if s.Flags&capture.RST != 0 {
		if s.Seq == 0 { // a refusal, whose SYN the tap may still bring (RFC 9293 3.10.7.1)
			remember(t.witnesses.answers, s.Src, answer{time: s.Time, refused: true})
		}
		return nil, 0
	}
	t.makeRoom()
	c := &Conn{table: t, Ends: [2]netip.AddrPort{s.Src, s.Dst}, Tap: s.Tap, began: s.Time, input: s.Input}
	c.firstFrame = s.Frame
	c.Renumbered = s.Seq == s.Ack && s.Flags&capture.SYN == 0
	t.bare.Push(&c.age, c, t.now)
	t.nat.add(c, s)
	t.open++
	t.Counts.Connections++
	return c, 0
}

// makeRoom gives up the connection that is worth least, so a SYN flood pushes out only itself.
func (t *Table) makeRoom() {
	if t.open < t.config.MaxConnections {
		return
	}
	if c := cmp.Or(t.closed.First(), t.ignored.First()); c != nil {
		t.remove(c)
		return
	}
	t.Counts.Evicted++
	if c := t.bare.First(); c != nil {
		t.remove(c)
		return
	}
	t.DropIdlest()
}

// DropIdlest gives up the connection with content that has been quiet longest. It reports whether there was one.
func (t *Table) DropIdlest() bool {
	c := t.active.First()
	if c != nil {
		t.remove(c)
	}
	return c != nil
}

func (t *Table) remove(c *Conn) {
	c.judgeDial()
	if c.Opened && c.age.In(&t.bare) {
		t.Counts.HalfOpen++
	}
	c.close()
	c.age.Remove()
	c.removed = true
	for _, k := range c.keys {
		delete(t.routes, k)
		if k.tap != 0 {
			t.loopback.remove(k, c)
		}
	}
	t.open--
}

// Advance ends the waits that are over. It returns a time before which all bytes have been handed on.
func (t *Table) Advance(now int64) int64 {
	t.now = now
	done := now
	for c := t.stalled.First(); c != nil; {
		next := c.stall.Next()
		c.drain(false)
		if oldest := c.oldestWaiting(); now-oldest <= MaxHold {
			done = min(done, oldest)
		}
		c = next
	}
	t.judgeDials(&t.dialing, loneWait)
	t.judgeDials(&t.redialing, answerWait)
	t.expire(&t.closed, closedWait)
	t.expire(&t.ignored, ignoredWait)
	t.expire(&t.bare, bareWait)
	t.expire(&t.active, idleWait)
	t.floor = done
	return done
}

func (t *Table) expire(q *queue.Queue[Conn], wait int64) {
	for c := q.Due(t.now, wait); c != nil; c = q.Due(t.now, wait) {
		t.remove(c)
	}
}

// Flush hands on all that waits, and closes every connection.
func (t *Table) Flush() {
	for c := t.stalled.First(); c != nil; c = t.stalled.First() {
		c.drain(true)
	}
	t.expire(&t.active, 0)
	t.expire(&t.bare, 0)
	t.expire(&t.ignored, 0)
	t.expire(&t.closed, 0)
}
