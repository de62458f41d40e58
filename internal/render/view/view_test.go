package view

import (
	"fmt"
	"net/url"
	"strings"
	"testing"
	"time"

	"sbiscope/analyze"
	"sbiscope/decode"
	"sbiscope/internal/rollup"
	"sbiscope/store"
)

func at(address string) Links {
	here, _ := url.Parse(address)
	return Links{Here: here}
}

// holds renders a page and checks that it has each text, and none that starts with "!".
func holds(t *testing.T, frame Frame, page Page, texts ...string) {
	t.Helper()
	var out strings.Builder
	if err := Render(&out, frame, page); err != nil {
		t.Fatal(err)
	}
	for _, text := range texts {
		if text, absent := strings.CutPrefix(text, "!"); strings.Contains(out.String(), text) == absent {
			t.Errorf("%T: holding %q is %v", page, text, absent)
		}
	}
}

func TestLinksCarryTheScope(t *testing.T) {
	links := at("/traces?from=now-1h&source=s&q=a&cursor=c")
	for got, want := range map[string]string{
		links.To("/nodes"):                "/nodes?from=now-1h&source=s",
		links.To("/node", "id", "a:1&b"):  "/node?from=now-1h&id=a:1%26b&source=s",
		links.With("source", ""):          "/traces?from=now-1h&q=a",
		at("/x").With("q", "%3A"):         "/x?q=%253A",
		at("http://h//other.test").With(): "/other.test",
	} {
		if got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestGuessesAreWordedAsGuesses(t *testing.T) {
	frame, scp := Frame{Links: at("/")}, &analyze.Node{ID: "1", Type: "SCP", Name: "scp1", Inferred: true}
	in := analyze.Incident{
		ID: "i", Kind: "loop", Severity: analyze.SeverityError, Confidence: "likely", Node: scp, Culprit: scp,
		Route: []*analyze.Node{scp}, Requests: 1,
	}
	overview := Overview{Links: frame.Links, Timeline: store.Timeline{StepMS: 1, Points: []store.Point{{Requests: 1}}}, Incidents: []analyze.Incident{in}}
	holds(t, frame, overview, "Node likely at fault", ">inferred<", "!Node at fault",
		"root likely error", "badge likely error", "during likely")
	overview.Sources = []store.Source{{Name: "a.pcap", Kind: "file", State: "running", Progress: 0.4}}
	holds(t, frame, overview, "40% of a.pcap has been read")
	holds(t, frame, Incident{Links: frame.Links, Incident: &in}, "Node likely at fault", "stop inferred")
	in.Kind, in.Confidence, in.Culprit = "hop_exhaustion", "certain", nil
	holds(t, frame, Incident{Links: frame.Links, Incident: &in}, "Node that rejected it", "!at fault")

	request := &analyze.Message{Headers: []decode.Field{
		{Name: ":path", Value: "/a", Marks: decode.Inferred}, {Value: "v", Marks: decode.NameUnknown},
		{Name: "n", Marks: decode.ValueUnknown}, {Name: "3gpp-sbi-max-forward-hops", Value: "many"},
	}}
	trace := &analyze.Trace{Path: "/a", Legs: []analyze.Leg{{Request: request, Outcome: decode.Unseen, Join: "timing"}}}
	holds(t, frame, Trace{Links: frame.Links, Trace: trace},
		`/a <span class="badge guess">inferred`, "unknown name", "unknown value", "Malformed:", "no response captured", "Only content and timing")
}

func TestNodesShowDefencesNoticesAndLoad(t *testing.T) {
	frame := Frame{Links: at("/nodes")}
	info := analyze.NodeInfo{
		Node: analyze.Node{ID: "1", Type: "SCP", Name: "scp1"}, Aliases: []string{"old"},
		Evidence: []analyze.Evidence{{Source: "Via", Value: "SCP-scp1", Frame: 7}},
		Defences: &analyze.Defences{AddsVia: "no", RejectsOwnName: "unknown", DecrementsHops: "sometimes", UnguardedRing: []string{"scp1", "scp2"}},
		Load:     []analyze.LoadReport{{Kind: "overload", Percent: 40, Peak: 70, ValiditySeconds: 60}},
	}
	nodes := Nodes{Links: frame.Links, Infos: []analyze.NodeInfo{info}, Incidents: []analyze.Incident{
		{ID: "i", Severity: analyze.SeverityNotice, Node: &info.Node, Title: "It relays errors without Via", Requests: 1200},
	}}
	holds(t, frame, nodes, "1 notice", "overload 40%", ">sometimes<", "unguarded ring")
	node, found := nodes.Find("old")
	if !found {
		t.Fatal("an older ID does not find the node")
	}
	holds(t, frame, node, "SCP-scp1", "It relays errors without Via", "1,200 requests", "70%", "scp1, scp2 send to each other")
}

func TestOnlyASourceThatIsBeingWrittenIsLive(t *testing.T) {
	for state, texts := range map[string][]string{
		"running": {`data-refresh="1"`, `data-state="live"`, "2 days", "3 traces<small>6 expired"},
		"stalled": {`data-refresh="0"`, `data-state="stalled"`},
	} {
		tap := store.Source{ID: "t", Kind: "tap", State: state, Traces: 9}
		frame := Frame{Links: at("/sources"), Sources: []store.Source{tap}}
		holds(t, frame, Sources{Links: frame.Links, Sources: []rollup.Listed{{Source: tap, Expired: 6}}, Retention: 48 * time.Hour}, texts...)
	}
	holds(t, Frame{Links: at("/")}, Overview{Links: at("/"), Sources: []store.Source{{State: "done", Traces: 9}}}, "have expired")
}

func TestNodesThatReadTheSameAreToldApart(t *testing.T) {
	nodes := []analyze.Node{
		{ID: "a", Type: "NSSF", Address: "127.0.0.1", Name: "39071c32-610c-41ee-88db-db0243acbcd6"},
		{ID: "b", Type: "NSSF", Address: "127.0.0.1", Name: "39eaa72c-610c-41ee-81c3-df824c6d5975"},
		{ID: "c", Type: "SCP", Address: "192.0.2.11", Name: "scp1.example.org"},
		{ID: "d", Type: "SCP", Address: "192.0.2.12", Name: "scp1.example.org"},
		{ID: "e", Address: "192.0.2.21"}, {ID: "f", Address: "192.0.2.22"},
	}
	frame := Frame{Links: at("/topology")}
	holds(t, frame, Nodes{Links: frame.Links, Infos: []analyze.NodeInfo{{Node: nodes[0]}, {Node: nodes[1]}}},
		"127.0.0.1 (a)<", "127.0.0.1 (b)<")
	holds(t, frame, Topology{Links: frame.Links, Graph: store.Topology{Nodes: nodes}}, ">scp1 192.0.2.11<", ">scp1 192.0.2.12<")
}

func TestOverviewWording(t *testing.T) {
	start := time.Date(2026, 12, 15, 0, 0, 0, 0, time.UTC)
	cut := store.Source{Name: "cut.pcap", Quality: analyze.Quality{Warnings: []string{"day1/cut.pcap: cut off", "2 holes"}}}
	holds(t, Frame{Links: at("/")}, Overview{
		Links: at("/"), Sources: []store.Source{cut, {}},
		Timeline: store.Timeline{StepMS: 10 * 86_400_000, Points: []store.Point{{Time: start, Requests: 2}}, Last: start.AddDate(0, 0, 5)},
	}, "15 December 2026 to 20 December 2026", "<li>day1/cut.pcap: cut off", "<b>cut.pcap</b>: 2 holes")
	if one, two := frames([]int64{7}), frames([]int64{7, 9}); one != "Frame 7" || two != "Frames 7 and 9" {
		t.Errorf("got %q and %q", one, two)
	}
}

func TestReportCountsEveryTraceAndKeepsFew(t *testing.T) {
	const traces = 20_000
	var report Report
	amf, udm := &analyze.Node{ID: "a"}, &analyze.Node{ID: "u"}
	start := time.Date(2026, 3, 1, 0, 0, 0, 0, time.UTC)
	for i := range traces {
		finding := analyze.Finding{Kind: "malformed_header", Severity: analyze.SeverityNotice, Incident: fmt.Sprint(i)}
		if i == traces-1 {
			finding.Kind, finding.Severity = "loop", analyze.SeverityError
		}
		report.Add(&analyze.Trace{
			Start: start.Add(time.Duration(i*(i%2*2-1)) * time.Second), Status: 500, Cause: fmt.Sprint(i),
			Route: []*analyze.Node{amf, udm}, Originator: udm, Findings: []analyze.Finding{finding},
		})
	}
	timeline := report.timeline.result()
	if got := (Overview{Timeline: timeline}).Totals(); got.Requests != traces || got.Errors != traces || timeline.Points[len(timeline.Points)-1].Loops != 1 {
		t.Errorf("the timeline adds up to %+v", got)
	}
	if len(timeline.Points) > reportSteps || len(report.examples) != reportExamples+1 || len(report.originators) > reportOriginators {
		t.Errorf("it keeps %d steps, %d examples and %d originators", len(timeline.Points), len(report.examples), len(report.originators))
	}
	if report.examples[fmt.Sprint(traces-1)] == nil {
		t.Error("notices crowded out the loop")
	}
}
