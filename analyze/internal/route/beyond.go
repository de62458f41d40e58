package route

import (
	"slices"

	"sbiscope/analyze/internal/leg"
	"sbiscope/analyze/internal/nodes"
	"sbiscope/decode"
	"sbiscope/internal/sbi"
)

// findOrigin finds who made the error or redirect that a leg of Branch carries: the deepest node whose response the others passed back.
func (r *Route) findOrigin(l *leg.Leg) {
	if l.Status < 300 {
		return
	}
	at := slices.Index(r.Branch, l)
	for at+1 < len(r.Branch) && l.PassedOn() == r.Branch[at+1] {
		l, at = r.Branch[at+1], at+1
	}
	r.Origin, r.OriginLeg, r.OriginLikely = r.Receiver(l), l, false
	server := r.reader.Product(l.Server)
	switch {
	case at+1 < len(r.Branch):
		if next := r.Branch[at+1]; next.Outcome == decode.Unseen || (next.Answered() && next.Status == 0) || !next.Direct() {
			r.findByHeaders(l, server)
		}
	case l.FirstChild != nil: // its further legs were dropped
		r.findAmongDropped(l)
	case l.IsSBI() && l.ServerIsBeyond(server):
		r.addBeyond(l, server)
	default:
		// A relay that adds no Via and overwrites Server hides whether the error is its own.
		mayRelay := l.Dst().IsRelay() || l.AddressesRelay() || (!l.Request.Complete && !l.Dst().IsProducer() && l.Parent == nil)
		r.OriginLikely = server.Name == "" && mayRelay && !showsOwnError(l)
	}
}

// showsOwnError reports whether a relay that does not sign an error has made it, as no onward leg was seen.
func showsOwnError(l *leg.Leg) bool {
	if l.Cause() == sbi.CauseHops && l.Hops >= 0 {
		return l.Hops == 0
	}
	// The tap must be known to see what the relay sends, and to have lost none of this exchange.
	return (sbi.Causes[l.Cause()].ByRelay || l.Scratch.Looped) && l.Dst().Relays && l.Request.Whole && l.Response.Whole
}

// findByHeaders looks for the originator among the hops after l, where the responses in between were not seen.
func (r *Route) findByHeaders(l *leg.Leg, server sbi.Identity) {
	from, relays := r.Origin, len(l.Response.Via)
	if byVia := from + relays; relays > 0 && byVia < len(r.Hops) {
		r.Origin, r.OriginLikely = byVia, !r.Hops[byVia].goesBy(server.Name)
		return
	}
	if last := r.Branch[len(r.Branch)-1]; relays > 0 && last.FirstChild == nil {
		r.addOriginator(l, server)
		return
	}
	for i := from; i < len(r.Hops); i++ {
		if r.Hops[i].goesBy(server.Name) {
			r.Origin = i
			return
		}
	}
	r.OriginLikely = true
}

// findAmongDropped takes the last hop at the node that made the error, as a long loop passes it many times.
func (r *Route) findAmongDropped(l *leg.Leg) {
	for c := l.PassedOn(); c != nil; c = c.PassedOn() {
		l = c
	}
	for i := r.Origin; i >= 0; i-- {
		if r.Hops[i].Node == l.Dst() {
			r.Origin = i
			return
		}
	}
	r.OriginLikely = true
}

func (h *Hop) goesBy(name string) bool {
	return name != "" && (h.Name == name || (h.Node != nil && (h.Node.RelayName() == name || h.Node.Instance() == name)))
}

// addResponseVia adds the relays that a response passed before the leg's receiver. Its Via lists the farthest first.
func (r *Route) addResponseVia(l *leg.Leg) {
	via := l.Response.Via
	if len(via) > 0 && wrote(l.Dst(), via[len(via)-1]) {
		if last := via[len(via)-1]; last.NamesOneRelay() {
			r.Hops[len(r.Hops)-1].Name = last.Name
		}
		via = via[:len(via)-1]
	}
	for _, entry := range slices.Backward(via) {
		r.Hops = append(r.Hops, r.named(nodes.FromErrorVia, entry, l, &l.Response))
	}
}

// addBeyond adds the hops after the last leg, up to the originator of its error.
func (r *Route) addBeyond(l *leg.Leg, server sbi.Identity) {
	via, cause := l.Response.Via, l.Cause()
	r.addResponseVia(l)
	switch {
	case len(via) == 0:
		if cause == sbi.CauseHops {
			r.addSCPs(l.Hops-1, l)
		}
		r.OriginLikely = cause != sbi.CauseHops && server.NamesOneRelay() && l.Dst().RelayName() == ""
	case server == via[0] && (cause != sbi.CauseLoop || namesTwice(l, server)):
		r.Origin = len(r.Hops) - 1 // it put itself in Via too
		r.OriginLikely = !sbi.Causes[cause].ByRelay
		return
	case slices.Contains(via, server) && cause != sbi.CauseLoop && cause != sbi.CauseHops && len(via) > 1 && server == via[len(via)-1]:
		server = sbi.Identity{} // the nearest relay overwrote it
	}
	r.addOriginator(l, server)
}

// namesTwice reports whether the relay that rejected a loop shows its first pass without counting as its own next hop.
func namesTwice(l *leg.Leg, server sbi.Identity) bool {
	return slices.Contains(l.Request.Via, server) || slices.Contains(l.Response.Via[1:], server)
}

func (r *Route) addOriginator(l *leg.Leg, server sbi.Identity) {
	r.Origin = len(r.Hops)
	switch {
	case server.Type != "":
		r.Hops = append(r.Hops, r.named(nodes.FromServer, server, l, &l.Response))
	case l.Cause() == sbi.CauseHops || l.Cause() == sbi.CauseLoop:
		r.addSCPs(1, l)
	default:
		r.Hops = append(r.Hops, Hop{Ref: unseenNode, Evidence: l})
	}
}

// addTarget adds the producer behind an SCP or SEPP whose onward link no tap saw. Its answer proves that it was reached.
func (r *Route) addTarget(l *leg.Leg) {
	via := l.Response.Via
	if l.Target == nil || !l.AddressesRelay() {
		return
	}
	if name := l.Dst().RelayName(); (name == "" && (len(via) == 0 || !via[0].NamesOneRelay())) || name == l.Target.Host {
		return
	}
	r.addResponseVia(l)
	n := r.registry.ListenerAt(l.Target.Authority)
	if n == nil {
		id := sbi.Identity{Name: l.Target.Host}
		if !l.IsCallback() {
			id.Type = sbi.ServiceType(l.Resource.Service)
		}
		n = r.registry.Named(nodes.FromAuthority, id, l.Request.Frame)
	}
	if n.Main() != l.Dst().Main() {
		r.Hops = append(r.Hops, Hop{Node: n, Ref: n.Ref(), Evidence: l})
	}
}
