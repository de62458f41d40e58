// Package decode turns TCP segments into HTTP/2 exchanges.
//
// A [Decoder] puts each connection in order, decrypts TLS where it has the secrets,
// finds HTTP/2 by its content, and reports each request and response as an [Event].
// It is made for captures that begin late, lose packets and show them twice: it
// decodes all that can be known and marks the rest. A [Field] without marks is never wrong.
//
// It runs on capture time alone, and its memory follows the traffic in flight.
package decode

import (
	"time"

	"sbiscope/capture"
	"sbiscope/decode/internal/flow"
	"sbiscope/decode/internal/hpack"
	"sbiscope/decode/internal/infer"
	"sbiscope/decode/internal/queue"
	"sbiscope/decode/internal/tcp"
	"sbiscope/decode/internal/tls"
)

// tickInterval is how often time-outs are looked at and Advanced is reported.
const tickInterval = int64(10 * time.Millisecond)

// Decoder decodes the segments of one source. It is not safe for concurrent use.
type Decoder struct {
	config Config
	emit   func(Event)

	now, ticked, advanced int64
	inputSeen             map[int]int64 // the time of each input's last packet, as of the last change of input
	input                 int
	linkSeen              int64 // the last time that a quiet live link was known to be watched

	table      *tcp.Table
	streams    streams
	lastConn   uint64
	connMemory int // bytes

	keys    keyring
	tls     tls.Shared
	keyless queue.Queue[session] // their records wait for secrets
	failing queue.Queue[session] // their failures wait to be reported

	strings  hpack.Strings
	names    infer.Names
	fields   []hpack.Field // scratch
	inflater inflater
	bodies   bodies

	counts counts
}

// New returns a Decoder that calls emit for each Event, from within Add and Flush.
func New(config Config, emit func(Event)) *Decoder {
	config = config.withDefaults()
	d := &Decoder{config: config, emit: emit, inputSeen: make(map[int]int64)}
	d.counts.other = make(map[string]int64)
	d.keys = keyring{log: config.KeyLog, follows: config.FollowKeyLog && config.KeyLog != nil}
	d.keys.embedded.Limit = maxFollowedSecrets
	d.tls.Find = d.keys.find
	d.table = tcp.NewTable(tcp.Config{
		MaxConnections: config.MaxConnections,
		MaxWaiting:     config.MaxOutOfOrder, MaxWaitingTotal: config.MaxOutOfOrderTotal,
		Accept: d.newSession, Refused: d.refused, Ignored: d.ignored, LastHeard: d.lastHeard,
	})
	return d
}

// Add takes the next segment. It keeps no reference to s or its payload.
func (d *Decoder) Add(s *capture.Segment) {
	if !s.IsPacket() {
		d.keys.embedded.Add(s.KeyLog)
		if s.Time > d.now {
			d.inputSeen[d.input] = d.now
			d.now, d.linkSeen = s.Time, s.Time
		}
		if d.now != 0 && s.KeyLog == nil {
			d.tick()
		}
		return
	}
	if s.Input != d.input {
		d.inputSeen[d.input], d.input = d.now, s.Input
	}
	d.now = s.Time
	// The packet goes first: after a silence, it may be what a stream has waited for.
	d.table.Add(s)
	for d.connMemory > d.config.MaxConnectionMemory && d.table.DropIdlest() {
		d.counts.limits[limitConnectionMemory]++
	}
	d.enforceStreamLimits()
	if passed := d.now - d.ticked; passed >= tickInterval || passed < -int64(time.Second) {
		d.tick()
	}
}

// lastHeard returns the last time at which an input was known to be capturing.
func (d *Decoder) lastHeard(input int) int64 {
	if input == d.input {
		return d.now
	}
	return max(d.inputSeen[input], d.linkSeen)
}

func (d *Decoder) tick() {
	if d.now < d.ticked { // the clock was set back
		d.advanced = 0
	}
	d.ticked = d.now
	done := min(d.table.Advance(d.now), d.retryKeyless(), d.reportFailures(), d.expireStreams())
	d.enforceStreamLimits()
	d.advanced = max(d.advanced, done)
	d.emit(Event{Kind: Advanced, Time: d.advanced})
}

// Flush ends every connection and exchange, as at the end of the capture.
func (d *Decoder) Flush() { d.table.Flush() }

func (d *Decoder) newConn(c *tcp.Conn, client flow.Side) *Conn {
	d.lastConn++
	return &Conn{ID: d.lastConn, Client: c.Ends[client], Server: c.Ends[client.Peer()], Tap: c.Tap}
}
