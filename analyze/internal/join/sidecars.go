package join

import (
	"sbiscope/analyze/internal/leg"
	"sbiscope/analyze/internal/network"
	"sbiscope/analyze/internal/tree"
)

// isHandOff reports whether a sidecar took the link's parent and passed it on as c. Inbound, it sends from its pod's
// localhost. Outbound, it sends from the application's address.
func isHandOff(c *tree.Span, l link) bool {
	if !c.Ends.Shared && !c.Ends.Inbound && c.Ends.From != l.parent.Ends.From && c.Ends.From.Addr != c.Ends.To.At.Addr {
		return false // localhost counts as shared
	}
	p, from, to := l.parent, c.Ends.From, c.Ends.To.At
	if c.Conn == p.Conn || p.Ends.From.IsLocalhost() || l.changed&^leg.AnyID != 0 || !mayBeSameHop(c, p) {
		return false
	}
	if c.Start > p.Done || (c.Answered() && c.Done > p.Done && !p.Aborted()) {
		return false
	}
	switch {
	case from == p.Ends.From:
		picksPod := p.Request.Message != nil && (c.Authority != "" || c.Ends.Outbound)
		return p.Tie != tree.BySidecar && (to == p.To.At || picksPod) && isMarked(c, l)
	case from.IsSidecar() && network.ServerOf(c.Conn) == network.ServerOf(p.Conn):
		return true
	case c.Ends.Inbound:
		return c.Ends.To.Same(p.To)
	case from.IsSidecar():
		return c.Ends.To.Same(p.To) || !c.Ends.To.IsKnown()
	case from.IsLocalhost():
		return (to.IsLocalhost() && !p.To.At.IsLocalhost()) || (to == p.To.At && isMarked(c, l))
	default:
		return from == to.Host() && to == p.To.At && c.Request.Has&leg.HasProxyHeader != 0 && isMarked(c, l)
	}
}

// mayBeSameHop reports whether nothing shows a change in :authority, Via or the hop count, which sidecars leave alone.
func mayBeSameHop(c, p *tree.Span) bool {
	has := func(a, b *tree.Span) bool { // a is known to have what b is known to lack
		return b.Request.AllRead && (len(a.Request.Via) > len(b.Request.Via) || (a.Hops >= 0 && b.Hops < 0))
	}
	otherHops := c.Hops != p.Hops && min(c.Hops, p.Hops) >= 0
	return agree(c.Authority, p.Authority) && !otherHops && !has(c, p) && !has(p, c)
}

// isMarked reports whether c shows a sidecar's work. Where the headers that would are unknown, it must follow at
// once, as the next lap of a ring does not, and end alike.
func isMarked(c *tree.Span, l link) bool {
	p := l.parent
	if l.same&leg.AnyID != 0 || c.Ends.Outbound {
		return true
	}
	if c.Request.AllKnown && p.Request.AllKnown {
		return c.Request.Has&^p.Request.Has&leg.HasProxyHeader != 0
	}
	endAlike := (c.Inside(p) && c.SameAnswer(p)) || (c.Aborted() && p.Aborted())
	return endAlike && c.Start-p.Start <= tightly
}
