package rootcause

import (
	"testing"
	"time"

	"sbiscope/internal/kind"
	"sbiscope/internal/summary"
)

// given is an incident whose requests all have these facts.
type given struct {
	id          string
	kind        kind.Kind
	first, last time.Duration
	requests    int64
	facts       []summary.Key
}

func causeOfLast(all ...given) *Incident {
	incidents, sums := make([]Incident, len(all)), new(summary.Sums)
	for i, g := range all {
		incidents[i] = Incident{ID: g.id, Kind: g.kind, Requests: g.requests, First: int64(g.first), Last: int64(g.last)}
		for _, key := range g.facts {
			key.Incident = g.id
			sums.Add(key, summary.Tally{Count: g.requests, First: int64(g.first), Last: int64(g.last)})
		}
	}
	Explain(incidents, sums)
	return &incidents[len(all)-1]
}

func TestFolding(t *testing.T) {
	const s = time.Second
	var (
		blocksUDR = summary.Key{Kind: summary.Blocks, Node: "udr"}
		follows   = summary.Key{Kind: summary.Follows, About: "slow"}
		looks     = summary.Key{Kind: summary.Symptom, About: "failure UDM 504"}
		other     = summary.Key{Kind: summary.Symptom, About: "failure SMF 500"}
		ownFault  = summary.Key{Kind: summary.Culprit, Node: "udm2"}
		waits     = summary.Key{Kind: summary.WaitsFor, Node: "udr"}
	)
	slow := given{"slow", kind.Slow, 100 * s, 200 * s, 50, []summary.Key{blocksUDR}}
	proven := given{"proven", kind.Failure, 101 * s, 199 * s, 20, []summary.Key{follows, looks}}
	for name, c := range map[string]struct {
		kind        kind.Kind
		first, last time.Duration
		requests    int64
		facts       []summary.Key
		folded      bool
		concluded   bool
	}{
		"silence shortly before":         {kind.Unanswered, 70 * s, 200 * s, 9, []summary.Key{blocksUDR}, true, false},
		"silence long before":            {kind.Unanswered, 10 * s, 200 * s, 9, []summary.Key{blocksUDR}, false, false},
		"seen to follow":                 {kind.Failure, 98 * s, 200 * s, 9, []summary.Key{follows}, true, false},
		"older than its cause":           {kind.Failure, 90 * s, 200 * s, 9, []summary.Key{follows}, false, false},
		"waits for the place":            {kind.Failure, 110 * s, 190 * s, 9, []summary.Key{waits}, true, true},
		"waits on after it is free":      {kind.Failure, 110 * s, 260 * s, 9, []summary.Key{waits}, false, false},
		"a loop for the same target":     {kind.Loop, 110 * s, 190 * s, 9, []summary.Key{waits}, false, false},
		"looks alike":                    {kind.Failure, 110 * s, 190 * s, 30, []summary.Key{looks}, true, true},
		"looks alike, and goes on":       {kind.Failure, 110 * s, 260 * s, 9, []summary.Key{looks}, false, false},
		"looks otherwise":                {kind.Failure, 110 * s, 190 * s, 9, []summary.Key{other}, false, false},
		"alike, with a few links lost":   {kind.Failure, 110 * s, 190 * s, 2, []summary.Key{looks, ownFault}, true, true},
		"alike, with a fault of its own": {kind.Failure, 110 * s, 190 * s, 30, []summary.Key{looks, ownFault}, false, false},
	} {
		in := causeOfLast(slow, proven, given{"it", c.kind, c.first, c.last, c.requests, c.facts})
		concluded := in.CausedBy != "" && in.Evidence.String() != ""
		if (in.CausedBy == "slow") != c.folded || concluded != c.concluded {
			t.Errorf("%s: caused by %q, with the evidence %q", name, in.CausedBy, in.Evidence)
		}
	}
}

func TestIncidentsThatFollowEachOtherHaveOneRoot(t *testing.T) {
	follow := func(id, cause string) given {
		return given{id, kind.Overloaded, 0, time.Minute, 5, []summary.Key{{Kind: summary.Follows, About: cause}}}
	}
	a, b := causeOfLast(follow("b", "a"), follow("a", "b")), causeOfLast(follow("a", "b"), follow("b", "a"))
	if (a.CausedBy == "") == (b.CausedBy == "") {
		t.Errorf("a is caused by %q, and b by %q", a.CausedBy, b.CausedBy)
	}
}
