package clock

import (
	"cmp"
	"regexp"
	"slices"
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

// nameParts cuts a path into numbers, words and single signs.
var nameParts = regexp.MustCompile(`\d+|\pL+|.`)

// succession is the guess that file b was written next after file a.
type succession struct {
	pair
	sameName  int // how many parts their paths start with alike
	sameLinks int // 1 if they have most of their links in common
	gap       int64
}

// rotations returns, for each file, the file that it continues or -1. A file
// continues one that has a link in common with it, and no packet or time. Among
// several, the more alike goes first, and then the nearer in time.
func rotations(samples []*sample, relations []relation) (previous []int) {
	overlap := map[pair]bool{}
	for _, r := range relations {
		if r.evidence != Bodies {
			overlap[r.pair], overlap[pair{r.b, r.a}] = true, true
		}
	}
	guesses := slices.DeleteFunc(successions(samples), func(s succession) bool { return overlap[s.pair] })
	slices.SortStableFunc(guesses, func(x, y succession) int {
		return cmp.Or(cmp.Compare(y.sameName, x.sameName), cmp.Compare(y.sameLinks, x.sameLinks), cmp.Compare(x.gap, y.gap))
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
	names := make([][]string, len(samples))
	for i, s := range samples {
		if !s.empty() {
			order, names[i] = append(order, i), nameParts.FindAllString(s.name, -1)
		}
	}
	slices.SortStableFunc(order, func(a, b int) int { return cmp.Compare(samples[a].first, samples[b].first) })
	for n, b := range order {
		for _, a := range order[max(n-maxRotating, 0):n] {
			earlier, later := samples[a], samples[b]
			gap := later.first - earlier.last
			if gap < -rotationSlack || earlier.whole && gap > maxRotationGap {
				continue
			}
			common := commonLinks(earlier, later)
			if common == 0 {
				continue
			}
			guess := succession{pair: pair{a, b}, sameName: commonStart(names[a], names[b]), gap: gap}
			if 3*common > len(earlier.links)+len(later.links) {
				guess.sameLinks = 1
			}
			guesses = append(guesses, guess)
		}
	}
	return guesses
}

func commonLinks(a, b *sample) (count int) {
	for link := range a.links {
		if b.links[link] {
			count++
		}
	}
	return count
}

func commonStart(a, b []string) (n int) {
	for n < len(a) && n < len(b) && a[n] == b[n] {
		n++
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
