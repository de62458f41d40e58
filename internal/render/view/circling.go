package view

import (
	"fmt"
	"slices"

	"sbiscope/analyze"
	"sbiscope/internal/render/report"
	"sbiscope/internal/words"
	"sbiscope/store"
)

// Circling lists the loops that the running sources see in progress within a scope.
func Circling(sources []store.Source, scope store.Scope) (loops []analyze.Incident) {
	for _, source := range sources {
		for _, loop := range source.Loops {
			inTime := !loop.Last.Before(scope.From) && (scope.To.IsZero() || loop.First.Before(scope.To))
			if !inTime || (scope.Source != "" && scope.Source != source.ID) {
				continue
			}
			if at := slices.IndexFunc(loops, withID(loop.ID)); at >= 0 {
				loops[at].Requests += loop.Requests
				if loops[at].Culprit == nil && loop.Culprit != nil {
					loops[at].Culprit, loops[at].Evidence = loop.Culprit, loop.Evidence
				}
			} else {
				loops = append(loops, loop)
			}
		}
	}
	return loops
}

func withID(id string) func(analyze.Incident) bool {
	return func(in analyze.Incident) bool { return in.ID == id }
}

// Unstored gives the loops in progress of which the store has no trace yet.
func (o Overview) Unstored() []analyze.Incident {
	return slices.DeleteFunc(slices.Clone(o.Circling), func(loop analyze.Incident) bool {
		return slices.ContainsFunc(o.Incidents, withID(loop.ID)) || slices.ContainsFunc(o.Others, withID(loop.ID))
	})
}

// CirclingRequests counts the requests in loops in progress.
func (o Overview) CirclingRequests() int64 { return requestsIn(o.Circling, "loop") }

func circlingVerdict(loops []analyze.Incident) string {
	return fmt.Sprintf("%s in progress: %s going in circles.", words.Count(len(loops), "routing loop"), words.Count(requestsIn(loops, "loop"), "request"))
}

func requestsIn(incidents []analyze.Incident, kind string) int64 {
	_, requests := report.Tally(incidents, kind)
	return requests
}
