package decode

import (
	"runtime"
	"strings"
	"testing"
	"time"

	"golang.org/x/net/http2"

	"sbiscope/capture"
)

// BenchmarkEncoders decodes Huffman-coded, table-heavy traffic from real stacks, whole and begun late.
func BenchmarkEncoders(b *testing.B) {
	for _, encoder := range []string{"go", "nghttp2"} {
		whole := load(b, "testdata/long-lived-"+encoder+".pcap.gz")
		b.Run(encoder, func(b *testing.B) { benchmark(b, whole) })
		b.Run(encoder+"-late", func(b *testing.B) { benchmark(b, whole[len(whole)/10:]) })
	}
}

func benchmark(b *testing.B, segments []capture.Segment) {
	exchanges := 0
	d := New(Config{}, func(e Event) {
		if e.Kind == Ended {
			exchanges++
		}
	})
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	for b.Loop() {
		for i := range segments {
			d.Add(&segments[i])
		}
		d.Flush()
	}
	runtime.ReadMemStats(&after)
	b.ReportMetric(float64(b.Elapsed())/float64(exchanges), "ns/exchange")
	b.ReportMetric(float64(after.Mallocs-before.Mallocs)/float64(exchanges), "allocs/exchange")
}

// BenchmarkHostile runs the worst inputs against the default limits, and reports what the process took from the system.
func BenchmarkHostile(b *testing.B) {
	// endless repeats the last segment that start sends, for a gigabyte.
	endless := func(start func(client *end)) func(d *Decoder) {
		return func(d *Decoder) {
			w := newWire()
			client, _ := w.dial()
			start(client)
			feed(d, w.segments)
			s := w.segments[len(w.segments)-1]
			for range 1 << 30 / len(s.Payload) {
				s.Seq += uint32(len(s.Payload))
				d.Add(&s)
			}
		}
	}
	kilobyte, bomb := strings.Repeat("x", 1000), gzipped(b, strings.Repeat("x", 8<<20))
	for _, c := range []struct {
		name, limit string
		send        func(d *Decoder)
	}{
		{"header without end", "header_block", endless(func(c *end) {
			c.flush(c.WriteHeaders(http2.HeadersFrameParam{StreamID: 1, BlockFragment: c.block("x-big", kilobyte)}))
			c.flush(c.WriteContinuation(1, false, []byte(strings.Repeat("\xbe", 1000))))
		})},
		{"body without end", "stored_body", endless(func(c *end) {
			c.headers(1, false, requestFields("POST")...)
			c.data(1, false, kilobyte)
		})},
		{"1000 gzip bombs", "inflated_body", func(d *Decoder) {
			w := newWire()
			client, _ := w.dial()
			for i := range uint32(1000) {
				client.headers(2*i+1, false, requestFields("POST", "content-encoding", "gzip")...)
				client.data(2*i+1, true, bomb)
			}
			feed(d, w.segments)
		}},
		{"hole that never fills", "out_of_order_bytes", endless(func(c *end) {
			c.wire.lose(func() { c.get(1) })
			c.data(1, false, kilobyte)
		})},
		{"a million half-open", "open_connections", func(d *Decoder) { synFlood(d, 1_000_000, time.Microsecond) }},
	} {
		b.Run(c.name, func(b *testing.B) {
			for b.Loop() {
				d := New(Config{}, func(Event) {})
				c.send(d)
				if d.Flush(); d.Stats().Limits[c.limit] == 0 {
					b.Errorf("%s was not counted", c.limit)
				}
			}
			var memory runtime.MemStats
			runtime.ReadMemStats(&memory)
			b.ReportMetric(float64(memory.Sys>>20), "peak-MiB")
		})
	}
}

func TestAPacketCostsNoAllocation(t *testing.T) {
	w := newWire()
	client, _ := w.dial()
	client.flush(client.WriteWindowUpdate(0, 1), client.WritePing(false, [8]byte{}))
	d := New(Config{}, func(Event) {})
	feed(d, w.segments)
	s := w.segments[len(w.segments)-1]
	same(t, "allocations", testing.AllocsPerRun(100, func() {
		s.Time, s.Seq = s.Time+int64(time.Second), s.Seq+uint32(len(s.Payload))
		d.Add(&s)
	}), 0)
}
