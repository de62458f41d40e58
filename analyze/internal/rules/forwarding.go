package rules

import (
	"slices"

	"sbiscope/analyze/internal/leg"
	"sbiscope/analyze/internal/network"
	"sbiscope/analyze/internal/tree"
	"sbiscope/internal/sbi"
	"sbiscope/internal/words"
)

// betweenSCPs reports whether a request with a hop count was forwarded from one SCP to another, and whether that
// is a guess.
func betweenSCPs(in, out *tree.Span) (is, likely bool) {
	from, to := in.To, out.To
	if in.Hops < 0 || in.Request.HopsInferred || !from.IsSCP() || !to.IsSCP() {
		return false, false
	}
	// Behaviour alone takes a plain proxy for an SCP, until a whole header block shows its Via.
	guessed := from.TypeIsGuess() || to.TypeIsGuess()
	return !guessed || out.Request.AllKnown, guessed || isGuess(out)
}

func hopNotDecremented(c *Case) {
	for in, out := range c.forwards {
		if out.Hops < in.Hops || out.Request.HopsInferred {
			continue
		}
		if is, likely := betweenSCPs(in, out); is && !c.has(in.To.Ref, "") {
			scp := in.To.Ref
			c.report(Finding{
				Node: scp, Likely: likely, Legs: []*tree.Span{in, out}, Title: say("%s does not count down hops", scp),
				Message: say("%s received Max-Forward-Hops %d and forwarded %d to %s.",
					scp, in.Hops, out.Hops, out.To.Ref),
			})
		}
	}
}

func hopHeaderDropped(c *Case) {
	for in, out := range c.forwards {
		if out.Hops >= 0 || !out.Request.AllRead {
			continue
		}
		if is, likely := betweenSCPs(in, out); is && out.Request.Get(sbi.MaxForwardHops) == "" {
			scp := in.To.Ref
			c.report(Finding{
				Node: scp, Likely: likely, Legs: []*tree.Span{in, out}, Title: say("%s drops the hop count", scp),
				Message: say("%s received Max-Forward-Hops %d and forwarded the request to %s without it.",
					scp, in.Hops, out.To.Ref),
			})
		}
	}
}

func hopBudgetLow(c *Case) {
	for _, l := range slices.Backward(c.Branch) {
		if !l.To.IsSCP() {
			continue
		}
		gotThrough := c.Root.Succeeded() && !c.Root.IsRedirect() || l.PassedOn() != nil
		if scp := l.To.Ref; l.Hops == 0 && gotThrough {
			c.report(Finding{
				Node: scp, Likely: l.Request.HopsInferred, Legs: []*tree.Span{l},
				Title: say("No hop to spare at %s", scp),
				Message: say("The request%s reached %s with Max-Forward-Hops 0. "+
					"One more SCP on the route would fail it.",
					c.destination(), scp),
			})
		}
		return
	}
}

func viaStripped(c *Case) {
	for _, out := range c.Legs[1:] {
		in := out.Parent
		if in == nil {
			continue
		}
		_, kept := leg.Added(in.Request.Via, out.Request.Via)
		if kept || in.Request.ViaInferred || !out.Request.AllRead || out.Tie == tree.AcrossLimit {
			continue
		}
		var lost []string
		for _, entry := range in.Request.Via {
			if !slices.Contains(out.Request.Via, entry) && !slices.Contains(lost, entry.String()) {
				lost = append(lost, entry.String())
			}
		}
		relay, ok := c.stripper(out)
		if len(lost) == 0 || !ok {
			continue
		}
		// Other entries in their place may be those of an identical request that came another way.
		likely := isGuess(out) || !out.Direct || len(out.Request.Via) > len(in.Request.Via)
		c.report(Finding{
			Node: relay, Likely: likely, Legs: []*tree.Span{in, out}, Title: say("%s strips Via", relay),
			Message: say("%s forwarded the request without the Via of %s.", relay, words.Clip(words.List(lost), 160)),
		})
	}
}

func malformedHeader(c *Case) {
	for _, l := range c.Legs {
		if l.Request.Has&leg.HasMalformed != 0 {
			var before *leg.Side
			if l.Parent != nil {
				before = &l.Parent.Request
			}
			sender := c.SenderOf(l)
			c.reportMalformed(l, &l.Request, before, sender.Ref, l.Parent == nil && c.Sender > 0)
		}
		if l.Response.Has&leg.HasMalformed != 0 {
			var before *leg.Side
			if child := l.Answering(); child != nil {
				before = &child.Response
			}
			c.reportMalformed(l, &l.Response, before, l.To.Ref, before == nil && l.AddressesRelay())
		}
	}
}

// reportMalformed blames the sender of a message for each bad header that it did not merely pass on.
func (c *Case) reportMalformed(l *tree.Span, side, before *leg.Side, sender *network.Ref, mayPassOn bool) {
	for _, f := range side.Headers {
		if f.Marks != 0 || (before != nil && before.Holds(f.Name, f.Value)) || c.has(sender, f.Name) {
			continue
		}
		if _, err := sbi.ParseHeader(f.Name, f.Value); err != nil {
			c.report(Finding{
				Node: sender, Cause: f.Name, Likely: mayPassOn || (before != nil && !before.AllRead),
				Legs:    []*tree.Span{l},
				Title:   say("%s sends a malformed %s", sender, f.Name),
				Message: say("%s sent %s: %s, but %s.", sender, f.Name, quote(f.Value), words.Clip(err.Error(), 160)),
			})
		}
	}
}

// stripper returns the relay that dropped Via entries before out. Past unseen relays, it is the first that the new
// Via names.
func (c *Case) stripper(out *tree.Span) (*network.Ref, bool) {
	if out.Direct {
		return out.Parent.To.Ref, true
	}
	if out.Hop < 0 || len(out.Request.Via) == 0 {
		return nil, false
	}
	for _, h := range c.Hops[out.Parent.Hop:out.Hop] {
		if name := out.Request.Via[0].Name; h.Name == name || (h.Node != nil && h.Node.GoesBy(name)) {
			return h.Ref, true
		}
	}
	return nil, false
}
