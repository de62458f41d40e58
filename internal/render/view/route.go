package view

import (
	"cmp"
	"slices"
	"strings"

	"sbiscope/analyze"
	"sbiscope/internal/render/diagram"
	"sbiscope/internal/rollup"
	"sbiscope/internal/sbi"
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

// Tag gives the shortest text that tells the node from the others of a route.
func (s stop) Tag() string {
	if s.Name == "" || sbi.IsUUID(s.Name) || sbi.IsAddress(s.Name) {
		return diagram.ShortName(s.Node, 16)
	}
	host, _, _ := strings.Cut(s.Name, ".")
	if _, plmn, ok := strings.Cut(s.Name, ".mnc"); ok && strings.EqualFold(host, s.Type) {
		return "mnc" + strings.TrimSuffix(plmn, ".3gppnetwork.org")
	}
	return diagram.ClipMiddle(host, 18)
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
