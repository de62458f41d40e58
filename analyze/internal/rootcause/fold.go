package rootcause

import (
	"time"

	"sbiscope/internal/kind"
	"sbiscope/internal/summary"
)

const (
	// slack is how far a consequence may lie outside the span of its cause. Incidents are dated by when their
	// requests began, and a request waits a few seconds before it fails.
	slack = int64(5 * time.Second)
	// maxHerald is how long a node may be silent before the traffic shows why: it takes that long until a connection
	// is given up and made again, or until the first slow answer comes.
	maxHerald = int64(time.Minute)
)

// place is a node's ID or a target.
type place struct{ node, target string }

// fold gives each consequence its cause. The ways are tried in turn, the best proven first.
func fold(all []*Incident, byID map[string]*Incident) {
	blockers, alike := map[place][]*Incident{}, map[string][]*Incident{}
	for _, in := range all {
		for _, sum := range in.facts[summary.Blocks] {
			at := place{sum.Node, sum.About}
			blockers[at] = append(blockers[at], in)
		}
	}
	for _, in := range all {
		in.foldSilence(blockers)
	}
	for _, in := range all {
		in.foldFollower(byID)
	}
	for _, in := range all {
		in.foldWaiter(blockers)
	}
	for _, in := range all {
		for _, sum := range in.facts[summary.Symptom] {
			if in.cause != nil {
				alike[sum.About] = append(alike[sum.About], in)
			}
		}
	}
	for _, in := range all {
		in.foldLookalike(alike)
	}
}

// follow makes cause the incident's cause, unless it has one, is older than the fault, or would cause itself.
func (in *Incident) follow(cause *Incident) {
	if in.cause != nil || cause == nil || cause.root() == in {
		return
	}
	// Background has no beginning, and is no reason for more than it is itself.
	if root := cause.root(); root.Background || in.First >= root.onset-slack {
		in.cause = cause
	}
}

// foldSilence folds a node's silence under the reason for it, whose onset it then marks.
func (in *Incident) foldSilence(blockers map[place][]*Incident) {
	if in.Kind != kind.Unanswered || len(in.facts[summary.Follows]) > 0 {
		return
	}
	for _, silent := range in.commonest(summary.Blocks) {
		for _, cause := range blockers[place{silent.Node, silent.About}] {
			inSpan := in.First >= cause.First-maxHerald && in.First <= cause.Last+slack
			if in.cause == nil && cause.Kind != kind.Unanswered && inSpan {
				in.cause, cause.onset = cause, min(cause.onset, in.First)
			}
		}
	}
}

// foldFollower folds an incident under the one that most of its requests were seen to suffer from.
func (in *Incident) foldFollower(byID map[string]*Incident) {
	if in.total(summary.Follows).Count*2 <= in.Requests {
		return
	}
	for _, sum := range in.commonest(summary.Follows) {
		in.follow(byID[sum.About])
	}
}

// foldWaiter folds an incident where most of its requests were for places that another one blocked at that time.
func (in *Incident) foldWaiter(blockers map[place][]*Incident) {
	for _, sum := range in.commonest(summary.WaitsFor) {
		for _, cause := range blockers[place{sum.Node, sum.About}] {
			if sum.Count*2 > in.Requests && cause.spans(in) {
				in.follow(cause)
			}
		}
	}
}

// foldLookalike folds what no trace ties to a cause, where nodes of the same type give the same answer to the same
// service at the same time, and there the cause was seen. A tap that lacks some links leaves many of these.
func (in *Incident) foldLookalike(alike map[string][]*Incident) {
	for _, sum := range in.commonest(summary.Symptom) {
		var begins *Incident
		ends := false
		for _, other := range alike[sum.About] {
			root := other.root()
			if root.Background != in.Background {
				continue
			}
			if root.covers(in.First) && (begins == nil || other.Requests > begins.Requests) {
				begins = other
			}
			ends = ends || root.covers(in.Last)
		}
		if ends && sum.Count*2 > in.Requests {
			in.follow(begins)
		}
	}
}

func (in *Incident) covers(when int64) bool { return when >= in.onset-slack && when <= in.Last+slack }

func (in *Incident) spans(other *Incident) bool {
	return in.covers(other.First) && in.covers(other.Last)
}
