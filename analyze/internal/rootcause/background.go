package rootcause

import (
	"math"
	"strconv"
	"time"

	"sbiscope/internal/summary"
)

const (
	// maxShare is the part of a service's requests that unknown and barred subscribers make up in a sound core.
	maxShare = 0.1
	// maxNodeShare is higher, since one node may serve all roamers. A node that rejects more has lost its data.
	maxNodeShare = 0.5
	// minAsked is the fewest requests of which a node's share says anything.
	minAsked = 20
	// maxChance is how unlikely a bunching must be to count as a surge. A large core has hundreds of such incidents.
	maxChance = 1e-4
	// minSurge is how far above its mean a rate must be as well, since the traffic itself rises and falls.
	minSurge = 3

	// Time is cut into slots, whose numbers repeat so that sums stay small.
	slotLength, slots = int64(10 * time.Second), 64
)

// Slot names the time slot of an instant.
func Slot(when int64) string { return strconv.FormatInt(when/slotLength%slots, 10) }

// traffic is how many requests each service, and each node, got.
type traffic struct {
	byService, byNode map[string]summary.Tally
}

func newTraffic() traffic { return traffic{map[string]summary.Tally{}, map[string]summary.Tally{}} }

func (t traffic) add(asked *summary.Sum) {
	service, node := t.byService[asked.About], t.byNode[asked.Node]
	service.Add(asked.Tally)
	node.Add(asked.Tally)
	t.byService[asked.About], t.byNode[asked.Node] = service, node
}

// isBackground reports whether an incident is client errors about single subscribers, at a low and steady rate.
func (t traffic) isBackground(in *Incident) bool {
	errors := in.total(summary.Personal)
	if errors.Count*2 <= in.Requests {
		return false
	}
	var ofServices, ofNodes summary.Tally
	counted, bySlot, peak := map[place]bool{}, map[string]int64{}, int64(0)
	for _, sum := range in.facts[summary.Personal] {
		if service := (place{target: sum.About}); !counted[service] {
			counted[service] = true
			ofServices.Add(t.byService[sum.About])
		}
		if node := (place{node: sum.Node}); sum.Node != "" && !counted[node] {
			counted[node] = true
			ofNodes.Add(t.byNode[sum.Node])
		}
		bySlot[sum.Next] += sum.Count
		peak = max(peak, bySlot[sum.Next])
	}
	count := float64(errors.Count)
	if count > maxShare*float64(ofServices.Count) {
		return false
	}
	if ofNodes.Count >= minAsked && count > maxNodeShare*float64(ofNodes.Count) {
		return false
	}
	window := max(ofServices.Last-ofServices.First, 1)
	return !isBunched(count, float64(errors.Last-errors.First)/float64(window)) && !hasSurge(count, peak, window)
}

// isBunched reports whether chance would hardly put all of so many events into that part of the time.
func isBunched(count, part float64) bool {
	return part < 1-1.0/minSurge && count*math.Pow(part, count-1) < maxChance
}

// hasSurge reports whether chance would hardly put so many events into one slot, by the Chernoff bound.
func hasSurge(count float64, peak, window int64) bool {
	used := min(max(float64(window)/float64(slotLength), 1), slots)
	mean, most := count/used, float64(peak)
	return most > minSurge*mean && used*math.Exp(most-mean-most*math.Log(most/mean)) < maxChance
}
