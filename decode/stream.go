package decode

import (
	"cmp"
	"maps"
	"slices"

	"sbiscope/decode/internal/flow"
	"sbiscope/decode/internal/queue"
)

// role tells the two messages of a stream apart.
type role uint8

const (
	request role = iota
	response
)

// fieldSize is what a Field takes in memory beside its text.
const fieldSize = 40

// record holds an Exchange with its messages, so that one allocation serves all three.
type record struct {
	Exchange
	messages [2]Message
}

// stream is the state of an exchange that has not ended. Streams are recycled; records are not.
type stream struct {
	*record
	conn  *http2Conn
	parts [2]part
	last  flow.Stamp // its latest frame
	held  int        // bytes
	wait  queue.Link[stream]

	requested int64 // the time of its request, which belongs to the receiver after Began
	lateness  lateness

	began     bool
	slow      bool // its request did not end soon, and no longer holds time back
	blind     bool // its response may have been missed
	cancelled bool // the client has reset it, and a response may still cross that
}

type partState uint8

const (
	awaited partState = iota
	receiving
	complete
)

// part is the progress of one message.
type part struct {
	state partState
	// losses is the sender's count of losses when the part last made progress.
	losses uint32
	// suspect tells that DATA may have been lost, after the first safe bytes of the body.
	suspect bool
	safe    int
	// provisional tells that the headers of a response may be those of a 1xx.
	provisional bool
}

func (st *stream) message(r role) *Message { return &st.messages[r] }

func (c *http2Conn) open(id uint32, at flow.Stamp) *stream {
	st := c.decoder.streams.take()
	st.conn, st.last = c, at
	st.record = &record{Exchange: Exchange{Conn: c.public(), Stream: id}}
	st.parts[response].losses = c.sender(response).count
	c.streams[id] = st
	return st
}

func (c *http2Conn) sortedStreams() []*stream {
	return slices.SortedFunc(maps.Values(c.streams), func(a, b *stream) int { return cmp.Compare(a.Stream, b.Stream) })
}

func (st *stream) hold(size int) {
	st.held += size
	st.conn.decoder.streams.held += size
}

func (st *stream) addHeaders(r role, b *block) {
	const blocksToLearnFrom = 8
	if st.conn.sender(r).blocks <= blocksToLearnFrom {
		st.conn.decoder.names.Learn(b.fields, r == request)
	}
	st.conn.decoder.names.Fill(b.fields, r == request, !b.cut)
	m := st.message(r)
	headers, size := export(b.fields)
	*m = Message{Time: b.at.Time, Frame: b.at.Frame, Input: b.at.Input, Headers: headers, HeadersCut: b.cut}
	st.hold(size)
	if r == request {
		st.Request, st.requested = m, b.at.Time
		if s := st.conn.session; s.sbiChecks < maxSBIChecks {
			s.checkSBI(b.fields)
		}
	}
	st.parts[r], st.last = part{state: receiving, losses: st.conn.sender(r).count}, b.at
	st.parts[r].provisional = r == response && b.mayBeInformational()
	if b.end {
		st.finishPart(r, true)
	}
	st.settle()
}

func (st *stream) addTrailers(r role, b *block) {
	trailers, size := export(b.fields)
	st.hold(size)
	st.message(r).Trailers, st.last = trailers, b.at
	st.finishPart(r, true)
	st.settle()
}

func (st *stream) addBody(r role, data []byte, end bool, at flow.Stamp) {
	if !st.checkLosses(r) {
		st.parts[r].provisional = false
	}
	st.last = at
	st.hold(st.conn.decoder.appendBody(st.message(r), data, end))
	if end {
		st.finishPart(r, true)
		st.settle()
	}
}

// checkLosses reports whether a message that is being received may have lost DATA.
func (st *stream) checkLosses(r role) bool {
	p := &st.parts[r]
	if !p.suspect && p.losses != st.conn.sender(r).count {
		p.suspect, p.safe = true, len(st.message(r).Body)
	}
	return p.suspect
}

// finishPart closes a message that is being received. sawEnd tells that its END_STREAM was seen.
func (st *stream) finishPart(r role, sawEnd bool) {
	p, m := &st.parts[r], st.message(r)
	if p.state != receiving {
		return
	}
	p.state = complete
	if suspect := st.checkLosses(r); (suspect || !sawEnd) && m.BodySize != contentLength(m) {
		if m.BodyLost = true; suspect {
			m.Body = m.Body[:p.safe]
		}
	}
	if !sawEnd {
		st.conn.sender(r).loseTrack()
	}
	if m.BodySize > 0 {
		st.hold(st.conn.decoder.finishBody(m))
	}
	if p.provisional {
		st.decide(Unseen, 0, st.last)
	} else if r == response {
		st.Response = m
		st.decide(Answered, 0, st.last)
	}
}

func (st *stream) decide(outcome Outcome, code uint32, at flow.Stamp) {
	st.Outcome, st.ErrCode, st.EndTime, st.EndFrame = outcome, code, at.Time, at.Frame
	st.parts[response].state = complete
}

// settle reports what has become complete, and puts the stream where it waits for the rest.
// The stream must not be used afterwards.
func (st *stream) settle() {
	d := st.conn.decoder
	over, sending := st.Outcome != "", st.parts[request].state == receiving
	if !st.began && !sending && (st.Request != nil || over) {
		st.began = true
		d.emit(Event{Kind: Began, Exchange: &st.Exchange})
	}
	wanted := &d.streams.waiting
	switch {
	case st.began && over:
		delete(st.conn.streams, st.Stream)
		d.emit(Event{Kind: Ended, Exchange: &st.Exchange})
		d.streams.recycle(st)
		return
	case sending && !st.slow:
		wanted = &d.streams.sending
	case over || st.cancelled || st.parts[response].state == receiving:
		wanted = &d.streams.ending
	}
	if !st.wait.In(wanted) {
		wanted.Push(&st.wait, st, d.now)
	}
}
