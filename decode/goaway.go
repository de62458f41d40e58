package decode

import (
	"math"
	"time"

	"golang.org/x/net/http2"

	"sbiscope/decode/internal/flow"
	"sbiscope/decode/internal/frame"
	"sbiscope/internal/breakdown"
)

const (
	// maxGoAways is how many of a connection end streams at once. A server sends two at most. After a flood
	// of them, the open streams end with their connection.
	maxGoAways = 4
	// readDelay is how long a busy client may take to read a GOAWAY that its kernel has acknowledged.
	readDelay = int64(100 * time.Millisecond)
	// crossingTime stands in where the capture has no acknowledgments. It outlasts a round trip between continents.
	crossingTime = int64(500 * time.Millisecond)
)

// goAway is the last GOAWAY of one side.
type goAway struct {
	lastStream, code uint32
	debug            string
	at               flow.Stamp
	// end is the sequence number behind its segment, if placed.
	end    uint32
	placed bool
}

// lateness tells how a request that the capture has after a GOAWAY stands to it.
type lateness struct {
	after         *goAway
	crossed, late bool
}

// GoAway implements frame.Handler.
func (d *direction) GoAway(raw *frame.GoAway, at flow.Stamp) {
	c := d.conn
	g := &goAway{lastStream: raw.LastStream, code: raw.Code, debug: keptText(raw.Debug), at: at}
	g.end, g.placed = c.session.tcp.Position(d.side, at)
	if !c.hasClient {
		c.findClientByGoAway(d.side, g)
	}
	if !c.hasClient {
		return
	}
	// A server's complaint about a client that never spoke is about a probe.
	if g.code != uint32(http2.ErrCodeNo) && !c.session.tcp.Silent(c.client) {
		c.session.fail(breakdown.Breakdown{
			Kind: breakdown.GoAway, ByClient: d.role() == request,
			Reason: http2.ErrCode(g.code).String(), Debug: g.debug,
		}, c.client, at)
	}
	if d.role() == request {
		c.clientGoAway = g
		return
	}
	if last := c.goAway; last != nil && last.lastStream == g.lastStream && last.code == g.code {
		return // the client has known since the first
	}
	c.goAway = g
	c.goAways++
	if c.goAways > maxGoAways {
		return
	}
	for _, st := range c.sortedStreams() {
		if st.excluded() {
			st.exclude()
		}
	}
}

// findClientByGoAway is for a connection that has shown neither a preface nor a header block.
func (c *http2Conn) findClientByGoAway(sender flow.Side, g *goAway) {
	tcp := c.session.tcp
	switch {
	case tcp.Opened:
		c.setClient(tcp.Client, false)
	case g.lastStream%2 == 1 && g.lastStream != math.MaxInt32: // it names a stream of its peer, and a client's are odd
		c.setClient(sender.Peer(), false)
	case c.hasClientPort(sender):
		c.setClient(sender, false)
	case c.hasClientPort(sender.Peer()):
		c.setClient(sender.Peer(), false)
	}
}

// followGoAway takes a request that begins after the server's GOAWAY.
func (st *stream) followGoAway(at flow.Stamp) {
	c := st.conn
	g := c.goAway
	st.lateness = lateness{after: g}
	acknowledged, known := c.session.tcp.Acknowledges(c.client, g.end, at)
	passed := at.Time - g.at.Time
	if known && g.placed {
		st.lateness.late = acknowledged && passed >= readDelay
		st.lateness.crossed = !st.lateness.late
	} else {
		st.lateness.crossed = passed < crossingTime
	}
	if st.excluded() {
		st.decideExcluded(at.Time)
	}
}

// excluded reports whether the server has said that it will not process the stream (RFC 9113 6.8).
func (st *stream) excluded() bool {
	last := st.conn.goAway
	return last != nil && st.Stream > last.lastStream && st.Stream%2 == 1
}

// exclude ends an excluded stream. A request that is under way may still bring the rest of its body.
func (st *stream) exclude() {
	if st.cancelled || st.Request == nil || st.parts[response].state == receiving {
		st.end(Unseen, 0, st.last)
		return
	}
	if st.Outcome == "" {
		st.decideExcluded(st.requested)
	}
	st.settle()
}

func (st *stream) decideExcluded(requested int64) {
	g := st.conn.goAway
	st.decide(Reset, g.code, flow.Stamp{Time: max(g.at.Time, requested), Frame: g.at.Frame})
	st.noteGoAway()
	st.conn.sender(response).loseTrack() // a server may answer all the same
}

// lastGoAway returns the server's GOAWAY, or else the client's, or nil.
func (c *http2Conn) lastGoAway() *goAway {
	if c.goAway != nil {
		return c.goAway
	}
	return c.clientGoAway
}

// noteGoAway gives the Exchange the GOAWAY that came before its end, if one did.
func (st *stream) noteGoAway() {
	g := st.conn.lastGoAway()
	if g == nil {
		return
	}
	st.ErrCode = g.code
	st.GoAway = &breakdown.GoAwayFrame{
		Code: g.code, Debug: g.debug, ByClient: g != st.conn.goAway, Crossed: g == st.conn.goAway,
		Time: g.at.Time, Frame: g.at.Frame, Input: g.at.Input,
	}
	if st.lateness.after == g {
		st.GoAway.Crossed, st.GoAway.Late = st.lateness.crossed, st.lateness.late
	}
}
