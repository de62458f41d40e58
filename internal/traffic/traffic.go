// Package traffic writes made-up HTTP/2 traffic as real TCP/IP packets, for
// tests, benchmarks and the export of one trace.
//
// Calls may come in any time order, except that the requests of one connection
// come in order, since each takes the next stream ID. Calls are sorted stably by
// time and only then encoded, so HPACK state and sequence numbers follow the wire.
package traffic

import (
	"net/netip"
	"slices"
	"sync"
	"time"

	"golang.org/x/net/http2/hpack"
)

// DefaultMSS is the payload of a full segment on Ethernet, with room for IPv6.
const DefaultMSS = 1440

// Side is one end of a connection.
type Side int

// The two ends of a connection.
const (
	Client Side = iota
	Server
)

func (s Side) peer() Side { return 1 - s }

// Packet is one Ethernet frame. Its Data belongs to the caller.
type Packet struct {
	Time time.Time
	Data []byte
}

// Capture collects traffic. Its methods and those of its connections are safe
// for concurrent use, and copy what they are given.
type Capture struct {
	// MSS is the most payload that one segment carries. Set it before draining.
	MSS int
	// Serial decides the initial sequence numbers. Captures that use the same ports one after the other need different ones.
	Serial uint32

	mu     sync.Mutex
	events []event
	wire   wire
}

// event is one call that waits for its turn to be encoded.
type event struct {
	at     time.Time
	encode func()
}

// New returns an empty Capture.
func New() *Capture { return &Capture{MSS: DefaultMSS} }

// Headers makes a header list from names and values in turn.
func Headers(pairs ...string) []hpack.HeaderField {
	if len(pairs)%2 != 0 {
		panic("traffic: a header name has no value")
	}
	fields := make([]hpack.HeaderField, 0, len(pairs)/2)
	for pair := range slices.Chunk(pairs, 2) {
		fields = append(fields, hpack.HeaderField{Name: pair[0], Value: pair[1]})
	}
	return fields
}

// Dial opens a connection: the TCP handshake, the preface and both SETTINGS.
func (c *Capture) Dial(at time.Time, client, server netip.AddrPort) *Conn {
	conn := c.DialRaw(at, client, server)
	conn.schedule(at, conn.greet)
	return conn
}

// DialRaw opens a connection with the TCP handshake alone, for recording the
// bytes of a real connection through Raw.
func (c *Capture) DialRaw(at time.Time, client, server netip.AddrPort) *Conn {
	conn := c.newConn(at, client, server)
	conn.schedule(at, conn.tcp.handshake)
	return conn
}

// Refuse writes a SYN that the server answers with RST.
func (c *Capture) Refuse(at time.Time, client, server netip.AddrPort) {
	conn := c.newConn(at, client, server)
	conn.schedule(at, conn.tcp.refuse)
}

// Ignore writes a number of SYNs that nothing answers. The client sends them as Linux does: again after 1 s,
// and then after twice as long each time.
func (c *Capture) Ignore(at time.Time, client, server netip.AddrPort, syns int) {
	conn := c.newConn(at, client, server)
	for i := range syns {
		conn.schedule(at.Add(time.Second<<i-time.Second), conn.tcp.dialInVain)
	}
}

// Packets drains all the traffic so far, in time order.
func (c *Capture) Packets() []Packet {
	return c.drain(func(time.Time) bool { return true })
}

// Drain drains the traffic before a time, so that a big capture can be written
// in parts. Later calls must not add traffic before that time.
func (c *Capture) Drain(before time.Time) []Packet {
	return c.drain(before.After)
}

func (c *Capture) drain(due func(time.Time) bool) []Packet {
	c.mu.Lock()
	defer c.mu.Unlock()
	slices.SortStableFunc(c.events, func(a, b event) int { return a.at.Compare(b.at) })
	c.wire.mss = max(c.MSS, 1)
	done := 0
	for ; done < len(c.events) && due(c.events[done].at); done++ {
		c.wire.now = c.events[done].at
		c.events[done].encode()
	}
	c.events = slices.Delete(c.events, 0, done)
	packets := c.wire.packets
	c.wire.packets = nil
	return packets
}

func (c *Capture) newConn(at time.Time, client, server netip.AddrPort) *Conn {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.Serial++
	return &Conn{capture: c, opened: at, tcp: newTCPConn(&c.wire, client, server, c.Serial)}
}
