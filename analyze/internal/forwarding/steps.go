// Package forwarding reads from a route where each relay sent the request, and notices when that changes.
package forwarding

import (
	"cmp"
	"slices"

	"sbiscope/analyze/internal/leg"
	"sbiscope/analyze/internal/loop"
	"sbiscope/analyze/internal/network"
	"sbiscope/analyze/internal/route"
	"sbiscope/analyze/internal/tree"
	"sbiscope/internal/sbi"
	"sbiscope/internal/summary"
)

// Step is one relay passing a request on.
type Step struct {
	Relay, Next *network.Node
	Target      string
	// Fate is one of the kinds for which summary.Kind.IsStep holds.
	Fate summary.Kind
	// Leg shows the step. Captured tells that it is the very leg that the relay sent.
	Leg      *tree.Span
	Captured bool
}

// Steps appends the steps of every branch of a route, each once. ring is the verdict where it looped, or nil.
func Steps(steps []Step, r *route.Route, ring *loop.Verdict) []Step {
	if ring != nil {
		steps = stepsOn(steps, ring.Route, ring)
	}
	if ring == nil || ring.Route != r {
		steps = stepsOn(steps, r, nil)
	}
	for _, l := range r.Legs {
		if l.Hop < 0 && l.FirstChild == nil && !l.Looped {
			steps = stepsOn(steps, r.Through(l), nil)
		}
	}
	return steps
}

func stepsOn(steps []Step, r *route.Route, ring *loop.Verdict) []Step {
	first, end, leaf := 1, len(r.Hops)-1, r.Branch[len(r.Branch)-1]
	if ring != nil { // the further laps repeat the first
		first, end = min(ring.First, 1), ring.Again
	}
	for i := first; i < end; i++ {
		relay, next := &r.Hops[i], &r.Hops[i+1]
		if relay.Node == nil || next.Node == nil || !areAdjacent(r, i) {
			continue
		}
		in, out := relay.Leg, cmp.Or(next.Entry(), next.Evidence)
		s := Step{Relay: relay.Node, Next: next.Node, Target: targetOf(in, out), Leg: out, Captured: next.Leg != nil}
		switch {
		case ring != nil && i >= ring.First:
			s.Fate, s.Target = summary.Circled, cmp.Or(s.Target, Target(leaf))
		case next.Leg == leaf && isProducer(leaf):
			s.Fate = summary.Delivered
		case ring == nil && leaf.Served() && (leaf.Target == nil || leaf.Target.Authority == s.Target):
			s.Fate = summary.Arrived
		default:
			s.Fate = summary.Passed
		}
		steps = add(steps, s)
		if in != nil && in.Target == nil && in.Routed() && s.Fate != summary.Circled { // it chose the target itself
			s.Target = AnyOfType(in)
			steps = add(steps, s)
		}
	}
	return steps
}

func add(steps []Step, s Step) []Step {
	isSame := func(old Step) bool { return old.Target == s.Target && old.Relay.Same(s.Relay) && old.Next.Same(s.Next) }
	if s.Target == "" || slices.ContainsFunc(steps, isSame) {
		return steps
	}
	return append(steps, s)
}

// areAdjacent reports whether a leg, or an unbroken Via, shows that no relay lies between a hop and the next.
func areAdjacent(r *route.Route, at int) bool {
	relay, next := &r.Hops[at], &r.Hops[at+1]
	if next.Leg != nil {
		return !relay.Doubtful
	}
	byServerAlone := at+1 == r.Origin && !next.Sent && len(next.Evidence.Response.Via) == 0
	return relay.Name != "" && next.Name != "" && !relay.Doubtful && !next.Doubtful && !byServerAlone
}

func isProducer(l *tree.Span) bool {
	return l.To.IsProducer() || (!l.To.IsRelay() && l.Served() && !l.MayAddressRelay())
}

// targetOf returns what a relay was routing for when it sent out, or "". in is nil where it was not captured.
func targetOf(in, out *tree.Span) string {
	switch {
	case out.Target != nil:
		return out.Target.Authority
	case out.Routed():
		return AnyOfType(out)
	case !out.Request.AllKnown && !isProducer(out):
		return ""
	case in != nil && in.Target != nil && (!mayReselect(in, out) || out.To.Is(in.Target.Authority)):
		return in.Target.Authority
	case out.To.IsRelay() && (in == nil || in.Authority != out.Authority):
		return AnyOfType(out) // :authority names the next relay, and nothing the target
	default:
		return out.Authority
	}
}

// mayReselect reports whether a relay may have sent out to another producer than in asked for.
func mayReselect(in, out *tree.Span) bool {
	name := out.To.Ref.Name
	if !in.Request.AllRead && name != "" && name != in.Target.Host { // its target may be inferred wrongly
		return true
	}
	return in.Request.Has&leg.HasDiscovery != 0 || out != in.FirstChild
}

// Target returns what the relay that a leg reached was to route for, or "".
func Target(l *tree.Span) string {
	for s := l; s != nil; s = s.Parent {
		if s.Target != nil {
			return s.Target.Authority
		}
	}
	return AnyOfType(l)
}

// AnyOfType names the target of a request that leaves the choice of the producer to a relay, or is "".
func AnyOfType(l *tree.Span) string {
	nfType := sbi.ServiceType(l.Resource.Service)
	if nfType == "" {
		nfType = sbi.NFType(l.Request.Get(sbi.DiscoveryPrefix + "target-nf-type"))
	}
	return Any(nfType)
}

// AnyPrefix starts a target that is an NF type.
const AnyPrefix = "any "

// Any names all producers of a type as a target. It is "" for "".
func Any(nfType string) string {
	if nfType == "" {
		return ""
	}
	return AnyPrefix + nfType
}
