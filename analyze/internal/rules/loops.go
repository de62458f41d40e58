package rules

import (
	"fmt"
	"slices"

	"sbiscope/analyze/internal/history"
	"sbiscope/analyze/internal/leg"
	"sbiscope/analyze/internal/nodes"
	"sbiscope/analyze/internal/route"
	"sbiscope/internal/sbi"
	"sbiscope/internal/words"
)

func loop(c *Case) {
	if ring, ok := c.FindRing(); ok {
		c.ring = &ring
		c.reportRing(c.Route, ring)
		return
	}
	if c.Origin >= 0 && c.OriginLeg.Cause() == sbi.CauseLoop {
		c.reportRejection(c.Route)
		return
	}
	for _, l := range c.Legs { // a relay may have tried a ring first, and another way after that
		if l.Hop >= 0 || l.FirstChild != nil || (l.Cause() != sbi.CauseLoop && !l.Scratch.Looped) {
			continue
		}
		other := c.Through(l)
		if ring, ok := other.FindRing(); ok {
			c.reportRing(other, ring)
			return
		}
		if l.Cause() == sbi.CauseLoop {
			c.reportRejection(other)
			return
		}
	}
}

func (c *Case) reportRing(r *route.Route, ring route.Ring) {
	cycle, closer := r.Cycle(ring), r.Hops[ring.Again-1].Ref
	f := Finding{Node: closer, Cycle: cycle, Likely: ring.Likely, Legs: r.Evidence(ring.First, ring.Again), Explains: r == c.Route}
	f.Title = "Routing loop through " + words.List(words.Strings(cycle))
	if len(cycle) > 3 {
		f.Title = fmt.Sprintf("Routing loop through %d relays, closed by %s", len(cycle), closer)
	}
	f.Message = fmt.Sprintf("%s sends the request%s back to %s, which had already relayed it.", closer, c.destination(), cycle[0])
	if len(cycle) == 1 {
		f.Title = fmt.Sprintf("Routing loop: %s sends to itself", closer)
		f.Message = fmt.Sprintf("%s sends the request%s to itself.", closer, c.destination())
		f.Advice = fmt.Sprintf("Check whether the next hop or the target that %s has%s resolves to its own address.", closer, c.destination())
	} else {
		f.Advice = fmt.Sprintf("Check the next hop that %s has%s, then those of the ring's other relays.", closer, c.destination())
	}
	laps := ring.Visits - 1
	if r.Dropped > 0 {
		laps = (len(r.Hops) - 1 - ring.First + r.Dropped) / len(cycle)
	}
	if laps > 1 {
		f.Message += fmt.Sprintf(" It went round %s times.", words.Number(laps))
	}
	f.Message += " " + c.ending(r)
	if l := ring.Stranger; l != nil {
		f.Message += fmt.Sprintf(" The ring may be longer: %s is taken for an address of %s, and may be a relay whose incoming link was not captured.",
			l.Conn.Src.Addr, l.Parent.Dst().Ref())
	}
	if ring.First == 0 {
		f.Message += " The capture does not show where the request entered the ring."
	}
	for _, h := range r.Hops[ring.Again:] {
		if h.Leg != nil {
			f.ExtraMessages += messages(h.Leg)
		}
	}
	f.ExtraMessages += r.Dropped * messages(r.Branch[len(r.Branch)-1])
	c.report(f)
}

func messages(l *leg.Leg) (count int) {
	if l.Request.Message != nil {
		count++
	}
	if l.Answered() {
		count++
	}
	return count
}

// ending tells what stopped a loop.
func (c *Case) ending(r *route.Route) string {
	switch {
	case r != c.Route:
		return "A relay then tried another way."
	case r.Root.Succeeded():
		return "It got through in the end."
	case r.Root.Aborted():
		return "No loop defence stopped it, and the client got no answer."
	case r.Origin < 0:
		return "Its end was not seen."
	}
	maker, answer := r.Hops[r.Origin].Ref, answerOf(r.OriginLeg)
	if cause := r.OriginLeg.Cause(); cause == sbi.CauseLoop || cause == sbi.CauseHops {
		return fmt.Sprintf("It was stopped by %s with %s.", maker, answer)
	}
	return fmt.Sprintf("No loop defence stopped it: the %s from %s comes from the loop, not from the target.", answer, maker)
}

// answerOf spells a leg's status and cause.
func answerOf(l *leg.Leg) string {
	if l.Cause() == "" {
		return fmt.Sprint(l.Status)
	}
	return fmt.Sprintf("%d %s", l.Status, words.Clip(l.Cause(), 60))
}

// reportRejection takes an SCP's word for a loop whose ring the capture does not show.
func (c *Case) reportRejection(r *route.Route) {
	rejecter, closer := r.Hops[r.Origin].Ref, route.Unseen()
	// Without Via, any number of relays may lie before one that no tap saw.
	if before := r.Hops[r.Origin-1]; r.Hops[r.Origin].Leg != nil || len(r.OriginLeg.Response.Via) > 0 {
		if r.Origin > 1 || (before.Node != nil && before.Node.Main().IsRelay()) {
			closer = before.Ref
		}
	}
	c.report(Finding{
		Node: closer, Cause: key(rejecter), Legs: []*leg.Leg{r.OriginLeg}, Explains: r == c.Route,
		Title:   fmt.Sprintf("Routing loop at %s", rejecter),
		Message: fmt.Sprintf("%s rejected the request%s with %s, so it had relayed it before. The capture does not show the ring.", rejecter, c.destination(), sbi.CauseLoop),
		Advice:  fmt.Sprintf("Check the next hop that %s has%s, and that no other SCP has the same FQDN.", rejecter, c.destination()),
	})
}

func hopExhaustion(c *Case) {
	r := c.Route
	if c.Origin < 0 || c.OriginLeg.Cause() != sbi.CauseHops {
		at := slices.IndexFunc(c.Legs, func(l *leg.Leg) bool { return l.FirstChild == nil && l.Cause() == sbi.CauseHops })
		if at < 0 {
			return
		}
		r = c.Through(c.Legs[at])
	}
	rejecter := r.Hops[r.Origin].Ref
	f := Finding{Node: rejecter, Likely: r.OriginLikely, Legs: []*leg.Leg{r.OriginLeg}, Explains: r == c.Route, Title: fmt.Sprintf("Hop budget used up at %s", rejecter)}
	f.Message = fmt.Sprintf("%s rejected the request%s with %s. ", rejecter, c.destination(), sbi.CauseHops)
	budget := "budget"
	if first := slices.IndexFunc(r.Branch, func(l *leg.Leg) bool { return l.Hops >= 0 }); first >= 0 && (first > 0 || r.Sender == 0) {
		budget = "budget of " + words.Count(r.Branch[first].Hops, "hop")
	}
	switch {
	case c.Looped():
		f.Cause, f.Advice = "loop", "Fix the loop. A larger budget would only make it cost more."
		f.Message += fmt.Sprintf("A loop used up its %s.", budget)
		f.Title = fmt.Sprintf("A loop used up the hop budget at %s", rejecter)
	case everyRelayIsKnown(r):
		f.Cause = "budget"
		f.Message += fmt.Sprintf("It passed no relay twice: its %s is too small for this route.", budget)
		f.Advice = "Raise 3gpp-Sbi-Max-Forward-Hops where it is first set, or shorten the route."
	default:
		f.Message += fmt.Sprintf("The capture can't tell whether a loop used up its %s or that is too small, since it does not show every SCP.", budget)
		f.Advice = "Capture the links between the SCPs, or have them add Via, to see whether the request passes one twice."
	}
	c.report(f)
}

// everyRelayIsKnown reports whether the route names each node from the client to the originator.
func everyRelayIsKnown(r *route.Route) bool {
	if sender := r.Hops[0].Node; r.Sender == 0 && sender.Main().Relays {
		return false // it may have forwarded the request from where no tap sees
	}
	if r.Sender == 0 && (!r.Root.Request.Complete || r.Hops[0].Ref.Type == "") {
		return false
	}
	if r.Hops[r.Origin].Leg != nil && r.OriginLeg.Hops > 1 {
		return false // it had hops left when it came, so it may have come again
	}
	for i := 1; i <= r.Origin; i++ {
		if h := r.Hops[i]; h.Node == nil || (h.Leg == nil && h.Name == "") {
			return false
		}
	}
	// A lone SCP that is sent a spent budget shows nothing of who spent it.
	return r.Origin > 1 || r.Sender > 0
}

func redirectLoop(c *Case) {
	if c.Returned != nil {
		c.reportRedirects(c.Returned, []*leg.Leg{c.Root}, "The client")
	}
	for _, l := range c.Legs { // a relay may follow redirects itself
		var places []history.Place
		var legs []*leg.Leg
		for try := l.FirstChild; try != nil && try.IsRedirect() && try.Index >= 0 && l.FirstChild != l.LastChild; try = try.NextSibling {
			place := history.PlaceOf(try, try.Dst().Ref())
			legs = append(legs, try)
			if first := slices.IndexFunc(places, place.Is); first >= 0 {
				c.reportRedirects(places[first:], legs[first:], l.Dst().Ref().String())
				return
			}
			places = append(places, place)
		}
	}
}

func (c *Case) reportRedirects(ring []history.Place, legs []*leg.Leg, follower string) {
	cycle := make([]*nodes.Ref, len(ring))
	for i := range ring {
		cycle[i] = ring[i].Node
	}
	last := cycle[len(cycle)-1]
	f := Finding{Node: last, Cycle: cycle, Legs: legs, ExtraMessages: 2 * len(cycle), Title: "Redirect loop between " + words.List(words.Strings(cycle))}
	f.Message = fmt.Sprintf("%s redirects the request%s back to %s, which had already redirected it. %s follows: %s.", last, c.destination(), cycle[0], follower, path(append(cycle[:len(cycle):len(cycle)], cycle[0])))
	if len(cycle) == 1 {
		f.Title = fmt.Sprintf("Redirect loop: %s redirects to itself", last)
		f.Message = fmt.Sprintf("%s redirects the request%s to itself. %s follows.", last, c.destination(), follower)
		f.Advice = "Check whether this node's redirection target resolves to its own address."
	}
	c.report(f)
}
