package join

import (
	"sbiscope/analyze/internal/leg"
	"sbiscope/analyze/internal/tree"
	"sbiscope/internal/sbi"
)

// cost is the set of things that speak against a link. Each outweighs all those before it together.
type cost uint8

const (
	furtherAttempt cost = 1 << iota // the parent has a child already
	closesRing
	lostRequest // only its response shows the parent
	otherAnswer
	notInside // it ended after the parent
	otherTarget
	lostVia
	rewritten // it differs in a trait that the relay is not known to rewrite
)

// link is a possible parent of a leg.
type link struct {
	parent        *tree.Span
	tie           tree.Tie
	direct        bool
	same, changed leg.Traits
	cost          cost
	// slack is the time that the relay would have taken.
	slack int64
}

func (l link) cheaperThan(other link) bool {
	return l.cost < other.cost || (l.cost == other.cost && l.slack < other.slack)
}

// price sets the cost and the slack of the link for c.
func (l *link) price(c *tree.Span, ring bool) {
	p := l.parent
	add := func(reason cost, holds bool) {
		if holds {
			l.cost |= reason
		}
	}
	add(furtherAttempt, p.LastChild != nil && !c.Succeeded())
	add(closesRing, ring)
	add(lostRequest, p.Request.Message == nil)
	add(otherAnswer, hasOtherAnswer(c, p))
	add(notInside, c.Start > p.Done || (c.Done > p.Done && c.Done != leg.Never))
	add(otherTarget, hasOtherTarget(c, p))
	add(lostVia, c.LostVia(p))
	add(rewritten, l.changed&^p.To.Rewrites != 0)
	// A relay passes a response back at once, while a request may wait in it.
	if c.Answered() && p.Answered() {
		l.slack = abs(p.Done - c.Done)
	} else {
		l.slack = longGrace + c.Start - p.Start
	}
}

func abs(n int64) int64 { return max(n, -n) }

func hasOtherAnswer(c, p *tree.Span) bool {
	if c.Answered() && p.Answered() {
		return !c.SameAnswer(p)
	}
	return (c.Aborted() && p.Succeeded()) || (p.Aborted() && c.Succeeded())
}

func hasOtherTarget(c, p *tree.Span) bool {
	switch {
	case c.Target != nil:
		return p.Target != nil && c.Target.Authority != p.Target.Authority
	case p.Target != nil:
		return c.Authority != "" && c.Authority != p.Target.Authority && c.Request.AllKnown &&
			sbi.Host(c.Authority) != p.Target.Host
	default: // a request without a target is for its receiver itself
		return p.Request.AllRead && !p.Routed() && c.Authority != p.Authority
	}
}
