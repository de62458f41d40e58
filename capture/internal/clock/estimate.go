package clock

import (
	"cmp"
	"slices"
	"time"
)

const (
	// minMatches is more than chance gives, and what one request on a new connection has in packets.
	minMatches = 4
	// maxSpread holds the leads of true matches: a round trip between continents, with some drift.
	maxSpread = int64(time.Second)
	// maxBodySpread is tighter, since the same test run twice agrees roughly too.
	maxBodySpread = int64(200 * time.Millisecond)
	// maxRetransmit is the longest wait for a first retransmission (RFC 6298 5.7).
	maxRetransmit = int64(3 * time.Second)
)

// An offset below the precision of its evidence counts as none.
const (
	packetPrecision = int64(2 * time.Microsecond)   // pcap rounds each time to 1 µs
	bodyPrecision   = int64(50 * time.Millisecond)  // relays take their time, and the join corrects this much
	oneWayPrecision = int64(500 * time.Millisecond) // the delay of the link does not cancel
)

// relation says that the clock of file b is ahead of that of file a.
type relation struct {
	pair
	ahead    int64
	evidence Evidence
	matches  int
}

// relate returns the relations that the samples give strong evidence for, the best supported first.
func relate(samples []*sample) (relations []relation) {
	add := func(p pair, ahead int64, evidence Evidence, precision int64, matches []match) {
		if abs(ahead) < precision {
			ahead = 0
		}
		relations = append(relations, relation{p, ahead, evidence, len(matches)})
	}
	for p, all := range matchPackets(samples) {
		matches := consensus(all, maxSpread)
		if matches == nil {
			continue
		}
		a, b := samples[p.a], samples[p.b]
		switch ahead, twoWay := offset(matches); {
		case retransmitted(a, b, ahead) || retransmitted(b, a, -ahead):
		case twoWay:
			add(p, ahead, Packets, packetPrecision, matches)
		default:
			add(p, ahead, OneWayPackets, oneWayPrecision, matches)
		}
	}
	for p, all := range matchBodies(samples) {
		matches := consensus(all, maxBodySpread)
		// Without a relay's address in both, files of different times may be one test on two networks.
		relayed := slices.ContainsFunc(matches, func(m match) bool { return m.relayed })
		if relayed || matches != nil && concurrent(samples[p.a], samples[p.b]) {
			ahead, _ := offset(matches)
			add(p, ahead, Bodies, bodyPrecision, matches)
		}
	}
	slices.SortFunc(relations, func(x, y relation) int {
		return cmp.Or(cmp.Compare(y.matches, x.matches), cmp.Compare(x.a, y.a), cmp.Compare(x.b, y.b))
	})
	return relations
}

// consensus returns the most matches whose leads lie within spread, in their
// order. It returns nil if they are few, or less than two thirds of all.
func consensus(matches []match, spread int64) (best []match) {
	all := len(matches)
	matches = slices.DeleteFunc(matches, match.refuted)
	slices.SortFunc(matches, func(a, b match) int { return cmp.Compare(a.lead, b.lead) })
	from := 0
	for to, m := range matches {
		for m.lead-matches[from].lead > spread {
			from++
		}
		if to+1-from > len(best) {
			best = matches[from : to+1]
		}
	}
	if len(best) < minMatches || 3*len(best) < 2*all {
		return nil
	}
	return best
}

// offset returns how far b's clock is ahead, from matches in the order of their leads.
//
// What goes from a's tap to b's leads by the offset plus the delay, and what
// comes back by the offset less the delay, so the offset lies midway (RFC 5905 8).
// Queues only add delay, so each direction is judged by its faster packets.
// Without a link that has both directions, the result includes the delay.
func offset(matches []match) (ahead int64, twoWay bool) {
	type directions struct{ there, back []int64 }
	links := map[uint32]directions{}
	for _, m := range matches {
		link := links[m.link]
		if m.toServer {
			link.there = append(link.there, m.lead)
		} else {
			link.back = append(link.back, m.lead)
		}
		links[m.link] = link
	}
	var votes []int64 // a link has one for each match of its rarer direction
	for _, link := range links {
		high, low := link.there, link.back
		if len(high) == 0 || len(low) == 0 {
			continue
		}
		if high[len(high)/2] < low[len(low)/2] {
			high, low = low, high
		}
		above, below := high[len(high)/4], low[len(low)-1-len(low)/4]
		votes = append(votes, slices.Repeat([]int64{below + (above-below)/2}, min(len(high), len(low)))...)
	}
	if len(votes) == 0 {
		return matches[len(matches)/2].lead, false
	}
	slices.Sort(votes)
	return votes[len(votes)/2], true
}

// retransmitted reports whether the packets that two files share may have been
// sent at the very end of one, and again just after it was rotated.
func retransmitted(earlier, later *sample, lead int64) bool {
	return later.first >= earlier.last-rotationSlack && lead > 0 && lead <= maxRetransmit &&
		2*lead < earlier.last-earlier.first
}

// concurrent reports whether two files overlap by their own clocks.
func concurrent(a, b *sample) bool { return a.first <= b.last && b.first <= a.last }

func abs(n int64) int64 { return max(n, -n) }
