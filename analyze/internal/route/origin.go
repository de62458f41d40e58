package route

import (
	"slices"

	"sbiscope/analyze/internal/leg"
	"sbiscope/analyze/internal/network"
	"sbiscope/analyze/internal/tree"
	"sbiscope/internal/sbi"
)

// findOrigin finds who made the error or redirect that a leg of Branch carries: the deepest node whose response the
// others passed back. Headers decide only where the legs end.
func (r *Route) findOrigin(s *tree.Span) {
	if s.Status < 300 {
		return
	}
	at := slices.Index(r.Branch, s)
	for at+1 < len(r.Branch) && s.PassedOn() == r.Branch[at+1] {
		s, at = r.Branch[at+1], at+1
	}
	r.Origin, r.OriginLeg, r.OriginLikely = r.Receiver(s), s, false
	server := r.Reader.Product(s.Server)
	switch {
	case at+1 < len(r.Branch):
		r.findBefore(r.Branch[at+1], server)
	case s.FirstChild != nil: // its further legs were dropped
		r.findAmongDropped(s)
	case s.IsSBI() && s.AnsweredFromBeyond(server, r.View):
		r.addBeyond(s, server)
	default:
		r.OriginLikely = !isOwnError(s, server)
	}
	maker := &r.Hops[r.Origin]
	r.OriginLikely = r.OriginLikely || maker.Node == nil ||
		(maker.Leg == nil && (s.Response.ServerInferred || (maker.Doubtful && !maker.goesBy(server.Name))))
	r.OriginLikely = r.OriginLikely || r.mayHideMaker(maker, server)
	r.Originator = r.podOf(maker, server)
}

// mayHideMaker reports whether damage to the capture leaves room for another maker of the error.
func (r *Route) mayHideMaker(maker *Hop, server sbi.Identity) bool {
	if server.Type != "" && maker.Ref.Type != "" && server.Type != maker.Ref.Type && !sbi.IsRelay(server.Type) {
		return true // a wrong link has given the node another type than it signs with
	}
	if r.abandoned && maker.Node != nil && maker.Node.IsProducer() {
		return false
	}
	atClient := r.Reader.Product(r.Root.Server)
	if atClient.Name != "" && !sbi.IsRelay(atClient.Type) && atClient != server {
		return true // the attempt that brought the error is not the one that the route follows
	}
	if maker.Node.IsProducer() || r.OriginLeg.Hops == 0 {
		return false
	}
	// The relay may have been reached again, in a ring, on a leg that was lost.
	return r.Root.Request.Message == nil || (r.Branch[len(r.Branch)-1].Looped && r.LacksMessages())
}

// podOf shows the maker of an error as its pod, where that is known.
func (r *Route) podOf(maker *Hop, server sbi.Identity) *network.Ref {
	if maker.Node == nil || !maker.Node.IsPool || r.OriginLikely {
		return maker.Ref
	}
	signed := ""
	if maker.Node.Signs(server.Name) && !r.OriginLeg.Response.ServerInferred {
		signed = server.Name
	}
	pod := r.View.Pod(maker.Node, network.Endpoint{}, signed)
	mayHaveComeBack := maker.Node.Main.ForwardsUnseen || r.Branch[len(r.Branch)-1].Looped || r.LacksMessages() ||
		maker.Leg != r.OriginLeg
	if pod.Pool == nil && mayHaveComeBack { // to another pod, on a leg that the capture lacks
		return maker.Node.PoolRef()
	}
	if pod.Pool == nil && maker.Leg == r.OriginLeg {
		pod = r.receiverPod(maker.Leg, "")
	}
	if pod.Pool == nil {
		return maker.Ref
	}
	return pod
}

// isOwnError reports whether the receiver of a leg without a child is shown to have made its error. A relay that adds
// no Via and does not sign, or that overwrites Server, hides whether it did.
func isOwnError(s *tree.Span, server sbi.Identity) bool {
	if s.Cause() == sbi.CauseHops && s.Hops == 0 && !s.Request.HopsInferred {
		return true
	}
	if s.Cause() == sbi.CauseHops && !s.Request.AllRead && s.To.Keeps&leg.Server == 0 {
		return false // it may have had hops left, and signed the error of a relay beyond
	}
	mayRelay := s.To.IsRelay() || s.Routed() || (!s.Request.AllKnown && !s.To.IsProducer())
	signed := s.To.GoesBy(server.Name) || (server.Name != "" && server.Name == sbi.Host(s.Authority))
	if signed && !s.Response.ServerInferred {
		return !mayRelay || s.To.Rewrites&leg.Server == 0
	}
	return !mayRelay || (s.Request.AllKnown && wouldShowNextLeg(s))
}

// wouldShowNextLeg reports whether the capture has the link on which a relay sends this very request on, as it does
// where the request passed that relay before.
func wouldShowNextLeg(s *tree.Span) bool {
	if s.To.IsPool || s.To.ForwardsUnseen {
		return false
	}
	for c := s; c.Parent != nil; c = c.Parent {
		if c.Parent.To == s.To && c.Direct && c.Ends.From == s.To.At.Host() {
			return true
		}
	}
	return false
}

// findBefore decides where the receiver of OriginLeg sent the request on as next, and did not pass its answer back.
func (r *Route) findBefore(next *tree.Span, server sbi.Identity) {
	s := r.OriginLeg
	signedByOther := server.Name != "" && !s.To.GoesBy(server.Name) &&
		(!server.NamesOneRelay() || s.ReachedOtherThan(server, r.View))
	switch {
	case next.EndUnknown() || (!next.Direct && next.Tie != tree.BySidecar) || signedByOther:
		r.findByHeaders(s, server)
	case next.IsOutbound(): // the sender's own sidecar made it
		r.Origin--
	default:
		// An attempt that the capture lacks may have brought the error, unless the relay signed it.
		r.OriginLikely = !s.To.GoesBy(server.Name) && (len(s.Response.Via) > 0 || !next.Aborted() || !next.Tie.IsFirm())
	}
}

// findByHeaders looks for the originator among the hops after s, where the responses in between were not seen.
func (r *Route) findByHeaders(s *tree.Span, server sbi.Identity) {
	from, relays := r.Origin, len(s.Response.Via)
	if byVia := from + relays; relays > 0 && byVia < len(r.Hops) {
		r.Origin, r.OriginLikely = byVia, !r.Hops[byVia].goesBy(server.Name) || s.Response.ServerInferred
		return
	}
	if last := r.Branch[len(r.Branch)-1]; relays > 0 && last.FirstChild == nil {
		r.addOriginator(s, server)
		return
	}
	for i := from; i < len(r.Hops); i++ {
		if h := &r.Hops[i]; h.goesBy(server.Name) {
			r.Origin, r.OriginLikely = i, s.Response.ServerInferred ||
				(h.Node != nil && h.Node.Rewrites&leg.Server != 0)
			return
		}
	}
	r.OriginLikely = true
}

// findAmongDropped takes the last hop at the node that made the error, as a long loop passes it many times.
func (r *Route) findAmongDropped(s *tree.Span) {
	for c := s.PassedOn(); c != nil; c = c.PassedOn() {
		s = c
	}
	for i := r.Origin; i >= 0; i-- {
		if r.Hops[i].Node.Same(s.To) {
			r.Origin = i
			return
		}
	}
	r.OriginLikely = true
}

func (h *Hop) goesBy(name string) bool {
	return name != "" &&
		(h.Name == name || (h.Node != nil && (h.Node.Main.GoesBy(name) || h.Node.ID == h.Ref.Type+"-"+name)))
}

// addBeyond adds the hops after the last leg, up to the originator of its error.
func (r *Route) addBeyond(s *tree.Span, server sbi.Identity) {
	via, cause := s.Response.Via, s.Cause()
	r.addResponseVia(s)
	switch {
	case len(via) == 0:
		if cause == sbi.CauseHops {
			r.addSCPs(s.Hops-1, s)
		}
		// It may be an alias of the receiver, or the name of a relay that overwrote the originator's.
		r.OriginLikely = cause != sbi.CauseHops && server.NamesOneRelay() && len(s.To.Signatures) == 0
	case server == via[0] && (cause != sbi.CauseLoop || namesTwice(s, server)):
		r.Origin = len(r.Hops) - 1 // it put itself in Via too
		r.OriginLikely = !sbi.Causes[cause].ByRelay
		return
	case len(via) > 1 && server == via[len(via)-1] && !s.StoppedByDefence():
		server = sbi.Identity{} // the nearest relay overwrote it
	}
	r.addOriginator(s, server)
}

// namesTwice reports whether the relay that rejected a loop shows its first pass without counting as its own next hop.
func namesTwice(s *tree.Span, server sbi.Identity) bool {
	return slices.Contains(s.Request.Via, server) || slices.Contains(s.Response.Via[1:], server)
}

func (r *Route) addOriginator(s *tree.Span, server sbi.Identity) {
	r.Origin = len(r.Hops)
	switch {
	case server.Type != "":
		r.Hops = append(r.Hops, r.named(network.FromServer, server, s, &s.Response))
	case s.StoppedByDefence():
		r.addSCPs(1, s)
	default:
		r.Hops = append(r.Hops, Hop{Ref: unseenNode, Evidence: s})
	}
}
