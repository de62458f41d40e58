package tree

import (
	"slices"

	"sbiscope/analyze/internal/leg"
	"sbiscope/analyze/internal/network"
	"sbiscope/internal/sbi"
)

// ViaSince returns the entries that the request's Via is known to have gained since p. An entry that a relay wrote
// twice in a row counts once. Where p's list may lack entries, only those from its receiver's on are new.
func (s *Span) ViaSince(p *Span) []sbi.Identity {
	via := s.Request.Via
	if len(via) == 0 {
		return nil
	}
	added, kept := leg.Added(p.Request.Via, via)
	if !kept && !p.Request.AllRead {
		added = via
	}
	if len(added) == 2 && added[0] == added[1] && s.Ends.From == p.To.At.Host() {
		return added[:1]
	}
	if p.Request.AllRead {
		return added
	}
	for i := len(added) - 1; i >= 0; i-- {
		if p.To.Signs(added[i].Name) {
			return added[i:]
		}
	}
	if p.Request.AllKnown && kept && len(added) == 1 {
		return added
	}
	return nil
}

// LostVia reports whether the request is known to lack entries that p's Via had.
func (s *Span) LostVia(p *Span) bool {
	_, kept := leg.Added(p.Request.Via, s.Request.Via)
	if !kept && !p.Request.AllRead { // entries may be missing from the middle of p's list
		isGone := func(entry sbi.Identity) bool { return !slices.Contains(s.Request.Via, entry) }
		kept = !slices.ContainsFunc(p.Request.Via, isGone)
	}
	return !kept && s.Request.AllRead && !p.Request.ViaInferred
}

// PassedOn returns the child whose response the leg's receiver passed back, or nil. It goes by the legs, since many
// relays overwrite Server.
func (s *Span) PassedOn() *Span {
	c := s.Answering()
	if c == nil || s.Status == 0 || c.Status != s.Status || c.Done > s.Done {
		return nil
	}
	var signer sbi.Identity
	if s.Server != c.Server && c.Server != "" {
		signer = sbi.ParseProduct(s.Server)
	}
	signedAnew := signer.NamesOneRelay() && len(s.Response.Via) == 0
	if (signedAnew && s.To.Keeps&leg.Server != 0) || (signer.Name != "" && !sbi.IsRelay(signer.Type)) {
		return nil
	}
	if !c.Response.SameBody(&s.Response) && (signedAnew || c.Cause() != s.Cause()) {
		return nil
	}
	return c
}

// AddressesRelay reports whether the request was written for a relay. A plain proxy passes Target-apiRoot on to the
// producer, but leaves :authority as it is.
func (s *Span) AddressesRelay() bool {
	if s.Authority == "" || !s.MayAddressRelay() {
		return false
	}
	if p := s.Outermost().Parent; p != nil {
		return p.Authority != "" || s.To.IsRelay()
	}
	return s.Ends.Owner == nil || s.To.Relays
}

// MayAddressRelay is AddressesRelay where an unknown :authority counts for it.
func (s *Span) MayAddressRelay() bool {
	if !s.Routed() || (s.Target != nil && s.Target.Authority == s.Authority) {
		return false
	}
	p := s.Outermost().Parent
	passedOn := p != nil && s.Authority != "" && s.Authority == p.Authority
	return !passedOn && (len(s.Request.Via) == 0 || !s.Request.LastVia().IsPseudonym())
}

// Names reports whether the leg's own headers give its receiver that name.
func (s *Span) Names(relay sbi.Identity) bool {
	if len(s.Response.Via) > 0 {
		return s.Response.LastVia() == relay
	}
	return sbi.Host(s.Authority) == relay.Name || (s.Status >= 400 && sbi.ParseProduct(s.Server) == relay)
}

// ReachedOtherThan reports whether the leg's receiver is known not to be that relay.
func (s *Span) ReachedOtherThan(relay sbi.Identity, view *network.View) bool {
	if !relay.NamesOneRelay() || s.To.GoesBy(relay.Name) {
		return false
	}
	if bearer, _ := view.Bearer(relay.Name, s.Start); bearer != nil {
		return !bearer.Same(s.To)
	}
	// Only pods have names of their own. A relay may be addressed by an alias, but not by the name of its sibling.
	name := s.To.AddressedAs()
	if s.AddressesRelay() {
		name = sbi.Host(s.Authority)
	}
	signsAsAddressed := slices.ContainsFunc(s.To.Signatures, func(own sbi.Identity) bool { return own.Name == name })
	return signsAsAddressed || (len(s.To.Signatures) > 0 && s.To.AtHome && !s.To.IsPool) ||
		sbi.AreSiblings(name, relay.Name)
}

// AnsweredFromBeyond reports whether the response of a leg without a child, whose Server gives that identity, was
// made further on than the node that it reached.
func (s *Span) AnsweredFromBeyond(server sbi.Identity, view *network.View) bool {
	switch {
	case len(s.Response.Via) > 0:
		return true
	case s.Cause() == sbi.CauseHops && s.Hops > 0 && !s.Request.HopsInferred && !s.To.GoesBy(server.Name):
		return server.NamesOneRelay() || !s.To.Relays
	case server.Name != "" && (s.To.GoesBy(server.Name) || server.Name == sbi.Host(s.Authority)):
		return false
	case server.NamesOneRelay():
		return s.ReachedOtherThan(server, view)
	default:
		return server.Type != "" && !sbi.IsRelay(server.Type) &&
			(s.To.IsRelay() || (s.MayAddressRelay() && !s.To.IsProducer()))
	}
}
