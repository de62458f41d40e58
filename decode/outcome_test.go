package decode

import (
	"testing"
	"time"

	"golang.org/x/net/http2"
)

// TestOutcomes goes on from a request on stream 3. Each outcome that blames a silence has a near miss.
func TestOutcomes(t *testing.T) {
	const long = 2 * time.Minute
	lostResponse := func(w *wire, server *end) { w.lose(func() { server.ok(3) }) }
	for name, c := range map[string]struct {
		then func(w *wire, client, server *end)
		want Outcome
		code http2.ErrCode
	}{
		"capture ends": {then: func(*wire, *end, *end) {}, want: Unseen},
		"reset": {func(_ *wire, _, server *end) {
			server.flush(server.WriteRSTStream(3, http2.ErrCodeRefusedStream))
		}, Reset, http2.ErrCodeRefusedStream},
		"reset after a lost response": {func(w *wire, _, server *end) {
			lostResponse(w, server)
			server.flush(server.WriteRSTStream(3, http2.ErrCodeNo))
		}, Unseen, 0},
		"excluded by GOAWAY": {func(_ *wire, _, server *end) {
			server.flush(server.WriteGoAway(1, http2.ErrCodeEnhanceYourCalm, []byte("why")))
		}, Reset, http2.ErrCodeEnhanceYourCalm},
		"answered after GOAWAY": {func(_ *wire, _, server *end) {
			server.flush(server.WriteGoAway(3, http2.ErrCodeNo, nil))
			server.ok(3)
		}, Answered, 0},
		"closed after GOAWAY": {func(_ *wire, _, server *end) {
			server.flush(server.WriteGoAway(3, http2.ErrCodeInternal, nil))
			server.fin()
		}, Closed, http2.ErrCodeInternal},
		"cancelled": {func(_ *wire, client, _ *end) {
			client.flush(client.WriteRSTStream(3, http2.ErrCodeCancel))
		}, Cancelled, http2.ErrCodeCancel},
		"response crosses the cancel": {func(_ *wire, client, server *end) {
			client.flush(client.WriteRSTStream(3, http2.ErrCodeCancel))
			server.ok(3)
		}, Answered, 0},
		"cancelled after a lost response": {func(w *wire, client, server *end) {
			lostResponse(w, server)
			client.flush(client.WriteRSTStream(3, http2.ErrCodeCancel))
		}, Unseen, 0},
		"server closes": {func(_ *wire, _, server *end) { server.fin() }, Closed, 0},
		"server aborts": {func(_ *wire, _, server *end) { server.rst() }, Closed, 0},
		"client aborts": {func(_ *wire, client, _ *end) { client.rst() }, Closed, 0},
		"answered after the client's FIN": {func(_ *wire, client, server *end) {
			client.fin()
			server.ok(3)
		}, Answered, 0},
		"closed after a lost response": {func(w *wire, _, server *end) {
			lostResponse(w, server)
			server.fin()
		}, Unseen, 0},
		"aborted after a lost response": {func(w *wire, client, server *end) {
			lostResponse(w, server)
			client.rst()
		}, Unseen, 0},
		"timed out": {func(w *wire, _, server *end) {
			server.ack()
			w.idle(long)
		}, TimedOut, 0},
		"slow": {func(w *wire, _, server *end) {
			w.idle(50 * time.Second)
			server.ok(3)
		}, Answered, 0},
		"only the client's ACK shows a response": {func(w *wire, client, server *end) {
			lostResponse(w, server)
			client.ack()
			w.idle(long)
		}, Unseen, 0},
		"only a hole shows a response": {func(w *wire, _, server *end) {
			lostResponse(w, server)
			server.flush(server.WritePing(false, [8]byte{}))
			w.idle(long)
		}, Unseen, 0},
		"only the body of a response": {func(w *wire, _, server *end) {
			w.lose(func() { server.headers(3, false, ":status", "200") })
			server.data(3, true, "{}")
		}, Unseen, 0},
		"only the trailers of a response": {func(w *wire, _, server *end) {
			w.lose(func() { server.headers(3, false, ":status", "200") })
			server.headers(3, true, "grpc-status", "0")
		}, Unseen, 0},
		"its input ends before the others": {func(w *wire, _, _ *end) {
			other := len(w.segments)
			w.wait(long)
			w.dial()
			for i := range w.segments[other:] {
				w.segments[other+i].Input = 1
			}
		}, Unseen, 0},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWire()
			client, server := w.dial()
			client.get(3)
			c.then(w, client, server)
			x := w.decode(t).stream(3)
			same(t, "outcome", x.Outcome, c.want)
			same(t, "code", http2.ErrCode(x.ErrCode), c.code)
			same(t, "ends after it began", x.EndTime >= x.Request.Time, true)
		})
	}
}

func TestEarlyResponseWaitsForTheRequestsBody(t *testing.T) {
	w := newWire()
	client, server := w.dial()
	client.headers(1, false, requestFields("POST")...)
	server.headers(1, true, ":status", "400")
	client.data(1, true, "{}")
	m := w.decode(t).stream(1).Request
	same(t, "body", [2]any{string(m.Body), m.BodyLost}, [2]any{"{}", false})
}

func TestLostEndsAreReportedSoon(t *testing.T) {
	w := newWire()
	client, server := w.dial()
	client.headers(1, false, requestFields("POST")...)
	w.lose(func() { client.data(1, true, "{}") })
	server.headers(1, false, ":status", "200")
	w.lose(func() { server.data(1, true, "{}") })
	client.ack()
	w.idle(1500 * time.Millisecond)
	d, r := start(t, Config{})
	feed(d, w.segments)
	x := r.stream(1)
	same(t, "bodies lost", [2]bool{x.Request.BodyLost, x.Response.BodyLost}, [2]bool{true, true})
}

func TestSlowBodiesStayWhole(t *testing.T) {
	w := newWire()
	client, server := w.dial()
	client.headers(1, false, requestFields("POST")...)
	w.idle(3 * time.Second)
	client.data(1, true, "asked")
	server.headers(1, false, ":status", "200")
	w.idle(3 * time.Second)
	server.data(1, true, "told")
	x := w.decode(t).stream(1)
	same(t, "bodies", string(x.Request.Body)+" "+string(x.Response.Body), "asked told")
	same(t, "lost", x.Request.BodyLost || x.Response.BodyLost, false)
}
