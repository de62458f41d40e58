package summary

import (
	"cmp"
	"maps"
	"slices"
)

// Tally counts one fact. First and Last are starts of traces, in nanoseconds. Frame is that of the first.
type Tally struct {
	Count, First, Last, Frame int64
}

// Once is the tally of a fact that one trace shows.
func Once(start, frame int64) Tally { return Tally{1, start, start, frame} }

// Add takes in another tally of the same fact.
func (t *Tally) Add(other Tally) {
	if t.Count == 0 {
		*t = other
		return
	}
	if other.First < t.First || (other.First == t.First && other.Frame < t.Frame) {
		t.First, t.Frame = other.First, other.Frame
	}
	t.Count, t.Last = t.Count+other.Count, max(t.Last, other.Last)
}

// Sum is a fact with its tally.
type Sum struct {
	Key
	Tally
}

// Sums holds the tally of each fact. Its zero value is empty.
type Sums struct {
	all map[Key]*Sum
	// steps lists the steps of each relay and target.
	steps map[[2]string][]*Sum
}

// Count adds the facts of a trace that began at that time.
func (s *Sums) Count(facts []Fact, start int64) {
	for i := range facts {
		s.Add(facts[i].Key, Once(start, facts[i].Frame))
	}
}

// Add adds a tally.
func (s *Sums) Add(key Key, tally Tally) {
	if sum := s.all[key]; sum != nil {
		sum.Add(tally)
		return
	}
	if s.all == nil {
		s.all, s.steps = map[Key]*Sum{}, map[[2]string][]*Sum{}
	}
	sum := &Sum{key, tally}
	s.all[key] = sum
	if key.Kind.IsStep() {
		route := [2]string{key.Node, key.About}
		s.steps[route] = append(s.steps[route], sum)
	}
}

// Len counts the different facts.
func (s *Sums) Len() int { return len(s.all) }

// Steps lists what a relay did with the requests for a target, in no order. The caller must not change them.
func (s *Sums) Steps(relay, target string) []*Sum { return s.steps[[2]string{relay, target}] }

// Sorted lists the sums in the order of their keys. The caller must not change them.
func (s *Sums) Sorted() []*Sum {
	return slices.SortedFunc(maps.Values(s.all), func(a, b *Sum) int {
		return cmp.Or(cmp.Compare(a.Kind, b.Kind), cmp.Compare(a.Incident, b.Incident), cmp.Compare(a.Node, b.Node),
			cmp.Compare(a.About, b.About), cmp.Compare(a.Next, b.Next))
	})
}

// WithNodes returns the sums with each node ID replaced, which adds up those of nodes that turned out to be one.
func (s *Sums) WithNodes(latest func(id string) string) *Sums {
	merged := new(Sums)
	for _, sum := range s.all {
		merged.Add(sum.WithNodes(latest), sum.Tally)
	}
	return merged
}

// Halve forgets the half of the facts that were seen the longest ago, and returns their number.
func (s *Sums) Halve() int {
	sums := s.Sorted()
	slices.SortStableFunc(sums, func(a, b *Sum) int { return cmp.Compare(a.Last, b.Last) })
	*s = Sums{}
	for _, sum := range sums[len(sums)/2:] {
		s.Add(sum.Key, sum.Tally)
	}
	return len(sums) / 2
}
