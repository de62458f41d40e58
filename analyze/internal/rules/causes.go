package rules

import (
	"slices"

	"sbiscope/analyze/internal/forwarding"
	"sbiscope/analyze/internal/network"
	"sbiscope/analyze/internal/pace"
	"sbiscope/analyze/internal/tree"
	"sbiscope/decode"
	"sbiscope/internal/kind"
	"sbiscope/internal/sbi"
)

// Place is a node, or a target whose node is not known.
type Place struct {
	Node   *network.Ref
	Target string
}

// targetPlace returns where the relay that a leg reached was to send it.
func (c *Case) targetPlace(l *tree.Span) Place {
	target := forwarding.Target(l)
	node := c.View.ListenerAt(target, l.Start)
	if node == nil {
		node, _ = c.View.Bearer(sbi.Host(target), l.Start)
	}
	if node == nil {
		return Place{Target: target}
	}
	return Place{Node: node.Ref}
}

// targetPlaces lists each way in which other requests may name the target of a leg.
func (c *Case) targetPlaces(l *tree.Span) []Place {
	places := []Place{c.targetPlace(l)}
	for _, target := range [...]string{forwarding.Target(l), forwarding.AnyOfType(l)} {
		if !slices.Contains(places, Place{Target: target}) {
			places = append(places, Place{Target: target})
		}
	}
	return places
}

// FindCauses ties each symptom among the findings, and the failure, to what the trace shows to have caused it. failure
// may be nil.
func (c *Case) FindCauses(failure *Failure) {
	for i := range c.Findings {
		switch f := &c.Findings[i]; f.Rule.Kind {
		case kind.Unanswered, kind.HopExhaustion:
			c.findCause(f)
		case kind.Overloaded:
			c.findOverloadCause(f)
		}
	}
	if failure != nil && !failure.Explained {
		c.findCause(&failure.Finding)
	}
}

// causeKinds lists what can make a node fail a request, the deeper reason before the symptom.
var causeKinds = []kind.Kind{
	kind.Unreachable, kind.DiscoveryEmpty, kind.Slow, kind.Unanswered, kind.Overloaded, kind.RedirectLoop,
}

func (c *Case) findCause(f *Finding) {
	l := f.Leg()
	if f.After = c.loopAround(l); f.After == nil {
		if c.hadNoTime(l) {
			l = nil
		}
		f.After = c.findingUnder(l, f, causeKinds...)
	}
	switch {
	case f.After != nil && f.Rule.Kind == kind.Unanswered && Key(f.After.Node) == Key(f.Node):
		f.After = nil // its silence is the fault itself
		return
	case f.After == nil:
		f.Upstream = c.upstreamOf(l)
	}
	if f.After != nil || f.Upstream != 0 {
		f.Culprit, f.Blocks, f.WaitsFor = nil, nil, Place{}
	}
}

// findOverloadCause ties an overload to the loop that the request was in, or to the overload that diverted it.
func (c *Case) findOverloadCause(f *Finding) {
	f.After = c.loopAround(f.Leg())
	if before := c.earlierAttempt(f.Leg()); f.After == nil && before != nil {
		f.After, f.Diverted = c.findingUnder(before, f, kind.Overloaded), true
	}
	if f.After != nil {
		f.WaitsFor = Place{}
	}
}

// loopAround returns the finding on the loop that a leg was a part of, unless it got through, or nil.
func (c *Case) loopAround(l *tree.Span) *Finding {
	if !c.Looped || l.Served() || !slices.Contains(c.Loop.Route.Branch, l) {
		return nil
	}
	return c.findingUnder(nil, nil, kind.Loop)
}

// hadNoTime reports whether a leg was cancelled because earlier attempts had used up most of the client's patience.
func (c *Case) hadNoTime(l *tree.Span) bool {
	return l.Outcome == decode.Cancelled && c.earlierAttempt(l) != nil && 2*(l.Done-l.Start) < l.Done-c.First.Start
}

// findingUnder returns the first finding of those kinds, other than f, on the leg top or one that it led to. A nil top
// stands for the whole trace.
func (c *Case) findingUnder(top *tree.Span, f *Finding, kinds ...kind.Kind) *Finding {
	for _, k := range kinds {
		for i := range c.Findings {
			other := &c.Findings[i]
			if other.Rule.Kind == k && !other.comesFrom(f) && isUnder(other.Leg(), top) {
				return other
			}
		}
	}
	return nil
}

// comesFrom reports whether the finding is cause, or follows from it.
func (f *Finding) comesFrom(cause *Finding) bool {
	for ; f != nil; f = f.After {
		if f == cause {
			return true
		}
	}
	return false
}

func isUnder(l, top *tree.Span) bool {
	for l != nil && l != top {
		l = l.Parent
	}
	return l == top
}

// upstreamOf returns the incident that a request suffered from which a node made for the leg top or one that it led
// to, or 0. A client error that the node went on from is a plain answer, such as "no data yet".
func (c *Case) upstreamOf(top *tree.Span) uint64 {
	needs := slices.Concat(c.Lookups, c.Needs)
	for i, need := range slices.Backward(needs) {
		l := need.For
		if need.Cause == 0 || !isUnder(l, top) {
			continue
		}
		isLast := i == len(needs)-1 || needs[i+1].For != l
		fatal := need.Failed && (isLast || need.Status < 400 || need.Status >= 500)
		if fatal || need.UsedUp(l) {
			return need.Cause
		}
	}
	return 0
}

// Trouble returns the diagnosis that best accounts for what became of the request, or nil. failure may be nil.
func (c *Case) Trouble(failure *Failure) *Finding {
	if failure != nil && !failure.Explained {
		return &failure.Finding
	}
	if at := slices.IndexFunc(c.Findings, func(f Finding) bool { return f.Explains }); at >= 0 {
		return &c.Findings[at]
	}
	if loop := c.findingUnder(nil, nil, kind.Loop); loop != nil {
		return loop
	}
	return c.findingUnder(nil, nil, causeKinds...)
}

// Leg returns the deepest leg that shows the finding.
func (f *Finding) Leg() *tree.Span { return f.Legs[len(f.Legs)-1] }

// IsSymptom reports whether the finding says only that a request failed. Its incident is then one for each cause.
func (f *Finding) IsSymptom() bool {
	return f.Rule.Kind == kind.Failure || f.Rule.Kind == kind.Unanswered || f.Rule.Kind == kind.HopExhaustion
}

// Origin returns the incident that is nearest to the finding's cause. It is valid once the finding is grouped.
func (f *Finding) Origin() uint64 {
	if f.IsSymptom() && f.Upstream != 0 {
		return f.Upstream
	}
	return f.Incident
}

// Conclude leaves in the case's record what the requests that needed it may have suffered from. trouble may be nil.
func (c *Case) Conclude(trouble *Finding) {
	if c.Record == nil {
		return
	}
	if trouble != nil {
		c.Record.Cause = trouble.Origin()
	}
	consider := func(d *pace.Delay) {
		if d != nil && (c.Record.Delay == nil || d.Own > c.Record.Delay.Own) {
			c.Record.Delay = d
		}
	}
	for _, d := range c.Delays {
		consider(d.Delay)
	}
	for _, need := range c.Needs {
		if !need.Failed {
			consider(need.Delay)
		}
	}
}
