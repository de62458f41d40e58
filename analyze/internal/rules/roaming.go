package rules

import (
	"slices"

	"sbiscope/analyze/internal/history"
	"sbiscope/analyze/internal/route"
	"sbiscope/analyze/internal/tree"
	"sbiscope/internal/sbi"
)

func originatingNetworkMissing(c *Case) {
	for _, l := range c.Legs {
		to := l.To.Ref
		if l.Tie == tree.BySidecar || to.Type != sbi.SEPP || !l.Request.AllRead ||
			sbi.ServiceType(l.Resource.Service) == sbi.SEPP || l.Request.Get(sbi.OriginatingNetworkID) != "" {
			continue
		}
		if from := c.SenderOf(l); from.Ref.Type == sbi.SEPP && from.Ref.ID != to.ID {
			c.report(Finding{
				Node: from.Ref, Legs: []*tree.Span{l},
				Likely:  (l.Parent != nil && isGuess(l)) || l.To.TypeIsGuess(),
				Title:   say("%s does not name the originating network", from.Ref),
				Message: say("%s sent a request to %s without 3gpp-Sbi-Originating-Network-Id.", from.Ref, to),
			})
		}
	}
}

// seppBypassed has two things to prove: that the receiver is the foreign node itself, and no SEPP that stands in for
// it, and that the two PLMN IDs are not those of one network. With one of them open it is at most likely.
func seppBypassed(c *Case) {
	for _, x := range c.Crossings {
		l, from, to := x.Leg, x.Sender, x.Leg.To
		apart := x.Border.SEPP != nil
		// IDs of one operator share its country, so another MCC makes up for a border that was not seen.
		if (!apart && (!to.Home.Proven || from.Home.MCC == to.Home.MCC)) || c.mayPassSEPP(x) {
			continue
		}
		text := say("%s of %s sent a request straight to %s of %s, and not through a SEPP.",
			from.Ref, from.Home.PLMN, to.Ref, to.Home.PLMN)
		if apart {
			text = text.then("An earlier request between the two went to %s (frame %d).",
				x.Border.SEPP.Ref, x.Border.Frame)
		} else {
			text = text.then("That is right only if both IDs are of one network.")
		}
		if !to.Home.Proven {
			text = text.then("Only a name tells who is at %s; a SEPP that is addressed so would look the same.",
				to.At)
		}
		c.report(Finding{
			Node: from.Ref, Cause: to.Home.String(), Legs: []*tree.Span{l},
			Likely:  !apart || !to.Home.Proven || !l.Request.AllRead || from.TypeIsGuess() || to.TypeIsGuess(),
			Title:   say("%s bypasses the SEPP towards %s", from.Ref, to.Home.PLMN),
			Message: text,
		})
	}
}

// mayPassSEPP reports whether anything shows a SEPP on the request's way, or leaves room for one at an end of the leg.
func (c *Case) mayPassSEPP(x history.Crossing) bool {
	l := x.Leg
	if !l.IsSBI() || sbi.ServiceType(l.Resource.Service) == sbi.SEPP || x.Sender.MayBeSEPP() || l.To.MayBeSEPP() {
		return true
	}
	if sepp := x.Border.SEPP; sepp != nil && (sepp.At.Addr == l.To.At.Addr || sepp.At.Addr == l.Ends.From.Addr) {
		return true
	}
	isSEPP := func(id sbi.Identity) bool { return id.Type == sbi.SEPP }
	if slices.ContainsFunc(l.Request.Via, isSEPP) || slices.ContainsFunc(l.Response.Via, isSEPP) ||
		isSEPP(c.Reader.Product(l.Server)) || isSEPP(c.Reader.Product(l.UserAgent)) {
		return true
	}
	return l.Hop >= 0 && slices.ContainsFunc(c.Hops, func(h route.Hop) bool { return h.Ref.Type == sbi.SEPP })
}
