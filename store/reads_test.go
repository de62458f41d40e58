package store_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"sbiscope/analyze"
	"sbiscope/internal/words"
	"sbiscope/store"
)

func testEmpty(s *subject) {
	s.open()
	s.check(s.Ping(s.Context()))
	s.write(&store.Batch{Source: "a"})
	s.holds(store.Scope{}, nil)
	s.holds(store.Scope{From: epoch, To: epoch.Add(1500 * time.Millisecond)}, nil)
	if _, err := s.Trace(s.Context(), "0123456789abcdef"); !errors.Is(err, store.ErrNotFound) {
		s.Errorf("an unknown trace: got %v", err)
	}
	for _, cursor := range []string{"!", "YQ", "LTEAYQBi"} {
		if _, err := s.Traces(s.Context(), store.Query{Cursor: cursor}); !errors.Is(err, store.ErrBadCursor) {
			s.Errorf("cursor %q: got %v", cursor, err)
		}
	}
	ended, cancel := context.WithCancel(s.Context())
	cancel()
	if _, err := s.Incidents(ended, store.Scope{}); !errors.Is(err, context.Canceled) {
		s.Errorf("with a context that has ended: got %v", err)
	}
}

func testQueries(s *subject) {
	s.open()
	a, b := sample(1, 900), sample(2, 200)
	both := slices.Concat(a, b)
	s.write(slices.Concat(batches("a", 500, a), batches("b", 500, b))...)
	s.open()

	for _, scope := range []store.Scope{
		{},
		{From: a[3].Start},
		{To: a[3].Start},
		{From: epoch.Add(7300 * time.Millisecond), To: epoch.Add(171_654 * time.Millisecond)},
		{From: a[8].Start, To: a[8].Start.Add(1)},
		{From: epoch.Add(time.Minute), To: epoch},
	} {
		s.holds(scope, both)
	}
	s.holds(store.Scope{Source: "b", From: epoch.Add(1500 * time.Millisecond)}, b)

	s.equal("all pages", ids(s.all(store.Query{Limit: 97})), ids(inScope(both, store.Scope{})))
	for limit, want := range map[int]int{0: 50, 5000: 1000} {
		page, err := s.Traces(s.Context(), store.Query{Limit: limit})
		s.check(err)
		s.equal(fmt.Sprint("size for the limit ", limit), len(page.Traces), want)
		if leg := page.Traces[0].Legs[0]; leg.Request.Headers != nil || leg.Response.Body != nil || leg.Request.Frame == 0 {
			s.Errorf("a listed leg should keep all but headers and bodies: %+v", leg)
		}
	}
	for _, want := range []*analyze.Trace{a[0], a[31], a[32], a[899], b[7]} {
		s.equal("a whole trace", s.trace(want.ID), want)
	}
	s.checkFilters(both)
}

func (s *subject) checkFilters(traces []*analyze.Trace) {
	type trace = *analyze.Trace
	passes := func(n *analyze.Node) func(trace) bool {
		return func(t trace) bool { return slices.Contains(t.Route, n) }
	}
	status := func(want int) func(trace) bool { return func(t trace) bool { return t.Status == want } }
	for _, c := range []struct {
		query store.Query
		keep  func(trace) bool // nil where nothing matches
	}{
		{store.Query{Finding: "loop"}, isLoop},
		{store.Query{Finding: "failure"}, status(404)},
		{store.Query{Finding: "loo"}, nil},
		{store.Query{Incident: "unanswered" + pcf.ID}, status(0)},
		{store.Query{Status: &[2]int{0, 0}}, status(0)},
		{store.Query{Status: &[2]int{400, 499}}, func(t trace) bool { return t.Status >= 400 }},
		{store.Query{Cause: "USER_NOT_FOUND"}, status(404)},
		{store.Query{Service: "npcf-smpolicycontrol"}, status(0)},
		{store.Query{Subscriber: "imsi-001010000000007"}, func(t trace) bool { return t.Subscriber == "imsi-001010000000007" }},
		{store.Query{Subscriber: "imsi-00101"}, nil},
		{store.Query{Node: scp1.ID}, passes(scp1)},
		{store.Query{Node: "192.0.2.1"}, passes(amf)},
		{store.Query{Node: "udm1.example.org"}, passes(udm)},
		{store.Query{Node: "smf"}, passes(smf)},
		{store.Query{Node: hidden.Name}, passes(hidden)},
		{store.Query{Node: "SCP"}, func(trace) bool { return true }},
		{store.Query{Node: "192.0.2"}, nil},
		{store.Query{Operation: "PUT /x"}, func(t trace) bool { return t.Operation == "PUT /x" }},
		{store.Query{Operation: "unknown"}, func(t trace) bool { return t.Operation == "" }},
		{store.Query{Operation: "PUT"}, nil},
		{store.Query{Producer: "SCP"}, isLoop},
		{store.Query{Producer: pcf.ID}, passes(pcf)},
		{store.Query{Producer: amf.ID}, nil},
		{store.Query{MinDuration: 7500 * time.Microsecond}, func(t trace) bool { return t.DurationMS >= 7.5 }},
		{store.Query{Originator: "SCP"}, isLoop},
		{store.Query{Originator: udm.Address}, status(404)},
		{store.Query{Originator: scp2.ID}, nil},
		{store.Query{Text: strings.ToUpper(traces[5].ID)}, func(t trace) bool { return t == traces[5] }},
		{store.Query{Text: "0000000012"}, func(t trace) bool { return strings.HasSuffix(t.Subscriber, "12") }},
		{store.Query{Text: "sm-POL"}, status(0)},
		{store.Query{Text: "loop_det"}, isLoop},
		{store.Query{Text: "Udm1.ex"}, passes(udm)},
		{store.Query{Text: "0.2.111"}, passes(pcf)},
		{store.Query{Text: " SCP  scp9.example.org "}, passes(hidden)},
		{store.Query{Text: "amf 404 user_not"}, func(t trace) bool { return t.Route[0] == amf && t.Status == 404 }},
		{store.Query{Text: "pcf2"}, status(0)},
		{store.Query{Text: "post /npcf-smpolicycontrol/v1/sm-policies"}, status(0)},
		{store.Query{Text: "GET /npcf-smpolicycontrol"}, nil},
		{store.Query{Text: `plmn-id={"mcc":"001"`}, status(0)},
		{store.Query{Text: "%7B%22mcc"}, status(0)},
		{store.Query{Text: "unanswered"}, status(0)},
		{store.Query{Text: traces[5].ID[:8]}, func(t trace) bool { return t == traces[5] }},
		{store.Query{Text: traces[5].ID[1:9]}, nil},
		{store.Query{Text: traces[5].ID + " absent"}, nil},
		{store.Query{LinkFrom: scp2.ID, LinkTo: scp1.ID}, isLoop},
		{store.Query{LinkFrom: scp1.Name, LinkTo: "UDM"}, status(404)},
		{store.Query{LinkFrom: hidden.ID, LinkTo: scp2.Address}, passes(hidden)},
		{store.Query{LinkTo: words.Untyped}, passes(pcf)},
		{store.Query{LinkFrom: udm.ID}, nil},
		{store.Query{LinkFrom: amf.ID, LinkTo: udm.ID}, nil},
		{store.Query{Text: "%"}, nil},
		{store.Query{Text: "v_/"}, nil},
		{store.Query{Finding: "loop", Node: "AMF", Text: "imsi"}, func(t trace) bool { return isLoop(t) && t.Route[0] == amf && t.Subscriber != "" }},
	} {
		var want []string
		if c.keep != nil {
			if want = ids(pick(traces, c.keep)); len(want) == 0 {
				s.Fatalf("the sample has nothing for %+v", c.query)
			}
		}
		c.query.Limit = 400
		s.equal(fmt.Sprintf("%+v", c.query), ids(s.all(c.query)), want)
	}
}

func testIdentity(s *subject) {
	s.open()
	// The SMF first shows as a client, and turns out to be the listener that is later named.
	client, nameless := &analyze.Node{ID: "192.0.2.2", Address: "192.0.2.2"}, &analyze.Node{Type: "SCP", Inferred: true}
	early, other := through(1, epoch, 503, client, pcf, nameless), through(2, epoch, 200, amf, pcf)
	early.Originator, early.Findings = nameless, []analyze.Finding{finding("via_stripped", analyze.SeverityWarning, pcf)}
	named, wrong := *pcf, *pcf
	named.Name, named.Type, wrong.Type = "pcf1.example.org", "PCF", "CHF"
	told := []analyze.NodeInfo{{Node: named, Evidence: []analyze.Evidence{{Source: "Server", Value: "PCF-pcf1", Frame: 7}}}, {Node: *smf, Aliases: []string{client.ID}}}
	s.write(
		&store.Batch{Source: "a", Seq: 1, Traces: []*analyze.Trace{early}},
		&store.Batch{Source: "a", Seq: 9, Nodes: told},
		&store.Batch{Source: "a", Seq: 5, Nodes: []analyze.NodeInfo{{Node: wrong}}},
		&store.Batch{Source: "a", Seq: 10, Traces: []*analyze.Trace{through(3, epoch.Add(time.Second), 200, smf, pcf)}},
		&store.Batch{Source: "b", Seq: 1, Traces: []*analyze.Trace{other}},
	)

	got := s.trace(early.ID)
	s.equal("route", []string{got.Route[0].String(), got.Route[1].String()}, []string{"SMF 192.0.2.2", "PCF pcf1.example.org"})
	s.equal("another source's node at that address", s.trace(other.ID).Route[1], pcf)
	for key, want := range map[string]int{"pcf1.example.org": 2, "PCF": 2, "CHF": 0, "SMF": 2, smf.ID: 2, pcf.Address: 3} {
		s.equal("traces through "+key, len(s.all(store.Query{Node: key})), want)
	}
	s.equal("traces on a link with an earlier ID", len(s.all(store.Query{LinkFrom: smf.ID, LinkTo: "PCF"})), 2)
	s.equal("traces on a link to a nameless node", ids(s.all(store.Query{LinkFrom: pcf.ID, LinkTo: "SCP"})), []string{early.ID})
	// The AMF sends from another address than the one that it is known by.
	elsewhere := *amf
	elsewhere.Address = "198.51.100.7"
	s.write(&store.Batch{Source: "c", Traces: []*analyze.Trace{through(4, epoch, 200, &elsewhere, pcf)}, Nodes: []analyze.NodeInfo{{Node: *amf}}})
	s.equal("traces sent from an address", len(s.all(store.Query{Text: "51.100.7"})), 1)
	s.check(s.DeleteSource(s.Context(), "c"))
	incidents, err := s.Incidents(s.Context(), store.Scope{})
	s.check(err)
	s.equal("message", incidents[0].Message, "Seen at PCF pcf1.example.org first.")
	nodes, err := s.Nodes(s.Context(), store.Scope{Source: "a"})
	s.check(err)
	s.equal("nodes", nodes, told)

	topology, err := s.Topology(s.Context(), store.Scope{})
	s.check(err)
	labels, links := map[string]string{}, map[string]int64{}
	for _, n := range topology.Nodes {
		labels[n.ID] = n.String()
	}
	for _, l := range topology.Links {
		links[labels[l.From]+" > "+labels[l.To]] = l.Requests
	}
	s.equal("links", links, map[string]int64{
		"SMF 192.0.2.2 > PCF pcf1.example.org": 2, "AMF amf1.example.org > PCF pcf1.example.org": 1, "PCF pcf1.example.org > an unseen SCP": 1,
	})
	originators, err := s.Originators(s.Context(), store.Scope{})
	s.check(err)
	s.equal("originator", labels[originators[0].Node.ID], "an unseen SCP")
	s.equal("its traces", ids(s.all(store.Query{Originator: originators[0].Node.ID, Node: originators[0].Node.ID})), []string{early.ID})
}

func testRelated(s *subject) {
	s.open()
	next := 0
	request := func(fingerprint string, after time.Duration) *analyze.Trace {
		next++
		t := through(next, epoch.Add(after), 200, amf, udm)
		t.Fingerprint = fingerprint
		return t
	}
	first, retry, blank := request("f1", 0), request("f1", 700*time.Millisecond), request("", 0)
	retry.Related = []analyze.Related{{ID: first.ID, Relation: "retry_of"}}
	seenAtB, retryAtB := request("f1", -3*time.Millisecond), request("f1", 697*time.Millisecond)
	burst := []*analyze.Trace{request("f1", time.Millisecond), request("f1", 2*time.Millisecond)}
	unrelated := []*analyze.Trace{request("f1", -5*time.Second), request("f1", 5*time.Second), request("f2", 0), request("", 0)}
	s.write(
		&store.Batch{Source: "a", Traces: []*analyze.Trace{first, retry, blank}},
		&store.Batch{Source: "b", Traces: []*analyze.Trace{seenAtB, retryAtB}},
		&store.Batch{Source: "c", Traces: burst},
		&store.Batch{Source: "d", Traces: unrelated},
	)
	s.equal("of the first try", s.trace(first.ID).Related, []analyze.Related{
		{ID: retry.ID, Relation: "retried_by"}, {ID: seenAtB.ID, Relation: "same_request"}, {ID: burst[0].ID, Relation: "possibly_same_request"},
	})
	s.equal("of the retry at the other tap", s.trace(retryAtB.ID).Related[0], analyze.Related{ID: retry.ID, Relation: "same_request"})
	s.equal("without a fingerprint", s.trace(blank.ID).Related, []analyze.Related{})
}

func testOddValues(s *subject) {
	s.open()
	texts := []string{`' OR 1=1 --`, `\`, `\N`, "a\tb\nc", "nul\x00\xff", `{p1:String} ? $1 @p1`, `|%_"`, "é😀", strings.Repeat("long", 20_000)}
	for i, text := range texts {
		n := &analyze.Node{ID: fmt.Sprintf("%.40q", text), Name: strings.ToValidUTF8(text[:min(len(text), 200)], ""), Address: "192.0.2.9"}
		t := through(i, epoch, 500, amf, n)
		t.Path, t.Subscriber, t.Cause, t.Service, t.Originator = "<"+text+">", text, text, text, n
		s.check(s.PutSource(s.Context(), store.Source{ID: text, Name: text}))
		s.write(&store.Batch{Source: text, Traces: []*analyze.Trace{t}})
		s.equal("the trace", s.trace(t.ID).Path, t.Path)
		query := store.Query{Scope: store.Scope{Source: text}, Subscriber: text, Cause: text, Service: text, Text: text, Node: n.ID, Originator: n.ID}
		s.equal(fmt.Sprintf("query for %.40q", text), ids(s.all(query)), []string{t.ID})
		s.equal("others", len(s.all(store.Query{Finding: text, Incident: text})), 0)
	}
	s.check(s.DeleteSource(s.Context(), texts[0]))
	s.equal("traces left", len(s.all(store.Query{})), len(texts)-1)

	// A damaged capture can bring any time.
	var odd []*analyze.Trace
	for i, year := range []int{2250, 2026, 1970, 1700} {
		odd = append(odd, through(100+i, time.Date(year, 1, 1, 0, 0, 1, 0, time.UTC), 200, amf, udm))
	}
	s.write(&store.Batch{Source: "times", Traces: odd})
	for _, scope := range []store.Scope{{Source: "times"}, {Source: "times", From: time.Time{}.Add(1), To: time.Date(9999, 1, 1, 0, 0, 0, 0, time.UTC)}} {
		s.equal("traces at odd times", ids(s.all(store.Query{Scope: scope, Limit: 1})), ids(odd))
		timeline, err := s.Timeline(s.Context(), scope, 1)
		s.check(err)
		s.equal("their count", timeline.Points[0].Requests, int64(len(odd)))
	}
	s.equal("an odd start", s.trace(odd[0].ID).Start, odd[0].Start)
}
