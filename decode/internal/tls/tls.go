// Package tls decrypts captured TLS 1.2 and 1.3 with the secrets of a key log.
//
// It does not follow the handshake's state. Every record is authenticated, so it tries
// the few keys and sequence numbers that are possible, and the right one shows itself.
// That covers resumption, HelloRetryRequest, early data, key updates and lost records alike.
package tls

import (
	"bytes"

	"sbiscope/decode/internal/flow"
	"sbiscope/decode/internal/keylog"
)

const (
	// maxFailures is how many records in a row may fit no key before a direction is given up.
	maxFailures = 24
	// maxTrialBytes bounds the decryption that one key spends on finding a record's number.
	maxTrialBytes = 16 << 20
	// maxSessions bounds the TLS 1.2 sessions that are remembered for resumption.
	maxSessions = 1 << 16
)

// Handler takes the application data of a Conn.
type Handler interface {
	// Plain gives the next bytes of a side. They are valid only during the call.
	Plain(side flow.Side, data []byte, at flow.Stamp)
	// PlainGap tells that at most size bytes of a side could not be read.
	PlainGap(side flow.Side, size int)
	// Alert tells of a fatal alert that ended the handshake.
	Alert(side flow.Side, name string, at flow.Stamp)
}

// Shared is what the connections on one goroutine have in common.
type Shared struct {
	// Find returns the secrets of a connection.
	Find func(keylog.Random) keylog.Secrets
	// Held counts the bytes of all records that wait for their secrets.
	Held int

	// masters serves resumed sessions, for which some stacks log no secret.
	masters map[sessionName]string
	plain   [maxRecord]byte
}

// Status tells how far a Conn can be read.
type Status uint8

// The states of a Conn.
const (
	NoHandshake Status = iota // the ClientHello was not captured
	NoSecrets
	NoFit     // there are secrets, and no record has opened with them
	Abandoned // it ended with nothing to decrypt
	Decrypted
)

// Conn is one TLS connection.
type Conn struct {
	// Patient makes records without secrets wait for Retry, where otherwise they are passed over.
	Patient bool

	shared  *Shared
	handler Handler
	hello   hello
	sides   [2]direction
	master  string
	opened  bool
	held    []heldRecord

	abandoned bool
	sealed    bool // it has had an encrypted record, or a hole that may hide one
}

type direction struct {
	records   records
	messages  messages
	encrypted bool   // a ChangeCipherSpec was seen
	keys      []*key // those that the next record may have, the likeliest first
	unread    int    // bytes since the last record that opened
	missed    int    // the most records that those bytes can hold
	failures  int
	delivered bool
}

type heldRecord struct {
	side   flow.Side
	record []byte
	lost   int // the bytes missed before it
	at     flow.Stamp
}

// NewConn returns a Conn that gives its application data to handler.
func NewConn(shared *Shared, handler Handler) *Conn { return &Conn{shared: shared, handler: handler} }

// ServerName returns the name that the client asked for, or "".
func (c *Conn) ServerName() string { return c.hello.serverName }

// Client returns the side that sent the ClientHello, if that was seen.
func (c *Conn) Client() (side flow.Side, known bool) { return c.hello.client, c.hello.hasClient }

// OffersHTTP2 reports whether a hello named HTTP/2 by ALPN.
func (c *Conn) OffersHTTP2() bool { return c.hello.offersHTTP2 }

// OnlyGreeted reports whether c has had a ClientHello, and nothing encrypted since.
func (c *Conn) OnlyGreeted() bool { return c.hello.hasClient && !c.sealed }

// Abandon tells that the connection has ended in its handshake, so that no secrets are missed.
func (c *Conn) Abandon() { c.abandoned = true }

// Status tells how far c can be read now.
func (c *Conn) Status() Status {
	switch {
	case c.opened:
		return Decrypted
	case c.abandoned:
		return Abandoned
	case c.sides[0].keys != nil || c.sides[1].keys != nil:
		return NoFit
	case !c.hello.hasClient || c.master != "":
		return NoHandshake
	default:
		return NoSecrets
	}
}

// Unread reports whether a side has sent bytes that have not been handed on.
func (c *Conn) Unread(side flow.Side) bool {
	d := &c.sides[side]
	return d.unread > 0 || d.records.lost > 0 || len(d.records.partial) > 0 || len(c.held) > 0
}

// Size returns about how many bytes c keeps, apart from those in Shared.Held.
func (c *Conn) Size() (size int) {
	const keySize = 1 << 10
	for i := range c.sides {
		d := &c.sides[i]
		size += cap(d.records.partial) + cap(d.messages.partial) + keySize*len(d.keys)
	}
	return size
}

// Feed takes the next bytes of a side.
func (c *Conn) Feed(side flow.Side, data []byte, at flow.Stamp) {
	d := &c.sides[side]
	for {
		var record []byte
		if record, data = d.records.next(data); record == nil {
			return
		}
		switch kind := record[0]; {
		case kind == changeCipherSpec:
			d.encrypted = true
		case kind == alert && len(record) == headerSize+alertSize: // too short to be encrypted
			c.readAlert(side, record[headerSize:], at)
		case kind == applicationData || d.encrypted && c.hello.version12: // TLS 1.3 changes ciphers only for show
			c.take(heldRecord{side, record, d.records.lost, at})
			d.records.lost, c.sealed = 0, true
		case kind == handshake:
			c.hello.read(side, &d.messages, record[headerSize:])
		}
	}
}

// Gap tells that the next size bytes of a side are missing.
func (c *Conn) Gap(side flow.Side, size int) {
	c.sealed = true
	c.sides[side].records.gap(size)
	c.sides[side].messages = messages{}
}

func (c *Conn) take(r heldRecord) {
	if len(c.held) == 0 && (c.findKeys(r.side) || !c.Patient || !c.hello.hasClient) {
		c.open(r)
		return
	}
	r.record = bytes.Clone(r.record)
	c.held = append(c.held, r)
	c.shared.Held += r.cost()
}

func (r *heldRecord) cost() int { return len(r.record) + 64 }

// Waiting returns the stamp of the oldest record that waits for its secrets, if one does.
func (c *Conn) Waiting() (flow.Stamp, bool) {
	if len(c.held) == 0 {
		return flow.Stamp{}, false
	}
	return c.held[0].at, true
}

// Retry opens the waiting records whose secrets have come. Unless c is still Patient, it passes over the others.
func (c *Conn) Retry() {
	for len(c.held) > 0 && (c.findKeys(c.held[0].side) || !c.Patient) {
		r := c.held[0]
		if c.held = c.held[1:]; len(c.held) == 0 {
			c.held = nil
		}
		c.shared.Held -= r.cost()
		c.open(r)
	}
}
