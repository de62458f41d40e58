package analyze

import (
	"slices"
	"time"

	"sbiscope/analyze/internal/bounded"
	"sbiscope/analyze/internal/history"
	"sbiscope/analyze/internal/join"
	"sbiscope/analyze/internal/loop"
	"sbiscope/analyze/internal/network"
	"sbiscope/analyze/internal/rootcause"
	"sbiscope/analyze/internal/rules"
	"sbiscope/analyze/internal/tree"
	"sbiscope/internal/kind"
	"sbiscope/internal/summary"
)

// alarmLife is longer than the decoder waits for a response, and so than a tree stays in its bucket without growing.
const alarmLife = int64(5 * time.Minute)

// alarms tells of loops while they go on. The work is the same with and without Config.OnLoop, so that listening
// changes no result.
type alarms struct {
	// due holds the trees whose loops are told once the model has taken them in.
	due []*tree.Span
	// told holds the ID of the first leg of each.
	told bounded.Map[uint64, struct{}]
	// nodes names the nodes in their evidence, as the snapshot nodesOf had them in the second nodesAt.
	nodes   Directory
	nodesOf *network.Snapshot
	nodesAt int64
}

// wereRaised reports whether a loop was told under one of a tree's legs. More legs may have joined it since.
func (all *alarms) wereRaised(first *tree.Span) bool {
	for s := first; s != nil && !all.told.Empty(); s = s.Next() {
		if _, told := all.told.Get(s.ID()); told {
			return true
		}
	}
	return false
}

// growing looks for a loop in a tree that is not over.
func (a *Analyzer) growing(first *tree.Span) {
	if _, told := a.alarms.told.Get(first.ID()); told || a.history.Continues(first) {
		return
	}
	r := a.current.Route
	r.View = a.view
	r.Build(first, join.MaxLegs)
	if _, looped := loop.Find(r); looped && !a.alarms.wereRaised(first) {
		a.learner.Identities(first, a.view, false)
		a.alarms.due = append(a.alarms.due, first)
	}
}

// raiseAlarms tells of the loops that are due, which were joined by that view.
func (a *Analyzer) raiseAlarms(joinedBy *network.View) {
	c := a.current
	for _, first := range a.alarms.due {
		if a.view != joinedBy {
			first = a.joinAgain([]*tree.Span{first})[0]
		}
		c.View, c.Links, c.Needs = a.view, history.Links{}, nil
		c.Build(first, join.MaxLegs)
		c.DiagnoseLoop()
		if !c.Looped {
			continue
		}
		a.alarms.told.Put(first.ID(), struct{}{}, a.now)
		c.Subscriber = a.subscribers.Of(c.Route)
		a.identify(c, nil)
		if a.config.OnLoop != nil {
			a.config.OnLoop(a.alarm(c, nil))
		}
	}
	clear(a.alarms.due)
	a.alarms.due = a.alarms.due[:0]
}

// alarm writes down the trace of a loop, with the culprit that the traffic so far shows. failure may be nil.
func (a *Analyzer) alarm(c *rules.Case, failure *rules.Failure) *Trace {
	t := a.door.trace(c, failure)
	loop := &t.Findings[slices.IndexFunc(t.Findings, func(f Finding) bool { return kind.Loop.Is(f.Kind) })]
	var ring []*summary.Sum
	for _, fact := range a.door.stepFacts(nil, c, loop.Incident) {
		if start := t.Start.UnixNano(); fact.Kind == summary.Circled {
			ring = append(ring, &summary.Sum{Key: fact.Key, Tally: summary.Once(start, fact.Frame)})
		}
	}
	blame := rootcause.BlameRing(ring, &a.totals.sums)
	loop.Culprit, loop.Evidence = a.latestNodes().blame(&blame, t.Route)
	return t
}

// latestNodes lists the nodes anew at most once a second, which is slow where they are many.
func (a *Analyzer) latestNodes() Directory {
	all, second := &a.alarms, a.now/int64(time.Second)
	if all.nodesOf == nil || (all.nodesOf != a.snapshot && all.nodesAt != second) {
		all.nodes, all.nodesOf, all.nodesAt = NewDirectory(a.Nodes()), a.snapshot, second
	}
	return all.nodes
}
