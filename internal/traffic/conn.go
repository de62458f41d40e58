package traffic

import (
	"bytes"
	"slices"
	"sync/atomic"
	"time"

	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"
)

// maxFrame is the initial SETTINGS_MAX_FRAME_SIZE (RFC 9113 6.5.2).
const maxFrame = 16384

// Conn is one connection of a Capture.
type Conn struct {
	capture  *Capture
	opened   time.Time
	requests atomic.Uint32
	tcp      tcpConn
	encoders [2]*encoder // by Side; made at first use
}

// Request sends a request on a new stream and returns that stream's ID.
func (c *Conn) Request(at time.Time, headers []hpack.HeaderField, body []byte) uint32 {
	stream := c.requests.Add(1)*2 - 1
	c.Send(at, Client, stream, headers, body, nil)
	return stream
}

// Respond sends the response that ends a stream.
func (c *Conn) Respond(at time.Time, stream uint32, headers []hpack.HeaderField, body []byte) {
	c.Send(at, Server, stream, headers, body, nil)
}

// Reset sends RST_STREAM from one side.
func (c *Conn) Reset(at time.Time, stream uint32, from Side, code http2.ErrCode) {
	c.schedule(at, func() {
		must(c.encoder(from).framer.WriteRSTStream(stream, code))
		c.flush(from)
	})
}

// GoAway sends GOAWAY from one side. Whatever the other side sends later acknowledges it, so a request
// that crosses it must be dated before it.
func (c *Conn) GoAway(at time.Time, from Side, lastStream uint32, code http2.ErrCode, debug string) {
	c.schedule(at, func() {
		must(c.encoder(from).framer.WriteGoAway(lastStream, code, []byte(debug)))
		c.flush(from)
	})
}

// Raw sends bytes from one side as they are.
func (c *Conn) Raw(at time.Time, from Side, data []byte) {
	data = bytes.Clone(data)
	c.schedule(at, func() { c.tcp.send(from, data) })
}

// Close ends the connection with a FIN from each side, the client's first.
func (c *Conn) Close(at time.Time) { c.schedule(at, c.tcp.close) }

// Abort ends the connection with a TCP RST from one side.
func (c *Conn) Abort(at time.Time, from Side) {
	c.schedule(at, func() { c.tcp.abort(from) })
}

// schedule queues a step. One that is dated before the handshake follows it at once.
func (c *Conn) schedule(at time.Time, encode func()) {
	if at.Before(c.opened) {
		at = c.opened
	}
	c.capture.mu.Lock()
	defer c.capture.mu.Unlock()
	c.capture.events = append(c.capture.events, event{at, encode})
}

// Send sends a whole message on a stream of the caller's choice. Request does not know of that stream.
func (c *Conn) Send(at time.Time, from Side, stream uint32, headers []hpack.HeaderField, body []byte, trailers []hpack.HeaderField) {
	headers, body, trailers = slices.Clone(headers), bytes.Clone(body), slices.Clone(trailers)
	c.schedule(at, func() {
		c.encoder(from).headers(stream, headers, len(body)+len(trailers) == 0)
		c.encoder(from).data(stream, body, len(trailers) == 0)
		if len(trailers) > 0 {
			c.encoder(from).headers(stream, trailers, true)
		}
		c.flush(from)
	})
}

// greet writes the connection preface of both sides (RFC 9113 3.4).
func (c *Conn) greet() {
	client, server := c.encoder(Client), c.encoder(Server)
	client.out.WriteString(http2.ClientPreface)
	must(client.framer.WriteSettings())
	c.flush(Client)
	must(server.framer.WriteSettings())
	must(server.framer.WriteSettingsAck())
	c.flush(Server)
	must(client.framer.WriteSettingsAck())
	c.flush(Client)
}

func (c *Conn) flush(from Side) {
	out := &c.encoder(from).out
	c.tcp.send(from, out.Bytes())
	out.Reset()
}

func (c *Conn) encoder(side Side) *encoder {
	if c.encoders[side] == nil {
		e := new(encoder)
		e.framer = http2.NewFramer(&e.out, nil)
		e.framer.AllowIllegalWrites = true // damaged traffic is made up too
		e.hpack = hpack.NewEncoder(&e.block)
		c.encoders[side] = e
	}
	return c.encoders[side]
}

// encoder writes the frames of one side into out.
type encoder struct {
	out, block bytes.Buffer
	framer     *http2.Framer
	hpack      *hpack.Encoder
}

func (e *encoder) headers(stream uint32, fields []hpack.HeaderField, endStream bool) {
	for _, field := range fields {
		must(e.hpack.WriteField(field))
	}
	first := e.block.Next(maxFrame)
	must(e.framer.WriteHeaders(http2.HeadersFrameParam{
		StreamID: stream, BlockFragment: first, EndStream: endStream, EndHeaders: e.block.Len() == 0,
	}))
	for e.block.Len() > 0 {
		part := e.block.Next(maxFrame)
		must(e.framer.WriteContinuation(stream, e.block.Len() == 0, part))
	}
}

func (e *encoder) data(stream uint32, body []byte, endStream bool) {
	for len(body) > 0 {
		size := min(len(body), maxFrame)
		must(e.framer.WriteData(stream, endStream && size == len(body), body[:size]))
		body = body[size:]
	}
}

// must is for writes into memory, which fail only through a bug in this package.
func must(err error) {
	if err != nil {
		panic("traffic: " + err.Error())
	}
}
