package store_test

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"sbiscope/analyze"
	"sbiscope/internal/service/ingest"
	"sbiscope/internal/summary"
	"sbiscope/internal/testkit/corenet"
	"sbiscope/store"
)

func delivered(id int, start time.Time, relay *analyze.Node) *analyze.Trace {
	t := through(id, start, 200, amf, scp1, relay, udm)
	addFacts(t, int64(id))
	return t
}

func circled(id int, start time.Time) *analyze.Trace {
	t := through(id, start, 400, amf, scp1, scp2, scp1)
	t.Originator, t.Findings = scp1, []analyze.Finding{finding("loop", analyze.SeverityError, scp2, scp1, scp2)}
	addFacts(t, int64(id))
	return t
}

func (s *subject) incidents(scope store.Scope) []analyze.Incident {
	s.Helper()
	incidents, err := s.Incidents(s.Context(), scope)
	s.check(err)
	return incidents
}

// testLookBack zooms in on a loop, whose culprit only the traffic before it shows.
func testLookBack(s *subject) {
	s.open()
	start := time.Now().UTC().Round(0).Add(-30 * time.Minute)
	for source, lead := range map[string]time.Duration{"near": 58 * time.Minute, "far": 61 * time.Minute} {
		s.write(batches(source, 1, []*analyze.Trace{delivered(1, start.Add(-lead), scp2), circled(2, start)})...)
	}
	culprit := func(source string, from time.Time) *analyze.Node {
		return s.incidents(store.Scope{Source: source, From: from})[0].Culprit
	}
	s.equal("the culprit over all time", culprit("far", time.Time{}), scp2)
	s.equal("with evidence in the hour before", culprit("near", start), scp2)
	s.equal("with older evidence", culprit("far", start), (*analyze.Node)(nil))
	s.checkForwarding(store.Scope{Source: "near", From: start}, []*analyze.Trace{circled(2, start)})
	s.check(s.SetRetention(s.Context(), time.Hour))
	s.equal("with expired evidence", culprit("near", start), (*analyze.Node)(nil))
}

// testFactsBySource has a relay whose earlier ID is an alias in one source, and a node of its own in another.
func testFactsBySource(s *subject) {
	s.open()
	early, loop := node("192.0.2.99", "", "SCP"), circled(3, epoch.Add(time.Minute))
	s.write(
		&store.Batch{Source: "a", Seq: 1, Traces: []*analyze.Trace{delivered(1, epoch, early)}},
		&store.Batch{Source: "a", Seq: 2, Nodes: []analyze.NodeInfo{{Node: *scp2, Aliases: []string{early.ID}}}},
		&store.Batch{Source: "b", Traces: []*analyze.Trace{delivered(2, epoch, early), loop}},
	)
	s.checkForwarding(store.Scope{},
		[]*analyze.Trace{delivered(1, epoch, scp2), delivered(2, epoch, early), loop})
	s.equal("the culprit from both sources", s.incidents(store.Scope{})[0].Culprit, scp2)
}

func refusal(id int, start time.Time, server *analyze.Node, confidence string) *analyze.Trace {
	f := finding("unreachable", analyze.SeverityError, server)
	f.Confidence, f.Message = confidence, fmt.Sprint("connection ", id)
	return &analyze.Trace{
		ID: fmt.Sprint("c", id), Start: start, Route: []*analyze.Node{smf, server}, Findings: []analyze.Finding{f},
		Facts: []summary.Fact{
			{Key: summary.Key{Kind: summary.Connection, Incident: f.Incident}},
			{Key: summary.Key{Kind: summary.Culprit, Incident: f.Incident, Node: server.ID}},
		},
	}
}

func testConnections(s *subject) {
	s.open()
	at := func(ms int) time.Time { return epoch.Add(time.Duration(ms) * time.Millisecond) }
	request := through(1, at(200), 504, amf, scp1)
	request.Originator, request.Findings = scp1, refusal(0, epoch, udm, "likely").Findings
	only := &store.Batch{Source: "a", Seq: 1, Connections: []*analyze.Trace{
		refusal(1, at(100), udm, "likely"), refusal(2, at(300), udm, "certain"), refusal(3, at(90_000), udm, "certain"),
	}}
	s.write(only, only)
	check := func(scope store.Scope, requests, connections int64, first, last int, words string, examples ...string) {
		s.Helper()
		in := s.incidents(scope)[0]
		s.equal(fmt.Sprint("the incident in ", scope),
			[]any{in.Requests, in.Connections, in.First, in.Last, in.Confidence + " " + in.Message, in.Examples},
			[]any{requests, connections, at(first), at(last), words, examples})
		s.equal("its culprit", in.Culprit, udm)
	}
	check(store.Scope{}, 0, 3, 100, 90_000, "certain connection 2")
	check(store.Scope{To: at(300)}, 0, 1, 100, 100, "likely connection 1")
	s.equal("traces", len(s.all(store.Query{})), 0)
	s.checkTimeline(store.Scope{From: at(50), To: at(100_000)}, 10, nil)
	topology, err := s.Topology(s.Context(), store.Scope{From: at(50)})
	s.check(err)
	s.equal("topology", topology, store.Topology{})
	nodes, err := s.Nodes(s.Context(), store.Scope{From: at(50)})
	s.check(err)
	s.equal("nodes", nodes, []analyze.NodeInfo{{Node: *smf}, {Node: *udm}})

	s.write(&store.Batch{Source: "a", Seq: 2, Traces: []*analyze.Trace{request}})
	check(store.Scope{}, 1, 3, 100, 90_000, "certain connection 2", request.ID)
	check(store.Scope{From: at(101)}, 1, 2, 200, 90_000, "certain connection 2", request.ID)
	s.equal("described by the request", s.incidents(store.Scope{From: at(101), To: at(300)})[0].Message, "connection 0")
	s.check(s.DeleteSource(s.Context(), "a"))
	s.equal("after the deletion", len(s.incidents(store.Scope{})), 0)
}

// testAgreesWithReport stores analysed traffic. SBISCOPE_AGREE_CAPTURES adds the captures that match a pattern.
func testAgreesWithReport(s *subject) {
	s.open()
	examples, _ := filepath.Glob("../examples/*.pcap")
	more, _ := filepath.Glob(os.Getenv("SBISCOPE_AGREE_CAPTURES"))
	inputs := slices.Collect(slices.Chunk(slices.Concat(examples, more), 1))
	for seed := range uint64(6) {
		core, err := corenet.Generate(s.TempDir(), seed, corenet.Options{}, corenet.Whole)
		s.check(err)
		inputs = append(inputs, core.Files[corenet.Whole])
	}
	var culprits, consequences int64
	for _, paths := range inputs {
		result, err := ingest.Files(s.Context(), s.Store, ingest.Job{Paths: paths})
		s.check(err)
		scope := store.Scope{Source: result.Source.ID}
		s.equal(fmt.Sprint("root causes of ", paths), causes(s.incidents(scope)), causes(result.Incidents))
		forwarding, err := s.Forwarding(s.Context(), scope)
		s.check(err)
		s.equal(fmt.Sprint("next hops of ", paths), forwarding, result.Forwarding)
		timeline, err := s.Timeline(s.Context(), scope, 1)
		s.check(err)
		for _, all := range timeline.Points {
			s.equal(fmt.Sprint("failed requests of ", paths),
				[]int64{all.Errors, all.Unanswered}, []int64{result.Summary.Failed, result.Summary.Unanswered})
		}
		for _, in := range result.Incidents {
			culprits, consequences = culprits+one(in.Culprit != nil), consequences+one(in.CausedBy != "")
		}
	}
	if culprits == 0 || consequences == 0 {
		s.Errorf("the traffic has %d culprits and %d consequences", culprits, consequences)
	}
}

func causes(incidents []analyze.Incident) (lines []string) {
	for _, in := range incidents {
		_, retries, _ := strings.Cut(in.Message, "were retries")
		lines = append(lines, fmt.Sprintln(in.ID, in.Kind, in.Confidence, in.First, in.Last, in.Requests, in.Culprit,
			in.Evidence, in.CausedBy, in.Background, in.Operations, in.Failed, in.Retries, in.Connections, retries))
	}
	return lines
}
