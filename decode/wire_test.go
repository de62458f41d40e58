package decode

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"

	"sbiscope/capture"
)

// wire collects the segments of made-up connections. Each takes a tenth of a millisecond.
type wire struct {
	now      int64
	segments []capture.Segment
	dialed   uint32
}

func newWire() *wire { return &wire{now: 1_700_000_000 * int64(time.Second)} }

func (w *wire) wait(d time.Duration) { w.now += int64(d) }

// idle lets time pass on a live link.
func (w *wire) idle(d time.Duration) {
	for end := w.now + int64(d); w.now < end; {
		w.wait(100 * time.Millisecond)
		w.segments = append(w.segments, capture.Segment{Time: w.now})
	}
}

// lose leaves out of the capture what send sends.
func (w *wire) lose(send func()) {
	before := len(w.segments)
	send()
	w.segments = w.segments[:before]
}

// end is one side of a made-up connection. What its Framer writes waits until flush.
type end struct {
	*http2.Framer
	wire    *wire
	peer    *end
	addr    netip.AddrPort
	seq     uint32
	out     bytes.Buffer
	encoded bytes.Buffer
	encoder *hpack.Encoder
}

// pair returns the ends of a connection that has sent nothing.
func (w *wire) pair() (client, server *end) {
	w.dialed++
	client = w.newEnd(netip.AddrPortFrom(netip.AddrFrom4([4]byte{10, 1, byte(w.dialed >> 8), byte(w.dialed)}), 40000), 2*w.dialed)
	server = w.newEnd(netip.MustParseAddrPort("10.2.0.1:7777"), 2*w.dialed+1)
	client.peer, server.peer = server, client
	return client, server
}

func (w *wire) newEnd(addr netip.AddrPort, serial uint32) *end {
	e := &end{wire: w, addr: addr, seq: serial * 0x9E3779B1}
	e.Framer, e.encoder = http2.NewFramer(&e.out, nil), hpack.NewEncoder(&e.encoded)
	e.AllowIllegalWrites = true
	return e
}

func (w *wire) dialTCP() (client, server *end) {
	client, server = w.pair()
	client.handshake()
	return client, server
}

func (w *wire) dial() (client, server *end) {
	client, server = w.dialTCP()
	client.greet()
	return client, server
}

func (e *end) handshake() {
	e.segment(capture.SYN, nil)
	e.peer.segment(capture.SYN|capture.ACK, nil)
	e.ack()
}

func (e *end) greet() {
	e.out.WriteString(http2.ClientPreface)
	e.flush(e.WriteSettings())
	e.peer.flush(e.peer.WriteSettings(), e.peer.WriteSettingsAck())
	e.flush(e.WriteSettingsAck())
}

func (e *end) segment(flags capture.Flags, payload []byte) {
	w := e.wire
	w.wait(100 * time.Microsecond)
	s := capture.Segment{
		Time: w.now, Frame: int64(len(w.segments) + 1), Src: e.addr, Dst: e.peer.addr, Seq: e.seq, Flags: flags, Payload: bytes.Clone(payload),
	}
	if flags&capture.ACK != 0 {
		s.Ack = e.peer.seq
	}
	w.segments = append(w.segments, s)
	if e.seq += uint32(len(payload)); flags&(capture.SYN|capture.FIN) != 0 {
		e.seq++
	}
}

func (e *end) ack()             { e.segment(capture.ACK, nil) }
func (e *end) fin()             { e.segment(capture.FIN|capture.ACK, nil) }
func (e *end) rst()             { e.segment(capture.RST|capture.ACK, nil) }
func (e *end) send(text string) { e.segment(capture.ACK, []byte(text)) }

// flush sends what was written, after a look at the errors of writing it.
func (e *end) flush(errs ...error) {
	if err := errors.Join(errs...); err != nil {
		panic(err)
	}
	for part := range slices.Chunk(e.out.Bytes(), 16<<10) {
		e.segment(capture.ACK, part)
	}
	e.out.Reset()
}

// block encodes names and values in turn.
func (e *end) block(pairs ...string) []byte {
	e.encoded.Reset()
	for pair := range slices.Chunk(pairs, 2) {
		if err := e.encoder.WriteField(hpack.HeaderField{Name: pair[0], Value: pair[1]}); err != nil {
			panic(err)
		}
	}
	return bytes.Clone(e.encoded.Bytes())
}

func (e *end) writeHeaders(stream uint32, endStream bool, pairs ...string) error {
	return e.WriteHeaders(http2.HeadersFrameParam{StreamID: stream, BlockFragment: e.block(pairs...), EndStream: endStream, EndHeaders: true})
}

func (e *end) headers(stream uint32, endStream bool, pairs ...string) {
	e.flush(e.writeHeaders(stream, endStream, pairs...))
}

func (e *end) data(stream uint32, endStream bool, text string) {
	e.flush(e.WriteData(stream, endStream, []byte(text)))
}

func requestFields(method string, more ...string) []string {
	return append([]string{":method", method, ":scheme", "http", ":authority", "udm.example", ":path", "/nudm-sdm/v2/imsi-1/am-data"}, more...)
}

func (e *end) get(stream uint32, more ...string) {
	e.headers(stream, true, requestFields("GET", more...)...)
}

func (e *end) ok(stream uint32, more ...string) {
	e.headers(stream, true, append([]string{":status", "200"}, more...)...)
}

const getText = ":method=GET :scheme=http :authority=udm.example :path=/nudm-sdm/v2/imsi-1/am-data"

// text writes fields as name=value, with ? for what is unknown and ~ before what is inferred.
func text(fields []Field) string {
	var words []string
	for _, f := range fields {
		name, value := f.Name, f.Value
		if f.Marks&NameUnknown != 0 {
			name = "?"
		} else if f.Marks&Inferred != 0 {
			name = "~" + name
		}
		if f.Marks&ValueUnknown != 0 {
			value = "?"
		} else if f.Marks&ValueInferred != 0 {
			value = "~" + value
		}
		words = append(words, name+"="+value)
	}
	return strings.Join(words, " ")
}

// result is what a Decoder reported. It checks the contract of the events as they come.
type result struct {
	t         testing.TB
	exchanges []*Exchange // in the order of their Ended events
	refused   []*Exchange
	failed    []*Exchange
	open      map[*Exchange]bool
	advanced  int64
	overdue   int // whole messages that came after time had advanced past them
	stats     Stats
}

func (r *result) add(e Event) {
	switch x := e.Exchange; e.Kind {
	case Began:
		if r.open[x] {
			r.t.Errorf("stream %d began twice", x.Stream)
		}
		r.open[x] = true
		r.checkTime(x.Request)
	case Ended:
		if !r.open[x] || x.Outcome == "" || (x.Response != nil) != (x.Outcome == Answered) {
			r.t.Errorf("stream %d ended as %q with response %v; it began: %v", x.Stream, x.Outcome, x.Response, r.open[x])
		}
		delete(r.open, x)
		r.exchanges = append(r.exchanges, x)
		r.checkTime(x.Response)
	case Refused:
		r.refused = append(r.refused, x)
	case Failed:
		if slices.ContainsFunc(r.failed[max(len(r.failed)-8, 0):], func(y *Exchange) bool { return y.Conn == x.Conn }) {
			r.t.Errorf("connection %d failed twice", x.Conn.ID)
		}
		r.failed = append(r.failed, x)
	case Advanced:
		r.advanced = e.Time
	}
}

func (r *result) checkTime(m *Message) {
	if m != nil && m.BodySize == 0 && !m.BodyLost && !m.HeadersCut && m.Time < r.advanced {
		r.overdue++
	}
}

func start(t testing.TB, config Config) (*Decoder, *result) {
	r := &result{t: t, open: make(map[*Exchange]bool)}
	return New(config, r.add), r
}

// feed spoils each payload after its use, as a Source does.
func feed(d *Decoder, segments []capture.Segment) {
	var buffer []byte
	for _, s := range segments {
		buffer = append(buffer[:0], s.Payload...)
		s.Payload = buffer
		d.Add(&s)
		clear(buffer)
	}
}

func (r *result) finish(d *Decoder) *result {
	r.t.Helper()
	d.Flush()
	r.stats = d.Stats()
	if len(r.open) != 0 || d.streams.open != 0 || d.streams.held != 0 || d.connMemory != 0 || d.tls.Held != 0 {
		r.t.Errorf("after Flush: %d exchanges and %d streams are open, and %d, %d and %d bytes held",
			len(r.open), d.streams.open, d.streams.held, d.connMemory, d.tls.Held)
	}
	return r
}

func run(t testing.TB, config Config, segments []capture.Segment) *result {
	t.Helper()
	d, r := start(t, config)
	feed(d, segments)
	return r.finish(d)
}

func (w *wire) decode(t testing.TB) *result {
	t.Helper()
	return run(t, Config{}, w.segments)
}

// stream returns the one exchange with a stream ID.
func (r *result) stream(id uint32) *Exchange {
	r.t.Helper()
	found := slices.DeleteFunc(slices.Clone(r.exchanges), func(x *Exchange) bool { return x.Stream != id })
	if len(found) != 1 {
		r.t.Fatalf("%d exchanges on stream %d, want 1:\n%s", len(found), id, r.summary())
	}
	return found[0]
}

// summary writes all that does not depend on how the bytes were cut into packets.
func (r *result) summary() string {
	var lines []string
	for _, x := range r.exchanges {
		line := fmt.Sprint(x.Conn.Client, x.Conn.Server, x.Stream, " ", x.Outcome)
		for _, m := range []*Message{x.Request, x.Response} {
			if m != nil {
				line += fmt.Sprintf(" {%s|%q|%s|%v}", text(m.Headers), m.Body, text(m.Trailers), m.BodyLost || m.HeadersCut)
			}
		}
		lines = append(lines, line)
	}
	slices.Sort(lines)
	return strings.Join(lines, "\n")
}

func (r *result) wantWarning(part string) {
	r.t.Helper()
	if !slices.ContainsFunc(r.stats.Warnings, func(w string) bool { return strings.Contains(w, part) }) {
		r.t.Errorf("no warning has %q: %q", part, r.stats.Warnings)
	}
}

func same[T comparable](t testing.TB, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s:\n got %.2000v\nwant %.2000v", what, fmt.Sprint(got), fmt.Sprint(want))
	}
}

// split cuts each payload into parts of at most size bytes.
func split(segments []capture.Segment, size int) (out []capture.Segment) {
	for _, s := range segments {
		for len(s.Payload) > size {
			out = append(out, slice(s, 0, size))
			s = slice(s, size, len(s.Payload))
		}
		out = append(out, s)
	}
	return out
}

func slice(s capture.Segment, from, to int) capture.Segment {
	if to < len(s.Payload) {
		s.Flags &^= capture.FIN
	}
	s.Seq, s.Payload = s.Seq+uint32(from), s.Payload[from:to]
	return s
}

func load(t testing.TB, path string) (segments []capture.Segment) {
	t.Helper()
	src, err := capture.Open([]string{path}, capture.Config{})
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = src.Close() }()
	for {
		var s capture.Segment
		if err := src.Read(&s); errors.Is(err, io.EOF) {
			return segments
		} else if err != nil {
			t.Fatal(err)
		}
		s.Payload = bytes.Clone(s.Payload)
		segments = append(segments, s)
	}
}

func (r *result) keep(wanted func(*Exchange) bool) {
	r.exchanges = slices.DeleteFunc(r.exchanges, func(x *Exchange) bool { return !wanted(x) })
}

func otherPort(a netip.AddrPort) netip.AddrPort { return netip.AddrPortFrom(a.Addr(), a.Port()+1) }
