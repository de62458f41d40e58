package rules

import (
	"slices"

	"sbiscope/analyze/internal/tree"
	"sbiscope/internal/sbi"
)

func errorRewritten(c *Case) {
	for in, out := range c.forwards {
		if out.Status < 400 || in.Status == 0 || out != in.LastChild || out.Done > in.Done || in.Answering() != out || in.To.Ref.Type != sbi.SEPP {
			continue
		}
		causesKnown := in.Response.Sum != 0 && out.Response.Sum != 0
		if in.Status >= 400 && (in.Status != out.Status || (causesKnown && in.Cause() != out.Cause())) {
			sepp := in.To.Ref
			c.report(Finding{
				Node: sepp, Likely: isGuess(out) || in.To.TypeIsGuess(), Legs: []*tree.Span{in, out}, Title: say("%s rewrites errors", sepp),
				Message: say("%s got %s from %s and answered %s.", sepp, answerOf(out), out.To.Ref, answerOf(in)),
			})
		}
	}
}

func statusCauseMismatch(c *Case) {
	for l, maker := range c.origins {
		if cause, listed := sbi.Causes[l.Cause()]; listed && !cause.Allows(l.Status) {
			c.report(Finding{
				Node: maker.Ref, Cause: l.Cause(), Likely: maker.Doubtful, Legs: []*tree.Span{l}, Title: say("%s sends %s with the wrong status", maker.Ref, l.Cause()),
				Message: say("%s answered %s. Clause %s pairs that cause with %d.", maker.Ref, answerOf(l), cause.Clause(), cause.Statuses[0]),
			})
		}
	}
}

func errorWithoutServer(c *Case) {
	for l, maker := range c.origins {
		// Where the originator was not seen, a relay may have overwritten its Server.
		if l.Status < 400 || !l.Response.AllRead || !l.IsSBI() || c.Reader.Product(l.Server).Name != "" || (maker.Leg != l && l.Server != "") {
			continue
		}
		header := "no Server header"
		if l.Server != "" {
			header = "Server " + quote(l.Server) + ", which is not of the form TYPE-identity"
		}
		c.report(Finding{
			Node: maker.Ref, Likely: maker.Doubtful, Legs: []*tree.Span{l}, Title: say("%s does not sign its errors", maker.Ref),
			Message: say("%s answered %s with %s.", maker.Ref, answerOf(l), header),
		})
	}
}

func relayWithoutVia(c *Case) {
	for _, l := range c.Legs {
		if l.Status < 400 || !l.Response.AllRead || !sbi.IsRelay(l.To.Ref.Type) || l.EntersSidecar() {
			continue
		}
		relay, via, child := l.To.Ref, l.Response.Via, l.PassedOn()
		left := len(via) == 0 && (child != nil || (l == c.OriginLeg && c.Origin > l.Hop))
		if child != nil && len(via) > 0 {
			left = slices.Equal(via, child.Response.Via)
		}
		if left && !c.has(relay, "") {
			c.report(Finding{
				Node: relay, Likely: l.To.TypeIsGuess(), Legs: []*tree.Span{l}, Title: say("%s relays errors without Via", relay),
				Message: say("%s passed on a %s and did not add itself to Via.", relay, answerOf(l)),
			})
		}
	}
}

func retransmissionUnreported(c *Case) {
	for _, l := range c.Legs {
		first, last := l.FirstChild, l.LastChild
		if l.Status < 400 || first == last || l.EntersSidecar() || !l.Response.AllRead || !l.To.IsSCP() || l.Response.Flag(sbi.ResponseInfo, "request-retransmitted") {
			continue
		}
		otherProducer := !first.To.Same(last.To) && !first.To.IsRelay() && !last.To.IsRelay()
		if first.Target != nil && last.Target != nil {
			otherProducer = first.Target.Authority != last.Target.Authority
		}
		if scp := l.To.Ref; otherProducer && !first.IsRedirect() {
			c.report(Finding{
				Node: scp, Likely: isGuess(last), Legs: []*tree.Span{l, first, last}, Title: say("%s does not report its retransmissions", scp),
				Message: say("%s tried %s and then %s, and answered %s without request-retransmitted=true.", scp, first.To.Ref, last.To.Ref, answerOf(l)),
			})
		}
	}
}
