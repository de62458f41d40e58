package decode

import (
	"sbiscope/decode/internal/flow"
	"sbiscope/decode/internal/frame"
	"sbiscope/decode/internal/hpack"
)

// http2Conn follows the streams of one HTTP/2 connection.
type http2Conn struct {
	decoder *Decoder
	session *session
	sides   [2]direction
	streams map[uint32]*stream
	conn    *Conn // made for the first exchange

	confirmed        bool // frames were found
	late, oneWay     bool // as counted
	client           flow.Side
	hasClient, sure  bool
	goAway           *goAway // the server's last
	goAways          int
	clientGoAway     *goAway
	highest          uint32 // the highest stream ID in use
	highestUnmatched uint32 // the highest stream that was answered without a request in sight
	highestTimedOut  uint32
}

// direction reads what one side sends. It implements frame.Handler.
type direction struct {
	conn   *http2Conn
	side   flow.Side
	reader frame.Reader
	hpack  *hpack.Decoder
	fin    *flow.Stamp

	lastStream uint32 // the highest that this side has opened
	strayBody  uint32 // the last stream with DATA and no headers in sight
	losses
}

func newHTTP2Conn(s *session) *http2Conn {
	c := &http2Conn{decoder: s.decoder, session: s}
	for side := range flow.Side(2) {
		d := &c.sides[side]
		d.conn, d.side = c, side
		d.reader.Init(d, s.decoder.config.MaxHeaderBlock)
	}
	return c
}

// confirm counts the connection as HTTP/2.
func (c *http2Conn) confirm(fromStart bool) {
	if c.confirmed {
		return
	}
	counts := &c.decoder.counts
	c.confirmed, c.streams = true, make(map[uint32]*stream)
	c.session.name("")
	c.session.countHoles()
	counts.http2++
	if c.late = !fromStart && !c.session.tcp.Opened && c.session.tls == nil; c.late {
		counts.late++
	}
}

// setClient notes which side is the client. Streams that were read the other way round end.
func (c *http2Conn) setClient(side flow.Side, sure bool) {
	if c.hasClient && c.client != side {
		c.abandon()
	}
	c.client, c.hasClient, c.sure = side, true, sure
}

// abandon ends all streams, so that the next one starts a new Conn.
func (c *http2Conn) abandon() {
	c.endStreams(flow.Stamp{}, false)
	c.conn, c.goAway, c.highest, c.highestUnmatched, c.highestTimedOut = nil, nil, 0, 0, 0
	c.clientGoAway, c.goAways = nil, 0
	c.sides[0].lastStream, c.sides[1].lastStream = 0, 0
}

// public returns the connection as events show it.
func (c *http2Conn) public() *Conn {
	if c.conn == nil {
		c.conn = c.session.newConn(c.client)
	}
	return c.conn
}

// sender returns the direction that carries the requests or the responses.
func (c *http2Conn) sender(r role) *direction { return &c.sides[c.client^flow.Side(r)] }

// role tells whether d carries the requests or the responses. The client must be known.
func (d *direction) role() role { return role(d.side ^ d.conn.client) }

func (d *direction) newTable(fromStart bool) {
	decoder := d.conn.decoder
	limits := hpack.Limits{Table: decoder.config.MaxHPACKTable, List: decoder.config.MaxHeaderBlock}
	d.hpack = hpack.NewDecoder(&decoder.strings, limits, fromStart)
}

// Found implements frame.Handler.
func (d *direction) Found(fromStart bool) {
	d.conn.confirm(fromStart)
	if d.hpack == nil {
		if d.newTable(fromStart); !fromStart {
			d.loseTrack()
		}
	}
}

// Preface implements frame.Handler.
func (d *direction) Preface() {
	c := d.conn
	if c.conn != nil && d.prefaced() { // the ports are used again, and the SYN was missed
		c.abandon()
		d.newTable(true)
		d.peer().newTable(true)
		d.hole, d.peer().hole = hole{}, hole{}
	}
	c.setClient(d.side, true)
}

// prefaced reports whether d has carried frames before. After an upgrade, stream 1 comes before the preface.
func (d *direction) prefaced() bool { return d.blocks > 0 || d.count > 0 }

func (d *direction) peer() *direction { return &d.conn.sides[d.side.Peer()] }

// Confirmed implements frame.Handler.
func (d *direction) Confirmed() bool { return d.conn.confirmed }

// Familiar implements frame.Handler.
func (d *direction) Familiar(stream uint32) bool {
	c := d.conn
	return c.confirmed && (c.highest != 0 || !c.late) && stream%2 == 1 && frame.Near(stream, c.highest)
}

// Body implements frame.Handler.
func (d *direction) Body(id uint32, data []byte, end bool, at flow.Stamp) {
	st := d.conn.streams[id]
	switch {
	case st == nil:
		if d.strayBody = id; !end {
			d.loseTrack()
		}
	case st.parts[d.role()].state == receiving:
		st.addBody(d.role(), data, end, at)
	case st.parts[d.role()].state == awaited && d.role() == response:
		st.missResponse(end, at)
	}
}

// BodyLost implements frame.Handler.
func (d *direction) BodyLost(id uint32) {
	if st := d.conn.streams[id]; st != nil && st.parts[d.role()].state == receiving {
		st.message(d.role()).BodyLost = true
	}
}

// Reset implements frame.Handler.
func (d *direction) Reset(id, code uint32, at flow.Stamp) {
	if st := d.conn.streams[id]; st != nil {
		st.reset(d.role(), code, at)
	}
}

func (c *http2Conn) fin(side flow.Side, at flow.Stamp) {
	d := &c.sides[side]
	d.reader.Close()
	if d.fin = &at; c.hasClient && d.role() == response {
		c.endStreams(at, true)
	}
}

func (c *http2Conn) close(at flow.Stamp, ended bool) {
	c.sides[0].reader.Close()
	c.sides[1].reader.Close()
	c.endStreams(at, ended)
	c.countOneWay()
}

func (c *http2Conn) countOneWay() {
	if tcp := c.session.tcp; c.confirmed && !c.oneWay && (!tcp.Seen(0) || !tcp.Seen(1)) {
		c.oneWay = true
		c.decoder.counts.oneWay++
	}
}
