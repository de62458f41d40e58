package analyze_test

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"golang.org/x/net/http2"

	"sbiscope/internal/service/pipeline"
	"sbiscope/internal/traffic"
)

var (
	ausf = node{kind: "AUSF", name: "ausf1.example.org", ip: "192.0.2.111"}
	udr1 = node{kind: "UDR", name: "udr1.example.org", ip: "192.0.2.121"}
	udr2 = node{kind: "UDR", name: "udr2.example.org", ip: "192.0.2.122"}
)

// series repeats a request each second from the first to before the last, each time for another subscriber.
func series(first, last int, request func(start float64) hops) (all hops) {
	for second := first; second < last; second++ {
		all = all.and(request(float64(second) * 1000).about(fmt.Sprintf("imsi-00101%010d", second+100)))
	}
	return all
}

func (c hops) about(subscriber string) hops {
	return c.each(func(h *hop) {
		for i, value := range h.request {
			h.request[i] = strings.ReplaceAll(value, supi, subscriber)
		}
	})
}

// takes makes the last node answer that much later.
func (c hops) takes(ms float64) hops { return c.each(func(h *hop) { h.end += ms }) }

func (c hops) cancelled() hops { return c.each(func(h *hop) { h.cancelled = true }) }

// query is a UDM's request to a UDR.
func query(start float64, udm, udr node) hops {
	return chain(start, udm, udr).with(":path", "/nudr-dr/v2/subscription-data/"+supi+"/context-data")
}

func refused(start float64, from, to node) hops {
	return hops{{from: from, to: to, start: start, wire: (*traffic.Capture).Refuse}}
}

func ignored(start float64, from, to node) hops {
	dial := func(c *traffic.Capture, start time.Time, client, server netip.AddrPort) {
		c.Ignore(start, client, server, 3)
	}
	return hops{{from: from, to: to, start: start, wire: dial}}
}

// unreached is an SCP's 504 after that long.
func unreached(start, ms float64) hops {
	return chain(start, amf, scp1).takes(ms).fail(504, "TARGET_NF_NOT_REACHABLE")
}

func queries(first, last int, udr node) hops {
	return series(first, last, func(start float64) hops { return query(start, udm1, udr) })
}

func oci(scope string, percent int) string {
	return fmt.Sprintf(`Timestamp: "Sun, 01 Mar 2026 10:00:00 GMT"; Period-of-Validity: 30s; Overload-Reduction-Metric: %d%%; %s`,
		percent, scope)
}

func withOci(c hops, value string) hops {
	return c.each(func(h *hop) { h.response.set("3gpp-sbi-oci", value) })
}

const someUDM, noUDM = `{"nfInstances":[{"nfType":"UDM"}]}`, `{"nfInstances":[]}`

func routed(first, last int, nodes ...node) hops {
	return series(first, last, func(start float64) hops { return chain(start, nodes...) })
}

func takingTurns() (all hops) {
	for second := 0; second < 30; second += 2 {
		all = all.and(routed(second, second+1, amf, scp1, scp2, udm1), routed(second+1, second+2, amf, scp1, scp3, udm1))
	}
	return all
}

var faultCases = []findingCase{
	{"unreachable", "101", "was refused", chain(-1000, amf, scp1, udm1).and(unreached(0, 5), refused(1, scp1, udm1)),
		[]hops{unreached(0, 5), unreached(0, 5).and(refused(1, amf, udm2)), unreached(0, 5).and(refused(50, scp1, udm1)),
			chain(-1000, amf, udm2).and(chain(0, amf, scp1).takes(5).fail(400, "X"), refused(1, scp1, udm1))}},
	{"unreachable", "101", "no answer to its SYNs", chain(-1000, amf, scp1, udm1).and(unreached(0, 2500), ignored(1, scp1, udm1)), nil},
	{"overloaded", "101", "503 NF_CONGESTION", healthy().fail(503, "NF_CONGESTION"),
		[]hops{healthy().fail(503, "A_CAUSE_OF_THE_API"), healthy().fail(500, "SYSTEM_FAILURE")}},
	{"overloaded", "101", "429", healthy().fail(429, ""), nil},
	{"overloaded", "101", "503", reselection(), nil},
	{"overloaded", "101", "50% less", withOci(healthy(), oci("NF-Instance: "+udmInstance, 50)),
		[]hops{withOci(healthy(), oci("NF-Instance: "+udmInstance, 0)), withOci(healthy()[:1], oci("NF-Instance: "+udmInstance, 50))}},
	{"slow", "121", "where it usually takes",
		queries(0, 5, udr1).and(queries(5, 6, udr1).takes(900), queries(7, 8, udr1).takes(2000).cancelled()),
		[]hops{
			queries(0, 5, udr1).and(queries(5, 9, udr1).takes(900)),                         // nothing fails
			queries(0, 5, udr1).and(queries(7, 9, udr1).takes(2000).cancelled()),            // it is silent
			queries(0, 5, udr1).takes(900).and(queries(7, 8, udr1).takes(2000).cancelled()), // it always takes long
		}},
	{"slow", "121", "where its peers take",
		queries(0, 5, udr2).and(queries(5, 6, udr1).takes(900), queries(7, 8, udr1).takes(2000).cancelled()), nil},
	{"discovery_empty", "50", "had found some", discovery(0, someUDM).and(discovery(1000, noUDM)),
		[]hops{discovery(0, noUDM), discovery(0, noUDM).and(discovery(1000, noUDM), discovery(2000, someUDM))}},
	{"discovery_empty", "50", "3 times in a row", discovery(0, noUDM).and(discovery(1000, noUDM), discovery(2000, noUDM)), nil},
	{"discovery_empty", "50", "then answered 400",
		chain(0, amf, scp1).delegated().takes(5).fail(400, "NF_DISCOVERY_FAILURE").and(discovery(1, noUDM)), nil},
	{"route_changed", "11", "straight to the target. Since 10:00:10", routed(0, 10, amf, scp1, udm1).and(routed(10, 20, amf, scp1, scp2, udm1)),
		[]hops{takingTurns(), routed(0, 20, amf, scp1, scp2, udm1)}},
}

func TestANodeThatWaitsForAnotherIsNotSlow(t *testing.T) {
	waits := func(ms float64) func(float64) hops {
		return func(start float64) hops {
			return chain(start, amf, udm1).takes(ms + 2).and(query(start+1, udm1, udr1).takes(ms))
		}
	}
	o := series(0, 5, waits(0)).and(series(5, 6, waits(900)), series(7, 8, waits(2000)).cancelled()).analyse(t)
	found := o.findings("slow")
	for _, f := range found {
		if spell(f.Node) != "121" {
			t.Errorf("got %q", f.Message)
		}
	}
	if len(found) == 0 {
		t.Error("the UDR is not found slow")
	}
}

func TestAFailedConnectionIsAnIncidentWithoutATrace(t *testing.T) {
	const ssh, web, sbi = 22, 443, 7777
	stranger := node{ip: "198.51.100.7"}
	for name, c := range map[string]struct {
		from node
		to   node
		port uint16
		want string
	}{
		"an address that serves":         {scp2, udm1, sbi, "certain"},
		"the port of a core":             {stranger, udm2, sbi, "likely"},
		"a web port, from an NF":         {amf, stranger, web, "likely"},
		"a web port, from another host":  {stranger, udm2, web, ""},
		"another port of an NF's server": {amf, udm1, ssh, ""},
	} {
		failure := refused(1000, c.from, c.to)
		failure[0].wire = func(r *traffic.Capture, start time.Time, client, server netip.AddrPort) {
			r.Refuse(start, client, netip.AddrPortFrom(server.Addr(), c.port))
		}
		o, got := chain(0, amf, udm1).and(failure).analyse(t), ""
		for _, in := range o.Incidents {
			got += in.Confidence
			if in.Kind != "unreachable" || in.Requests != 0 || in.Connections != 1 || len(in.Examples) != 0 || in.Node.Address != c.to.ip {
				t.Errorf("%s: got %+v", name, in)
			}
		}
		if got != c.want || len(o.traces) != 1 {
			t.Errorf("%s: got %q and %d traces, want %q and 1", name, got, len(o.traces), c.want)
		}
	}
}

func TestTheClientIsTheCulpritWhereTheAddressServesOthers(t *testing.T) {
	http1 := hops{{from: ausf, to: udm1, start: 1000, wire: func(r *traffic.Capture, start time.Time, client, server netip.AddrPort) {
		conn := r.DialRaw(start, client, server)
		conn.Raw(start, traffic.Server, []byte{0, 0, 0, byte(http2.FrameSettings), 0, 0, 0, 0, 0})
		conn.Raw(start.Add(time.Millisecond), traffic.Client, []byte("GET "+amData+" HTTP/1.1\r\nHost: udm1\r\n\r\n"))
		conn.Close(start.Add(2 * time.Millisecond))
	}}}
	for want, c := range map[string]hops{ausf.ip: chain(0, amf, udm1).and(http1), "": http1} {
		in, got := c.analyse(t).Incidents[0], ""
		if in.Culprit != nil {
			got = in.Culprit.Address
		}
		if got != want || in.Node.Address != udm1.ip || !strings.Contains(in.Message, "the client speaks HTTP/1.1") {
			t.Errorf("got the culprit %q, want %q: %s", got, want, in.Message)
		}
	}
}

func TestAGoAwayIsToldFromAReset(t *testing.T) {
	request := traffic.Headers(chain(0, amf, udm1)[0].request...)
	client, server := netip.MustParseAddr(amf.ip), netip.MustParseAddrPort(udm1.ip+":7777")
	for name, c := range map[string]struct {
		code         http2.ErrCode
		sent, resent float64
		want         string
	}{
		"crossed and sent again": {http2.ErrCodeNo, 10, 20, ""},
		"crossed and given up":   {http2.ErrCodeNo, 10, 0, "was not seen to be sent again"},
		"ignored":                {http2.ErrCodeNo, 5000, 5020, "had acknowledged that"},
		"with an error":          {http2.ErrCodeEnhanceYourCalm, 10, 20, "GOAWAY ENHANCE_YOUR_CALM"},
	} {
		recording := traffic.New()
		conn := recording.Dial(at(0), netip.AddrPortFrom(client, 40000), server)
		conn.Respond(at(2), conn.Request(at(1), request, nil), traffic.Headers(":status", "200"), nil)
		conn.GoAway(at(10.1), traffic.Server, 1, c.code, "")
		conn.Request(at(c.sent), request, nil)
		if c.resent != 0 {
			conn = recording.Dial(at(c.resent), netip.AddrPortFrom(client, 40001), server)
			conn.Respond(at(c.resent+2), conn.Request(at(c.resent+1), request, nil), traffic.Headers(":status", "200"), nil)
		}
		o, got := analyse(t, pcapOf(t, recording.Packets()), pipeline.Options{}), ""
		if (o.Summary.Unanswered == 0) != (c.want == "") {
			t.Errorf("%s: %d requests count as unanswered", name, o.Summary.Unanswered)
		}
		for _, f := range o.findings("unanswered") {
			got += f.Message
		}
		if !strings.Contains(got, c.want) || (got == "") != (c.want == "") || strings.Contains(got, "reset") {
			t.Errorf("%s: got %q, want …%s…", name, got, c.want)
		}
	}
}
