package history

import (
	"net/netip"
	"sort"

	"sbiscope/analyze/internal/route"
	"sbiscope/decode"
	"sbiscope/internal/sbi"
)

// Refusal is a connection that was refused.
type Refusal struct {
	Client, Server netip.AddrPort
	Time, Frame    int64
	// ByReceiver tells that the originator of the linked error is known to have tried it.
	ByReceiver bool
}

// Refused records a refused connection.
func (h *History) Refused(e *decode.Exchange) {
	h.refusals.Add(&Refusal{Client: e.Conn.Client, Server: e.Conn.Server, Time: e.EndTime, Frame: e.EndFrame})
}

// linkRefusal finds the connection that a relay failed to make before it answered 5xx.
func (h *History) linkRefusal(r *route.Route, links *Links) {
	if r.Root.Status < 500 || r.Hops[r.Origin].Leg != r.OriginLeg || !r.OriginLeg.Routed() {
		return
	}
	l := r.OriginLeg
	from := sort.Search(len(h.refusals), func(i int) bool { return h.refusals[i].Time >= l.Start })
	for _, refusal := range h.refusals[from:min(from+reach, len(h.refusals))] {
		toTarget := l.Target != nil && l.Target.Authority == refusal.Server.String()
		byReceiver := r.View.SendsFrom(l.To, refusal.Client.Addr(), l.Start)
		fromRelay := byReceiver && (l.Target == nil || !sbi.IsAddress(l.Target.Host))
		if refusal.Time <= l.Done && (toTarget || fromRelay) {
			linked := *refusal
			linked.ByReceiver, links.Refusal = byReceiver, &linked
			return
		}
	}
}
