package store_test

import (
	"errors"
	"fmt"
	"time"

	"sbiscope/analyze"
	"sbiscope/store"
)

func testManyIncidents(s *subject) {
	s.open()
	const count = 1200
	var (
		traces []*analyze.Trace
		want   []string
	)
	for i := range count {
		t := through(i, epoch.Add(time.Duration(i)*time.Millisecond), 0, amf, udm)
		t.Findings = append(t.Findings, finding("unanswered", analyze.SeverityWarning, udm))
		t.Findings[0].Incident = t.ID
		traces, want = append(traces, t), append(want, t.ID)
	}
	s.write(batches("a", count, traces)...)

	var got []string
	query := store.IncidentQuery{}
	for _, size := range []int{1000, 200} {
		page, err := s.FindIncidents(s.Context(), query)
		s.check(err)
		s.equal("sizes", []int{len(page.Incidents), len(page.Others)}, []int{size, count - size})
		other := page.Others[0]
		s.equal("an incident of another page", []any{other.Kind, other.Severity, other.Node, other.Requests},
			[]any{"unanswered", analyze.SeverityWarning, udm, int64(1)})
		for _, in := range page.Incidents {
			got = append(got, in.ID)
		}
		query.Cursor = page.Next
	}
	s.equal("all pages", append(got, query.Cursor), append(want, ""))

	page, err := s.FindIncidents(s.Context(), store.IncidentQuery{ID: want[count-1]})
	if err != nil || len(page.Incidents) != 1 || page.Incidents[0].Examples[0] != want[count-1] {
		s.Errorf("the last incident by its ID: %+v, %v", page.Incidents, err)
	}
	if _, err := s.FindIncidents(s.Context(), store.IncidentQuery{Cursor: "-1"}); !errors.Is(err, store.ErrBadCursor) {
		s.Errorf("a bad cursor: %v", err)
	}
}

// testManyNodes has more nodes that match a search than a query may have values.
func testManyNodes(s *subject) {
	s.open()
	batch := &store.Batch{Source: "a"}
	for i := range 34_000 {
		n := node(fmt.Sprintf("2001:db8:100::%x", i), fmt.Sprintf("pod%d.example.org", i), "NEF")
		batch.Nodes = append(batch.Nodes, analyze.NodeInfo{Node: *n})
	}
	odd := &batch.Nodes[33_999].Node
	odd.ID = `a "quoted" | 100% \ ID`
	match := through(1, epoch, 500, smf, odd)
	match.Originator = odd
	batch.Traces = []*analyze.Trace{match, through(2, epoch, 200, smf, pcf)}
	s.write(batch)
	for _, query := range []store.Query{{Text: "pod example"}, {Node: "NEF", Originator: "NEF", LinkTo: "NEF"}} {
		s.equal(fmt.Sprintf("%+v", query), ids(s.all(query)), []string{match.ID})
	}
}

// testDescribedIncidents has a certain example after six that are likely, and two pods of one pool at fault.
func testDescribedIncidents(s *subject) {
	s.open()
	var traces []*analyze.Trace
	for i := range 8 {
		pod := node(fmt.Sprint("192.0.2.", 70+i%2), "", "UDM")
		pod.ID, pod.Pool = "pod:"+pod.Address, udm
		t := through(i, epoch.Add(time.Duration(i)*time.Millisecond), 0, amf, udm)
		t.Findings = append(t.Findings, finding("unanswered", analyze.SeverityWarning, udm))
		t.Findings[0].Node = pod
		t.Findings[0].Message, t.Findings[0].Confidence = fmt.Sprint("example ", i), [...]string{"likely", "certain"}[i/6]
		traces = append(traces, t)
	}
	s.write(batches("a", len(traces), traces)...)
	incidents, err := s.Incidents(s.Context(), store.Scope{})
	s.check(err)
	in := incidents[0]
	s.equal("the incident", []any{len(incidents), in.Message, in.Node.ID, in.First, in.Examples[:2]},
		[]any{1, "example 6", udm.ID, epoch, []string{traces[6].ID, traces[0].ID}})
}
