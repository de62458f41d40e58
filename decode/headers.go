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
	case c.hasClientPort(side):
		c.setClient(side, false)
	default: // a request has :scheme, which is in the static table
		c.setClient(side.Peer(), false)
	}
}

// hasClientPort reports whether only this side has a port of those that Linux gives to clients.
func (c *http2Conn) hasClientPort(side flow.Side) bool {
	const firstEphemeral = 32768
	ends := &c.session.tcp.Ends
	return ends[side].Port() >= firstEphemeral && ends[side.Peer()].Port() < firstEphemeral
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

// startsMessage reports whether b shows that it is no trailers, which matters where its
// pseudo-headers are unknown and the block before it may have been missed.
func (b *block) startsMessage() bool {
	if !b.end || b.pseudo() != "" {
		return true
	}
	return !b.startsRegular() && b.hasFinalFields()
}

// startsRegular reports whether b starts with a regular field, as only trailers do (RFC 9113 8.3).
func (b *block) startsRegular() bool {
	if len(b.fields) == 0 {
		return !b.cut
	}
	first := &b.fields[0]
	return first.Name != "" && first.Name[0] != ':' && !first.GuessedName
}

// hasFinalFields reports whether b has a field that neither trailers nor a 1xx response carry.
func (b *block) hasFinalFields() bool {
	for i := range b.fields {
		switch f := &b.fields[i]; f.Name {
		case "date", "location", "content-type", "content-length", "user-agent", "accept":
			if !f.GuessedName {
				return true
			}
		}
	}
	return false
}

// mayBeInformational reports whether b, as the start of a response, could be a 1xx.
func (b *block) mayBeInformational() bool {
	hasStatus := len(b.fields) > 0 && b.fields[0].Name == ":status" && !b.fields[0].GuessedValue && !b.fields[0].NoValue
	return !b.end && !hasStatus && !b.hasFinalFields()
}

func (d *direction) requestHeaders(st *stream, b *block) {
	c := d.conn
	switch {
	case st != nil && st.parts[request].state == receiving:
		d.usesTrailers = true
		st.addTrailers(request, b)
	case !b.startsMessage() && (b.startsRegular() || b.stream <= d.lastStream || d.hasUntracked()):
		d.noteTrailers(b)
	case st == nil:
		d.lastStream = max(d.lastStream, b.stream)
		st = c.open(b.stream, b.at)
		// The block may have waited for a hole to be given up, while its response went by.
		st.blind = b.stream <= c.highestUnmatched || b.at.Time < d.peer().lastLoss
		if c.goAway != nil {
			st.followGoAway(b.at)
		}
		st.addHeaders(request, b)
	case !st.began && st.Request == nil: // the tap was slower with it than with its response
		d.lastStream = max(d.lastStream, b.stream)
		st.addHeaders(request, b)
	}
}

func (d *direction) responseHeaders(st *stream, b *block) {
	c := d.conn
	if st == nil {
		c.highestUnmatched = max(c.highestUnmatched, b.stream)
	}
	switch {
	case len(b.fields) > 0 && b.fields[0].Name == ":status" && strings.HasPrefix(b.fields[0].Value, "1") && !b.fields[0].GuessedValue && !b.end:
		d.usesExtras = true
	case st == nil && !b.startsMessage():
		d.noteTrailers(b)
	case st == nil:
		if b.stream <= c.highestTimedOut {
			c.decoder.counts.limits[limitResponseWait]++
		}
		c.open(b.stream, b.at).addHeaders(response, b)
	case st.parts[response].state == complete:
	case st.parts[response].state == receiving && b.end && b.pseudo() == "" && (!st.parts[response].provisional || !b.startsMessage()):
		d.usesTrailers = true
		st.addTrailers(response, b)
	case st.parts[response].state == receiving: // what came before was a 1xx with an unknown status
		d.usesExtras = true
		st.addHeaders(response, b)
	case !b.startsMessage() && (b.startsRegular() || st.mayHaveMissedResponse()):
		d.noteTrailers(b)
		st.missResponse(true, b.at)
	default:
		st.addHeaders(response, b)
	}
}

// noteTrailers passes over a block that can't be shown to start a message.
func (d *direction) noteTrailers(b *block) {
	if b.startsRegular() || d.strayBody == b.stream {
		d.usesTrailers = true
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
