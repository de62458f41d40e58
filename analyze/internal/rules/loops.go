package rules

import (
	"fmt"
	"slices"

	"sbiscope/analyze/internal/history"
	"sbiscope/analyze/internal/loop"
	"sbiscope/analyze/internal/network"
	"sbiscope/analyze/internal/route"
	"sbiscope/analyze/internal/tree"
	"sbiscope/internal/sbi"
	"sbiscope/internal/words"
)

func routingLoop(c *Case) {
	switch {
	case !c.Looped:
	case len(c.Loop.Ring) == 0:
		c.reportRejection(&c.Loop)
	default:
		c.reportRing(&c.Loop)
	}
}

func (c *Case) reportRing(v *loop.Verdict) {
	r, cycle, closer, destination := v.Route, v.Cycle(), v.Closer.Ref, c.destination()
	f := Finding{
		Node: closer, Cycle: cycle, Likely: v.Doubts != 0, Legs: r.Evidence(v.First, v.Again), Explains: r == c.Route,
		Title:   say("Routing loop through %s", list(cycle)),
		Message: say("%s sends the request%s back to %s, which had already relayed it.", closer, destination, cycle[0]),
		Advice:  say("Check the next hop that each relay of the ring has%s.", destination),
	}
	switch {
	case len(cycle) > 3:
		f.Title = say("Routing loop through %d relays, closed by %s", len(cycle), closer)
	case len(cycle) == 1:
		f.Title = say("Routing loop: %s sends to itself", closer)
		f.Message = say("%s sends the request%s to itself.", closer, destination)
		f.Advice = say("Check whether the next hop or the target that %s has%s resolves to its own address.", closer, destination)
	}
	f.Blocks = c.targetPlaces(r.Branch[len(r.Branch)-1])
	laps := v.Visits - 1
	if r.Dropped > 0 {
		laps = (len(r.Hops) - 1 - v.First + r.Dropped) / len(cycle)
	}
	if laps > 1 {
		f.Message = f.Message.then("It went round %s times.", words.Number(laps))
	}
	f.Message = f.Message.then("%s", c.ending(r))
	if l := v.Stranger; l != nil {
		f.Message = f.Message.then("The ring may be longer: %s is taken for an address of %s, and may be a relay whose "+
			"incoming link was not captured.", l.Ends.From.Addr, l.Parent.To.Ref)
	} else if v.Doubts&loop.RingMayBeLonger != 0 {
		f.Message = f.Message.then("The ring may have relays that the capture does not show.")
	}
	if v.Doubts&loop.EntryUnseen != 0 {
		f.Message = f.Message.then("The capture does not show where the request entered the ring.")
	}
	for _, h := range r.Hops[v.Again:] {
		if h.Leg != nil {
			f.ExtraMessages += messages(h.Leg)
		}
	}
	f.ExtraMessages += r.Dropped * messages(r.Branch[len(r.Branch)-1])
	c.report(f)
}

func messages(l *tree.Span) (count int) {
	if l.Request.Message != nil {
		count++
	}
	if l.Answered() {
		count++
	}
	return count
}

// ending tells what stopped a loop.
func (c *Case) ending(r *route.Route) Text {
	switch {
	case r != c.Route:
		return say("A relay then tried another way.")
	case r.Root.Succeeded():
		return say("It got through in the end.")
	case r.Root.Aborted():
		return say("No loop defence stopped it, and the client got no answer.")
	case r.Origin < 0:
		return say("Its end was not seen.")
	}
	maker, answer := r.Hops[r.Origin].Ref, answerOf(r.OriginLeg)
	if r.OriginLeg.StoppedByDefence() {
		return say("It was stopped by %s with %s.", maker, answer)
	}
	return say("No loop defence stopped it: the %s from %s comes from the loop, not from the target.", answer, maker)
}

// answerOf spells a leg's status and cause.
func answerOf(l *tree.Span) string {
	if l.Cause() == "" {
		return fmt.Sprint(l.Status)
	}
	return fmt.Sprintf("%d %s", l.Status, words.Clip(l.Cause(), 60))
}

// reportRejection takes an SCP's word for a loop whose ring the capture does not show.
func (c *Case) reportRejection(v *loop.Verdict) {
	r := v.Route
	rejecter := r.Hops[r.Origin].Ref
	c.report(Finding{
		Node: v.Closer.Ref, Likely: v.Doubts != 0, Legs: []*tree.Span{r.OriginLeg}, Explains: r == c.Route,
		Blocks: c.targetPlaces(r.OriginLeg), WaitsFor: c.targetPlace(r.OriginLeg),
		Title: say("Routing loop at %s", rejecter),
		Message: say("%s rejected the request%s with %s, so it had relayed it before. The capture does not show the ring.",
			rejecter, c.destination(), sbi.CauseLoop),
		Advice: say("Check the next hop that %s has%s, and that no other SCP has the same FQDN.", rejecter, c.destination()),
	})
}

func hopExhaustion(c *Case) {
	r := c.Route
	if c.Origin < 0 || c.OriginLeg.Cause() != sbi.CauseHops {
		at := slices.IndexFunc(c.Legs, func(l *tree.Span) bool { return l.FirstChild == nil && l.Cause() == sbi.CauseHops })
		if at < 0 {
			return
		}
		r = c.Through(c.Legs[at])
	}
	rejecter := r.Hops[r.Origin].Ref
	f := Finding{Node: rejecter, Likely: r.OriginLikely, Legs: []*tree.Span{r.OriginLeg}, Explains: r == c.Route, Title: say("Hop budget used up at %s", rejecter)}
	f.Message = say("%s rejected the request%s with %s.", rejecter, c.destination(), sbi.CauseHops)
	budget := "budget"
	if first := slices.IndexFunc(r.Branch, func(l *tree.Span) bool { return l.Hops >= 0 }); first >= 0 && (first > 0 || r.Sender == 0) {
		budget = "budget of " + words.Count(r.Branch[first].Hops, "hop")
	}
	switch {
	case c.Looped:
		f.Cause, f.Advice = "loop", say("Fix the loop. A larger budget would only make it cost more.")
		f.Message = f.Message.then("A loop used up its %s.", budget)
		f.Title = say("A loop used up the hop budget at %s", rejecter)
	case everyRelayIsKnown(r):
		f.Cause = "budget"
		f.Message = f.Message.then("It passed no relay twice: its %s is too small for this route.", budget)
		f.Advice = say("Raise 3gpp-Sbi-Max-Forward-Hops where it is first set, or shorten the route.")
	default:
		f.WaitsFor = c.targetPlace(r.OriginLeg)
		f.Message = f.Message.then("The capture can't tell whether a loop used up its %s or that is too small, since it does not show every SCP.", budget)
		f.Advice = say("Capture the links between the SCPs, or have them add Via, to see whether the request passes one twice.")
	}
	c.report(f)
}

// everyRelayIsKnown reports whether the route names each node from the client to the originator.
func everyRelayIsKnown(r *route.Route) bool {
	if sender := r.Hops[0].Node; r.Sender == 0 && (sender.Main.Relays || r.Root.Ends.CarriesRelayed()) {
		return false // it may have forwarded the request from where no tap sees
	}
	if r.Sender == 0 && (!r.Root.Request.AllKnown || r.Hops[0].Ref.Type == "") {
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
		c.reportRedirects(c.Returned, []*tree.Span{c.Root}, say("The client"))
	}
	for _, l := range c.Legs { // a relay may follow redirects itself
		var places []history.Place
		var legs []*tree.Span
		for try := l.FirstChild; try != nil && try.IsRedirect() && try.Index >= 0 && l.FirstChild != l.LastChild; try = try.NextSibling {
			place := history.PlaceOf(try, try.To.Ref)
			legs = append(legs, try)
			if first := slices.IndexFunc(places, place.Is); first >= 0 {
				c.reportRedirects(places[first:], legs[first:], say("%s", l.To.Ref))
				return
			}
			places = append(places, place)
		}
	}
}

func (c *Case) reportRedirects(ring []history.Place, legs []*tree.Span, follower Text) {
	cycle := make([]*network.Ref, len(ring))
	for i := range ring {
		cycle[i] = ring[i].Node
	}
	last := cycle[len(cycle)-1]
	f := Finding{Node: last, Cycle: cycle, Legs: legs, ExtraMessages: 2 * len(cycle), Title: say("Redirect loop between %s", list(cycle))}
	f.Message = say("%s redirects the request%s back to %s, which had already redirected it. %s follows: %s.", last, c.destination(), cycle[0], follower, path(append(cycle[:len(cycle):len(cycle)], cycle[0])))
	if len(cycle) == 1 {
		f.Title = say("Redirect loop: %s redirects to itself", last)
		f.Message = say("%s redirects the request%s to itself. %s follows.", last, c.destination(), follower)
		f.Advice = say("Check whether this node's redirection target resolves to its own address.")
	}
	c.report(f)
}
