package decode

import (
	"sbiscope/decode/internal/flow"
	"sbiscope/decode/internal/queue"
	"sbiscope/decode/internal/tcp"
)

// streams holds the open streams of all connections, each in the queue of its time-out.
type streams struct {
	// sending streams have an unfinished request, and ending streams an unfinished
	// response or a reset. Both are looked at after tcp.MaxHold.
	sending, ending queue.Queue[stream]
	// waiting streams are looked at after Config.StreamTimeout.
	waiting queue.Queue[stream]

	open, held int
	free       []*stream
}

const maxFreeStreams = 4096

func (s *streams) take() *stream {
	s.open++
	if last := len(s.free) - 1; last >= 0 {
		st := s.free[last]
		s.free = s.free[:last]
		return st
	}
	return new(stream)
}

func (s *streams) recycle(st *stream) {
	s.open--
	s.held -= st.held
	st.wait.Remove()
	if *st = (stream{}); len(s.free) < maxFreeStreams {
		s.free = append(s.free, st)
	}
}

// mayHaveMissedResponse reports whether a hole may have held the stream's response.
func (st *stream) mayHaveMissedResponse() bool {
	return st.blind || st.parts[response].losses != st.conn.sender(response).count
}

// provesSilence reports whether the capture shows all that the server has sent since the request.
func (st *stream) provesSilence() bool {
	if st.conn.session.mismatched() {
		return true
	}
	server := st.conn.sender(response)
	return !st.mayHaveMissedResponse() && !server.blind() && st.conn.session.tcp.Seen(server.side)
}

// missResponse notes a part of a response whose headers were missed.
func (st *stream) missResponse(end bool, at flow.Stamp) {
	if st.blind, st.last = true, at; end {
		st.decide(Unseen, 0, at)
		st.settle()
	}
}

// end ends a stream whose messages will not go on. The outcome stands only where there is no response.
func (st *stream) end(outcome Outcome, code uint32, at flow.Stamp) {
	st.finishPart(request, false)
	st.finishPart(response, false)
	if st.Outcome == "" && !st.cancelled && st.Request != nil && st.excluded() {
		st.decideExcluded(st.requested)
	}
	if st.Outcome == "" {
		if st.cancelled {
			outcome, code, at = st.honest(Cancelled), st.ErrCode, st.last
		}
		if outcome == Unseen {
			code, at = 0, flow.Stamp{Time: st.last.Time}
		}
		st.decide(outcome, code, at)
		if outcome == Closed {
			st.EndTime = max(st.EndTime, st.requested) // the request may have crossed the close
			st.noteGoAway()
		}
		// A response may still come, which a hole could then hide.
		st.conn.sender(response).loseTrack()
	}
	st.settle()
}

// honest returns an outcome that blames a silence, if the capture proves one.
func (st *stream) honest(outcome Outcome) Outcome {
	if st.provesSilence() {
		return outcome
	}
	return Unseen
}

// reset takes a RST_STREAM from the sender of the request or of the response.
func (st *stream) reset(from role, code uint32, at flow.Stamp) {
	switch {
	case from == response && st.mayHaveMissedResponse():
		st.end(Unseen, 0, at)
	case from == response:
		st.end(Reset, code, at)
	case !st.cancelled && st.Outcome == "":
		st.finishPart(request, false)
		st.cancelled, st.ErrCode, st.last = true, code, at
		st.settle()
	default:
		st.finishPart(request, false)
		st.settle()
	}
}

// endStreams ends all streams, because the connection has ended or is lost from sight.
func (c *http2Conn) endStreams(at flow.Stamp, ended bool) {
	if len(c.streams) == 0 {
		return
	}
	for _, st := range c.sortedStreams() {
		outcome := Unseen
		if ended || c.sender(response).fin != nil {
			outcome = st.honest(Closed)
		}
		st.end(outcome, 0, at)
	}
}

// expireStreams ends the waits that are over. It returns the time of the oldest request that may soon be complete.
func (d *Decoder) expireStreams() (done int64) {
	s := &d.streams
	for st := s.sending.Due(d.now, tcp.MaxHold); st != nil; st = s.sending.Due(d.now, tcp.MaxHold) {
		if st.slow = true; st.Outcome != "" || st.mayHaveMissedEnd(request) {
			st.finishPart(request, false)
		}
		st.settle()
	}
	for st := s.ending.Due(d.now, tcp.MaxHold); st != nil; st = s.ending.Due(d.now, tcp.MaxHold) {
		if st.Outcome != "" || st.cancelled || st.mayHaveMissedEnd(response) {
			st.end(Unseen, 0, st.last)
		} else {
			s.waiting.Push(&st.wait, st, d.now)
		}
	}
	timeout := int64(d.config.StreamTimeout)
	for st := s.waiting.Due(d.now, timeout); st != nil; st = s.waiting.Due(d.now, timeout) {
		st.timeOut(timeout)
	}
	if st := s.sending.First(); st != nil {
		return min(st.Request.Time, d.now)
	}
	return d.now
}

func (st *stream) mayHaveMissedEnd(r role) bool {
	return st.checkLosses(r) || st.message(r).BodyLost || st.conn.sender(r).blind()
}

func (st *stream) timeOut(timeout int64) {
	c := st.conn
	c.countOneWay()
	// Of several inputs, the one with this link may have ended long before the others.
	heard := max(c.decoder.lastHeard(st.last.Input), c.session.tcp.LastSeen())
	clientFin, serverFin := c.sender(request).fin, c.sender(response).fin
	switch {
	case serverFin != nil:
		st.end(st.honest(Closed), 0, st.last)
	case heard-st.last.Time < timeout/2:
		st.end(Unseen, 0, st.last)
	case clientFin != nil:
		st.end(st.honest(Closed), 0, *clientFin)
	default:
		c.highestTimedOut = max(c.highestTimedOut, st.Stream)
		st.end(st.honest(TimedOut), 0, flow.Stamp{Time: st.last.Time + timeout})
	}
}

// enforceStreamLimits gives up the oldest streams while there are too many, or they hold too much.
func (d *Decoder) enforceStreamLimits() {
	s := &d.streams
	for s.open > d.config.MaxStreams || s.held > d.config.MaxStreamMemory {
		if s.open > d.config.MaxStreams {
			d.counts.limits[limitStreams]++
		} else {
			d.counts.limits[limitStreamMemory]++
		}
		var oldest *stream
		for _, st := range [...]*stream{s.waiting.First(), s.ending.First(), s.sending.First()} {
			if oldest == nil || st != nil && st.wait.Since < oldest.wait.Since {
				oldest = st
			}
		}
		oldest.blind = true
		oldest.end(Unseen, 0, oldest.last)
	}
}
