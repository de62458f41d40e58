package corenet

import (
	"fmt"
	"net/http"
	"slices"

	"sbiscope/analyze"
)

// completeness checks what must be found where the capture shows everything.
func (j *judge) completeness(traces []*analyze.Trace, incidents []analyze.Incident) {
	holders := map[*Leg]*analyze.Trace{}
	looped := map[*Request]analyze.Finding{}
	for _, trace := range traces {
		for i := range trace.Legs {
			holders[j.legOf(&trace.Legs[i])] = trace
		}
		if loop := loopOf(trace); loop.Kind != "" {
			for _, request := range j.requestsOf(trace) {
				looped[request] = loop
			}
		}
	}
	for _, request := range j.Requests {
		first := request.Legs[0]
		trace := holders[first]
		if trace == nil {
			trace = &analyze.Trace{ID: "none"}
		}
		label := fmt.Sprintf("request from %s stream %d (trace %s)", first.Src, first.Stream, trace.ID)
		j.check(InexactTrace, j.isExact(trace, request), "%s: it has %d legs, and its trace has %d from %d requests",
			label, len(request.Legs), len(trace.Legs), len(j.requestsOf(trace)))
		if request.Ring != nil {
			j.check(MissedLoop, looped[request].Kind != "", "%s: went round %v", label, request.Ring)
		}
		if request.Ring != nil && j.via {
			j.check(UncertainLoop, looped[request].Confidence == certain, "%s: went round %v", label, request.Ring)
		}
		if first.Status >= http.StatusBadRequest {
			j.check(UncertainOriginator, hasCertainOriginator(trace) && j.identifies(trace.Originator),
				"%s: %d came from %s", label, first.Status, first.Origin)
		}
	}
	if ring := j.ring(); ring != nil {
		other := func(in analyze.Incident) bool { return in.Kind != loopKind }
		loops := slices.DeleteFunc(slices.Clone(incidents), other)
		j.check(RingNotOneIncident, len(loops) == 1, "%d loop incidents for %v", len(loops), ring)
	}
}

// isExact reports whether a trace holds a request's legs and no others. Identical requests may trade legs:
// their trace needs one leg for each link of the route, and as many legs of sidecars as go with those.
func (n *Network) isExact(trace *analyze.Trace, request *Request) bool {
	var legs []*Leg
	for i := range trace.Legs {
		leg := n.legOf(&trace.Legs[i])
		if leg == nil || slices.Contains(legs, leg) {
			return false
		}
		if leg.Request != request && !slices.Contains(request.alike, leg.Request) {
			return false
		}
		legs = append(legs, leg)
	}
	got, sidecars := depths(legs)
	want, _ := depths(request.Legs)
	return slices.Equal(got, want) && len(legs) == len(got)+sidecars
}

// depths gives the depth of each leg between pods in order, and the number of sidecars that those legs pass.
func depths(legs []*Leg) (all []int, sidecars int) {
	for _, leg := range legs {
		if leg.kind != betweenPods {
			continue
		}
		all = append(all, leg.depth)
		for _, pod := range []*Pod{leg.From, leg.To} {
			if pod.Sidecar {
				sidecars++
			}
		}
	}
	slices.Sort(all)
	return all, sidecars
}
