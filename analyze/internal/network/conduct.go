package network

import (
	"slices"

	"sbiscope/internal/sbi"
)

// Habit tells whether a relay did something on the occasions that it had.
type Habit uint8

// The habits. Sometimes is both.
const (
	Always Habit = 1 << iota
	Never
	Sometimes = Always | Never
)

// Did returns the habit that one occasion shows.
func Did(did bool) Habit {
	if did {
		return Always
	}
	return Never
}

func (h Habit) String() string { return [...]string{"unknown", "yes", "no", "sometimes"}[h] }

// Guards are a relay's loop defences (TS 29.500 clause 6.10.10).
type Guards struct {
	AddsVia, RejectsOwnName, DecrementsHops Habit
	// EnforcesHops marks a relay that rejected a request whose hops were used up.
	EnforcesHops Habit
}

// With returns the guards that both show together.
func (g Guards) With(other Guards) Guards {
	return Guards{
		g.AddsVia | other.AddsVia, g.RejectsOwnName | other.RejectsOwnName,
		g.DecrementsHops | other.DecrementsHops, g.EnforcesHops | other.EnforcesHops,
	}
}

// None reports whether the relay was seen to have nothing that would end a loop.
func (g Guards) None() bool {
	viaIsUseless := g.AddsVia == Never || g.RejectsOwnName == Never
	return viaIsUseless && (g.RejectsOwnName|g.DecrementsHops|g.EnforcesHops)&Always == 0
}

// UnguardedRing returns the shortest ring of forwarding links through n in which no relay has a defence, or nil.
func (v *View) UnguardedRing(n *Node) []*Node {
	if !n.Guards.None() {
		return nil
	}
	cameFrom := map[*Node]*Node{n: nil}
	for queue := []*Node{n}; len(queue) > 0; queue = queue[1:] {
		for _, at := range queue[0].facts.next {
			next := v.Listener(at, latest)
			if next == n {
				var ring []*Node
				for at := queue[0]; at != nil; at = cameFrom[at] {
					ring = append(ring, at)
				}
				slices.Reverse(ring)
				return ring
			}
			if _, seen := cameFrom[next]; !seen && next.Guards.None() {
				cameFrom[next] = queue[0]
				queue = append(queue, next)
			}
		}
	}
	return nil
}

// Load is the latest report of one kind and scope.
type Load struct {
	sbi.Load
	Peak        int
	Time, Frame int64
}

// maxLoads bounds the scopes that are kept of one node.
const maxLoads = 32

func addLoad(loads []Load, report Load) []Load {
	for i, old := range loads {
		if old.Overload == report.Overload && old.Scope == report.Scope {
			if old.Time <= report.Time {
				loads[i] = report
			}
			loads[i].Peak = max(old.Peak, report.Peak)
			return loads
		}
	}
	if len(loads) < maxLoads {
		loads = append(loads, report)
	}
	return loads
}

// AddGuards records the defences that a listener showed at that time.
func (m *Model) AddGuards(at Endpoint, when int64, guards Guards) {
	r := m.listeners.records[at.key()]
	if r == nil || when < r.since || r.guards.With(guards) == r.guards {
		return
	}
	r.guards = r.guards.With(guards)
	m.listeners.touch(r)
}

// AddLoad records a load or overload report about a node.
func (m *Model) AddLoad(about *Node, report Load) {
	if about.facts == nil {
		r := m.mention(about, report.Time)
		r.loads = addLoad(r.loads, report)
		m.mentions.touch(r)
		return
	}
	if r := m.listeners.records[about.At.key()]; r != nil && report.Time >= r.since {
		r.loads = addLoad(r.loads, report)
		m.listeners.touch(r)
	}
}
