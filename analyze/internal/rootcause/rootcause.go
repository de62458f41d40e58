// Package rootcause tells causes from their consequences, and names the node to fix. It is a pure function of
// summaries, so it gives one answer for a capture, a tap and any time range of a store.
package rootcause

import (
	"cmp"
	"slices"

	"sbiscope/internal/kind"
	"sbiscope/internal/summary"
)

// Incident is what Explain reads of an incident, and what it finds.
type Incident struct {
	ID                    string
	Kind                  kind.Kind
	Requests, First, Last int64

	// CausedBy is the ID of a root cause, or "" on one.
	CausedBy   string
	Background bool
	// Failed counts the requests that failed for it. On a root cause it includes those of the consequences.
	Failed               int64
	Connections, Retries int64
	// Operations lists the commonest first.
	Operations []string
	Blame

	facts map[summary.Kind][]*summary.Sum
	// cause is the incident that directly explains this one.
	cause *Incident
	// onset is First, or that of an earlier sign of the same fault.
	onset int64
}

// maxOperations is enough to tell one operation from a whole service.
const maxOperations = 8

// Explain fills in what the sums show about each incident.
func Explain(incidents []Incident, sums *summary.Sums) {
	byID, traffic := make(map[string]*Incident, len(incidents)), newTraffic()
	for i := range incidents {
		byID[incidents[i].ID], incidents[i].onset = &incidents[i], incidents[i].First
	}
	for _, sum := range sums.Sorted() {
		if in := byID[sum.Incident]; in != nil {
			in.add(sum)
		} else if sum.Kind == summary.Asked {
			traffic.add(sum)
		}
	}
	// The order of the caller must not matter.
	var all []*Incident
	for _, in := range byID {
		if in.facts != nil {
			all = append(all, in)
		}
	}
	slices.SortFunc(all, func(a, b *Incident) int {
		return cmp.Or(cmp.Compare(a.First, b.First), cmp.Compare(a.ID, b.ID))
	})
	for _, in := range all {
		in.Failed, in.Retries = in.total(summary.Failed).Count, in.total(summary.Retried).Count
		in.Connections, in.Operations = in.total(summary.Connection).Count, in.operations()
		in.Background = traffic.isBackground(in)
	}
	fold(all, byID)
	for _, in := range all {
		if root := in.root(); root != in {
			in.CausedBy, in.Background = root.ID, root.Background
			root.Failed += in.Failed
		} else if !in.Background {
			in.Blame = in.blame(sums)
		}
	}
}

func (in *Incident) add(sum *summary.Sum) {
	if in.facts == nil {
		in.facts = map[summary.Kind][]*summary.Sum{}
	}
	in.facts[sum.Kind] = append(in.facts[sum.Kind], sum)
}

func (in *Incident) total(k summary.Kind) (total summary.Tally) {
	for _, sum := range in.facts[k] {
		total.Add(sum.Tally)
	}
	return total
}

// commonest lists the facts of a kind, the most frequent first.
func (in *Incident) commonest(k summary.Kind) []*summary.Sum {
	sums := slices.Clone(in.facts[k])
	slices.SortStableFunc(sums, func(a, b *summary.Sum) int { return cmp.Compare(b.Count, a.Count) })
	return sums
}

func (in *Incident) operations() (names []string) {
	for _, sum := range in.commonest(summary.Operation) {
		if len(names) < maxOperations {
			names = append(names, sum.About)
		}
	}
	return names
}

func (in *Incident) root() *Incident {
	for in.cause != nil {
		in = in.cause
	}
	return in
}
