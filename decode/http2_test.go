package decode

import (
	"bytes"
	"compress/gzip"
	"encoding/binary"
	"math/rand/v2"
	"net/netip"
	"strings"
	"testing"

	"golang.org/x/net/http2"

	"sbiscope/capture"
)

// everyFrame writes one connection that uses all the ways to frame a message.
func everyFrame(w *wire) {
	client, server := w.dial()
	block := client.block(requestFields("POST", "x-long", strings.Repeat("v", 40))...)
	client.flush(
		client.WritePriority(1, http2.PriorityParam{Weight: 3}),
		client.WriteHeaders(http2.HeadersFrameParam{StreamID: 1, BlockFragment: block[:5], PadLength: 7, Priority: http2.PriorityParam{Weight: 9}}),
		client.WriteContinuation(1, false, block[5:9]),
		client.WriteContinuation(1, false, nil),
		client.WriteContinuation(1, true, block[9:]),
		client.WriteDataPadded(1, false, []byte("one "), make([]byte, 20)),
		client.WriteRawFrame(0x10, 0xFF, 0, []byte("an extension")),
		client.WritePing(false, [8]byte{}),
		client.WriteDataPadded(1, false, nil, make([]byte, 3)),
		client.WriteData(1, false, []byte("two")),
		client.writeHeaders(1, true, "x-sum", "7"),
	)
	server.encoder.SetMaxDynamicTableSize(100)
	server.headers(1, false, ":status", "100")
	server.headers(1, false, ":status", "103", "link", "</a>")
	server.flush(server.WritePushPromise(http2.PushPromiseParam{
		StreamID: 1, PromiseID: 2, BlockFragment: server.block(requestFields("GET")...), EndHeaders: true, PadLength: 2,
	}))
	server.headers(1, false, ":status", "201", "x-a", "b")
	server.headers(2, false, ":status", "201", "x-a", "b")
	server.flush(server.WriteData(2, true, []byte("pushed")), server.WriteData(1, false, []byte("made")), server.WriteWindowUpdate(0, 9))
	server.headers(1, true, "x-a", "c")
	client.get(3, "x-long", strings.Repeat("v", 40))
	server.ok(3)
	client.fin()
	server.fin()
}

func TestEveryFrame(t *testing.T) {
	w := newWire()
	everyFrame(w)
	r := w.decode(t)
	x := r.stream(1)
	same(t, "request", text(x.Request.Headers), strings.Replace(getText, "GET", "POST", 1)+" x-long="+strings.Repeat("v", 40))
	same(t, "request body", string(x.Request.Body)+"|"+text(x.Request.Trailers), "one two|x-sum=7")
	same(t, "response", text(x.Response.Headers)+"|"+string(x.Response.Body)+"|"+text(x.Response.Trailers), ":status=201 x-a=b|made|x-a=c")
	same(t, "frames", [3]int64{x.Request.Frame, x.Response.Frame, x.EndFrame}, [3]int64{7, 11, 14})
	same(t, "ends", x.Conn.Client.String()+" "+x.Conn.Server.String(), "10.1.0.1:40000 10.2.0.1:7777")
	same(t, "push", text(r.stream(2).Request.Headers)+"|"+string(r.stream(2).Response.Body), getText+"|pushed")
	same(t, "indexed request", text(r.stream(3).Request.Headers), getText+" x-long="+strings.Repeat("v", 40))
	same(t, "warnings", len(r.stats.Warnings), 0)

	for size := 1; size < 40; size++ {
		same(t, "in small segments", run(t, Config{}, split(w.segments, size)).summary(), r.summary())
	}
}

func TestFoundByContent(t *testing.T) {
	for name, open := range map[string]func(w *wire) (client, server *end){
		"no preface":   (*wire).dialTCP,
		"no handshake": (*wire).pair,
		"server speaks first": func(w *wire) (client, server *end) {
			client, server = w.pair()
			server.flush(server.WriteSettings())
			client.greet()
			return client, server
		},
		"PROXY protocol": func(w *wire) (client, server *end) {
			client, server = w.dialTCP()
			client.out.WriteString("PROXY TCP4 192.0.2.1 192.0.2.2 1000 2000\r\n")
			client.greet()
			return client, server
		},
		"CONNECT tunnel": func(w *wire) (client, server *end) {
			client, server = w.dialTCP()
			client.send("CONNECT udm.example:80 HTTP/1.1\r\n\r\n")
			server.send("HTTP/1.1 200 OK\r\n\r\n")
			client.greet()
			return client, server
		},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWire()
			client, server := open(w)
			client.get(1)
			server.ok(1)
			r := w.decode(t)
			same(t, "request", text(r.stream(1).Request.Headers), getText)
			same(t, "client", r.stream(1).Conn.Client, client.addr)
			same(t, "outcome", r.stream(1).Outcome, Answered)
			same(t, "connections", [2]int{int(r.stats.HTTP2Connections), len(r.stats.OtherConnections)}, [2]int{1, 0})
		})
	}
}

func TestUpgrade(t *testing.T) {
	w := newWire()
	client, server := w.dialTCP()
	client.send("POST /nudm-sdm/v2/x HTTP/1.1\r\nHost: udm.example\r\nUpgrade: h2c\r\nContent-Length: 2\r\n\r\n{}")
	server.out.WriteString("HTTP/1.1 101 Switching Protocols\r\nUpgrade: h2c\r\n\r\n")
	server.flush(server.WriteSettings(), server.writeHeaders(1, false, ":status", "200", "x-a", "b"))
	client.greet()
	server.data(1, true, "first")
	client.get(3)
	server.ok(3, "x-a", "b")
	for _, size := range []int{1, 7, 1000} {
		r := run(t, Config{}, split(w.segments, size))
		x := r.stream(1)
		same(t, "request", text(x.Request.Headers), ":method=POST ~:scheme=~http :path=/nudm-sdm/v2/x :authority=udm.example upgrade=h2c content-length=2")
		same(t, "bodies", string(x.Request.Body)+string(x.Response.Body), "{}first")
		same(t, "second response", text(r.stream(3).Response.Headers), ":status=200 x-a=b")
		same(t, "one connection", r.stream(3).Conn, x.Conn)
		same(t, "warnings", len(r.stats.Warnings), 0)
	}
}

func TestHTTP1IsCounted(t *testing.T) {
	w := newWire()
	client, server := w.dialTCP()
	client.send("PUT /nnrf-nfm/v1/nf-instances/1 HTTP/1.1\r\nContent-Length: 2\r\n\r\n{}")
	server.send("HTTP/1.1 204 No Content\r\n\r\n")
	client.send("POST /oauth2/token HTTP/1.1\r\n\r\nGET /metrics HTTP/1.1\r\n\r\n")
	for _, size := range []int{1, 1000} {
		r := run(t, Config{}, split(w.segments, size))
		same(t, "requests", r.stats.HTTP1Requests, 2)
		r.wantWarning("2 SBI requests over HTTP/1.1 not decoded, the first to 10.2.0.1:7777")
	}
}

func TestOtherProtocolsAreNoHTTP2(t *testing.T) {
	w := newWire()
	ssh, _ := w.dialTCP()
	ssh.send("SSH-2.0-OpenSSH_9.2\r\n")
	dice := rand.New(rand.NewPCG(1, 1))
	for range 400 { // little-endian numbers and zeros, as in a database's protocol
		client, _ := w.pair()
		for range 100 {
			var payload []byte
			for range 3 + dice.IntN(60) {
				payload = binary.LittleEndian.AppendUint32(payload, dice.Uint32()>>dice.IntN(33))
			}
			client.segment(capture.ACK, payload)
		}
	}
	r := w.decode(t)
	same(t, "exchanges", len(r.exchanges), 0)
	same(t, "SSH", r.stats.OtherConnections["SSH"], 1)
	same(t, "HTTP/2 connections", r.stats.HTTP2Connections, 0)
}

func gzipped(t testing.TB, content string) string {
	var out bytes.Buffer
	z := gzip.NewWriter(&out)
	if _, err := z.Write([]byte(content)); err != nil || z.Close() != nil {
		t.Fatal("gzip failed")
	}
	return out.String()
}

func TestGzipBodies(t *testing.T) {
	const content = `{"cause":"MSG_LOOP_DETECTED"}`
	packed := gzipped(t, content)
	for name, c := range map[string]struct{ coding, sent, want, warning string }{
		"declared":      {"gzip", packed, content, ""},
		"a file":        {"identity", packed, packed, ""},
		"not really":    {"gzip", content, content, ""},
		"bad checksum":  {"gzip", packed[:len(packed)-8] + "12345678", packed[:len(packed)-8] + "12345678", "invalid gzip"},
		"in upper case": {"GZIP", packed, content, ""},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWire()
			client, server := w.dial()
			client.get(1)
			server.headers(1, false, ":status", "400", "content-encoding", c.coding)
			server.data(1, true, c.sent)
			r := w.decode(t)
			same(t, "body", string(r.stream(1).Response.Body), c.want)
			same(t, "size on the wire", r.stream(1).Response.BodySize, int64(len(c.sent)))
			if c.warning != "" {
				r.wantWarning(c.warning)
			}
		})
	}
}

func TestDamageStaysInItsConnection(t *testing.T) {
	w := newWire()
	everyFrame(w)
	want := w.decode(t).summary()
	dice := rand.New(rand.NewPCG(2, 2))
	for range 300 {
		var mixed []capture.Segment
		for _, s := range w.segments {
			bad := s
			bad.Src, bad.Dst = otherPort(s.Src), otherPort(s.Dst)
			bad.Seq, bad.Ack, bad.Payload = s.Seq+1<<30, s.Ack+1<<30, bytes.Clone(s.Payload)
			if len(bad.Payload) > 0 && dice.IntN(3) == 0 {
				bad.Payload[dice.IntN(len(bad.Payload))] = byte(dice.Uint32())
			}
			mixed = append(mixed, bad, s)
		}
		r := run(t, Config{}, mixed)
		r.keep(func(x *Exchange) bool { return x.Conn.Client.Port() == 40000 })
		same(t, "the sound connection", r.summary(), want)
	}
}

func TestGoesOnAfterBytesThatAreNoFrame(t *testing.T) {
	w := newWire()
	client, server := w.dial()
	client.get(1)
	client.send("this is no frame, and neither is this")
	client.get(3, "x-new", "1")
	client.flush(client.WriteHeaders(http2.HeadersFrameParam{StreamID: 5, BlockFragment: []byte{0x82, 0x80}, EndStream: true, EndHeaders: true}))
	server.ok(3)
	r := w.decode(t)
	same(t, "outcome", r.stream(3).Outcome, Answered)
	same(t, "new field", r.stream(3).Request.Headers[4], Field{Name: "x-new", Value: "1"})
	same(t, "old field is marked", r.stream(3).Request.Headers[2].Marks != 0, true)
}

func TestInvalidHPACK(t *testing.T) {
	w := newWire()
	client, _ := w.dial()
	client.flush(client.WriteHeaders(http2.HeadersFrameParam{StreamID: 1, BlockFragment: []byte{0x82, 0x80, 0x86}, EndStream: true, EndHeaders: true}))
	r := w.decode(t)
	same(t, "fields before the fault", text(r.stream(1).Request.Headers), ":method=GET")
	same(t, "cut", r.stream(1).Request.HeadersCut, true)
	r.wantWarning("1 header block with invalid HPACK")
}

func TestLateStartInALongBody(t *testing.T) {
	w := newWire()
	client, server := w.pair()
	for range 500 {
		client.send(strings.Repeat("body", 300))
	}
	client.get(9)
	server.ok(9)
	same(t, "request", text(w.decode(t).stream(9).Request.Headers), getText)
}

func TestAWrongGuessOfTheClientIsCorrected(t *testing.T) {
	w := newWire()
	client, server := w.pair()
	client.addr = netip.AddrPortFrom(client.addr.Addr(), 80)
	server.addr = netip.AddrPortFrom(server.addr.Addr(), 50000)
	w.lose(func() { server.headers(1, true, ":status", "201") })
	server.headers(3, true, ":status", "201", "server", "UDM-1")
	client.get(5)
	server.ok(5)
	x := w.decode(t).stream(5)
	same(t, "exchange", [2]any{x.Conn.Client, x.Outcome}, [2]any{client.addr, Answered})
}
