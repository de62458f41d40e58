package decode

import (
	"fmt"
	"math"
	"testing"
	"time"

	"golang.org/x/net/http2"
)

// TestGoAwayOfAnExchange looks at stream 3, before Flush, of a connection whose stream 1 was answered.
func TestGoAwayOfAnExchange(t *testing.T) {
	goAway := func(e *end, last uint32) { e.flush(e.WriteGoAway(last, http2.ErrCodeNo, nil)) }
	for name, c := range map[string]struct {
		then func(w *wire, client, server *end)
		want string
	}{
		"sent before it": {func(_ *wire, client, server *end) {
			client.get(3)
			goAway(server, 1)
		}, "reset crossed"},
		"captured after it, and does not acknowledge it": {func(w *wire, client, server *end) {
			before := server.seq
			goAway(server, 1)
			w.wait(time.Second)
			server.seq = before
			client.get(3)
		}, "reset crossed"},
		"sent before the client could read it": {func(_ *wire, client, server *end) {
			goAway(server, 1)
			client.get(3)
		}, "reset crossed"},
		"sent after it": {func(w *wire, client, server *end) {
			goAway(server, 1)
			w.wait(time.Second)
			client.get(3)
		}, "reset late"},
		"sent after it, just as it is repeated": {func(w *wire, client, server *end) {
			goAway(server, 1)
			w.wait(time.Second)
			goAway(server, 1)
			client.get(3)
		}, "reset late"},
		"sent between the notice and the last": {func(_ *wire, client, server *end) {
			goAway(server, math.MaxInt32)
			client.get(3)
			goAway(server, 1)
		}, "reset crossed"},
		"closed after it": {func(_ *wire, client, server *end) {
			client.get(3)
			goAway(server, 3)
			server.fin()
		}, "closed crossed"},
		"closed after the client's": {func(_ *wire, client, server *end) {
			client.get(3)
			goAway(client, 0)
			server.fin()
		}, "closed by the client"},
		"RST_STREAM after it": {func(_ *wire, client, server *end) {
			client.get(3)
			goAway(server, 3)
			server.flush(server.WriteRSTStream(3, http2.ErrCodeNo))
		}, "reset without"},
		"answered after it": {func(_ *wire, client, server *end) {
			client.get(3)
			goAway(server, 3)
			server.ok(3)
		}, "answered without"},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWire()
			client, server := w.dial()
			client.get(1)
			server.ok(1)
			c.then(w, client, server)
			d, r := start(t, Config{})
			feed(d, w.segments)
			x := r.stream(3)
			got := "without"
			if g := x.GoAway; g != nil {
				got = map[[3]bool]string{
					{true, false, false}: "crossed", {false, true, false}: "late", {false, false, true}: "by the client",
				}[[3]bool{g.Crossed, g.Late, g.ByClient}]
				same(t, "time of the GOAWAY's frame", w.segments[g.Frame-1].Time, g.Time)
			}
			same(t, "end", fmt.Sprint(x.Outcome, " ", got), c.want)
			same(t, "ends after it began", x.EndTime >= x.Request.Time, true)
		})
	}
}

func TestAnExcludedRequestKeepsItsBody(t *testing.T) {
	w := newWire()
	client, server := w.dial()
	client.headers(1, false, requestFields("POST")...)
	server.flush(server.WriteGoAway(0, http2.ErrCodeNo, nil))
	client.data(1, true, "one")
	client.headers(3, false, requestFields("POST")...)
	client.data(3, true, "three")
	r := w.decode(t)
	for id, body := range map[uint32]string{1: "one", 3: "three"} {
		x := r.stream(id)
		same(t, "exchange", [3]any{x.Outcome, string(x.Request.Body), x.Request.BodyLost}, [3]any{Reset, body, false})
	}
}
