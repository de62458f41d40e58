package decode

import (
	"bytes"
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"
	"time"

	"golang.org/x/net/http2"

	"sbiscope/capture"
)

var seeds = flag.Int("seeds", 1500, "how many random captures to damage")

func TestLateStart(t *testing.T) {
	w := newWire()
	client, server := w.pair()
	send := func(stream uint32, n string) {
		client.get(stream,
			"3gpp-sbi-max-forward-hops", n+"; nodetype=scp", "3gpp-sbi-target-apiroot", "http://udm"+n, "x-vendor", "v"+n, "accept", "*/*")
		server.headers(stream, true, ":status", "201", "server", "UDM-"+n)
	}
	w.lose(func() { client.greet(); send(1, "1") })
	send(3, "2")
	send(5, "2")
	for _, size := range []int{1000, 23, 1} {
		r := run(t, Config{}, split(w.segments, size))
		first, second := r.stream(3), r.stream(5)
		const want = ":method=GET :scheme=http ?=? ?=? ~3gpp-sbi-max-forward-hops=2; nodetype=scp ~3gpp-sbi-target-apiroot=http://udm2 ?=v2 ?=?"
		same(t, "request", text(first.Request.Headers), want)
		same(t, "the same request from the table", text(second.Request.Headers), want)
		same(t, "response", text(first.Response.Headers), "~:status=? server=UDM-2")
		same(t, "client", first.Conn.Client, client.addr)
		same(t, "late connections", r.stats.LateConnections, 1)

		entries := make(map[uint32]bool)
		for i, f := range first.Request.Headers {
			same(t, "entry of the same field", second.Request.Headers[i].Entry, f.Entry)
			same(t, "has an entry", f.Entry != 0, i >= 2)
			entries[f.Entry] = true
		}
		same(t, "different entries", len(entries), 7)
	}
}

// TestTableAcrossAHole loses one packet of the client, between requests on the streams 1 and next.
func TestTableAcrossAHole(t *testing.T) {
	const body = "0123456789012345678901234567890123456789"
	const guessed = ":method=GET :scheme=http ~:authority=~udm.example ~:path=~/nudm-sdm/v2/imsi-1/am-data"
	post := func(client *end) { client.headers(1, false, requestFields("POST", "content-length", "40")...) }
	for name, c := range map[string]struct {
		before, lost func(client *end)
		next         uint32
		want         string
	}{
		"a control frame": {func(c *end) { c.get(1) }, func(c *end) { c.flush(c.WriteWindowUpdate(0, 1)) }, 3, getText},
		"a whole body":    {post, func(c *end) { c.data(1, true, body) }, 3, getText},
		"the inside of a frame": {func(c *end) {
			c.headers(1, false, requestFields("POST")...)
			c.send("\x00\x00\x28\x00\x01\x00\x00\x00\x01")
		}, func(c *end) { c.send(body) }, 3, getText},
		"room for trailers": {func(c *end) { c.headers(1, false, requestFields("POST")...) }, func(c *end) { c.data(1, true, body) }, 3, guessed},
		"a request":         {func(c *end) { c.get(1) }, func(c *end) { c.get(3, "x-a", "1", "x-b", "2") }, 5, guessed},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWire()
			client, server := w.dial()
			c.before(client)
			w.lose(func() { c.lost(client) })
			client.get(c.next)
			server.ok(c.next)
			r := w.decode(t)
			same(t, "request", text(r.stream(c.next).Request.Headers), c.want)
			same(t, "holes", r.stats.Holes, 1)
		})
	}
}

func TestServersTableAcrossALostBody(t *testing.T) {
	w := newWire()
	client, server := w.dial()
	client.get(1)
	server.headers(1, false, ":status", "201", "server", "UDM-1", "content-length", "20")
	w.lose(func() { server.data(1, true, "01234567890123456789") })
	server.flush(server.WritePing(false, [8]byte{}))
	client.get(3)
	server.headers(3, true, ":status", "201", "server", "UDM-1")
	r := w.decode(t)
	same(t, "response", text(r.stream(3).Response.Headers), ":status=201 server=UDM-1")
	same(t, "body lost", r.stream(1).Response.BodyLost, true)
}

func TestFilteredExportShowsNoWrongField(t *testing.T) {
	w := newWire()
	client, server := w.pair()
	server.seq = client.seq
	client.get(1, "x-a", "1")
	seq := client.seq
	w.lose(func() { client.get(3, "x-b", "2") })
	client.seq = seq // the export has no hole in its numbers
	client.get(5, "x-b", "2")
	for _, f := range w.decode(t).stream(5).Request.Headers[2:] {
		same(t, "marked", f.Marks != 0, true)
	}
}

// score compares what was made of a damaged capture with the whole one.
type score struct {
	total, read, inferred, inferredWrongly int
}

func (s *score) recovered() float64 { return float64(s.read+s.inferred) / float64(s.total) }

func (s *score) add(t *testing.T, label string, got, want *result, since int64) {
	t.Helper()
	key := func(x *Exchange) string { return fmt.Sprint(x.Conn.Client, x.Conn.Server, x.Stream) }
	truth := make(map[string]*Exchange)
	for _, x := range want.exchanges {
		truth[key(x)] = x
		for _, m := range []*Message{x.Request, x.Response} {
			if m != nil && m.Time >= since {
				s.total += len(m.Headers)
			}
		}
	}
	for _, x := range got.exchanges {
		where, sent := label+", "+key(x), truth[key(x)]
		if sent == nil {
			t.Errorf("%s: no such exchange was sent", where)
			continue
		}
		if x.Outcome != Unseen && (x.Outcome == Answered) != (sent.Outcome == Answered) {
			t.Errorf("%s: %s, in truth %s", where, x.Outcome, sent.Outcome)
			continue
		}
		s.addMessage(t, where, x.Request, sent.Request)
		s.addMessage(t, where, x.Response, sent.Response)
	}
}

func (s *score) addMessage(t *testing.T, where string, got, want *Message) {
	t.Helper()
	if got == nil {
		return
	}
	if !bytes.HasPrefix(want.Body, got.Body) || !got.BodyLost && len(got.Body) != len(want.Body) {
		t.Errorf("%s: body %.20q, lost %v; want %.20q", where, got.Body, got.BodyLost, want.Body)
	}
	if len(got.Headers) > len(want.Headers) || !got.HeadersCut && len(got.Headers) != len(want.Headers) || len(got.Trailers) > len(want.Trailers) {
		t.Errorf("%s: fields %s | %s; want %s | %s", where, text(got.Headers), text(got.Trailers), text(want.Headers), text(want.Trailers))
		return
	}
	sent := slices.Concat(want.Headers[:len(got.Headers)], want.Trailers)
	for i, f := range slices.Concat(got.Headers, got.Trailers) {
		badName := f.Marks&NameUnknown == 0 && f.Name != sent[i].Name
		badValue := f.Marks&ValueUnknown == 0 && f.Value != sent[i].Value
		switch {
		case badName && f.Marks&Inferred == 0, badValue && f.Marks&ValueInferred == 0:
			t.Errorf("%s: unmarked field %+v, want %+v", where, f, sent[i])
			return
		case badName || badValue:
			s.inferredWrongly++
		case i >= len(got.Headers):
		case f.Marks == 0:
			s.read++
		case f.Marks&(NameUnknown|ValueUnknown) == 0:
			s.inferred++
		}
	}
}

func drop(segments []capture.Segment, dice *rand.Rand, share float64) []capture.Segment {
	return without(func(capture.Segment) bool { return dice.Float64() < share })(segments)
}

func TestRecoveryOnRealEncoders(t *testing.T) {
	for encoder, least := range map[string]struct{ late, loss float64 }{"nghttp2": {0.76, 0.97}, "go": {0.92, 0.97}} {
		t.Run(encoder, func(t *testing.T) {
			whole := load(t, "testdata/long-lived-"+encoder+".pcap.gz")
			want := run(t, Config{}, whole)
			var late, loss score
			for seed := range uint64(30) {
				dice, label := rand.New(rand.NewPCG(seed, 0)), fmt.Sprint("seed ", seed)
				rest := whole[len(whole)/10+dice.IntN(len(whole)/2):]
				late.add(t, label, run(t, Config{}, rest), want, rest[0].Time)
				loss.add(t, label, run(t, Config{}, drop(whole, dice, 0.01)), want, 0)
			}
			t.Logf("late start: %.1f%% %+v; 1%% loss: %.1f%% %+v", 100*late.recovered(), late, 100*loss.recovered(), loss)
			same(t, "recovered after a late start", late.recovered() >= least.late, true)
			same(t, "recovered under loss", loss.recovered() >= least.loss, true)
			same(t, "at most 1 in 1,000 inferred wrongly", 1000*(late.inferredWrongly+loss.inferredWrongly) <= late.inferred+loss.inferred, true)
		})
	}
}

// chatter writes random, interleaved streams that use all that can change a table.
type chatter struct {
	dice *rand.Rand
	ends [2]*end
	// steps holds what each open stream has yet to send.
	steps                          [][]func()
	trailers, informational, sized bool
}

func (c *chatter) fields(names ...string) (pairs []string) {
	for _, name := range names {
		if c.dice.IntN(4) > 0 {
			pairs = append(pairs, name, name[2:]+strconv.Itoa(c.dice.IntN(1<<c.dice.IntN(8))))
		}
	}
	return pairs
}

func (c *chatter) body() (body []byte) {
	for range c.dice.IntN(2) * c.dice.IntN(300) {
		body = append(body, byte(c.dice.Uint32()>>c.dice.IntN(64))) // binary, with many zeros
	}
	return body
}

// message returns the steps that send one message.
func (c *chatter) message(from *end, stream uint32, pairs []string) (steps []func()) {
	body, trailers := c.body(), c.trailers && c.dice.IntN(3) == 0
	if c.sized {
		pairs = append(pairs, "content-length", strconv.Itoa(len(body)))
	}
	steps = append(steps, func() {
		block := from.block(pairs...)
		first := len(block) - c.dice.IntN(4)/3*c.dice.IntN(len(block))
		c.check(from.WriteHeaders(http2.HeadersFrameParam{
			StreamID: stream, BlockFragment: block[:first], EndHeaders: first == len(block), EndStream: len(body) == 0 && !trailers,
		}))
		if first < len(block) {
			c.check(from.WriteContinuation(stream, true, block[first:]))
		}
	})
	for rest := body; len(rest) > 0; {
		part := rest[:min(len(rest), 1+c.dice.IntN(400))]
		rest = rest[len(part):]
		last := len(rest) == 0 && !trailers
		steps = append(steps, func() { c.check(from.WriteData(stream, last, part)) })
	}
	if trailers {
		steps = append(steps, func() { c.check(from.writeHeaders(stream, true, append(c.fields("x-sum"), "x-end", "1")...)) })
	}
	return append(steps, func() { from.flush() })
}

func (c *chatter) check(err error) {
	if err != nil {
		panic(err)
	}
}

func (c *chatter) open(stream uint32) {
	client, server := c.ends[0], c.ends[1]
	steps := c.message(client, stream, requestFields("POST", c.fields("x-alpha", "x-beta", "user-agent", "x-gamma")...))
	steps[0]() // streams open in order
	steps = steps[1:]
	if c.informational && c.dice.IntN(4) == 0 {
		steps = append(steps, func() {
			c.check(server.writeHeaders(stream, false, append([]string{":status", "103"}, c.fields("x-hint")...)...))
		})
	}
	if c.dice.IntN(20) == 0 {
		steps = append(steps, func() { server.flush(server.WriteRSTStream(stream, http2.ErrCodeInternal)) })
	} else {
		status := []string{":status", []string{"200", "201", "503"}[c.dice.IntN(3)]}
		steps = append(steps, c.message(server, stream, append(status, c.fields("server", "x-delta")...))...)
	}
	c.steps = append(c.steps, steps)
}

func chat(w *wire, dice *rand.Rand) {
	client, server := w.dial()
	c := chatter{dice: dice, ends: [2]*end{client, server}, trailers: dice.IntN(2) == 0, informational: dice.IntN(4) == 0, sized: dice.IntN(2) == 0}
	width := 1 + dice.IntN(2)*dice.IntN(8)
	for next := uint32(1); next < 80 || len(c.steps) > 0; {
		if next < 80 && len(c.steps) < width {
			c.open(next)
			next += 2
		}
		i := dice.IntN(len(c.steps))
		c.steps[i][0]()
		if c.steps[i] = c.steps[i][1:]; len(c.steps[i]) == 0 {
			c.steps = slices.Delete(c.steps, i, i+1)
		}
		switch side := c.ends[dice.IntN(2)]; dice.IntN(40) {
		case 0:
			side.encoder.SetMaxDynamicTableSize(uint32(dice.IntN(4097)))
		case 1, 2:
			side.flush(side.WriteWindowUpdate(0, 100))
		case 3:
			w.wait(time.Duration(dice.IntN(300)) * time.Millisecond)
		case 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16, 17, 18, 19:
			side.flush()
		}
	}
	client.fin()
	server.fin()
}

// TestNoUnmarkedFieldIsWrong cuts and drops at random. It also holds bodies and outcomes to the truth.
func TestNoUnmarkedFieldIsWrong(t *testing.T) {
	var s score
	for seed := range uint64(*seeds) {
		dice, w := rand.New(rand.NewPCG(seed, 1)), newWire()
		chat(w, dice)
		want := w.decode(t)
		var whole score
		if whole.add(t, "whole", want, want, 0); len(want.exchanges) != 40 || whole.read != whole.total {
			t.Fatalf("seed %d: the whole capture gives %d exchanges and %+v", seed, len(want.exchanges), whole)
		}
		damaged := split(w.segments, 10<<dice.IntN(8))
		damaged = drop(damaged[dice.IntN(2)*dice.IntN(len(damaged)):], dice, 0.1*dice.Float64()*dice.Float64())
		if dice.IntN(8) == 0 {
			damaged = without(func(s capture.Segment) bool { return fromClient(s) == (seed%2 == 0) })(damaged)
		}
		s.add(t, fmt.Sprint("seed ", seed), run(t, Config{}, damaged), want, 0)
	}
	t.Logf("%.1f%% recovered: %+v", 100*s.recovered(), s)
	same(t, "at least a third is read", 3*s.read > s.total, true)
	same(t, "at most 1 in 100 inferred wrongly", 100*s.inferredWrongly <= s.inferred, true)
}
