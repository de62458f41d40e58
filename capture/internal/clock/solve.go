package clock

import (
	"cmp"
	"slices"
	"time"
)

const (
	// Tolerance is how far clocks may be apart and still agree. NTP keeps them closer.
	Tolerance = int64(10 * time.Millisecond)
	// maxDrift is how far the measured clock may move from one rotated file to the next.
	maxDrift = int64(50 * time.Millisecond)
	// year2000 is before any 5G traffic. A host that has lost its time starts in 1970.
	year2000 = int64(946684800 * time.Second)
)

// solution is what the samples so far tell.
type solution struct {
	results []Result
	series  [][]int
	groups  int // of series whose clocks are not known relative to each other
}

func solve(samples []*sample) solution {
	relations := relate(samples)
	previous := rotations(samples, relations)

	// Rotation is a guess, and yields where packets show that the clocks differ.
	measured := newGroups(len(samples))
	measured.join(relations, Packets)
	for b, a := range previous {
		if a < 0 {
			continue
		}
		measured.add(relation{pair: pair{a, b}})
		if abs(measured.ahead[b]-measured.ahead[a]) > maxDrift {
			previous[b] = -1
		}
	}

	// The files of a series move together, or their connections would be torn.
	all := newGroups(len(samples))
	for b, a := range previous {
		if a >= 0 {
			all.add(relation{pair: pair{a, b}})
		}
	}
	for _, evidence := range []Evidence{Packets, Bodies, OneWayPackets} {
		all.join(relations, evidence)
	}

	found := solution{results: make([]Result, len(samples)), series: seriesOf(samples, previous)}
	for i := range found.results {
		found.results[i].Previous = previous[i]
	}
	for _, members := range all.members {
		if len(members) == 0 || samples[members[0]].empty() && samples[members[0]].whole {
			continue
		}
		found.groups++
		reference := all.reference(members, samples)
		for _, i := range members {
			found.results[i].Ahead = all.ahead[i] - reference
			found.results[i].Evidence = cmp.Or(all.evidence[i], Rotation)
		}
	}
	return found
}

// groups holds sets of files whose clocks are known relative to each other.
type groups struct {
	of       []int // each file's group
	members  [][]int
	ahead    []int64    // of some clock of the file's group
	evidence []Evidence // of the first relation that joined the file
}

func newGroups(files int) *groups {
	g := &groups{ahead: make([]int64, files), evidence: make([]Evidence, files)}
	for i := range files {
		g.of, g.members = append(g.of, i), append(g.members, []int{i})
	}
	return g
}

func (g *groups) join(relations []relation, evidence Evidence) {
	for _, r := range relations {
		if r.evidence == evidence {
			g.add(r)
		}
	}
}

// add merges the groups of two files. A relation within one group is ignored, so the best must come first.
func (g *groups) add(r relation) {
	into, from := g.of[r.a], g.of[r.b]
	if into == from {
		return
	}
	shift := g.ahead[r.a] + r.ahead - g.ahead[r.b]
	if len(g.members[from]) > len(g.members[into]) {
		into, from, shift = from, into, -shift
	}
	for _, i := range g.members[from] {
		g.of[i] = into
		g.ahead[i] += shift
	}
	g.members[into], g.members[from] = append(g.members[into], g.members[from]...), nil
	g.evidence[r.a], g.evidence[r.b] = cmp.Or(g.evidence[r.a], r.evidence), cmp.Or(g.evidence[r.b], r.evidence)
}

// reference returns the clock that most files of a group agree on. Of equals it takes one
// that is set at all, then one that runs at the time of other groups, then the first by name.
func (g *groups) reference(members []int, samples []*sample) int64 {
	clocks := make([]int64, len(members))
	for n, i := range members {
		clocks[n] = g.ahead[i]
	}
	slices.Sort(clocks)
	if clocks[0] == clocks[len(clocks)-1] {
		return clocks[0]
	}
	within := func(clock, tolerance int64) int {
		from, _ := slices.BinarySearch(clocks, clock-tolerance)
		to, _ := slices.BinarySearch(clocks, clock+tolerance+1)
		return to - from
	}
	ranks := map[int][]int{}
	for _, i := range members {
		isSet, outsiders := 0, 0
		if samples[i].first > year2000 {
			isSet = 1
		}
		for other, s := range samples {
			if g.of[other] != g.of[i] && concurrent(s, samples[i]) {
				outsiders = 1
			}
		}
		ranks[i] = []int{within(g.ahead[i], Tolerance), within(g.ahead[i], 0), isSet, outsiders}
	}
	return g.ahead[slices.MinFunc(members, func(a, b int) int {
		return cmp.Or(slices.Compare(ranks[b], ranks[a]), cmp.Compare(samples[a].name, samples[b].name))
	})]
}
