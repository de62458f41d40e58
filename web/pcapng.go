package web

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/gin-gonic/gin"
	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"

	"sbiscope/analyze"
	"sbiscope/decode"
	"sbiscope/internal/traffic"
	"sbiscope/internal/words"
)

// httpPorts are ports on which Wireshark finds HTTP/2 in clear text without being told.
var httpPorts = []uint16{80, 8080, 8088, 3128, 3132, 5985, 11371, 2869, 2710}

func (s *Server) exportPcapng(c *gin.Context) error {
	if err := newParams(c.Request.URL).strict(); err != nil {
		return err
	}
	t, err := query(s, c, func(ctx context.Context) (*analyze.Trace, error) { return s.trace(ctx, c.Param("id")) })
	if err != nil {
		return err
	}
	var file bytes.Buffer
	if err := writePcapng(&file, t); err != nil {
		return err
	}
	attach(c, "application/x-pcapng", "trace-"+t.ID+".pcapng")
	c.Data(http.StatusOK, "application/x-pcapng", file.Bytes())
	return nil
}

// rebuild sends the messages of traces again, on new connections with the old addresses, client ports and streams.
type rebuild struct {
	capture *traffic.Capture
	conns   map[[2]netip.AddrPort]*rebuiltConn
	servers []netip.AddrPort // in the order in which they got their ports
	// unknown and inferred count header fields, and cut the bodies that are not whole.
	unknown, inferred, cut int
	// renumbered counts the streams that their connection had used already, and dropped the legs that were not kept.
	renumbered, dropped int
}

type rebuiltConn struct {
	*traffic.Conn
	used       map[uint32]bool
	lastStream uint32
}

// timedLeg is a leg with its place in the file.
type timedLeg struct {
	*analyze.Leg
	start, end time.Time
	conn       *rebuiltConn
	stream     uint32
}

func writePcapng(w io.Writer, t *analyze.Trace) error {
	return writeTraces(w, "Trace "+t.ID, []*analyze.Trace{t})
}

func writeTraces(w io.Writer, title string, traces []*analyze.Trace) error {
	r := rebuild{capture: traffic.New(), conns: make(map[[2]netip.AddrPort]*rebuiltConn)}
	var legs []*timedLeg
	for _, t := range traces {
		at := func(ms float64) time.Time { return t.Start.Add(time.Duration(ms*float64(time.Millisecond) + 0.5)) }
		for i := range t.Legs {
			leg := &t.Legs[i]
			legs = append(legs, &timedLeg{Leg: leg, start: at(leg.OffsetMS), end: at(leg.OffsetMS + leg.DurationMS)})
		}
		r.dropped += t.LegsDropped
	}
	slices.SortStableFunc(legs, func(a, b *timedLeg) int { return a.start.Compare(b.start) })
	for _, leg := range legs {
		r.place(leg)
		r.send(leg.conn.Conn, leg.start, traffic.Client, leg.stream, leg.Request)
	}
	// At equal times the deepest leg ends first.
	for _, leg := range slices.Backward(legs) {
		switch leg.Outcome {
		case decode.Answered:
			r.send(leg.conn.Conn, leg.end, traffic.Server, leg.stream, leg.Response)
		case decode.Reset:
			leg.conn.Reset(leg.end, leg.stream, traffic.Server, http2.ErrCodeCancel)
		case decode.Cancelled:
			leg.conn.Reset(leg.end, leg.stream, traffic.Client, http2.ErrCodeCancel)
		}
	}
	return traffic.WritePcapng(w, r.capture.Packets(), r.comment(title))
}

// place gives a leg its connection and its stream. A later connection may have had the same ports and streams.
func (r *rebuild) place(leg *timedLeg) {
	ends := [2]netip.AddrPort{leg.Src, leg.Dst}
	if r.conns[ends] == nil {
		if !slices.Contains(r.servers, leg.Dst) {
			r.servers = append(r.servers, leg.Dst)
		}
		conn := r.capture.Dial(leg.start, leg.Src, r.moved(leg.Dst))
		r.conns[ends] = &rebuiltConn{Conn: conn, used: map[uint32]bool{}}
	}
	conn := r.conns[ends]
	leg.conn, leg.stream = conn, leg.Stream
	if conn.used[leg.stream] {
		leg.stream = conn.lastStream + 2
		r.renumbered++
	}
	conn.used[leg.stream], conn.lastStream = true, max(conn.lastStream, leg.stream)
}

// moved gives a server one of the httpPorts. Servers at one address get different ones.
func (r *rebuild) moved(server netip.AddrPort) netip.AddrPort {
	neighbours := 0
	for _, other := range r.servers[:slices.Index(r.servers, server)] {
		if other.Addr() == server.Addr() {
			neighbours++
		}
	}
	if neighbours >= len(httpPorts) {
		return server
	}
	return netip.AddrPortFrom(server.Addr(), httpPorts[neighbours])
}

func (r *rebuild) send(conn *traffic.Conn, at time.Time, from traffic.Side, stream uint32, m *analyze.Message) {
	if m == nil {
		return
	}
	if m.BodyCut {
		r.cut++
	}
	var headers []hpack.HeaderField
	for _, f := range r.fields(m.Headers) {
		switch {
		case f.Name == "content-encoding" && strings.Contains(strings.ToLower(f.Value), "gzip") && !bytes.HasPrefix(m.Body, []byte("\x1f\x8b")):
			continue // the stored body is inflated
		case f.Name == "content-length" && (m.BodySize > 0 || m.BodyCut):
			f.Value = strconv.Itoa(len(m.Body))
		}
		headers = append(headers, f)
	}
	conn.Send(at, from, stream, headers, m.Body, r.fields(m.Trailers))
}

func (r *rebuild) fields(fields []decode.Field) (known []hpack.HeaderField) {
	for _, f := range fields {
		if f.Marks&(decode.NameUnknown|decode.ValueUnknown) != 0 {
			r.unknown++
			continue
		}
		if f.Marks&decode.Inferred != 0 {
			r.inferred++
		}
		known = append(known, hpack.HeaderField{Name: f.Name, Value: f.Value})
	}
	return known
}

// comment tells how the file differs from the wire.
func (r *rebuild) comment(title string) string {
	const mostServers = 40
	lines := []string{
		title + ", rebuilt by sbiscope. These are not the captured packets.",
		"Addresses, client ports, streams, headers and bodies are the trace's. TCP, HPACK state and RST_STREAM codes are made anew. " +
			"TLS and gzip are undone, secrets are masked, and Content-Length fits each body as it stands here.",
	}
	var moves []string
	for _, server := range r.servers[:min(len(r.servers), mostServers)] {
		moves = append(moves, fmt.Sprintf("%v is on port %d", server, r.moved(server).Port()))
	}
	lines = append(lines, "So that Wireshark finds HTTP/2 by itself, "+words.List(moves)+".")
	for _, note := range []struct {
		count int
		label string
	}{
		{r.unknown, "Header fields left out because the capture did not show them"},
		{r.inferred, "Header fields that were inferred, not read"},
		{r.cut, "Bodies that are not whole"},
		{r.dropped, "Legs that were not kept"},
		{r.renumbered, "Streams with a new number, since theirs was taken between the same ports"},
	} {
		if note.count > 0 {
			lines = append(lines, fmt.Sprintf("%s: %d.", note.label, note.count))
		}
	}
	return strings.Join(lines, "\n")
}
