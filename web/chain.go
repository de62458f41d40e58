package web

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"sbiscope/analyze"
	"sbiscope/internal/render/diagram"
	"sbiscope/internal/render/view"
	"sbiscope/store"
)

// maxChainLoads is the most traces that an incident's page reads. A cascade through a core is about four deep.
const maxChainLoads = 20

// traceLoader reads each trace once, and keeps the first error.
type traceLoader struct {
	store  store.Reader
	traces map[string]*analyze.Trace
	err    error
}

func newTraceLoader(st store.Reader) *traceLoader {
	return &traceLoader{store: st, traces: map[string]*analyze.Trace{}}
}

// load gives nil for a trace that is not kept, and past the limit.
func (l *traceLoader) load(ctx context.Context, id string) *analyze.Trace {
	t, known := l.traces[id]
	if known || l.err != nil || len(l.traces) == maxChainLoads {
		return t
	}
	t, err := l.store.Trace(ctx, id)
	if !errors.Is(err, store.ErrNotFound) {
		l.err = err
	}
	l.traces[id] = t
	return t
}

// example gives the first example that reaches the culprit, or else the first. Others only waited for one that did.
func (l *traceLoader) example(ctx context.Context, in *analyze.Incident) (first *analyze.Trace) {
	reaches := func(leg analyze.Leg) bool {
		culprit := in.Culprit.PoolOrSelf()
		return diagram.SameNode(leg.To.PoolOrSelf(), culprit) || diagram.SameNode(leg.From.PoolOrSelf(), culprit)
	}
	for _, id := range in.Examples {
		t := l.load(ctx, id)
		if t != nil && (in.Culprit == nil || slices.ContainsFunc(t.Legs, reaches)) {
			return t
		}
		first = cmp.Or(first, t)
	}
	return first
}

// chain finds an example of the cascade that an incident is a part of: requests of which each was made to answer
// the one before it, and the last shows the root cause. It prefers one whose first request failed.
func (l *traceLoader) chain(ctx context.Context, page view.Incident) (best []*analyze.Trace) {
	in := page.Incident
	if in.CausedBy == "" && len(page.Card().Consequences) == 0 {
		return nil
	}
	// The first examples of a slow node often still got their answer, so those known to have failed go first.
	var candidates []string
	for _, t := range page.Latest {
		if failed(t) {
			candidates = append(candidates, t.ID)
		}
	}
	for _, id := range slices.Concat(in.Examples[:min(len(in.Examples), 1)], candidates, in.Examples) {
		chain := l.through(ctx, l.load(ctx, id), cmp.Or(in.CausedBy, in.ID))
		if len(chain) > 1 && failed(chain[0]) {
			return chain
		}
		if len(chain) > max(len(best), 1) {
			best = chain
		}
	}
	return best
}

func failed(t *analyze.Trace) bool { return t.Status == 0 || t.Status >= 400 }

// through gives the chain on which t lies, or nil where that does not lead to the root cause.
func (l *traceLoader) through(ctx context.Context, t *analyze.Trace, root string) (chain []*analyze.Trace) {
	shows := func(t *analyze.Trace) bool {
		return slices.ContainsFunc(t.Diagnoses(), func(f analyze.Finding) bool { return f.Incident == root })
	}
	for ; t != nil && !slices.Contains(chain, t); t = l.follow(ctx, t, "depends_on", shows) {
		chain = append(chain, t)
	}
	for len(chain) > 0 && !shows(chain[len(chain)-1]) {
		chain = chain[:len(chain)-1]
	}
	for len(chain) > 0 {
		caller := l.follow(ctx, chain[0], "needed_by", failed)
		if caller == nil || slices.Contains(chain, caller) {
			break
		}
		chain = slices.Insert(chain, 0, caller)
	}
	return chain
}

// follow gives a related trace that is wanted, or else one that is not healthy, or nil.
func (l *traceLoader) follow(
	ctx context.Context, t *analyze.Trace, relation string, wanted func(*analyze.Trace) bool,
) (found *analyze.Trace) {
	// A producer's last request is commonly the one that made it give up.
	for _, related := range slices.Backward(t.Related) {
		if related.Relation != relation {
			continue
		}
		switch other := l.load(ctx, related.ID); {
		case other == nil:
		case wanted(other):
			return other
		case found == nil && !other.Healthy():
			found = other
		}
	}
	return found
}
