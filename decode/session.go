package decode

import (
	"bytes"
	"cmp"
	"time"

	"sbiscope/decode/internal/flow"
	"sbiscope/decode/internal/frame"
	"sbiscope/decode/internal/queue"
	"sbiscope/decode/internal/sniff"
	"sbiscope/decode/internal/tcp"
	"sbiscope/decode/internal/tls"
	"sbiscope/internal/breakdown"
)

const (
	// secretWait is how long records wait for a key log that is followed, and maxKeyless how many bytes of them.
	secretWait = int64(2 * time.Second)
	maxKeyless = 64 << 20
)

// session finds out what one TCP connection holds, and hands its bytes to the layer that reads them.
type session struct {
	decoder *Decoder
	tcp     *tcp.Conn

	tls     *tls.Conn
	status  tls.Status // as counted
	keyless queue.Link[session]

	// The rest is about the bytes inside TLS, where there is that.
	protocol sniff.Protocol // what it holds if not HTTP/2, as counted
	http1    *http1Conn
	http2    *http2Conn // looks for frames until the protocol is known
	first    [2][]byte  // the first bytes of each side, while too few to tell by
	started  [2]bool

	// outer is how the sides began on TCP, and inner how they did inside TLS.
	outer, inner openings
	failure      *failure
	carriesSBI   bool
	sbiChecks    uint8

	hadData, inHole [2]bool
	holes           int64 // those not yet counted
	size            int   // as counted in Decoder.connMemory
}

func (d *Decoder) newSession(c *tcp.Conn) tcp.Receiver { return &session{decoder: d, tcp: c} }

// Data implements tcp.Receiver.
func (s *session) Data(side flow.Side, data []byte, at flow.Stamp) {
	if s.inHole[side] && s.tls != nil && sniff.IsClientHello(data) { // the ports are used again, and the SYN was missed
		s.Close(at, false)
		*s = session{decoder: s.decoder, tcp: s.tcp}
		s.endOpening(&s.outer, side) // what TCP knows of the start is about the earlier connection
	}
	if s.outer.undecided(side) {
		s.readOpening(&s.outer, side, data, at)
	}
	s.hadData[side], s.inHole[side] = true, false
	if s.tls == nil {
		s.Plain(side, data, at)
	} else {
		s.decrypt(side, data, at)
	}
	s.setSize(s.measure())
}

// measure returns about how many bytes the layers of s keep for tables and unfinished units.
func (s *session) measure() (size int) {
	size = s.outer.size() + s.inner.size()
	if s.tls != nil {
		size += s.tls.Size()
	}
	if s.http1 != nil {
		size += s.http1.size()
	}
	if s.http2 != nil {
		first, second := &s.http2.sides[0], &s.http2.sides[1]
		size += first.reader.Size() + first.hpack.Size() + second.reader.Size() + second.hpack.Size()
	}
	return size
}

func (s *session) setSize(size int) {
	s.decoder.connMemory += size - s.size
	s.size = size
}

// Gap implements tcp.Receiver.
func (s *session) Gap(side flow.Side, size int) {
	if !s.inHole[side] && (s.hadData[side] || s.tcp.Opened) {
		s.holes++
	}
	s.inHole[side] = true
	s.endOpening(&s.outer, side)
	if s.tls == nil {
		s.lose(side, size, true)
	} else {
		s.tls.Gap(side, size)
	}
	s.countHoles()
}

// Fin implements tcp.Receiver.
func (s *session) Fin(side flow.Side, at flow.Stamp) {
	s.endOpening(&s.outer, side)
	s.checkDropped()
	if s.keyless.In(&s.decoder.keyless) {
		return
	}
	s.endOpening(&s.inner, side)
	if s.http2 != nil {
		s.http2.fin(side, at)
	}
}

// Close implements tcp.Receiver.
func (s *session) Close(at flow.Stamp, ended bool) {
	if s.keyless.In(&s.decoder.keyless) {
		s.decoder.keys.refresh(s.decoder.now)
		s.retry(false)
	}
	for side := range flow.Side(2) {
		s.endOpening(&s.outer, side)
		s.endOpening(&s.inner, side)
	}
	s.checkDropped()
	if s.http2 != nil {
		s.http2.close(at, ended)
	}
	s.reportFailure()
	if s.tls != nil && ended && s.tls.OnlyGreeted() && s.tcp.Seen(0) && s.tcp.Seen(1) &&
		!s.tcp.Behind(0) && !s.tcp.Behind(1) {
		s.tls.Abandon()
		s.countTLS()
	}
	s.setSize(0)
}

// Plain implements tls.Handler, and also takes the bytes of a connection without TLS.
func (s *session) Plain(side flow.Side, data []byte, at flow.Stamp) {
	if s.tls != nil && s.inner.undecided(side) {
		s.readOpening(&s.inner, side, data, at)
	}
	if !s.started[side] {
		if s.first[side] != nil || len(data) < sniff.MinBytes {
			data = append(s.first[side], data...)
		}
		if s.first[side] = nil; len(data) < sniff.MinBytes {
			s.first[side] = data
			return
		}
		s.started[side] = true
		if s.mismatched() && side == s.failure.client && !bytes.HasPrefix(data, []byte(frame.Preface[:sniff.MinBytes])) {
			s.http2 = nil // the server's SETTINGS came first, and the client speaks something else
		}
	}
	if s.http2 != nil && s.http2.confirmed {
		s.http2.sides[side].reader.Feed(data, at)
	} else {
		s.route(side, data, at)
	}
}

// route is for the bytes of a connection that is not known to be HTTP/2.
func (s *session) route(side flow.Side, data []byte, at flow.Stamp) {
	switch protocol := sniff.Identify(data); {
	case protocol == sniff.TLS && s.tls == nil && (s.protocol == "" || s.protocol == unknownProtocol || sniff.IsClientHello(data)):
		s.startTLS(side, data, at)
		return
	case s.http1 != nil:
		if bytes.HasPrefix(data, []byte(frame.Preface[:sniff.MinBytes])) {
			s.http1 = nil // a tunnel, or an upgrade whose answer was missed
		}
	case protocol == sniff.HTTP1:
		s.http1, s.http2 = &http1Conn{session: s}, nil
		s.name(protocol)
	case s.protocol == "" || s.protocol == unknownProtocol:
		s.name(cmp.Or(protocol, unknownProtocol))
	}
	if s.http1 != nil {
		s.http1.feed(side, data, at)
	} else if s.protocol == unknownProtocol || s.protocol == sniff.HTTP1 || !s.tcp.Opened {
		// Without its start, a connection may have been named by a body that it carried.
		s.frames().sides[side].reader.Feed(data, at)
	}
}

// frames returns the HTTP/2 layer, which it starts if need be.
func (s *session) frames() *http2Conn {
	if s.http2 == nil {
		s.http2 = newHTTP2Conn(s)
	}
	return s.http2
}

// newConn returns the connection as events show it.
func (s *session) newConn(client flow.Side) *Conn {
	conn := s.decoder.newConn(s.tcp, client)
	if s.tls != nil {
		conn.TLS, conn.ServerName = true, s.tls.ServerName()
	}
	return conn
}

// PlainGap implements tls.Handler.
func (s *session) PlainGap(side flow.Side, size int) {
	s.endOpening(&s.inner, side)
	s.lose(side, size, false)
}

func (s *session) lose(side flow.Side, size int, exact bool) {
	size += len(s.first[side])
	s.first[side] = nil
	if s.http1 != nil {
		s.http1.heads[side] = sniff.Heads{}
	} else {
		s.frames().sides[side].reader.Gap(size, exact)
	}
}

// unread reports whether a side has bytes that TCP has handed on and the HTTP/2 layer has not had.
func (s *session) unread(side flow.Side) bool {
	return s.first[side] != nil || s.tls != nil && s.tls.Unread(side)
}

const unknownProtocol sniff.Protocol = "unidentified TCP"

// name counts the connection under a protocol other than HTTP/2, or with "" under none.
// One that has failed stays counted as that.
func (s *session) name(protocol sniff.Protocol) {
	if breakdown.Labelled(string(s.protocol)) == 0 {
		s.rename(protocol)
	}
}

func (s *session) rename(protocol sniff.Protocol) {
	other := s.decoder.counts.other
	if s.protocol != "" {
		if other[string(s.protocol)]--; other[string(s.protocol)] == 0 {
			delete(other, string(s.protocol))
		}
	}
	if s.protocol = protocol; protocol != "" {
		other[string(protocol)]++
	}
}

func (s *session) countHoles() {
	if s.http2 != nil && s.http2.confirmed {
		s.decoder.counts.holes += s.holes
		s.holes = 0
	}
}

func (s *session) startTLS(side flow.Side, data []byte, at flow.Stamp) {
	s.name("")
	s.http1, s.http2, s.first, s.started = nil, nil, [2][]byte{}, [2]bool{}
	s.tls = tls.NewConn(&s.decoder.tls, s)
	s.tls.Patient = s.decoder.keys.follows
	if s.failure != nil {
		s.tls.Abandon()
	}
	s.decoder.counts.tls[s.status]++
	s.decrypt(side, data, at)
}

func (s *session) decrypt(side flow.Side, data []byte, at flow.Stamp) {
	d := s.decoder
	s.tls.Feed(side, data, at)
	s.countTLS()
	if _, waits := s.tls.Waiting(); waits && !s.keyless.In(&d.keyless) {
		d.keyless.Push(&s.keyless, s, d.now)
	}
	for d.tls.Held > maxKeyless {
		d.counts.limits[limitKeyless]++
		d.keyless.First().retry(false)
	}
}

func (s *session) countTLS() {
	s.decoder.counts.tls[s.status]--
	s.status = s.tls.Status()
	s.decoder.counts.tls[s.status]++
}

// retry opens the records whose secrets have come. Unless patient, it gives up the others.
func (s *session) retry(patient bool) {
	s.tls.Patient = patient
	s.tls.Retry()
	s.countTLS()
	if _, waits := s.tls.Waiting(); !waits {
		s.keyless.Remove()
	}
}

// retryKeyless follows the key log. It returns a time before which no record is still expected to open.
func (d *Decoder) retryKeyless() (done int64) {
	done = d.now
	if d.keyless.First() != nil || d.now-d.keys.followed >= int64(time.Second) {
		d.keys.refresh(d.now)
	}
	for s := d.keyless.First(); s != nil; {
		next := s.keyless.Next()
		s.retry(max(d.now-s.keyless.Since, s.keyless.Since-d.now) < secretWait)
		if oldest, waits := s.tls.Waiting(); waits && d.now-oldest.Time <= tcp.MaxHold {
			done = min(done, oldest.Time)
		}
		s = next
	}
	return done
}
