package rules

import (
	"net/http"
	"slices"
	"strings"

	"sbiscope/analyze/internal/tree"
	"sbiscope/internal/sbi"
)

func errorRewritten(c *Case) {
	for in, out := range c.forwards {
		if out.Status < 400 || in.Status == 0 || out != in.LastChild || out.Done > in.Done ||
			in.Answering() != out || in.To.Ref.Type != sbi.SEPP {
			continue
		}
		causesKnown := in.Response.Sum != 0 && out.Response.Sum != 0
		if in.Status >= 400 && (in.Status != out.Status || (causesKnown && in.Cause() != out.Cause())) {
			sepp := in.To.Ref
			c.report(Finding{
				Node: sepp, Likely: isGuess(out) || in.To.TypeIsGuess(), Legs: []*tree.Span{in, out},
				Title:   say("%s rewrites errors", sepp),
				Message: say("%s got %s from %s and answered %s.", sepp, answerOf(out), out.To.Ref, answerOf(in)),
			})
		}
	}
}

func statusCauseMismatch(c *Case) {
	for l, maker := range c.origins {
		if cause, listed := sbi.CauseFrom(l.Cause(), maker.Ref.Type); listed && !cause.Allows(l.Status) {
			c.report(Finding{
				Node: maker.Ref, Cause: l.Cause(), Likely: maker.Doubtful, Legs: []*tree.Span{l},
				Title: say("%s sends %s with the wrong status", maker.Ref, l.Cause()),
				Message: say("%s answered %s. Clause %s pairs that cause with %d.",
					maker.Ref, answerOf(l), cause.Clause(), cause.Statuses[0]),
			})
		}
	}
}

func errorWithoutServer(c *Case) {
	for l, maker := range c.origins {
		// Where the originator was not seen, a relay may have overwritten its Server.
		if l.Status < 400 || !l.Response.AllRead || !l.IsSBI() || c.Reader.Product(l.Server).Name != "" ||
			(maker.Leg != l && l.Server != "") {
			continue
		}
		header := "no Server header"
		if l.Server != "" {
			header = "Server " + quote(l.Server) + ", which is not of the form TYPE-identity"
		}
		c.report(Finding{
			Node: maker.Ref, Likely: maker.Doubtful, Legs: []*tree.Span{l},
			Title:   say("%s does not sign its errors", maker.Ref),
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
				Node: relay, Likely: l.To.TypeIsGuess(), Legs: []*tree.Span{l},
				Title:   say("%s relays errors without Via", relay),
				Message: say("%s passed on a %s and did not add itself to Via.", relay, answerOf(l)),
			})
		}
	}
}

func errorIncomplete(c *Case) {
	for l, maker := range c.origins {
		lacks := lackOf(l)
		if lacks == "" || !l.IsSBI() {
			continue
		}
		// Where the originator's own response was not seen, a relay may have dropped that part.
		c.report(Finding{
			Node: maker.Ref, Cause: lacks, Likely: maker.Doubtful || maker.Leg != l, Legs: []*tree.Span{l},
			Title:   say("%s answers %d without %s", maker.Ref, l.Status, lacks),
			Message: say("%s answered %s without %s.", maker.Ref, answerOf(l), lacks),
		})
	}
}

// lackOf returns the header or member that must come with a leg's status or cause and is proven absent, or "".
func lackOf(l *tree.Span) string {
	header := ""
	switch {
	case l.Status == http.StatusSeeOther:
		header = "Location"
	case l.Status == http.StatusUnauthorized && l.Resource.Service != sbi.ServiceToken: // OAuth has its own errors
		header = "WWW-Authenticate"
	case l.Status == http.StatusMethodNotAllowed:
		header = "Allow"
	case l.Status == http.StatusUnsupportedMediaType && l.Method == http.MethodPatch &&
		!l.Response.Names("accept-encoding"): // which says that the coding was at fault, and not the format
		header = "Accept-Patch"
	}
	switch {
	case header != "" && l.Response.AllRead && !l.Response.Names(strings.ToLower(header)):
		return header
	case sbi.Causes[l.Cause()].NeedsParams && l.Response.BodyWhole() && len(l.Problem.InvalidParams) == 0:
		return "invalidParams"
	default:
		return ""
	}
}
