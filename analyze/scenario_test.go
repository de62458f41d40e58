package analyze_test

import (
	"bytes"
	"cmp"
	"context"
	"encoding/base64"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"golang.org/x/net/http2"

	"sbiscope/analyze"
	"sbiscope/capture"
	"sbiscope/internal/service/pipeline"
	"sbiscope/internal/traffic"
)

var epoch = time.Date(2026, 3, 1, 10, 0, 0, 0, time.UTC)

func at(ms float64) time.Time { return epoch.Add(time.Duration(ms * 1e6)) }

// node is a party in a scenario.
type node struct {
	kind, name, ip string
	source         string // where it sends from, if not from ip
}

var (
	amf   = node{kind: "AMF", name: "11111111-1111-4111-8111-111111111111", ip: "192.0.2.1"}
	scp1  = node{kind: "SCP", name: "scp1.example.org", ip: "192.0.2.11"}
	scp2  = node{kind: "SCP", name: "scp2.example.org", ip: "192.0.2.12"}
	scp3  = node{kind: "SCP", name: "scp3.example.org", ip: "192.0.2.13"}
	sepp1 = node{kind: "SEPP", name: "sepp1.example.org", ip: "192.0.2.21"}
	sepp2 = node{kind: "SEPP", name: "sepp2.example.net", ip: "192.0.2.22"}
	nrf   = node{kind: "NRF", name: "nrf.example.org", ip: "192.0.2.50"}
	udm1  = node{kind: "UDM", name: "udm1.example.org", ip: "192.0.2.101"}
	udm2  = node{kind: "UDM", name: "udm2.example.org", ip: "192.0.2.102"}
)

func (n node) relays() bool   { return n.kind == "SCP" || n.kind == "SEPP" }
func (n node) String() string { return n.kind + "-" + n.name }

const (
	hopsHeader   = "3gpp-sbi-max-forward-hops"
	targetHeader = "3gpp-sbi-target-apiroot"
	supi         = "imsi-001010000000001"
	amData       = "/nudm-sdm/v2/" + supi + "/am-data"
)

// fields is a header list: names and values in turn.
type fields []string

func (f *fields) drop(name string) {
	kept := fields{}
	for pair := range slices.Chunk(*f, 2) {
		if pair[0] != name {
			kept = append(kept, pair...)
		}
	}
	*f = kept
}

func (f *fields) set(name, value string) {
	if at := slices.Index(*f, name); at >= 0 {
		*f = slices.Clone(*f)
		(*f)[at+1] = value
	} else {
		*f = append(slices.Clone(*f), name, value)
	}
}

// hop is one exchange of a scenario. Without a status it gets no response.
type hop struct {
	from, to          node
	start, end        float64 // in milliseconds
	request, response fields
	body, answer      string
	status            int
	reset, cancelled  bool
	// wire, where set, writes what happens in place of the exchange.
	wire func(recording *traffic.Capture, start time.Time, client, server netip.AddrPort)
}

type hops []*hop

// chain is a request that passes the nodes as TS 29.500 wants it, and gets 200 from the last.
func chain(start float64, nodes ...node) hops {
	var all hops
	var via fields
	budget := 9
	for i, to := range nodes[1:] {
		from := nodes[i]
		h := &hop{from: from, to: to, start: start + 0.1*float64(i), end: start + 0.1*float64(2*len(nodes)-i), status: 200, answer: `{"ok":true}`}
		if i > 0 {
			via = append(via, "via", "2.0 "+from.String())
		}
		if i > 0 && from.kind == "SCP" && to.kind == "SCP" {
			budget--
		}
		h.request = fields{":method", "GET", ":scheme", "http", ":authority", to.name, ":path", amData, "user-agent", nodes[0].String()}
		if to.relays() {
			h.request = append(h.request, targetHeader, "http://"+udm1.name, hopsHeader, fmt.Sprintf("%d; nodetype=scp", max(budget, 0)))
		}
		if to.kind == "SEPP" {
			h.request = append(h.request, "3gpp-sbi-originating-network-id", "001-01")
		}
		h.request = append(h.request, via...)
		all = append(all, h)
	}
	return all
}

// fail makes the last node answer with an error, which the others relay as TS 29.500 wants it.
func (c hops) fail(status int, cause string) hops {
	response := fields{"server", c[len(c)-1].to.String()}
	for _, h := range slices.Backward(c) {
		h.status, h.response, h.answer = status, slices.Clone(response), fmt.Sprintf(`{"status":%d,"cause":%q}`, status, cause)
		response = append(response, "via", "2.0 "+h.from.String())
	}
	return c
}

func (c hops) each(change func(*hop)) hops {
	for _, h := range c {
		change(h)
	}
	return c
}

func (c hops) on(i int, change func(*hop)) hops {
	change(c[i])
	return c
}

func (c hops) with(name, value string) hops {
	return c.each(func(h *hop) { h.request.set(name, value) })
}

func (c hops) without(names ...string) hops {
	return c.each(func(h *hop) {
		for _, name := range names {
			h.request.drop(name)
			h.response.drop(name)
		}
	})
}

func (c hops) budgets(counts ...int) hops {
	for i, count := range counts {
		c[i].request.set(hopsHeader, fmt.Sprintf("%d; nodetype=scp", count))
	}
	return c
}

func (c hops) and(others ...hops) hops { return slices.Concat(append([]hops{c}, others...)...) }

// wait makes the first hop's receiver take that long before it passes the request on.
func (c hops) wait(ms float64) hops {
	c[0].end += ms
	c[1:].each(func(h *hop) { h.start, h.end = h.start+ms, h.end+ms })
	return c
}

func (c hops) packets() []traffic.Packet {
	recording, conns := traffic.New(), map[[2]node]*traffic.Conn{}
	for _, h := range slices.SortedStableFunc(slices.Values(c), func(a, b *hop) int { return cmp.Compare(a.start, b.start) }) {
		if h.wire != nil {
			client := netip.AddrPortFrom(netip.MustParseAddr(h.from.ip), 20000+uint16(h.start))
			h.wire(recording, at(h.start), client, netip.AddrPortFrom(netip.MustParseAddr(h.to.ip), 7777))
			continue
		}
		conn := conns[[2]node{h.from, h.to}]
		if conn == nil {
			port := uint16(netip.MustParseAddr(h.from.ip).As4()[3])<<8 | uint16(netip.MustParseAddr(h.to.ip).As4()[3]) | 1<<15
			client := netip.AddrPortFrom(netip.MustParseAddr(cmp.Or(h.from.source, h.from.ip)), port)
			conn = recording.Dial(at(h.start), client, netip.AddrPortFrom(netip.MustParseAddr(h.to.ip), 7777))
			conns[[2]node{h.from, h.to}] = conn
		}
		stream := conn.Request(at(h.start), traffic.Headers(h.request...), []byte(h.body))
		switch {
		case h.reset:
			conn.Reset(at(h.end), stream, traffic.Server, http2.ErrCodeInternal)
		case h.cancelled:
			conn.Reset(at(h.end), stream, traffic.Client, http2.ErrCodeCancel)
		case h.status != 0:
			conn.Respond(at(h.end), stream, traffic.Headers(append(fields{":status", strconv.Itoa(h.status)}, h.response...)...), []byte(h.answer))
		}
	}
	return recording.Packets()
}

type outcome struct {
	pipeline.Result
	traces []*analyze.Trace // in the order in which they began
}

func pcapOf(t testing.TB, packets []traffic.Packet) []byte {
	t.Helper()
	var file bytes.Buffer
	if err := traffic.WritePcap(&file, packets); err != nil {
		t.Fatal(err)
	}
	return file.Bytes()
}

func analyse(t testing.TB, file []byte, options pipeline.Options) outcome {
	t.Helper()
	return analysePaths(t, []string{"-"}, capture.Config{Stdin: bytes.NewReader(file)}, options)
}

func analysePaths(t testing.TB, paths []string, config capture.Config, options pipeline.Options) outcome {
	t.Helper()
	src, err := capture.Open(paths, config)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = src.Close() }()
	var o outcome
	o.Result, err = pipeline.Run(context.Background(), src, options, pipeline.Hooks{Trace: func(trace *analyze.Trace) error {
		o.traces = append(o.traces, trace)
		return nil
	}})
	if err != nil {
		t.Fatal(err)
	}
	slices.SortStableFunc(o.traces, func(a, b *analyze.Trace) int { return a.Start.Compare(b.Start) })
	return o
}

func (c hops) analyse(t testing.TB) outcome {
	t.Helper()
	return analyse(t, pcapOf(t, c.packets()), pipeline.Options{})
}

// only returns the one trace that a scenario must give.
func (o outcome) only(t *testing.T) *analyze.Trace {
	t.Helper()
	if len(o.traces) != 1 {
		t.Fatalf("got %d traces, want 1: %q", len(o.traces), o.routes())
	}
	return o.traces[0]
}

func (o outcome) findings(kind string) (found []analyze.Finding) {
	for _, trace := range o.traces {
		for _, f := range trace.Findings {
			if kind == "" || f.Kind == kind {
				found = append(found, f)
			}
		}
	}
	return found
}

func (o outcome) routes() (routes []string) {
	for _, trace := range o.traces {
		routes = append(routes, spell(trace.Route...))
	}
	return routes
}

// spell gives a seen node by the end of its address, and an inferred one by its name or type in brackets.
func spell(nodes ...*analyze.Node) string {
	parts := make([]string, len(nodes))
	for i, n := range nodes {
		parts[i] = n.Address[strings.LastIndexByte(n.Address, '.')+1:]
		if host, _, _ := strings.Cut(n.Name, "."); n.Inferred && host != n.Name {
			parts[i] = "[" + host + "]"
		} else if n.Inferred {
			parts[i] = "[" + cmp.Or(n.Type, n.Name) + "]"
		}
	}
	return strings.Join(parts, " ")
}

const signature = "c2lnbmF0dXJlLW9mLXRoZS1OUkY"

func token(scope, audience string, life time.Duration) string {
	encode := base64.RawURLEncoding.EncodeToString
	claims := fmt.Sprintf(`{"iss":"nrf","sub":%q,"aud":%s,"scope":%q,"exp":%d}`, amf.name, audience, scope, epoch.Add(life).Unix())
	return encode([]byte(`{"alg":"ES256"}`)) + "." + encode([]byte(claims)) + "." + signature
}

func bearer(scope, audience string, life time.Duration) string {
	return "Bearer " + token(scope, audience, life)
}

// grant is scp1's token request for the AMF.
func grant(start float64, scope string, life time.Duration) hops {
	return chain(start, scp1, nrf).with(":method", "POST").with(":path", "/oauth2/token").each(func(h *hop) {
		h.body = "grant_type=client_credentials&nfInstanceId=" + amf.name + "&targetNfType=UDM&scope=" + scope
		h.answer = fmt.Sprintf(`{"access_token":%q,"token_type":"Bearer"}`, token(scope, `"UDM"`, life))
	})
}

// discovery is scp1's search for a UDM.
func discovery(start float64, answer string) hops {
	return chain(start, scp1, nrf).with(":path", "/nnrf-disc/v1/nf-instances?target-nf-type=UDM&service-names=nudm-sdm").each(func(h *hop) { h.answer = answer })
}

// delegated makes the first hop leave discovery to the SCP.
func (c hops) delegated() hops {
	c[0].request.drop(targetHeader)
	c[0].request.set("3gpp-sbi-discovery-target-nf-type", "UDM")
	return c
}

// redirect is an SCP's 307 that sends the AMF to another SCP.
func redirect(start float64, by, to node) hops {
	return chain(start, amf, by).each(func(h *hop) {
		h.status, h.response = 307, fields{"location", "http://" + to.name + amData, "server", by.String()}
		h.answer = fmt.Sprintf(`{"cause":"SCP_REDIRECTION","targetScp":"http://%s"}`, to.name)
	})
}

// reselection has scp1 get a 503 from udm1, and then ask udm2.
func reselection() hops {
	second := chain(0, amf, scp1, udm2).wait(2)
	return second.and(chain(0, amf, scp1, udm1).fail(503, "NF_CONGESTION")[1:])
}
