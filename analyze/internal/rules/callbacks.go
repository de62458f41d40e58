package rules

import (
	"net/http"
	"strings"

	"sbiscope/analyze/internal/leg"
	"sbiscope/analyze/internal/tree"
	"sbiscope/internal/sbi"
)

// isToBeRelayed reports whether a leg's receiver is an SCP or SEPP that is to pass the request on, and is not its
// target. Between SEPPs the target may be in :authority alone (clause 6.1.4.3.4).
func isToBeRelayed(l *tree.Span) bool {
	if l.AddressesRelay() || (l.Routed() && sbi.IsRelay(l.To.Ref.Type)) {
		return true
	}
	if l.Routed() || !sbi.IsRelay(l.To.Ref.Type) {
		return false
	}
	// Behaviour alone takes a proxy in front of the consumer for an SCP.
	forwarded := l.FirstChild != nil && !l.EntersSidecar() && !l.To.TypeIsGuess()
	telescopic := l.To.Ref.Name != "" && strings.HasSuffix(sbi.Host(l.Authority), "."+l.To.Ref.Name)
	return forwarded || telescopic
}

func callbackHeaderDropped(c *Case) {
	for in, out := range c.forwards {
		if in.Request.Has&^out.Request.Has&leg.HasCallback == 0 || !out.Request.AllRead || !isToBeRelayed(out) {
			continue
		}
		relay := in.To.Ref
		c.report(Finding{
			Node: relay, Likely: isGuess(out), Legs: []*tree.Span{in, out},
			Title: say("%s drops the Callback header", relay),
			Message: say("%s received 3gpp-Sbi-Callback %s and forwarded the request to %s without it.",
				relay, quote(in.Request.Get(sbi.Callback)), out.To.Ref),
		})
	}
}

// callbackHeaderMissing has only the path to tell a notification by: it says so, or it names no service.
func callbackHeaderMissing(c *Case) {
	root := c.Root
	if root.Request.Has&leg.HasCallback != 0 || root.Method != http.MethodPost || !root.Request.AllRead {
		return
	}
	name := root.Resource.Service
	if (name != "" && !root.IsCallback()) || !root.IsSBI() || !isToBeRelayed(root) {
		return
	}
	// Some operations of a service have "notify" in their name, and a relay before the tap may have dropped the header.
	saysSo := root.IsCallback() && (name == "" || strings.Contains(name, "callback"))
	mayBeRelayed := c.Sender > 0 || (c.Hops[0].Node != nil && c.Hops[0].Node.Main.IsRelay())
	c.report(Finding{
		Node: c.client(), Likely: !saysSo || mayBeRelayed, Legs: []*tree.Span{root},
		Title: say("%s sends notifications without the Callback header", c.client()),
		Message: say("A request of %s for %s, by its path a notification, reached %s without 3gpp-Sbi-Callback.",
			c.client(), quote(root.Resource.Template()), root.To.Ref),
	})
}
