package forwarding

import (
	"strings"
	"time"

	"sbiscope/analyze/internal/bounded"
	"sbiscope/analyze/internal/network"
	"sbiscope/internal/summary"
)

// A relay that shares the load between next hops alternates, and one whose route changed does not.
const (
	// minRun requests in a row took the old next hop, and minRuns took the old and then the new one.
	minRun, minRuns = 3, 8
	// sureRun is a run that no even sharing makes. It also shows that a relay has stopped sharing.
	sureRun = 20
	// life forgets the targets that are gone.
	life = int64(24 * time.Hour)
)

// Change is a relay that has begun to use another next hop for a target.
type Change struct {
	Step
	// Before is the run of requests that took the old next hop, and Since the first that took the new one.
	Before, Since Run
	// Likely tells that the relay may just share the load.
	Likely bool
}

// Run is requests in a row that took one next hop.
type Run struct {
	// Next is nil where the relay delivered them itself, to whichever address of the target.
	Next         *network.Node
	Count        int
	Start, Frame int64
}

type habit struct {
	before, now  Run
	shares, told bool
}

// Habits remembers each relay's latest next hops. Its zero value is ready for use.
type Habits struct {
	byRoute bounded.Map[[2]string, *habit]
}

// Add takes the steps of a request, and appends the changes that they confirm.
func (all *Habits) Add(changes []Change, steps []Step, view *network.View) []Change {
	all.byRoute.Life = life
	for _, s := range steps {
		if !s.Captured || strings.HasPrefix(s.Target, AnyPrefix) {
			continue
		}
		key := [2]string{s.Relay.Main.ID, s.Target}
		h, known := all.byRoute.Use(key, s.Leg.Start)
		if !known {
			h = new(habit)
			all.byRoute.Put(key, h, s.Leg.Start)
		}
		if h.add(&s, view) {
			changes = append(changes, Change{s, h.before, h.now, h.before.Count < sureRun})
		}
	}
	return changes
}

func (h *habit) add(s *Step, view *network.View) (changed bool) {
	run := Run{Next: s.Next, Start: s.Leg.Start, Frame: s.Leg.First().Frame}
	if s.Fate == summary.Delivered {
		run.Next = nil
	}
	if !h.now.takes(run.Next, view) {
		if run.Start < h.now.Start { // it began before the change, and ended after it
			return false
		}
		h.shares = h.now.Count > 0 && (h.now.Count < minRun || (h.shares && h.now.Count < sureRun))
		h.before, h.now, h.told = h.now, run, false
	}
	h.now.Count++
	changed = !h.told && !h.shares && h.before.Count >= minRun && h.before.Count+h.now.Count >= minRuns
	h.told = h.told || changed
	return changed
}

func (r *Run) takes(next *network.Node, view *network.View) bool {
	if r.Count == 0 || r.Next == nil || next == nil {
		return r.Count > 0 && r.Next == next
	}
	return r.Next.At == next.At || r.Next.Same(next) || view.Current(r.Next, r.Start).Same(next)
}
