package view

import (
	"cmp"
	"slices"
	"strings"

	"sbiscope/analyze"
	"sbiscope/internal/render/diagram"
	"sbiscope/internal/rollup"
)

// stretch is a part of a route that comes Times times in a row.
type stretch struct {
	Stops []stop
	Times int
}

type stop struct {
	*analyze.Node
	Mark string // what the node did
	Tone string // the class that colours the mark, where not that of the surroundings
}

// foldRoute folds a route's laps, and marks the last visit to one node.
func foldRoute(route []*analyze.Node, marked *analyze.Node, mark string) []stretch {
	keys := make([]string, len(route))
	for i, n := range route {
		keys[i] = cmp.Or(n.ID, n.String())
	}
	var stretches []stretch
	for _, lap := range rollup.FoldLaps(keys) {
		stops := make([]stop, lap.Length)
		for i := range stops {
			stops[i].Node = route[lap.Start+i]
		}
		stretches = append(stretches, stretch{stops, lap.Times})
	}
	if last := lastVisit(stretches, marked); last != nil {
		last.Mark = mark
	}
	return stretches
}

// markFault marks the last visit to the node at fault. A route has the pool in the place of a pod.
func markFault(stretches []stretch, fault diagram.Fault) {
	last := lastVisit(stretches, fault.Node)
	if last == nil || strings.HasPrefix(last.Tone, "fault") {
		return
	}
	blame := diagram.Blame(fault.Confidence)
	if fault.Node.Pool != nil {
		blame = "a pod " + blame
	}
	last.Mark = strings.TrimSuffix(blame+", "+last.Mark, ", ")
	last.Tone = strings.TrimSpace("fault " + doubt(fault.Confidence))
}

func lastVisit(stretches []stretch, n *analyze.Node) *stop {
	for _, part := range slices.Backward(stretches) {
		for i := range slices.Backward(part.Stops) {
			if diagram.SameNode(part.Stops[i].Node, n.PoolOrSelf()) {
				return &part.Stops[i]
			}
		}
	}
	return nil
}
