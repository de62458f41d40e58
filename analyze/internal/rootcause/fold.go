package rootcause

import (
	"cmp"
	"slices"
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
		in.foldSufferer(byID, blockers)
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
			if in.cause == nil && cause.silences() && inSpan {
				in.cause, cause.onset = cause, min(cause.onset, in.First)
			}
		}
	}
}

// silences reports whether the incident is a reason for its own node not to answer.
func (in *Incident) silences() bool {
	return in.Kind == kind.Unreachable || in.Kind == kind.Slow || in.Kind == kind.Overloaded
}

// foldSufferer folds an incident where most of its requests were seen to suffer from others, or were for places that
// others blocked at that time. Its cause is the one that accounts for the most.
func (in *Incident) foldSufferer(byID map[string]*Incident, blockers map[place][]*Incident) {
	var causes []*Incident
	votes, total := map[*Incident]int64{}, int64(0)
	vote := func(cause *Incident, count int64) {
		if votes[cause] == 0 {
			causes = append(causes, cause)
		}
		votes[cause] += count
		total += count
	}
	for _, sum := range in.facts[summary.Follows] {
		if cause := byID[sum.About]; cause != nil {
			vote(cause, sum.Count)
		}
	}
	seen := total
	for _, sum := range in.facts[summary.WaitsFor] {
		if cause := in.blocker(sum, blockers[place{sum.Node, sum.About}]); cause != nil {
			vote(cause, sum.Count)
		}
	}
	if in.cause != nil || total*2 <= in.Requests {
		return
	}
	slices.SortStableFunc(causes, func(a, b *Incident) int { return cmp.Compare(votes[b], votes[a]) })
	for _, cause := range causes {
		in.follow(cause)
	}
	if in.cause != nil && seen == 0 {
		in.say("No trace shows the cause. Its requests were for a target that the root cause blocked at that time.")
	}
}

// blocker picks the incident that blocked a place while this one waited for it, or nil. A relay that only says that
// the place does not answer goes after one that shows why.
func (in *Incident) blocker(waited *summary.Sum, candidates []*Incident) (best *Incident) {
	for _, other := range candidates {
		if other.root() == in || !other.covers(waited.First) || !other.covers(waited.Last) {
			continue
		}
		if in.Kind == kind.Loop && other.Kind != kind.Loop { // a rejection is a sighting of a ring, and no symptom
			continue
		}
		if best == nil || (best.Kind == kind.Failure && other.Kind != kind.Failure) {
			best = other
		}
	}
	return best
}

// foldLookalike folds what no trace ties to a cause, where nodes of the same type give the same answer at the same
// time, and there the cause was seen. A tap that lacks some links leaves many of these. A node whose own requests are
// in view, and which fails half as often as all of those, has a fault of its own.
func (in *Incident) foldLookalike(alike map[string][]*Incident) {
	for _, sum := range in.commonest(summary.Symptom) {
		var begins *Incident
		ends, proven := false, int64(0)
		for _, other := range alike[sum.About] {
			root := other.root()
			if root.Background != in.Background {
				continue
			}
			if root.covers(in.First) && (begins == nil || other.Requests > begins.Requests) {
				begins = other
			}
			ends, proven = ends || root.covers(in.Last), proven+other.Requests
		}
		ownFault := in.total(summary.Culprit).Count*2 > proven
		if !ends || ownFault || sum.Count*2 <= in.Requests || in.cause != nil {
			continue
		}
		in.follow(begins)
		if in.cause != nil {
			in.say("No trace shows the cause. Nodes of its type failed alike at that time, and there the traces show it.")
		}
	}
}

func (in *Incident) covers(when int64) bool { return when >= in.onset-slack && when <= in.Last+slack }
