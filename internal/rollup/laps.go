package rollup

import (
	"fmt"
	"slices"
	"strings"

	"sbiscope/analyze"
	"sbiscope/internal/words"
)

// longestLap bounds the search for repeats.
const longestLap = 32

// Lap is a stretch of Length items from Start that comes Times times in a row.
type Lap struct {
	Start, Length, Times int
}

// FoldLaps cuts keys into stretches that cover it in order. A stretch that does not repeat has Length and Times 1.
func FoldLaps[K comparable](keys []K) []Lap {
	var laps []Lap
	for at := 0; at < len(keys); {
		best := Lap{at, 1, 1}
		for length := 1; length <= longestLap && at+2*length <= len(keys) && best.Times == 1; length++ {
			times := 1
			for end := at + 2*length; end <= len(keys) && slices.Equal(keys[at:at+length], keys[end-length:end]); end += length {
				times++
			}
			if times > 1 {
				best = Lap{at, length, times}
			}
		}
		laps = append(laps, best)
		at += best.Length * best.Times
	}
	return laps
}

// RouteText writes a route on one line with its laps folded: "A > (B > C) ×32 > B".
func RouteText(route []*analyze.Node, arrow string) string {
	labels := words.Strings(route)
	keys := make([]string, len(route))
	for i, n := range route {
		keys[i] = n.ID + " " + labels[i]
	}
	var parts []string
	for _, lap := range FoldLaps(keys) {
		part := strings.Join(labels[lap.Start:lap.Start+lap.Length], arrow)
		if lap.Times > 1 {
			part = fmt.Sprintf("(%s) ×%d", part, lap.Times)
		}
		parts = append(parts, part)
	}
	return strings.Join(parts, arrow)
}
