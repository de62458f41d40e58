package rollup

import (
	"math"
	"testing"

	"github.com/google/go-cmp/cmp"

	"sbiscope/analyze"
	"sbiscope/decode"
	"sbiscope/store"
)

func TestABucketIsNearWhatItHolds(t *testing.T) {
	for micros := 1.0; micros < 4e9; micros = math.Ceil(micros * 1.003) {
		if got := float64(bucket(micros / 1000)); math.Abs(got-micros) > 0.032*micros {
			t.Fatalf("%v µs is counted as %v", micros, got)
		}
	}
	if got := bucket(1e12); got < 4e9 {
		t.Errorf("a latency past the last bucket is counted as %v", got)
	}
}

func TestLinksOfALoopBehindUnseenRelays(t *testing.T) {
	a, b, c, dead, unseen := &analyze.Node{ID: "a"}, &analyze.Node{ID: "b"}, &analyze.Node{ID: "c"}, &analyze.Node{ID: "d"}, &analyze.Node{Type: "SCP", Inferred: true}
	leg := func(from, to *analyze.Node, index int) analyze.Leg {
		return analyze.Leg{From: from, To: to, RouteIndex: index, Status: 504, Outcome: decode.Answered, DurationMS: 0.02}
	}
	ring := analyze.Finding{Kind: "loop", Cycle: []*analyze.Node{b, c}}
	trace := &analyze.Trace{
		Status: 504, Route: []*analyze.Node{unseen, a, b, c, b, c, unseen, unseen}, Originator: unseen, Findings: []analyze.Finding{ring, ring},
		Legs: []analyze.Leg{leg(a, b, 2), {From: b, To: dead, RouteIndex: -1, Outcome: decode.Reset, DurationMS: 900}, leg(b, c, 3), leg(c, b, 4), leg(b, c, 5)},
	}
	var g Graph
	g.Add(trace)
	want := []store.Link{
		{From: "a", To: "b", Requests: 1, Errors: 1, P50MS: 0.02, P99MS: 0.02},
		{From: "b", To: "c", Requests: 2, Errors: 2, Loops: 1, P50MS: 0.02, P99MS: 0.02},
		{From: "b", To: "d", Requests: 1},
		{From: "c", To: "b", Requests: 1, Errors: 1, Loops: 1, P50MS: 0.02, P99MS: 0.02},
		{From: "c", To: "unseen/SCP/1/c", Requests: 1, Errors: 1, Inferred: true},
		{From: "unseen/SCP/-1/a", To: "a", Requests: 1, Errors: 1, Inferred: true},
		{From: "unseen/SCP/1/c", To: "unseen/SCP/2/c", Requests: 1, Errors: 1, Inferred: true},
	}
	if diff := cmp.Diff(want, g.Topology().Links); diff != "" {
		t.Errorf("-want +got:\n%s", diff)
	}
	if got := Originator(trace).ID; got != "unseen/SCP/2/c" || unseen.ID != "" {
		t.Errorf("the originator is %q, and the trace's own node %q", got, unseen.ID)
	}
}
