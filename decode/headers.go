package decode

import (
	"strings"

	"sbiscope/decode/internal/flow"
	"sbiscope/decode/internal/frame"
	"sbiscope/decode/internal/hpack"
)

// block is a decoded header block.
type block struct {
	stream   uint32
	fields   []hpack.Field
	cut, end bool
	at       flow.Stamp
}

// Headers implements frame.Handler.
func (d *direction) Headers(raw *frame.Block, at flow.Stamp) {
	c := d.conn
	b := d.decode(raw, at)
	if !c.sure {
		c.findClient(d.side, &b, raw.Promised != 0)
	}
	c.highest = max(c.highest, b.stream)
	st := c.streams[b.stream]
	switch {
	case raw.Promised != 0:
		d.promise(raw.Promised, &b)
	case d.role() == request:
		d.requestHeaders(st, &b)
	default:
		d.responseHeaders(st, &b)
	}
}

func (d *direction) decode(raw *frame.Block, at flow.Stamp) block {
	decoder := d.conn.decoder
	d.judgeHole(raw)
	d.blocks++
	fields, result := d.hpack.Decode(decoder.fields[:0], raw.Bytes)
	decoder.fields = fields
	if raw.Cut && !result.Broken {
		d.hpack.Forget()
	}
	if result.Broken && !raw.Cut {
		decoder.counts.brokenBlocks++
	}
	if result.OverList || raw.TooLong {
		decoder.counts.limits[limitHeaderBlock]++
	}
	if result.OverTable {
		decoder.counts.limits[limitHPACKTable]++
	}
	return block{raw.Stream, fields, raw.Cut || result.Broken || result.OverList, raw.EndStream, at}
}

// findClient tells the client from the server by what a side sends.
func (c *http2Conn) findClient(side flow.Side, b *block, promise bool) {
	tcp := c.session.tcp
	switch pseudo := b.pseudo(); {
	case promise || pseudo == ":status":
		c.setClient(side.Peer(), true)
	case pseudo != "":
		c.setClient(side, true)
	case c.hasClient:
	case tcp.Opened:
		c.setClient(tcp.Client, true)
	case tcp.Ends[side].Port() >= 32768 && tcp.Ends[side.Peer()].Port() < 32768:
		c.setClient(side, false)
	default: // a request has :scheme, which is in the static table
		c.setClient(side.Peer(), false)
	}
}

// pseudo returns the name of the first pseudo-header that was read, or "".
func (b *block) pseudo() string {
	for i := range b.fields {
		if f := &b.fields[i]; strings.HasPrefix(f.Name, ":") && !f.GuessedName {
			return f.Name
		}
	}
	return ""
}

// plainlyTrailers reports whether b starts with a regular field, which headers never do (RFC 9113 8.3).
func (b *block) plainlyTrailers() bool {
	return b.end && b.pseudo() == "" && (len(b.fields) == 0 && !b.cut || len(b.fields) > 0 && b.fields[0].Name != "" && b.fields[0].Name[0] != ':')
}

// mayBeTrailers reports whether b is better taken for trailers, where the headers before it may have been missed.
func (d *direction) mayBeTrailers(b *block) bool {
	return b.plainlyTrailers() || b.end && b.pseudo() == "" && (d.usesTrailers || d.strayBody == b.stream)
}

func (d *direction) requestHeaders(st *stream, b *block) {
	c := d.conn
	switch {
	case st != nil && st.parts[request].state == receiving:
		d.usesTrailers = true
		st.addTrailers(request, b)
	case b.pseudo() == "" && b.end && (b.stream <= d.lastStream || d.mayBeTrailers(b) && d.lastStream+2 != b.stream || b.plainlyTrailers()):
		d.usesTrailers = true
	case st == nil:
		d.lastStream = max(d.lastStream, b.stream)
		st = c.open(b.stream, b.at)
		st.blind = b.stream <= c.highestUnmatched // its response may have gone by
		st.addHeaders(request, b)
	case !st.began && st.Request == nil: // the tap was slower with it than with its response
		d.lastStream = max(d.lastStream, b.stream)
		st.addHeaders(request, b)
	}
}

func (d *direction) responseHeaders(st *stream, b *block) {
	c := d.conn
	switch {
	case len(b.fields) > 0 && b.fields[0].Name == ":status" && strings.HasPrefix(b.fields[0].Value, "1") && !b.end:
		d.usesExtras = true
	case st == nil && d.mayBeTrailers(b):
		d.usesTrailers = true
	case st == nil:
		c.highestUnmatched = max(c.highestUnmatched, b.stream)
		c.open(b.stream, b.at).addHeaders(response, b)
	case st.parts[response].state == complete:
	case st.parts[response].state == receiving && b.end && b.pseudo() == "":
		d.usesTrailers = true
		st.addTrailers(response, b)
	case st.parts[response].state == receiving: // what came before was a 1xx with an unknown status
		d.usesExtras = true
		st.addHeaders(response, b)
	case b.plainlyTrailers() || st.mayHaveMissedResponse() && d.mayBeTrailers(b):
		d.usesTrailers = true
		st.missResponse(true, b.at)
	default:
		st.addHeaders(response, b)
	}
}

// promise opens the stream of a pushed response, with the request that the server made up (RFC 9113 8.4).
func (d *direction) promise(id uint32, b *block) {
	d.usesExtras = true
	if c := d.conn; d.role() == response && c.streams[id] == nil {
		b.end = true
		c.open(id, b.at).addHeaders(request, b)
	}
}

// export copies fields out of the scratch buffer.
func export(fields []hpack.Field) (out []Field, size int) {
	out = make([]Field, len(fields))
	for i := range fields {
		from, to := &fields[i], &out[i]
		to.Name, to.Value = from.Name, from.Value
		size += len(from.Value) + fieldSize
		if from.Origin != nil || from.GuessedName || from.GuessedValue {
			to.Marks, to.Entry = marksOf(from)
		}
	}
	return out, size
}

func marksOf(f *hpack.Field) (marks Marks, entry uint32) {
	if f.Origin != nil {
		entry = f.Origin.ID
	}
	switch {
	case f.Origin != nil && f.Name == "":
		marks = NameUnknown
	case f.Origin != nil || f.GuessedName:
		marks = Inferred
	}
	switch {
	case f.NoValue:
		marks |= ValueUnknown
	case f.GuessedValue:
		marks |= Inferred | ValueInferred
	}
	return marks, entry
}
