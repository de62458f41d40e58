package engine

import (
	"context"
	"maps"
	"slices"
	"time"

	"sbiscope/analyze"
	"sbiscope/internal/summary"
	"sbiscope/store"
)

// lookBack is how long before a scope the relays' next hops still count as evidence. A range that shows only a loop
// would otherwise lose the route that worked before it, and with that the culprit.
const lookBack = time.Hour

// explainer works out root causes from the facts in a scope.
type explainer struct {
	sums      *summary.Sums
	directory analyze.Directory
}

func (s *snapshot) explainer(ctx context.Context, scope store.Scope, p span) (e explainer, err error) {
	facts, err := s.evidence(ctx, scope, p)
	if err == nil {
		e.sums, e.directory, err = s.mergeFacts(ctx, facts)
	}
	return e, err
}

// explain gives all incidents in the order of a report: those that are described, and the others in outline.
func (e explainer) explain(described []analyze.Incident, byID map[string]*counted) []analyze.Incident {
	if len(byID) == 0 {
		return nil
	}
	incidents, outlines := slices.Clone(described), maps.Clone(byID)
	for i := range described {
		delete(outlines, described[i].ID)
	}
	for _, in := range outlines {
		incidents = append(incidents, in.Incident)
	}
	e.directory.Explain(incidents, e.sums)
	return incidents
}

// sorted explains the outlines, which gives the order in which they are paged.
func (e explainer) sorted(byID map[string]*counted) (all []*counted) {
	for _, in := range e.explain(nil, byID) {
		byID[in.ID].Incident = in
		all = append(all, byID[in.ID])
	}
	return all
}

// complete explains a page once it is described, since Explain also adds to the words of an incident.
func (e explainer) complete(page []analyze.Incident, byID map[string]*counted) {
	places := make(map[string]int, len(page))
	for i := range page {
		places[page[i].ID] = i
	}
	for _, in := range e.explain(page, byID) {
		if i, ok := places[in.ID]; ok {
			page[i] = in
		}
	}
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
