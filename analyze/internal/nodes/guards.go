package nodes

import "slices"

// Habit tells whether a relay did something on the occasions that it had.
type Habit struct {
	Did, DidNot bool
}

// Saw records one occasion.
func (h *Habit) Saw(did bool) {
	h.Did, h.DidNot = h.Did || did, h.DidNot || !did
}

// Never reports whether the relay had the occasion and never took it.
func (h Habit) Never() bool { return h.DidNot && !h.Did }

// Always reports whether the relay had the occasion and always took it.
func (h Habit) Always() bool { return h.Did && !h.DidNot }

func (h Habit) String() string {
	switch {
	case h.Did && h.DidNot:
		return "sometimes"
	case h.Did:
		return "yes"
	case h.DidNot:
		return "no"
	default:
		return "unknown"
	}
}

// Guards are a relay's loop defences (TS 29.500 clause 6.10.10).
type Guards struct {
	AddsVia, RejectsOwnName, DecrementsHops Habit
	// EnforcesHops marks a relay that rejected a request whose hops were used up.
	EnforcesHops bool
}

// None reports whether the relay was seen to have nothing that would end a loop.
func (g Guards) None() bool {
	viaIsUseless := g.AddsVia.Never() || g.RejectsOwnName.Never()
	return viaIsUseless && !g.RejectsOwnName.Did && !g.DecrementsHops.Did && !g.EnforcesHops
}

// UnguardedRing returns the shortest ring of forwarding links through n in which no relay has a defence, or nil.
func (n *Node) UnguardedRing() []*Node {
	if !n.Guards.None() {
		return nil
	}
	cameFrom := map[*Node]*Node{n: nil}
	for queue := []*Node{n}; len(queue) > 0; queue = queue[1:] {
		for _, next := range queue[0].next {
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
