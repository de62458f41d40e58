package decode

import (
	"strings"

	"sbiscope/decode/internal/flow"
	"sbiscope/decode/internal/sniff"
)

// http1Conn counts the SBI requests of an HTTP/1.1 connection, and follows an upgrade to HTTP/2 (RFC 7540 3.2).
type http1Conn struct {
	session *session
	heads   [2]sniff.Heads

	offer     *Message // the last request, if it asked for the upgrade
	offerSBI  bool
	offerSize int
	client    flow.Side
	upgraded  bool
}

func (c *http1Conn) feed(side flow.Side, data []byte, at flow.Stamp) {
	for len(data) > 0 && !c.upgraded {
		var head *sniff.Head
		unread := data
		switch head, data = c.heads[side].Next(data); {
		case head == nil:
			c.keepBody(side, unread)
		case head.Method != "":
			c.request(side, head, at)
		case head.Status == "101" && strings.HasPrefix(strings.ToLower(head.Get("upgrade")), "h2c"):
			c.upgrade(side.Peer(), at)
		}
	}
	if c.upgraded {
		c.session.http2.sides[side].reader.Feed(data, at)
	}
}

func (c *http1Conn) request(side flow.Side, head *sniff.Head, at flow.Stamp) {
	c.offer, c.offerSBI, c.client = nil, head.IsSBI(), side
	c.session.carriesSBI = c.session.carriesSBI || c.offerSBI
	if counts := &c.session.decoder.counts; c.offerSBI {
		if counts.http1++; counts.http1 == 1 {
			counts.http1Server = c.session.tcp.Ends[side.Peer()]
		}
	}
	if !strings.Contains(strings.ToLower(head.Get("upgrade")), "h2c") {
		return
	}
	c.offer = &Message{Time: at.Time, Frame: at.Frame, Input: at.Input, Headers: []Field{
		{Name: ":method", Value: head.Method},
		{Name: ":scheme", Value: "http", Marks: Inferred | ValueInferred},
		{Name: ":path", Value: head.Target},
		{Name: ":authority", Value: head.Get("host")},
	}}
	for name, value := range head.Fields {
		if name != "host" {
			c.offer.Headers = append(c.offer.Headers, Field{Name: name, Value: value})
		}
	}
	c.offerSize = head.Size() + fieldSize*len(c.offer.Headers)
	c.offer.BodyLost = head.Get("transfer-encoding") != ""
}

// upgrade makes the request that asked for it stream 1.
func (c *http1Conn) upgrade(client flow.Side, at flow.Stamp) {
	h2 := c.session.frames()
	h2.confirm(true)
	h2.setClient(client, true)
	c.upgraded, c.session.http1 = true, nil
	if c.offer == nil {
		return
	}
	if c.offerSBI {
		c.session.decoder.counts.http1--
	}
	st := h2.open(1, at)
	h2.sides[client].lastStream = 1
	st.messages[request] = *c.offer
	st.Request, st.requested = st.message(request), c.offer.Time
	st.parts[request].state = receiving
	st.finishPart(request, false)
	st.settle()
}

// keepBody adds to the body of the request that asked for the upgrade.
func (c *http1Conn) keepBody(side flow.Side, data []byte) {
	if c.offer != nil && side == c.client {
		c.session.decoder.appendBody(c.offer, data, false)
	}
}

func (c *http1Conn) size() int {
	size := c.heads[0].Size() + c.heads[1].Size()
	if c.offer != nil {
		size += c.offerSize + cap(c.offer.Body)
	}
	return size
}
