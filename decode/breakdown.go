package decode

import (
	"strings"
	"time"

	"sbiscope/decode/internal/flow"
	"sbiscope/decode/internal/hpack"
	"sbiscope/decode/internal/queue"
	"sbiscope/decode/internal/sniff"
	"sbiscope/decode/internal/tcp"
	"sbiscope/internal/breakdown"
)

const (
	// breakdownWait is for the client's first message, which may cross the failure and tells whether it is about SBI.
	breakdownWait = int64(100 * time.Millisecond)
	// maxSBIChecks is how many requests of a connection are looked at to tell whether it carries SBI.
	maxSBIChecks = 16
)

// failure is the state of a session that has broken down.
type failure struct {
	breakdown.Breakdown
	client flow.Side
	wait   queue.Link[session] // until it is reported
}

func newBreakdown(kind breakdown.Kind, c *tcp.Conn, at flow.Stamp) breakdown.Breakdown {
	first := c.First()
	return breakdown.Breakdown{
		Kind: kind, Start: first.Time, StartFrame: first.Frame, Time: at.Time, Frame: at.Frame, Input: at.Input,
	}
}

func (d *Decoder) emitFailed(conn *Conn, b breakdown.Breakdown) {
	d.emit(Event{Kind: Failed, Exchange: &Exchange{Conn: conn, EndTime: b.Time, EndFrame: b.Frame, Breakdown: &b}})
}

func (d *Decoder) refused(c *tcp.Conn, at flow.Stamp) {
	conn := d.newConn(c, c.Client)
	d.emit(Event{Kind: Refused, Exchange: &Exchange{Conn: conn, EndTime: at.Time, EndFrame: at.Frame}})
	if !c.Ignored {
		d.counts.other[breakdown.Refused.Label()]++
		d.emitFailed(conn, newBreakdown(breakdown.Refused, c, at))
	}
}

func (d *Decoder) ignored(c *tcp.Conn, at flow.Stamp) {
	d.counts.other[breakdown.Ignored.Label()]++
	d.emitFailed(d.newConn(c, c.Client), newBreakdown(breakdown.Ignored, c, at))
}

// fail notes the first failure of a connection. b needs no times.
func (s *session) fail(b breakdown.Breakdown, client flow.Side, at flow.Stamp) {
	if s.failure != nil {
		return
	}
	s.failure = &failure{Breakdown: newBreakdown(b.Kind, s.tcp, at), client: client}
	s.failure.ByClient, s.failure.Reason, s.failure.Debug = b.ByClient, b.Reason, b.Debug
	s.decoder.failing.Push(&s.failure.wait, s, s.decoder.now)
	if s.tls != nil {
		s.tls.Abandon()
		s.countTLS()
	}
	if s.showsSBI() {
		s.reportFailure()
	}
}

// reportFailure reports the failure that waits, if one does.
func (s *session) reportFailure() {
	f := s.failure
	if f == nil || !f.wait.In(&s.decoder.failing) {
		return
	}
	f.wait.Remove()
	if s.tcp.Ignored { // it has had its event
		return
	}
	if s.http2 == nil || s.http2.conn == nil {
		s.rename(sniff.Protocol(f.Kind.Label()))
	}
	f.ShowsSBI, f.ShowsHTTP2 = s.showsSBI(), s.showsHTTP2()
	if h2 := s.http2; h2 != nil && h2.hasClient && h2.client == f.client {
		s.decoder.emitFailed(h2.public(), f.Breakdown)
	} else {
		s.decoder.emitFailed(s.newConn(f.client), f.Breakdown)
	}
}

// reportFailures reports those that have waited long enough. It returns the time of the oldest that still waits.
func (d *Decoder) reportFailures() (done int64) {
	for s := d.failing.Due(d.now, breakdownWait); s != nil; s = d.failing.Due(d.now, breakdownWait) {
		s.reportFailure()
	}
	if s := d.failing.First(); s != nil {
		return min(s.failure.Time, d.now)
	}
	return d.now
}

// mismatched reports whether the two sides speak different protocols, so that no response can come.
func (s *session) mismatched() bool {
	if s.failure == nil {
		return false
	}
	switch s.failure.Kind {
	case breakdown.TLSToCleartext, breakdown.CleartextToTLS, breakdown.HTTP1ToHTTP2, breakdown.HTTP2ToHTTP1:
		return true
	default:
		return false
	}
}

func (s *session) showsSBI() bool {
	if s.carriesSBI || s.tls == nil {
		return s.carriesSBI
	}
	name := strings.TrimSuffix(strings.ToLower(s.tls.ServerName()), ".")
	return strings.HasSuffix(name, ".3gppnetwork.org")
}

func (s *session) showsHTTP2() bool {
	return s.http2 != nil && s.http2.confirmed || s.tls != nil && s.tls.OffersHTTP2() ||
		s.outer.showsHTTP2() || s.inner.showsHTTP2()
}

// checkSBI looks at one of the first requests of a connection.
func (s *session) checkSBI(fields []hpack.Field) {
	s.sbiChecks++
	for i := range fields {
		f := &fields[i]
		isPath := f.Name == ":path" && !f.GuessedValue && sniff.IsSBIPath(f.Value)
		if isPath || !f.GuessedName && strings.HasPrefix(f.Name, "3gpp-sbi-") {
			s.carriesSBI, s.sbiChecks = true, maxSBIChecks
			return
		}
	}
}

// checkDropped finds a server that ended the connection without a word to a client of HTTP/2 or TLS.
func (s *session) checkDropped() {
	at, dropped := s.tcp.Dropped()
	says := s.outer.sides[s.tcp.Client].says
	if dropped && (says == sniff.Preface || says == sniff.ClientHello) {
		s.fail(breakdown.Breakdown{Kind: breakdown.Reset}, s.tcp.Client, at)
	}
}

// Alert implements tls.Handler.
func (s *session) Alert(side flow.Side, name string, at flow.Stamp) {
	client, known := s.tls.Client()
	if !known {
		client, known = s.tcp.Client, s.tcp.Opened && !s.tcp.Silent(s.tcp.Client)
	}
	// OpenSSL answers a close with an alert, which is then no cause.
	if known && !s.tcp.FinishedBefore(side.Peer(), at) {
		s.fail(breakdown.Breakdown{Kind: breakdown.TLSAlert, ByClient: side == client, Reason: name}, client, at)
	}
}

// keptText copies the start of captured text.
func keptText(data []byte) string { return string(data[:min(len(data), breakdown.MaxText)]) }
