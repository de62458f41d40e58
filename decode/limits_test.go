package decode

import (
	"fmt"
	"net/netip"
	"os"
	"strings"
	"testing"
	"time"

	"golang.org/x/net/http2"

	"sbiscope/capture"
)

// TestLimits passes each limit. The Decoder must count that, warn, and still decode a later connection.
func TestLimits(t *testing.T) {
	big := strings.Repeat("0123456789", 300)
	stall := func(w *wire, segments int) {
		client, _ := w.dial()
		w.lose(func() { client.get(1) })
		client.get(3)
		for range segments {
			client.data(99, false, big)
		}
	}
	requests := func(w *wire) {
		client, _ := w.dial()
		for i := range uint32(10) {
			client.get(2*i + 1)
		}
	}
	oldestIsUnseen := func(t *testing.T, r *result) {
		same(t, "first to end", [2]any{r.exchanges[0].Stream, r.exchanges[0].Outcome}, [2]any{uint32(1), Unseen})
	}
	for name, c := range map[string]struct {
		limit  string
		config Config
		send   func(w *wire)
		check  func(t *testing.T, r *result)
	}{
		"CONTINUATION without end": {"header_block", Config{MaxHeaderBlock: 2000}, func(w *wire) {
			client, _ := w.dial()
			client.flush(client.WriteHeaders(http2.HeadersFrameParam{StreamID: 1, BlockFragment: client.block(requestFields("GET")...)}))
			for i := range 20 {
				client.flush(client.WriteContinuation(1, false, client.block("x-more", fmt.Sprint(i, big))))
			}
		}, func(t *testing.T, r *result) {
			m := r.stream(1).Request
			same(t, "start", [2]any{text(m.Headers), m.HeadersCut}, [2]any{getText, true})
		}},
		"a response after the wait": {"response_wait", Config{StreamTimeout: time.Second}, func(w *wire) {
			client, server := w.dial()
			client.get(1)
			server.ack()
			w.idle(3 * time.Second)
			server.ok(1)
		}, func(t *testing.T, r *result) {
			same(t, "outcomes", [2]Outcome{r.exchanges[0].Outcome, r.exchanges[1].Outcome}, [2]Outcome{TimedOut, Answered})
		}},
		"one entry, many times": {"header_block", Config{MaxHeaderBlock: 10000}, func(w *wire) {
			client, _ := w.dial()
			var bomb []string
			for range 1000 {
				bomb = append(bomb, "x-big", big)
			}
			client.get(1, append(bomb, "x-last", "1")...)
			client.get(3, "x-last", "1")
		}, func(t *testing.T, r *result) {
			m := r.stream(1).Request
			same(t, "start", [2]any{len(m.Headers), m.HeadersCut}, [2]any{7, true})
			same(t, "the table stands", text(r.stream(3).Request.Headers), getText+" x-last=1")
		}},
		"large table": {"hpack_table", Config{MaxHPACKTable: 4096}, func(w *wire) {
			client, _ := w.dial()
			client.encoder.SetMaxDynamicTableSizeLimit(1 << 16)
			client.encoder.SetMaxDynamicTableSize(1 << 16)
			client.get(1, "x-a", big, "x-b", big)
			client.get(3, "x-a", big, "x-b", big)
		}, func(t *testing.T, r *result) {
			same(t, "old and new entry", text(r.stream(3).Request.Headers[4:]), "?=? x-b="+big)
		}},
		"long body": {"stored_body", Config{MaxBody: 10}, func(w *wire) {
			client, _ := w.dial()
			client.headers(1, false, requestFields("POST")...)
			client.data(1, true, big)
		}, func(t *testing.T, r *result) {
			m := r.stream(1).Request
			same(t, "body", [3]any{string(m.Body), m.BodySize, m.BodyCut}, [3]any{big[:10], int64(len(big)), true})
		}},
		"gzip bomb": {"inflated_body", Config{}, func(w *wire) {
			client, _ := w.dial()
			client.headers(1, false, requestFields("POST", "content-encoding", "gzip")...)
			client.data(1, true, gzipped(t, strings.Repeat("a", 4<<20)))
		}, func(t *testing.T, r *result) {
			m := r.stream(1).Request
			same(t, "body", [2]any{string(m.Body), m.BodyCut}, [2]any{strings.Repeat("a", overInflatedStart), true})
		}},
		"hole that never fills": {"out_of_order_bytes", Config{MaxOutOfOrder: 10000}, func(w *wire) { stall(w, 10) },
			func(t *testing.T, r *result) { same(t, "after the hole", r.stream(3).Request.Headers[0].Value, "GET") }},
		"holes in many connections": {"out_of_order_bytes_total", Config{MaxOutOfOrderTotal: 10000}, func(w *wire) {
			for range 10 {
				stall(w, 1)
			}
		}, func(t *testing.T, r *result) { same(t, "exchanges", len(r.exchanges), 11) }},
		"SYN flood": {"open_connections", Config{MaxConnections: 10}, func(w *wire) {
			client, server := w.dial()
			client.get(1)
			for range 100 {
				flood, _ := w.pair()
				flood.segment(capture.SYN, nil)
			}
			server.ok(1)
		}, func(t *testing.T, r *result) { same(t, "the real connection", r.stream(1).Outcome, Answered) }},
		"many tables": {"connection_memory", Config{MaxConnectionMemory: 10000}, func(w *wire) {
			for range 10 {
				client, _ := w.dial()
				client.get(1, "x-big", big)
			}
		}, oldestIsUnseen},
		"many streams":  {"open_streams", Config{MaxStreams: 4}, requests, oldestIsUnseen},
		"large streams": {"stream_memory", Config{MaxStreamMemory: 1000}, requests, oldestIsUnseen},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWire()
			c.send(w)
			client, server := w.dial()
			client.get(1001)
			server.ok(1001)
			r := run(t, c.config, w.segments)
			if r.stats.Limits[c.limit] == 0 || len(r.stats.Limits) != 1 {
				t.Errorf("limits %v, want only %s", r.stats.Limits, c.limit)
			}
			r.wantWarning("limit of")
			c.check(t, r)
			same(t, "the next connection", r.stream(1001).Outcome, Answered)
		})
	}
}

func TestManualHasEveryLimit(t *testing.T) {
	manual, err := os.ReadFile("../docs/limits.md")
	if err != nil {
		t.Fatal(err)
	}
	for _, limit := range (Config{}).withDefaults().limitWarnings() {
		if !strings.Contains(string(manual), "`"+string(limit.Kind)+"`") {
			t.Errorf("the manual lacks the limit %s", limit.Kind)
		}
	}
}

func synFlood(d *Decoder, count int, step time.Duration) {
	s := capture.Segment{Time: 1, Dst: netip.MustParseAddrPort("10.2.0.1:7777"), Flags: capture.SYN}
	for i := range count {
		s.Src = netip.AddrPortFrom(netip.AddrFrom4([4]byte{11, byte(i >> 16), byte(i >> 8), byte(i)}), 40000)
		s.Time, s.Seq = s.Time+int64(step), uint32(i)*0x9E3779B1
		d.Add(&s)
	}
}

func TestHalfOpenConnectionsExpire(t *testing.T) {
	d, r := start(t, Config{MaxConnections: 100})
	synFlood(d, 1000, time.Second)
	same(t, "limits reached", len(r.finish(d).stats.Limits), 0)
	same(t, "connections", r.stats.Connections, 1000)
	r.wantWarning("1,000 half-open connections")
}
