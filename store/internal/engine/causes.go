package engine

import (
	"context"
	"time"

	"sbiscope/analyze"
	"sbiscope/internal/summary"
	"sbiscope/store"
)

// lookBack is how long before a scope the relays' next hops still count as evidence. A range that shows only a loop
// would otherwise lose the route that worked before it, and with that the culprit.
const lookBack = time.Hour

// explainedIncidents gives all incidents in a scope with their root causes, in the order of a report.
func (s *snapshot) explainedIncidents(ctx context.Context, scope store.Scope, p span) ([]*counted, error) {
	byID, err := s.countIncidents(ctx, p)
	if err != nil || len(byID) == 0 {
		return nil, err
	}
	facts, err := s.evidence(ctx, scope, p)
	if err != nil {
		return nil, err
	}
	sums, directory, err := s.mergeFacts(ctx, facts)
	if err != nil {
		return nil, err
	}
	incidents := make([]analyze.Incident, 0, len(byID))
	for _, in := range byID {
		incidents = append(incidents, in.Incident)
	}
	directory.Explain(incidents, sums)
	all := make([]*counted, len(incidents))
	for i := range incidents {
		all[i] = byID[incidents[i].ID]
		all[i].Incident = incidents[i]
	}
	return all, nil
}

// copyCauses copies what Explain fills in.
func copyCauses(to, from *analyze.Incident) {
	to.Culprit, to.Evidence, to.CausedBy, to.Background = from.Culprit, from.Evidence, from.CausedBy, from.Background
	to.Operations, to.Failed, to.Retries, to.Connections = from.Operations, from.Failed, from.Retries, from.Connections
}

// evidence gives the facts in a span, and the steps in the whole minutes of the hour before it.
func (s *snapshot) evidence(ctx context.Context, scope store.Scope, p span) (sourceFacts, error) {
	all := sourceFacts{}
	if err := s.addSpan(ctx, all, p, false); err != nil || scope.From.IsZero() {
		return all, err
	}
	scope.From = scope.From.Add(-lookBack + time.Minute - 1).Truncate(time.Minute)
	before, err := s.span(ctx, scope)
	if err != nil {
		return nil, err
	}
	before.to = floor(p.from, time.Second)
	if err := s.addSeconds(ctx, all, steps(), before); err != nil {
		return nil, err
	}
	// Of the second that the span cuts, addSpan has taken all but these.
	cut := span{max(before.from, before.to), p.from, p.source}
	return all, s.addExactFacts(ctx, all, isStep, []span{cut})
}

func isStep(k summary.Key) bool { return k.Kind.IsStep() }

// addSpan adds the facts in a span, or only its steps: those about incidents exactly, and the others in whole seconds.
func (s *snapshot) addSpan(ctx context.Context, all sourceFacts, p span, onlySteps bool) error {
	where, keep := "1", func(summary.Key) bool { return true }
	if onlySteps {
		where, keep = steps(), isStep
	}
	whole, ends := p.split(time.Second)
	if err := s.addSeconds(ctx, all, where, whole); err != nil {
		return err
	}
	if err := s.addFacts(ctx, all, "facts_1s", where+" AND incident = ''", wholeSeconds(ends)...); err != nil {
		return err
	}
	return s.addExactFacts(ctx, all, keep, ends)
}

func (s *snapshot) Forwarding(ctx context.Context, scope store.Scope) ([]analyze.Forwarding, error) {
	p, err := s.span(ctx, scope)
	if err != nil {
		return nil, err
	}
	facts := sourceFacts{}
	if err := s.addSpan(ctx, facts, p, true); err != nil {
		return nil, err
	}
	sums, directory, err := s.mergeFacts(ctx, facts)
	if err != nil {
		return nil, err
	}
	return directory.Forwarding(sums), nil
}
