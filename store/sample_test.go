package store_test

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"time"

	"sbiscope/analyze"
	"sbiscope/decode"
	"sbiscope/internal/summary"
	"sbiscope/store"
)

// epoch lies 100 seconds before a midnight, so samples span two partitions.
var epoch = time.Date(2026, 3, 1, 23, 58, 20, 0, time.UTC)

func node(address, name, nfType string) *analyze.Node {
	return &analyze.Node{ID: address + ":7777", Address: address, Port: 7777, Name: name, Type: nfType}
}

var (
	amf    = node("192.0.2.1", "amf1.example.org", "AMF")
	smf    = node("192.0.2.2", "", "SMF")
	scp1   = node("192.0.2.11", "scp1.example.org", "SCP")
	scp2   = node("192.0.2.12", "scp2.example.org", "SCP")
	udm    = node("2001:db8::21", "UDM1.example.org", "UDM")
	pcf    = node("192.0.2.111", "", "")
	hidden = &analyze.Node{ID: "scp9.example.org", Name: "scp9.example.org", Type: "SCP", Inferred: true}
)

// through makes an answered trace with a leg for each step of its route between nodes that are not inferred.
func through(id int, start time.Time, status int, route ...*analyze.Node) *analyze.Trace {
	t := &analyze.Trace{
		ID: fmt.Sprintf("%016x", uint64(id)*0x9e3779b97f4a7c15), Start: start, DurationMS: 2, Method: "GET", Path: "/nudm-sdm/v2/x",
		Service: "nudm-sdm", Status: status, Route: route, Findings: []analyze.Finding{}, Related: []analyze.Related{},
	}
	for i := 1; i < len(route); i++ {
		if route[i-1].Inferred || route[i].Inferred {
			continue
		}
		t.Legs = append(t.Legs, analyze.Leg{
			Src: netip.AddrPortFrom(netip.MustParseAddr(route[i-1].Address), 40000), Dst: netip.AddrPortFrom(netip.MustParseAddr(route[i].Address), 7777),
			Stream: uint32(2*id + 1), From: route[i-1], To: route[i], RouteIndex: i, DurationMS: 2, Status: status, Outcome: decode.Answered,
			Request:  &analyze.Message{Frame: int64(id), Time: start, Headers: []decode.Field{{Name: ":method", Value: "GET"}, {Marks: decode.NameUnknown, Value: "x"}}},
			Response: &analyze.Message{Frame: int64(id), Time: start, Body: fmt.Appendf(nil, "\xff\x00%d", id), BodySize: 9},
		})
	}
	return t
}

func finding(kind string, severity analyze.Severity, at *analyze.Node, ring ...*analyze.Node) analyze.Finding {
	return analyze.Finding{
		Kind: kind, Severity: severity, Confidence: "certain", Incident: kind + at.ID, Node: at, Cycle: ring,
		Title: kind, Message: "Seen at " + at.String() + " first.", Legs: []int{0}, ExtraMessages: 2 * len(ring),
	}
}

// sample makes traces of all kinds over 200 seconds, some of them at the same instant.
func sample(seed uint64, count int) []*analyze.Trace {
	random := rand.New(rand.NewPCG(seed, 0))
	traces := make([]*analyze.Trace, count)
	for i := range traces {
		id, start := int(seed)<<20+i, epoch.Add(time.Duration(random.Int64N(int64(200*time.Second))))
		if i%5 == 4 {
			start = traces[i-1].Start
		}
		client := []*analyze.Node{amf, smf}[random.IntN(2)]
		var t *analyze.Trace
		switch random.IntN(8) {
		case 0:
			t = through(id, start, 400, client, scp1, scp2, scp1)
			t.Cause, t.Originator = "MSG_LOOP_DETECTED", scp1
			t.Findings = append(t.Findings, finding("loop", analyze.SeverityError, scp2, scp1, scp2))
		case 1:
			t = through(id, start, 404, client, scp1, udm)
			t.Cause, t.Originator = "USER_NOT_FOUND", udm
			t.Failure = &analyze.Failure{Finding: finding("failure", analyze.SeverityFailure, udm)}
			t.Findings = append(t.Findings, finding("error_without_server", analyze.SeverityNotice, udm))
		case 2:
			t = through(id, start, 0, client, scp2, pcf)
			t.Service, t.Path = "npcf-smpolicycontrol", "/npcf-smpolicycontrol/v1/SM-Policies?plmn-id=%7B%22mcc%22:%22001%22%7d"
			t.Method, t.Target = "POST", "http://pcf2.example.org:7777"
			t.Findings = append(t.Findings, finding("unanswered", analyze.SeverityWarning, pcf))
			t.Legs[1].Outcome = []decode.Outcome{decode.Reset, decode.Unseen}[i%2]
			if random.IntN(20) > 0 {
				t.Findings[0].Confidence = "likely"
			}
		case 3:
			t = through(id, start, 200, client, hidden, scp2, udm)
		default:
			t = through(id, start, 200, client, scp1, scp2, udm)
		}
		if n := random.IntN(40); n > 5 {
			t.Subscriber = fmt.Sprintf("imsi-0010100000000%02d", n)
		}
		for j := range t.Legs {
			t.Legs[j].DurationMS = 0.1 + 5*random.ExpFloat64()
		}
		t.DurationMS = t.Legs[0].DurationMS
		t.Operation = []string{t.Method + " /" + t.Service + "/{supi}", "PUT /x", ""}[i%3]
		addFacts(t, int64(id))
		traces[i] = t
	}
	return traces
}

// addFacts gives a sample the facts of its relays and its diagnoses. The PCF's silence follows from the loop.
func addFacts(t *analyze.Trace, frame int64) {
	add := func(k summary.Kind, incident, node, about, next string) {
		key := summary.Key{Kind: k, Incident: incident, Node: node, About: about, Next: next}
		t.Facts = append(t.Facts, summary.Fact{Key: key, Frame: frame})
	}
	last := len(t.Route) - 1
	add(summary.Asked, "", t.Route[last].ID, t.Service, "")
	for i := 1; i < last; i++ {
		k, incident := summary.Arrived, ""
		if isLoop(t) {
			k, incident = summary.Circled, t.Findings[0].Incident
		} else if i == last-1 {
			k = summary.Delivered
		}
		add(k, incident, t.Route[i].ID, t.Service, t.Route[i+1].ID)
	}
	for _, f := range t.Diagnoses() {
		add(summary.Operation, f.Incident, "", t.Method+" "+t.Service, "")
		if f.Severity != analyze.SeverityNotice {
			add(summary.Failed, f.Incident, "", "", "")
		}
		if !isLoop(t) {
			add(summary.Culprit, f.Incident, f.Node.ID, "", "")
		}
		if f.Kind == "unanswered" {
			add(summary.Follows, f.Incident, "", "loop"+scp2.ID, "")
		}
	}
}

// batches cuts traces into batches of a source.
func batches(source string, size int, traces []*analyze.Trace) (all []*store.Batch) {
	for at := 0; at < len(traces); at += size {
		all = append(all, &store.Batch{Source: source, Seq: uint64(len(all) + 1), Traces: traces[at:min(at+size, len(traces))]})
	}
	return all
}
