package rootcause

import (
	"cmp"
	"slices"
	"strings"

	"sbiscope/internal/summary"
	"sbiscope/internal/words"
)

// step is one relay's part in a ring for one target.
type step struct {
	Route
	// into is its next hop in the ring, and circled the loop's requests that took it.
	into    *Hop
	circled summary.Tally
	// sound is the next hop by which it got the target's requests to a producer instead, or nil.
	sound *Hop
}

// maxStepsListed keeps the list of next hops readable.
const maxStepsListed = 8

// BlameRing finds the relay whose next hop is wrong, given the steps of one loop. Who closes a ring depends on where
// a request came in, so that tells nothing. A step that also takes requests to their producer is sound. The culprit is
// the one relay whose step never does, and which was seen to have a better one.
func BlameRing(circled []*summary.Sum, sums *summary.Sums) (b Blame) {
	steps := make([]step, len(circled))
	for i, sum := range circled {
		steps[i] = newStep(sum, sums)
	}
	slices.SortStableFunc(steps, func(a, b step) int { return cmp.Compare(b.circled.Count, a.circled.Count) })
	suspects := slices.DeleteFunc(slices.Clone(steps), func(s step) bool { return !s.isSuspect() })
	if len(suspects) > 1 {
		suspects = keepChanged(suspects, steps)
	}
	isOther := func(s step) bool { return s.Relay != suspects[0].Relay }
	switch {
	case len(steps) == 0:
	case len(suspects) > 0 && !slices.ContainsFunc(suspects, isOther):
		b.Culprit = suspects[0].Relay
		b.tellChange(&suspects[0])
	case !slices.ContainsFunc(steps, func(s step) bool { return s.Relay != steps[0].Relay || s.Relay != s.into.Next }):
		b.Culprit = steps[0].Relay
		b.say("Since %s, %s is its own next hop for %s.", since(steps[0].circled), Node(b.Culprit), short(steps[0].Target))
	default:
		b.listSteps(steps)
	}
	return b
}

func newStep(circled *summary.Sum, sums *summary.Sums) step {
	s := step{Route: RouteOf(sums, circled.Node, circled.About), circled: circled.Tally}
	s.into = s.hop(circled.Next)
	if s.into == nil { // a live alarm comes before its trace is counted
		s.into = &Hop{Next: circled.Next, All: circled.Tally}
	}
	for i := range s.Hops {
		h := &s.Hops[i]
		if h != s.into && h.Arrived.Count > 0 && (s.sound == nil || h.Arrived.Count > s.sound.Arrived.Count) {
			s.sound = h
		}
	}
	return s
}

// isSuspect reports whether the relay has a better next hop than the ring's, which took no request to a producer.
func (s *step) isSuspect() bool { return s.sound != nil && s.into.Arrived.Count == 0 }

// keepChanged picks among several suspects those whose next hop was new when the loop began. The others sent the
// same way before, and no ring came of it.
func keepChanged(suspects, steps []step) []step {
	began := slices.MinFunc(steps, func(a, b step) int { return cmp.Compare(a.circled.First, b.circled.First) })
	return slices.DeleteFunc(suspects, func(s step) bool { return s.into.All.First < began.circled.First-slack })
}

func (b *Blame) tellChange(s *step) {
	relay, target, wrong := Node(s.Relay), short(s.Target), Node(s.into.Next)
	before, after := s.sound.Arrived.First < s.into.All.First, s.sound.Arrived.Last > s.circled.Last
	did, args := "delivered requests for %s itself", []any{target}
	if !s.sound.Delivers {
		did, args = "sent requests for %s to %s, and they arrived", []any{target, Node(s.sound.Next)}
	}
	switch {
	case before:
		b.say("Until %s %s "+did+".", append([]any{clock(s.into.All.First), relay}, args...)...)
		if after {
			b.say("Then, up to %s, it sent them to %s (frame %s). It is back on the earlier route.",
				clock(s.circled.Last), wrong, s.into.All.Frame)
		} else {
			b.say("Since then it sends them to %s (frame %s).", wrong, s.into.All.Frame)
		}
	default:
		b.say("From %s on, %s "+did+".", append([]any{since(s.sound.Arrived), relay}, args...)...)
		b.say("Those that it sent to %s, from %s on, never arrived.", wrong, since(s.into.All))
	}
}

func (b *Blame) listSteps(steps []step) {
	b.say("The traffic does not show which relay of the ring is wrong.")
	first, others := steps[0].Target, map[string]bool{}
	steps = slices.DeleteFunc(steps, func(s step) bool {
		others[s.Target] = true
		return s.Target != first
	})
	target := short(first)
	if len(others) > 1 {
		target += " and " + words.Count(len(others)-1, "other target")
	}
	for i, s := range steps[:min(len(steps), maxStepsListed)] {
		if i == 0 {
			b.say("%s sends requests for %s to %s.", Node(s.Relay), target, Node(s.into.Next))
		} else {
			b.say("%s sends them to %s.", Node(s.Relay), Node(s.into.Next))
		}
	}
	if more := len(steps) - maxStepsListed; more > 0 {
		b.say("The ring has %s.", words.Count(more, "more step"))
	}
}

// short leaves out the ending that every name in a PLMN has.
func short(target string) string { return strings.Replace(target, ".3gppnetwork.org", "", 1) }
