package clock

import (
	"cmp"
	"slices"
	"strings"
	"time"
)

const (
	// rotationSlack is how far a writer's packets may be out of order when it changes files.
	rotationSlack = int64(time.Millisecond)
	// maxRotationGap is a silence that no link with heartbeats has. After it, the clock may have been set.
	maxRotationGap = int64(5 * time.Minute)
	// maxRotating is how many files may start between one file and the next of its writer.
	maxRotating = 64
)

// succession is the guess that file b was written next after file a.
type succession struct {
	pair
	sameName  int     // their Likeness
	sameLinks float64 // the share of their links that they have in common
	gap       int64
}

// rotations returns, for each file, the file that it continues or -1. A file
// continues one that shows much the same links, and has no packet or time in
// common with it. Of several, the more alike name goes first, and then the nearer time.
func rotations(samples []*sample, relations []relation) (previous []int) {
	overlap := map[pair]bool{}
	for _, r := range relations {
		if r.evidence != Bodies {
			overlap[r.pair], overlap[pair{r.b, r.a}] = true, true
		}
	}
	guesses := slices.DeleteFunc(successions(samples), func(s succession) bool { return overlap[s.pair] })
	slices.SortStableFunc(guesses, func(x, y succession) int {
		return cmp.Or(cmp.Compare(y.sameName, x.sameName), cmp.Compare(x.gap, y.gap))
	})
	previous = slices.Repeat([]int{-1}, len(samples))
	continued := make([]bool, len(samples))
	for _, s := range guesses {
		if previous[s.b] < 0 && !continued[s.a] {
			previous[s.b], continued[s.a] = s.a, true
		}
	}
	return previous
}

func successions(samples []*sample) (guesses []succession) {
	var order []int
	for i, s := range samples {
		if !s.empty() {
			order = append(order, i)
		}
	}
	slices.SortStableFunc(order, func(a, b int) int { return cmp.Compare(samples[a].first, samples[b].first) })
	for n, b := range order {
		var candidates []succession
		best := 0.0
		for _, a := range order[max(n-maxRotating, 0):n] {
			earlier, later := samples[a], samples[b]
			gap := later.first - earlier.last
			if gap < -rotationSlack || earlier.whole && gap > maxRotationGap {
				continue
			}
			share := commonShare(earlier.links, later.links)
			guess := succession{pair{a, b}, Likeness(earlier.name, later.name), share, gap}
			candidates, best = append(candidates, guess), max(best, guess.sameLinks)
		}
		// The share varies by chance between the files of one tap, so it only rules out those far below the best.
		candidates = slices.DeleteFunc(candidates, func(s succession) bool { return s.sameLinks <= best/2 })
		guesses = append(guesses, candidates...)
	}
	return guesses
}

// commonShare compares two sorted sets. It is 0 where they have nothing in common, and 1 where they are equal.
func commonShare(a, b []uint32) float64 {
	common, all := 0, len(a)+len(b)
	for len(a) > 0 && len(b) > 0 {
		switch {
		case a[0] < b[0]:
			a = a[1:]
		case a[0] > b[0]:
			b = b[1:]
		default:
			common, a, b = common+2, a[1:], b[1:]
		}
	}
	return float64(common) / float64(max(all, 1))
}

// Likeness returns the length of the start that two paths share, without a number that goes on differently.
// Writers put the counter or the time of a rotated file after the name of its host.
func Likeness(a, b string) (n int) {
	for n < len(a) && n < len(b) && a[n] == b[n] {
		n++
	}
	const digits = "0123456789"
	goesOn := func(path string) bool { return n < len(path) && strings.IndexByte(digits, path[n]) >= 0 }
	if goesOn(a) || goesOn(b) {
		return len(strings.TrimRight(a[:n], digits))
	}
	return n
}

// seriesOf lists the files of each writer in their order.
func seriesOf(samples []*sample, previous []int) (all [][]int) {
	next := slices.Repeat([]int{-1}, len(previous))
	for i, before := range previous {
		if before >= 0 {
			next[before] = i
		}
	}
	for first, before := range previous {
		if before >= 0 || samples[first].empty() && samples[first].whole {
			continue
		}
		var series []int
		for i := first; i >= 0; i = next[i] {
			series = append(series, i)
		}
		all = append(all, series)
	}
	return all
}
