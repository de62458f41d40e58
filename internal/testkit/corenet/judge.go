package corenet

import (
	"fmt"
	"slices"

	"sbiscope/analyze"
)

// Kind sorts the mistakes of an analysis.
type Kind string

// These are wrong in any view.
const (
	FalseLoop       Kind = "false loop"
	WrongRing       Kind = "wrong certain ring"
	WrongCloser     Kind = "wrong certain closer"
	WrongOriginator Kind = "wrong certain originator"
	WrongFinding    Kind = "wrong certain finding"
	MergedCallbacks Kind = "different callbacks in one trace"
)

// These are judged only in the Whole view.
const (
	MissedLoop          Kind = "missed loop"
	RingNotOneIncident  Kind = "ring that is not one incident"
	InexactTrace        Kind = "request without exactly its own legs"
	UncertainLoop       Kind = "loop with Via that is not certain"
	UncertainOriginator Kind = "originator that is not certain"
)

// Mistake is one thing that an analysis got wrong or left out.
type Mistake struct {
	Kind Kind
	Text string
}

// Verdict is the outcome of judging one view.
type Verdict struct {
	Mistakes []Mistake
	// Checked counts the occasions for each kind of mistake.
	Checked map[Kind]int
}

type judge struct {
	*Network
	Verdict
}

// check counts one occasion for a mistake, and records the mistake unless all is well.
func (j *judge) check(kind Kind, well bool, format string, args ...any) {
	j.Checked[kind]++
	if !well {
		j.Mistakes = append(j.Mistakes, Mistake{kind, fmt.Sprintf(format, args...)})
	}
}

// Judge compares the traces and incidents that were found in a view with the truth.
func (n *Network) Judge(view View, traces []*analyze.Trace, incidents []analyze.Incident) Verdict {
	j := &judge{n, Verdict{Checked: map[Kind]int{}}}
	for _, trace := range traces {
		requests := n.requestsOf(trace)
		j.loops(trace, requests)
		j.originator(trace)
		j.otherFindings(trace, requests)
		j.callbacks(trace, requests)
	}
	j.incidentRings(incidents)
	if view == Whole {
		j.completeness(traces, incidents)
	}
	return j.Verdict
}

const (
	loopKind = "loop"
	certain  = "certain"
)

func (n *Network) legOf(leg *analyze.Leg) *Leg { return n.legs[legKey{leg.Src, leg.Stream}] }

func (n *Network) requestsOf(trace *analyze.Trace) (requests []*Request) {
	for i := range trace.Legs {
		if leg := n.legOf(&trace.Legs[i]); leg != nil && !slices.Contains(requests, leg.Request) {
			requests = append(requests, leg.Request)
		}
	}
	return requests
}

func (j *judge) loops(trace *analyze.Trace, requests []*Request) {
	var rings [][]*Node
	for _, request := range requests {
		if request.Ring != nil {
			rings = append(rings, request.Ring)
		}
	}
	if len(rings) == 0 {
		loop := loopOf(trace)
		j.check(FalseLoop, loop.Kind == "", "trace %s: %s loop [%s] closed by %s, and no request of it looped",
			trace.ID, loop.Confidence, spell(loop.Cycle...), spell(loop.Node))
		return
	}
	for _, f := range trace.Findings {
		if f.Kind != loopKind || f.Confidence != certain {
			continue
		}
		if len(f.Cycle) > 0 { // all requests that loop go round the same ring
			j.check(WrongRing, j.fitsRing(f.Cycle, rings[0]), "trace %s: ring [%s], truly %v",
				trace.ID, spell(f.Cycle...), rings[0])
		}
		closes := func(ring []*Node) bool { return j.fits(f.Node, place{node: ring[len(ring)-1]}) }
		j.check(WrongCloser, slices.ContainsFunc(rings, closes), "trace %s: closed by %s, truly by the last of %v",
			trace.ID, spell(f.Node), rings[0])
	}
}

// loopOf gives a trace's loop finding, or an empty one.
func loopOf(trace *analyze.Trace) analyze.Finding {
	for _, f := range trace.Findings {
		if f.Kind == loopKind {
			return f
		}
	}
	return analyze.Finding{}
}

func (j *judge) incidentRings(incidents []analyze.Incident) {
	ring := j.ring()
	for _, in := range incidents {
		if ring != nil && in.Kind == loopKind && in.Confidence == certain && len(in.Cycle) > 0 {
			j.check(WrongRing, j.fitsRing(in.Cycle, ring), "incident %s: ring [%s], truly %v",
				in.ID, spell(in.Cycle...), ring)
		}
	}
}

// ring gives the ring that requests went round, if any did.
func (n *Network) ring() []*Node {
	for _, request := range n.Requests {
		if request.Ring != nil {
			return request.Ring
		}
	}
	return nil
}

func hasCertainOriginator(trace *analyze.Trace) bool {
	return trace.Originator != nil && trace.Failure != nil && trace.Failure.Confidence == certain
}

// originator looks at the legs without a parent, since a view may show
// only an attempt whose error never reached the client.
func (j *judge) originator(trace *analyze.Trace) {
	if !hasCertainOriginator(trace) {
		return
	}
	var origins []*Pod
	for i := range trace.Legs {
		if leg := j.legOf(&trace.Legs[i]); leg != nil && trace.Legs[i].Parent == nil && leg.Status == trace.Status {
			origins = append(origins, leg.Origin)
		}
	}
	made := func(pod *Pod) bool { return j.fits(trace.Originator, pod.place()) }
	j.check(WrongOriginator, slices.ContainsFunc(origins, made), "trace %s: %d from %s, truly from %v",
		trace.ID, trace.Status, spell(trace.Originator), origins)
}

func (j *judge) otherFindings(trace *analyze.Trace, requests []*Request) {
	for _, f := range trace.Findings {
		grave := f.Severity == analyze.SeverityError || f.Severity == analyze.SeverityWarning
		if !grave || f.Kind == loopKind || f.Confidence != certain {
			continue
		}
		var culprits []*Pod
		for _, request := range requests {
			for _, fault := range request.faults {
				if fault.kind == f.Kind {
					culprits = append(culprits, fault.pod)
				}
			}
		}
		named := func(pod *Pod) bool { return j.fits(f.Node, pod.place()) }
		j.check(WrongFinding, slices.ContainsFunc(culprits, named), "trace %s: %s at %s, truly at %v",
			trace.ID, f.Kind, spell(f.Node), culprits)
	}
}

func (j *judge) callbacks(trace *analyze.Trace, requests []*Request) {
	var paths []string
	for _, request := range requests {
		if request.Callback != "" && !slices.Contains(paths, request.Callback) {
			paths = append(paths, request.Callback)
		}
	}
	if len(paths) > 0 {
		j.check(MergedCallbacks, len(paths) == 1, "trace %s: holds %v", trace.ID, paths)
	}
}
