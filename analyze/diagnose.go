package analyze

import (
	"slices"
	"time"

	"sbiscope/analyze/internal/depend"
	"sbiscope/analyze/internal/join"
	"sbiscope/analyze/internal/leg"
	"sbiscope/analyze/internal/pace"
	"sbiscope/analyze/internal/route"
	"sbiscope/analyze/internal/rules"
	"sbiscope/analyze/internal/tree"
	"sbiscope/internal/sbi"
)

const (
	// postponement is how much longer than its client a producer may wait for a request of its own. NFs differ in
	// their time-outs by a few seconds.
	postponement = int64(5 * time.Second)
	// maxPostponed bounds the traces that wait so.
	maxPostponed = 4096
)

// postponed is a request that later ones may explain: those that held its producer up until it timed out, or its
// repetition after a GOAWAY.
type postponed struct {
	c     *rules.Case // nil once it is finished
	since int64
}

func (a *Analyzer) newCase() *rules.Case { return &rules.Case{Route: &route.Route{Reader: &a.reader}} }

// diagnose finds a tree's route, and ties it to earlier traces. It finishes the case unless a later one may explain it.
func (a *Analyzer) diagnose(first *tree.Span, g *group) {
	c := a.current
	c.View = g.view
	c.Build(first, join.MaxLegs)
	a.learner.Conduct(c.Route)
	a.connections.Learn(c.Route)
	a.history.Add(c.Route, g.ongoing, &c.Links)
	c.Begin()
	c.Changes = a.habits.Add(c.Changes[:0], c.Steps, c.View)
	c.Subscriber, c.Empty = a.subscribers.Of(c.Route), a.discoveries.Add(c.Route)
	c.Needs = a.records.Link(c.Route, c.Subscriber, c.Needs[:0])
	c.Record = a.records.Add(c.Route, c.Subscriber, c.Empty)
	if client := c.Hops[0].Node; client != nil && client.Listens() {
		a.paces.Sent(client, first.Start)
	}
	if before := c.Before; before != nil && a.awaitResend[before.ID] != nil {
		a.awaitResend[before.ID].Resent = true
	}
	if c.Root.CrossedGoAway() {
		a.awaitResend[first.ID()] = c
	} else if c.Looped || !slices.ContainsFunc(c.Legs, timedOut) {
		a.finish(c)
		return
	}
	p := &postponed{c, a.now}
	if c.Record != nil {
		c.Record.Finish = func() { a.resume(p) }
	}
	a.postponed.Push(p)
	a.current = a.newCase()
	if a.postponed.Len() > maxPostponed {
		a.resume(a.postponed.Pop())
	}
}

// timedOut reports whether a leg is the last of its branch, and failed after a wait.
func timedOut(l *tree.Span) bool {
	return l.FirstChild == nil && (l.Aborted() || l.Status >= 500) && l.Done-l.Start >= pace.MinDelay
}

// finishDue finishes the postponed cases whose time is up, or that a clock which was set back has left behind.
func (a *Analyzer) finishDue(now int64) {
	for a.postponed.Len() > 0 {
		if since := a.postponed.Front().since; now < since+postponement && now >= since {
			return
		}
		a.resume(a.postponed.Pop())
	}
}

func (a *Analyzer) resume(p *postponed) {
	c := p.c
	if c == nil {
		return
	}
	p.c = nil
	delete(a.awaitResend, c.First.ID())
	if c.Record != nil {
		c.Record.Finish = nil
	}
	c.Needs = a.records.Link(c.Route, c.Subscriber, c.Needs)
	a.finish(c)
}

// gather adds to a case what other traces and connections show about it.
func (a *Analyzer) gather(c *rules.Case) {
	c.Lookups = c.Lookups[:0]
	for _, call := range c.Calls {
		if call.Status == 200 && !call.Empty && call.Done-call.Start < pace.MinDelay {
			continue
		}
		if record := a.records.Troubled(call.ID); record != nil {
			c.Lookups = append(c.Lookups, depend.Need{Record: record, For: call.For})
		}
	}
	if l := c.Branch[len(c.Branch)-1]; l.To.IsRelay() && len(c.Calls) == 0 && !c.Looped {
		// After a late start, a relay's own request may show only by its result or by the time that it took.
		c.Lookups = slices.DeleteFunc(a.records.LinkTroubled(l, c.Subscriber, c.Lookups), func(need depend.Need) bool {
			return !need.UsedUp(l) && (need.Empty == nil || l.Cause() != sbi.CauseNoProducer)
		})
	}
	for _, needs := range [...][]depend.Need{c.Lookups, c.Needs} {
		for _, need := range needs {
			if need.Finish != nil { // causes go first
				need.Finish()
			}
		}
	}
	c.Held, c.Delays = a.connections.Link(c.Route), c.Delays[:0]
	for _, l := range c.Legs {
		if !c.Looped && showsOwnTime(l) && (c.Held == nil || c.Held.For != l) {
			if delay := a.paces.Add(l, a.ownTime(c, l)); delay != nil {
				c.Delays = append(c.Delays, rules.Delayed{Delay: delay, For: l})
			}
		}
	}
}

// showsOwnTime reports whether the capture has both ends of a leg, and for a relay all that it waited for.
func showsOwnTime(l *tree.Span) bool {
	if l.Request.Message == nil || l.Done == leg.Never {
		return false
	}
	if l.FirstChild == nil {
		return !l.To.IsRelay() && !l.MayAddressRelay()
	}
	only := l.FirstChild
	return only == l.LastChild && only.Direct && !only.Skewed && only.Succeeded() && only.Inside(l)
}

func (a *Analyzer) ownTime(c *rules.Case, l *tree.Span) int64 {
	own := l.Done - l.Start
	if child := l.FirstChild; child != nil {
		own -= child.Done - child.Start
	}
	if own >= pace.MinDelay || len(c.Needs) > 0 {
		own -= a.records.Waited(l, c.Needs)
	}
	return max(own, 1)
}

// finish finds what is wrong with a case and why, and hands on its trace.
func (a *Analyzer) finish(c *rules.Case) {
	a.gather(c)
	c.Diagnose()
	failure := c.Failure()
	c.FindCauses(failure)
	a.identify(c, failure)
	trouble := c.Trouble(failure)
	c.Conclude(trouble)
	a.totals.count(c)
	if c.Looped && c.Continues == 0 && !a.alarms.wereRaised(c.First) && a.config.OnLoop != nil {
		a.config.OnLoop(a.alarm(c, failure))
	}
	var t *Trace
	written := func() *Trace {
		if t == nil {
			t = a.door.trace(c, failure)
		}
		return t
	}
	a.totals.group(c, failure, written)
	a.facts = a.door.facts(a.facts[:0], c, failure, trouble)
	a.totals.sum(a.facts, c.First.First().Time)
	if a.emit == nil {
		return
	}
	written().Facts = slices.Clone(a.facts)
	if a.config.Detail == nil || a.config.Detail(written()) {
		a.door.addMessages(written(), c.Legs, a.config.Inputs)
	}
	a.emit(written())
}

// identify gives each diagnosis of a case its incident. failure may be nil.
func (a *Analyzer) identify(c *rules.Case, failure *rules.Failure) {
	for i := range c.Findings {
		a.identifyOne(&c.Findings[i], c)
	}
	if failure != nil && !failure.Explained {
		a.identifyOne(&failure.Finding, c)
	}
}

func (a *Analyzer) identifyOne(f *rules.Finding, c *rules.Case) {
	if f.Incident != 0 {
		return
	}
	if f.After != nil {
		a.identifyOne(f.After, c)
		f.Upstream = f.After.Origin()
	}
	f.Incident = a.incidents.Of(f, c)
}
