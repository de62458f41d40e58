package route

import (
	"cmp"
	"slices"

	"sbiscope/analyze/internal/leg"
	"sbiscope/analyze/internal/network"
	"sbiscope/analyze/internal/tree"
	"sbiscope/internal/sbi"
)

var (
	unseenNode = &network.Ref{Inferred: true}
	unseenSCP  = &network.Ref{Type: sbi.SCP, Inferred: true}
)

// Unseen stands for a node of which nothing is known.
func Unseen() *network.Ref { return unseenNode }

// named makes the hop that a Via entry or a Server names.
func (r *Route) named(source network.Source, id sbi.Identity, s *tree.Span, side *leg.Side) Hop {
	h := Hop{Evidence: s, Doubtful: !side.AllRead}
	if id.Name == "" || id.IsPseudonym() { // many nodes may go by it
		h.Ref = &network.Ref{Name: id.Name, Type: id.Type, Inferred: true}
		return h
	}
	h.Node = r.View.Named(network.Claim{Source: source, Identity: id, Frame: side.Frame}, s.Start)
	h.Ref = h.Node.Ref
	if id.NamesOneRelay() {
		h.Name = id.Name
	}
	return h
}

// nameLast gives the last hop the name with which it signed a message, which is the first of these entries.
func (r *Route) nameLast(entries []sbi.Identity, side *leg.Side) {
	if len(entries) > 0 && entries[0].NamesOneRelay() && side.AllRead {
		r.Hops[len(r.Hops)-1].Name = entries[0].Name
	}
}

// nameByAuthority names the receiver of a request that has no response, where its Via already has the relay that it
// addresses. That is a guess, since some proxies pass :authority on.
func (r *Route) nameByAuthority(s *tree.Span) {
	via, name := s.Request.Via, sbi.Host(s.Authority)
	if len(via) < 2 || !s.AddressesRelay() || len(s.To.Signatures) > 0 {
		return
	}
	addressed := func(entry sbi.Identity) bool { return entry.NamesOneRelay() && entry.Name == name }
	if slices.ContainsFunc(via[:len(via)-1], addressed) {
		last := &r.Hops[len(r.Hops)-1]
		last.Name, last.Doubtful = name, true
	}
}

// sender makes the hop of whoever sent a leg that no leg is known to have reached.
func (r *Route) sender(s *tree.Span) Hop {
	h := Hop{Evidence: s, Sent: true}
	relay, last := s.Ends.Relay(), s.Request.LastVia()
	if !s.Request.AllKnown && !relay.Same(r.bearer(last)) {
		last = sbi.Identity{} // its own entry may be among the unknown fields
	}
	switch {
	case relay != nil:
		h.Node, h.Ref = relay, s.Ends.RelayRef()
	case len(s.Request.Via) > 0 || s.Parent != nil:
		claim := network.Claim{Source: network.FromVia, Frame: s.Request.Frame}
		if last.Name != "" && !last.IsPseudonym() &&
			(s.Parent == nil || last != s.Parent.Request.LastVia() || len(s.ViaSince(s.Parent)) > 0) {
			claim.Identity = last
		}
		mention := network.Mention{Host: s.Ends.From, Claim: claim}
		if s.Ends.HidesSender() && claim.Name != "" {
			mention.Host = network.Endpoint{}
		}
		h.Node = r.View.Mentioned(mention, s.Start)
		h.Ref, last = h.Node.Ref, claim.Identity
	default:
		h.Node = r.View.Client(s.Ends, r.Reader.Product(s.UserAgent), s.Start, s.First().Frame)
		h.Ref = h.Node.Ref
	}
	if last.NamesOneRelay() && r.wrote(relay, last) {
		h.Name, h.Doubtful = last.Name, !s.Request.AllRead
	}
	return h
}

func (r *Route) bearer(entry sbi.Identity) *network.Node {
	bearer, _ := r.View.Bearer(entry.Name, r.Root.Start)
	return bearer
}

// wrote reports whether nothing speaks against a Via entry being the relay's own. relay may be nil.
func (r *Route) wrote(relay *network.Node, entry sbi.Identity) bool {
	if relay == nil || relay.Signs(entry.Name) {
		return true
	}
	if bearer := r.bearer(entry); bearer != nil {
		return bearer.Same(relay)
	}
	mayBeNewPod := !relay.AtHome && !relay.Signs(relay.AddressedAs())
	return (len(relay.Signatures) == 0 || mayBeNewPod) && relay.Guards.AddsVia != network.Never &&
		relay.PlainProxy == entry.IsPseudonym() && !sbi.AreSiblings(relay.AddressedAs(), entry.Name)
}

// addVia adds the relays that entries name, of which the last most often sent s.
func (r *Route) addVia(entries []sbi.Identity, s *tree.Span) {
	sender := r.sender(s)
	if last := entries[len(entries)-1]; sender.Name != "" || (!last.NamesOneRelay() && r.wrote(s.Ends.Owner, last)) {
		entries = entries[:len(entries)-1]
	}
	for _, entry := range entries {
		r.Hops = append(r.Hops, r.named(network.FromVia, entry, s, &s.Request))
	}
	if !s.Request.AllKnown && len(entries) > 0 && sender.Name == "" && !sender.Node.Listens() {
		return // the sender is most likely the last of them
	}
	r.Hops = append(r.Hops, sender)
}

// addBehind adds the hops up to the sender of the root.
func (r *Route) addBehind(root *tree.Span) {
	via := root.Request.Via
	if len(via) == 0 {
		r.Hops = append(r.Hops, r.sender(root))
		return
	}
	// A relay that puts Via on its own request is the client itself.
	self := r.Reader.Product(root.UserAgent)
	if !sbi.IsRelay(self.Type) || self.Type != via[0].Type || (self.Name != "" && self != via[0]) {
		if sbi.IsRelay(self.Type) && slices.Contains(via, self) { // it replaced the client's User-Agent
			self = sbi.Identity{}
		}
		client := r.named(network.FromUserAgent, self, root, &root.Request)
		client.Name = ""
		r.Hops = append(r.Hops, client)
	}
	r.addVia(via, root)
}

// addBetween adds the relays between the receiver of a leg's parent and its own.
func (r *Route) addBetween(s *tree.Span) {
	p := s.Parent
	added := s.ViaSince(p)
	if s.LostVia(p) { // someone on the way dropped the older entries
		added = s.Request.Via
		if len(added) > 1 && p.To.GoesBy(added[0].Name) {
			added = added[1:]
		}
	} else if len(added) > 0 && r.wrote(p.To, added[0]) && (len(added) > 1 || p.To.Signs(added[0].Name)) {
		r.nameLast(added, &s.Request)
		added = added[1:]
	}
	if s.Hops >= 0 && p.Hops > s.Hops {
		r.addSCPs(p.Hops-s.Hops-1-max(len(added), 1), s)
	}
	if len(added) > 0 {
		r.addVia(added, s)
	} else {
		r.Hops = append(r.Hops, r.sender(s))
	}
}

// addSCPs adds relays that only the hop count shows.
func (r *Route) addSCPs(count int, evidence *tree.Span) {
	const maxHops = 99 // clause 5.2.3.2
	for range min(count, maxHops) {
		r.Hops = append(r.Hops, Hop{Ref: unseenSCP, Evidence: evidence})
	}
}

// addResponseVia adds the relays that a response passed before the leg's receiver. Its Via lists the farthest first.
func (r *Route) addResponseVia(s *tree.Span) {
	via := s.Response.Via
	if len(via) > 0 && r.wrote(s.To, via[len(via)-1]) &&
		(s.Response.AllKnown || !s.ReachedOtherThan(via[len(via)-1], r.View)) {
		r.nameLast(via[len(via)-1:], &s.Response)
		via = via[:len(via)-1]
	}
	for _, entry := range slices.Backward(via) {
		r.Hops = append(r.Hops, r.named(network.FromErrorVia, entry, s, &s.Response))
	}
}

// addTarget adds the producer behind an SCP or SEPP whose onward link no tap saw. Its answer proves that it was
// reached.
func (r *Route) addTarget(s *tree.Span) {
	via := s.Response.Via
	if s.Target == nil || !s.AddressesRelay() || s.To.GoesBy(s.Target.Host) {
		return
	}
	if len(s.To.Signatures) == 0 && (len(via) == 0 || !via[0].NamesOneRelay()) {
		return
	}
	if s.Response.Get("age") != "" { // the relay answered from its cache (clause 6.10.2.6)
		return
	}
	r.addResponseVia(s)
	if n := r.producer(s); n != nil && !n.Same(s.To) {
		r.Hops = append(r.Hops, Hop{Node: n, Ref: n.Ref, Evidence: s})
	}
}

// producer returns the node that served a request behind a relay, or nil. A relay that picked another one than it was
// asked for says so in Target-apiRoot, Location or Producer-Id (clause 6.10.4).
func (r *Route) producer(s *tree.Span) *network.Node {
	claim := network.Claim{Source: network.FromAuthority, Frame: s.Request.Frame}
	if !s.IsCallback() {
		claim.Type = sbi.ServiceType(s.Resource.Service)
	}
	authority := cmp.Or(sbi.Authority(s.Response.Get(sbi.TargetAPIRoot)), sbi.Authority(s.Response.Get("location")))
	if authority == "" || authority == s.Authority {
		authority = s.Target.Authority
		params, _ := sbi.ParseHeader(
			sbi.ProducerID,
			s.Response.Get(sbi.ProducerID),
		) // a bare UUID is malformed, and still tells
		if instance := params.Get("nfinst"); instance != "" {
			claim.Source, authority = network.FromProducerID, instance
		} else if !s.Response.AllKnown && s.Request.Has&leg.HasDiscovery != 0 {
			return nil
		}
	}
	if n := r.View.ListenerAt(authority, s.Start); n != nil {
		return n
	}
	claim.Name = sbi.Host(authority)
	return r.View.Named(claim, s.Start)
}
