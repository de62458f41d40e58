// Package incident gives findings of one kind and cause one ID, and keeps it while more is learnt about their nodes.
package incident

import (
	"slices"
	"strings"

	"sbiscope/analyze/internal/loop"
	"sbiscope/analyze/internal/network"
	"sbiscope/analyze/internal/route"
	"sbiscope/analyze/internal/rules"
	"sbiscope/internal/kind"
)

// maxRings bounds the rings that are remembered, and maxTargets the targets of each. The idlest go first.
const maxRings, maxTargets = 1024, 64

// ring is a loop as the capture has shown it best.
type ring struct {
	id uint64
	// members holds the relays, with nil for one that has no name. Where only a rejection showed the loop, it is the
	// relay that rejected.
	members []*network.Node
	// whole tells that members leaves out no relay.
	whole   bool
	seen    int64
	targets []string
}

// Loop returns the incident of a loop of a request for that target, which may be "". Sightings of one ring differ
// in where the request came in, in how much of the ring the capture shows, and in what is known of its nodes by then.
func (ids *IDs) Loop(v *loop.Verdict, target string) uint64 {
	hops, now := v.Ring, v.Route.Root.Start
	if len(hops) == 0 {
		hops = []route.Hop{v.Route.Hops[v.Route.Origin]}
	}
	seen := ring{whole: len(v.Ring) > 0 && v.Doubts&loop.RingMayBeLonger == 0, seen: now}
	keys := make([]string, len(hops))
	for i, h := range hops {
		seen.members, keys[i] = append(seen.members, h.Node), rules.Key(h.Ref)
	}
	slices.Sort(keys)
	cause := ""
	if len(v.Ring) == 0 {
		cause = "rejected"
	}
	seen.id = hash(kind.Loop, cause, strings.Join(keys, "\x00"))
	key := sighting{seen.id, target}
	id, known := ids.sightings.Get(key)
	if !known {
		id = ids.place(&seen, target, v.Route.View)
	}
	ids.sightings.Put(key, id, now)
	return id
}

// place finds the ring that a new kind of sighting is of, or adds it.
func (ids *IDs) place(seen *ring, target string, view *network.View) uint64 {
	for i, old := range slices.Backward(ids.rings) {
		if !old.mayBe(seen, target, view) {
			continue
		}
		if seen.whole || (!old.whole && len(seen.members) >= len(old.members)) {
			old.members, old.whole, old.seen = seen.members, seen.whole, seen.seen
		}
		old.addTarget(target)
		ids.rings = append(slices.Delete(ids.rings, i, i+1), old)
		return old.id
	}
	if len(ids.rings) == maxRings {
		ids.rings = slices.Delete(ids.rings, 0, 1)
	}
	seen.addTarget(target)
	ids.rings = append(ids.rings, seen)
	return seen.id
}

func (r *ring) addTarget(target string) {
	if target != "" && !slices.Contains(r.targets, target) {
		r.targets = append(r.targets[max(len(r.targets)+1-maxTargets, 0):], target)
	}
}

// mayBe reports whether two sightings are of one ring. A relay has one next hop for a target, so for one target they
// are unless they contradict each other. For different targets they must also agree in most of their relays.
func (r *ring) mayBe(seen *ring, target string, view *network.View) bool {
	ours, theirs := r.current(view), seen.members
	shared := 0
	for _, n := range theirs {
		if slices.ContainsFunc(ours, n.Same) {
			shared++
		}
	}
	if !fits(ours, theirs, seen.whole) || !fits(theirs, ours, r.whole) {
		return false
	}
	if r.whole && seen.whole && len(ours) != len(theirs) {
		return false
	}
	if target != "" && slices.Contains(r.targets, target) {
		return shared > 0 || !r.whole || !seen.whole
	}
	targetUnknown := target == "" || len(r.targets) == 0
	return shared >= min(2, len(ours), len(theirs)) || (shared > 0 && targetUnknown)
}

func (r *ring) current(view *network.View) []*network.Node {
	members := slices.Clone(r.members)
	for i, n := range members {
		if n != nil {
			members[i] = view.Current(n, r.seen)
		}
	}
	return members
}

// fits reports whether the listeners among members have a place in the other ring: as themselves, or as one of its
// relays that no packet shows, which may be a pod of theirs.
func fits(members, other []*network.Node, otherIsWhole bool) bool {
	room := 0
	for _, n := range other {
		if n == nil || (!n.Listens() && !slices.ContainsFunc(members, n.Same)) {
			room++
		}
	}
	for _, n := range members {
		if n != nil && n.Listens() && !slices.ContainsFunc(other, n.Same) {
			room--
		}
	}
	return room >= 0 || !otherIsWhole
}
