package corenet

import (
	"net/http"
	"slices"
	"testing"

	"sbiscope/analyze"
)

func poolClaim(n *Node) *analyze.Node {
	return &analyze.Node{Address: n.Address.Addr().String(), Name: n.Name}
}

func podClaim(p *Pod) *analyze.Node { return &analyze.Node{Address: p.Address.String(), Name: p.Name} }

// analysis is a result to be judged, with one trace for each request of its network.
type analysis struct {
	*Network
	traces    []*analyze.Trace
	incidents []analyze.Incident
}

// flawless writes the truth as an analysis.
func flawless(t *testing.T, seed uint64) *analysis {
	t.Helper()
	n, err := Generate(t.TempDir(), seed, Options{})
	if err != nil {
		t.Fatal(err)
	}
	a := &analysis{Network: n}
	for _, request := range n.Requests {
		first := request.Legs[0]
		trace := &analyze.Trace{Status: first.Status}
		for _, leg := range request.Legs {
			trace.Legs = append(trace.Legs, analyze.Leg{Src: leg.Src, Stream: leg.Stream, Parent: new(int)})
		}
		trace.Legs[0].Parent = nil
		if first.Status >= http.StatusBadRequest {
			trace.Originator = podClaim(first.Origin)
			trace.Failure = &analyze.Failure{Finding: analyze.Finding{Confidence: certain}}
		}
		if request.Ring != nil {
			loop := analyze.Finding{Kind: loopKind, Confidence: certain}
			for _, relay := range request.Ring {
				loop.Node = poolClaim(relay)
				loop.Cycle = append(loop.Cycle, loop.Node)
			}
			trace.Findings = append(trace.Findings, loop)
			a.incidents = []analyze.Incident{analyze.NewIncident(trace, &loop)}
		}
		for _, f := range request.faults {
			trace.Findings = append(trace.Findings, warning(f.kind, f.pod))
		}
		a.traces = append(a.traces, trace)
	}
	return a
}

func warning(kind string, pod *Pod) analyze.Finding {
	return analyze.Finding{Kind: kind, Severity: analyze.SeverityWarning, Confidence: certain, Node: podClaim(pod)}
}

// each calls change for the requests that pass a test, with their traces.
func each(pass func(*Request) bool, change func(*analysis, *Request, *analyze.Trace)) func(*analysis) {
	return func(a *analysis) {
		for i, request := range a.Requests {
			if pass(request) {
				change(a, request, a.traces[i])
			}
		}
	}
}

func looped(r *Request) bool   { return r.Ring != nil }
func failed(r *Request) bool   { return r.Legs[0].Status >= http.StatusBadRequest }
func notified(r *Request) bool { return r.Callback != "" && r.Ring == nil && !failed(r) }

// flaws gives one way to make each kind of mistake.
var flaws = map[Kind]func(*analysis){
	FalseLoop: each(notified, func(_ *analysis, _ *Request, t *analyze.Trace) {
		t.Findings = append(t.Findings, analyze.Finding{Kind: loopKind, Confidence: "likely"})
	}),
	WrongRing: each(looped, func(_ *analysis, _ *Request, t *analyze.Trace) {
		t.Findings[0].Cycle = append(t.Findings[0].Cycle, &analyze.Node{})
	}),
	WrongCloser: each(looped, func(_ *analysis, _ *Request, t *analyze.Trace) {
		t.Findings[0].Node = t.Findings[0].Cycle[0]
	}),
	WrongOriginator: each(failed, func(_ *analysis, r *Request, t *analyze.Trace) {
		t.Originator = podClaim(r.Legs[0].Origin.Node.Pods[0]) // the right pool, and often the wrong pod
	}),
	WrongFinding: each(failed, func(_ *analysis, r *Request, t *analyze.Trace) {
		t.Findings = append(t.Findings, warning("unanswered", r.Legs[0].From))
	}),
	MergedCallbacks: each(notified, func(a *analysis, _ *Request, t *analyze.Trace) {
		t.Legs = append(t.Legs, a.traces[slices.IndexFunc(a.Requests, notified)].Legs[0])
	}),
	MissedLoop:         each(looped, func(_ *analysis, _ *Request, t *analyze.Trace) { t.Findings = nil }),
	RingNotOneIncident: func(a *analysis) { a.incidents = slices.Repeat(a.incidents, 2) },
	InexactTrace: each(notified, func(_ *analysis, _ *Request, t *analyze.Trace) {
		t.Legs = t.Legs[:len(t.Legs)-1]
	}),
	UncertainLoop: each(looped, func(_ *analysis, _ *Request, t *analyze.Trace) {
		t.Findings[0].Confidence = "likely"
	}),
	UncertainOriginator: each(failed, func(_ *analysis, _ *Request, t *analyze.Trace) {
		t.Originator = &analyze.Node{Type: "SCP"}
	}),
}

func TestTheTruthHasNoMistakes(t *testing.T) {
	for seed := range uint64(40) {
		a := flawless(t, seed)
		if mistakes := a.Judge(Whole, a.traces, a.incidents).Mistakes; len(mistakes) > 0 {
			t.Errorf("seed %d: %v", seed, mistakes[0])
		}
	}
}

func TestEachKindOfMistakeIsCaught(t *testing.T) {
	const maxSeeds = 40 // the rarest flaw needs a ring with Via, which three seeds in ten have
	for kind, flaw := range flaws {
		caught := false
		for seed := uint64(0); seed < maxSeeds && !caught; seed++ {
			a := flawless(t, seed)
			flaw(a)
			mistakes := a.Judge(Whole, a.traces, a.incidents).Mistakes
			caught = slices.ContainsFunc(mistakes, func(m Mistake) bool { return m.Kind == kind })
		}
		if !caught {
			t.Errorf("no %s was caught", kind)
		}
	}
}
