package rules

import (
	"sbiscope/analyze/internal/tree"
	"sbiscope/internal/sbi"
)

var redirectMembers = map[string]string{sbi.CauseSCPRedirection: "targetScp", sbi.CauseSEPPRedirection: "targetSepp"}

func redirectMalformed(c *Case) {
	for l, maker := range c.origins {
		if !l.IsRedirect() {
			continue
		}
		lacks := ""
		if member := redirectMembers[l.Cause()]; member != "" && l.Problem.NextRelay == "" && l.Response.BodyWhole() {
			lacks = member
		}
		if l.Response.AllRead && l.Response.Get("location") == "" {
			lacks = "Location"
		}
		if lacks != "" {
			c.report(Finding{
				Node: maker.Ref, Cause: lacks, Likely: maker.Doubtful, Legs: []*tree.Span{l},
				Title:   say("%s redirects without %s", maker.Ref, lacks),
				Message: say("%s answered %s without %s.", maker.Ref, answerOf(l), lacks),
			})
		}
	}
}

func redirectIgnored(c *Case) {
	before := c.Before
	if !c.Redirected || redirectMembers[before.Cause] == "" || before.NextRelay == "" {
		return
	}
	if sbi.SameAuthority(c.Root.Authority, before.Location) && !sbi.SameAuthority(before.Location, before.NextRelay) &&
		!c.Root.To.Is(before.NextRelay) {
		c.report(Finding{
			Node: c.client(), Likely: !c.Root.Request.AllRead, Legs: []*tree.Span{c.Root},
			Title: say("%s follows Location after %s", c.client(), before.Cause),
			Message: say("%s was sent to %s by %s, and went to %s from Location instead.",
				c.client(), quote(before.NextRelay), redirectMembers[before.Cause], quote(before.Location)),
		})
	}
}

func noRetryIgnored(c *Case) {
	const title = "%s retries after no-retry"
	if before := c.Before; before != nil && before.NoRetry && !c.Redirected {
		sender := c.Hops[c.Sender].Ref
		c.report(Finding{
			Node: sender, Likely: !c.SaysRetry, Legs: []*tree.Span{c.Root}, Title: say(title, sender),
			Message: say("%s sent the request again after a %d with no-retry=true (frame %d).",
				sender, before.Status, before.Frame),
		})
	}
	for _, l := range c.Legs {
		again := l.NextSibling
		if again != nil && l.Parent != nil && again.Index >= 0 && l.Status >= 400 &&
			l.Response.Flag(sbi.ResponseInfo, noRetry) {
			relay := l.Parent.To.Ref
			c.report(Finding{
				Node: relay, Likely: isGuess(again), Legs: []*tree.Span{l, again}, Title: say(title, relay),
				Message: say("%s got %s with no-retry=true from %s, and sent the request on to %s.",
					relay, answerOf(l), l.To.Ref, again.To.Ref),
			})
		}
	}
}
