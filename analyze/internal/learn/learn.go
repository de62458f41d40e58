// Package learn turns joined legs into observations for the model of the network.
package learn

import (
	"cmp"
	"net/http"
	"slices"
	"strings"

	"sbiscope/analyze/internal/leg"
	"sbiscope/analyze/internal/network"
	"sbiscope/analyze/internal/tree"
	"sbiscope/internal/sbi"
)

// Learner feeds one model.
type Learner struct {
	Model  *network.Model
	Reader *leg.Reader

	view     *network.View
	alone    bool
	sighting network.Sighting
	profiles leg.Memo[uint64, []sbi.Profile]
}

// Identities records who is who. It runs as soon as a tree is joined, with the view that it was joined by, so the
// traces that still wait gain from it. alone tells that no other tree was joined with it, which might be a part of it.
func (x *Learner) Identities(first *tree.Span, view *network.View, alone bool) {
	x.view, x.alone = view, alone
	roams, looped := false, false
	for s := first; s != nil; s = s.Next() {
		roams = roams || s.Request.Has&leg.HasPLMN != 0 || strings.Contains(s.Resource.Query, "plmn-list")
		looped = looped || s.Looped
	}
	for s := first; s != nil; s = s.Next() {
		o := &x.sighting
		*o = network.Sighting{
			Conn:       s.Conn,
			Stream:     s.Stream,
			Time:       s.Start,
			Frame:      s.First().Frame,
			To:         s.To.At,
			Claims:     o.Claims[:0],
			Forwarding: network.Forwarding{Claims: o.Forwarding.Claims[:0]},
			Relayed:    len(s.Request.Via) > 0,
		}
		if s.Conn.ServerName != "" {
			x.claim(network.FromTLS, sbi.NewIdentity("", s.Conn.ServerName), 0)
		}
		switch {
		case s.Parent == nil:
			x.started(s)
		case s.Tie == tree.BySidecar:
			x.handedOff(s)
		case s.Tie != tree.AcrossLimit && !s.Ends.HidesSender():
			x.forwarded(s, roams, !looped && s.Served() && s.PathKey != 0 && s.PathKey == s.Parent.PathKey)
		}
		if s.Request.Message != nil {
			x.addressed(s)
			x.readPeerInfo(s)
		}
		if s.Answered() && !s.EntersSidecar() {
			x.answered(s)
		}
		x.Model.Add(o)
	}
}

func (x *Learner) claim(source network.Source, id sbi.Identity, frame int64) {
	if id != (sbi.Identity{}) {
		x.sighting.Claims = append(x.sighting.Claims, network.Claim{Source: source, Identity: id, Frame: frame})
	}
}

func (x *Learner) claimOfForwarder(source network.Source, id sbi.Identity, frame int64) {
	f := &x.sighting.Forwarding
	f.Claims = append(f.Claims, network.Claim{Source: source, Identity: id, Frame: frame})
}

// handedOff learns about a sidecar. Only one :authority on both sides shows that two addresses are of one service.
func (x *Learner) handedOff(s *tree.Span) {
	o, p := &x.sighting, s.Parent
	o.Outbound, o.Inbound = s.IsOutbound(), !s.IsOutbound()
	if s.Authority != "" && s.Authority == p.Authority && !p.To.IsPod() {
		o.Service = p.To.At
	}
}

// started learns about the sender of a leg that no captured leg led to.
func (x *Learner) started(s *tree.Span) {
	o := &x.sighting
	if len(s.Request.Via) == 0 {
		o.Self = x.Reader.Product(s.UserAgent)
		id, registers := strings.CutPrefix(s.Resource.Resource, "/nnrf-nfm/v1/nf-instances/")
		if registers && sbi.IsUUID(id) && (s.Method == http.MethodPut || s.Method == http.MethodPatch) {
			o.Instance = strings.ToLower(id)
		}
		o.OwnRequest = !s.Routed() && s.Request.AllKnown && sbi.ServiceType(s.Resource.Service) == sbi.NRF
		o.AsksForToken = s.Resource.Service == sbi.ServiceToken && sbi.IsRelay(o.Self.Type)
	}
	switch s.Resource.Service {
	case sbi.ServiceManagement, sbi.ServiceDiscovery:
		x.readProfiles(s, &s.Request)
		x.readProfiles(s, &s.Response)
	case sbi.ServiceHandshake:
		x.readHandshake(s)
	}
}

func (x *Learner) readProfiles(s *tree.Span, side *leg.Side) {
	if side.Sum == 0 || !side.HasBody {
		return
	}
	parse := func(uint64) []sbi.Profile { return sbi.ParseProfiles(side.Body) }
	for _, profile := range x.profiles.Get(side.Sum, parse) {
		x.Model.AddProfile(profile, s.Start, side.Frame)
	}
}

// readHandshake reads the FQDN that each SEPP gives in the N32-c capability exchange (TS 29.573).
func (x *Learner) readHandshake(s *tree.Span) {
	if s.FirstChild != nil {
		return
	}
	if sender := sbi.JSON(s.Request.Body).Get("sender").Str; sender != "" {
		x.sighting.Self, x.sighting.OwnRequest = sbi.NewIdentity(sbi.SEPP, sender), true
	}
	if s.Succeeded() && !s.AddressesRelay() {
		x.claim(
			network.FromHandshake,
			sbi.NewIdentity(sbi.SEPP, sbi.JSON(s.Response.Body).Get("sender").Str),
			s.Response.Frame,
		)
	}
}

// forwarded learns about the relay that c left. delivered tells that the request reached its producer without a loop.
func (x *Learner) forwarded(c *tree.Span, roams, delivered bool) {
	p, frame := c.Parent, c.First().Frame
	added := c.ViaSince(p)
	if c.Tie == tree.ByTiming && !p.Routed() && !p.To.Relays && len(added) == 0 {
		return // too little to take a node for a relay
	}
	f := &x.sighting.Forwarding
	f.By, f.Direct = p.To.At, c.Direct
	f.OneBetween = !c.Direct && c.Hops >= 0 && p.Hops-c.Hops == 2 && c.Request.AllRead && p.Request.AllRead
	if c.Direct && c.LostVia(p) && len(c.Request.Via) == 1 && c.Request.LastVia() != p.Request.LastVia() {
		added = c.Request.Via // it dropped the others' entries
	}
	if len(added) > 0 && (c.Direct || c.Tie == tree.ByVia) && c.Request.AllKnown && !c.Request.ViaInferred {
		entry := added[0]
		f.PlainProxy = len(added) == 1 && entry.IsPseudonym()
		if !entry.IsPseudonym() && !sbi.IsAddress(entry.Name) {
			f.Signature = entry
			x.claimOfForwarder(network.FromVia, entry, frame)
		}
	}
	// A SEPP routes by Target-apiRoot too, but only an SCP does discovery.
	discovers := p.Request.Has&^c.Request.Has&leg.HasDiscovery != 0 && c.Request.AllRead
	if (p.Routed() && !roams) || discovers {
		x.claimOfForwarder(network.FromBehaviour, sbi.Identity{Type: sbi.SCP}, frame)
	}
	if !c.Direct {
		return
	}
	// In a ring, the request may have passed relays that no tap sees before it came back into view.
	mayBeSidecar := c.Ends.From == p.Outermost().Ends.From && (!c.Request.AllKnown || !p.Request.AllKnown)
	f.Proven = c.Tie.IsFirm() || (delivered && !mayBeSidecar)
	f.AddsToken = p.Request.AllRead && c.Request.Has&^p.Request.Has&leg.HasToken != 0
	if c.Request.AllRead && p.Request.AllRead {
		f.AddsVia = network.Did(len(added) > 0 || (c.LostVia(p) && len(c.Request.Via) > 0))
	}
	if f.Proven {
		f.Kept, f.Rewritten = treatment(c, p)
	}
}

// treatment tells what a relay kept and what it wrote anew between p and c. Only a response that it passed back shows
// that a request which differs is the same one.
func treatment(c, p *tree.Span) (kept, rewritten leg.Traits) {
	kept, rewritten = leg.Compare(c.Leg, p.Leg)
	if c.LostVia(p) {
		rewritten |= leg.Via
	}
	if !c.Inside(p) || !c.SameAnswer(p) {
		return kept, 0
	}
	switch {
	case c.Status < 400 || c.Server == "" || p.Server == "" || c.Response.ServerInferred || p.Response.ServerInferred:
	case c.Server == p.Server:
		kept |= leg.Server
	case c.Served() && sbi.IsRelay(cmp.Or(sbi.ParseProduct(p.Server).Type, sbi.SCP)):
		rewritten |= leg.Server
	}
	return kept, rewritten
}

// addressed takes the receiver's name from :authority, unless that was passed on or meant for another.
func (x *Learner) addressed(s *tree.Span) {
	o, p := &x.sighting, s.Outermost().Parent
	own := s.AddressesRelay()
	if own {
		o.Role = network.Relay
		if s.Resource.Service != "" && !s.IsCallback() {
			o.Prefix = s.Prefix()
		}
	}
	if !s.Routed() {
		secondTry := p != nil && p.FirstChild != s.Outermost() && p.FirstChild.Authority == s.Authority
		passedOn := p != nil && p.Routed() && p.Authority == s.Authority
		own = (s.FirstChild == nil || s.EntersSidecar()) && s.Request.AllKnown && !secondTry && !passedOn
	}
	name := x.Reader.HostName(s.Authority)
	if !own || (name != "" && hasName(s.Request.Via, name) && s.Parent == nil && !s.Answered()) ||
		s.Request.LastVia().Name == name && name != "" {
		return
	}
	x.claim(network.FromAuthority, sbi.Identity{Name: name}, s.Request.Frame)
	if s.Routed() || p == nil || p.Authority != s.Authority {
		o.Authority = s.Authority
	}
}

func hasName(via []sbi.Identity, name string) bool {
	return slices.ContainsFunc(via, func(entry sbi.Identity) bool { return entry.Name == name })
}

func (x *Learner) readPeerInfo(s *tree.Span) {
	if s.Request.Has&leg.HasPeerInfo == 0 {
		return
	}
	// A relay that passes the header on unchanged leaves it stale, also where it picked another producer.
	value := s.Request.Get(sbi.PeerInfo)
	fresh := s.Parent == nil || s.Parent.Request.Get(sbi.PeerInfo) != value
	asAsked := s.Parent != nil && s.Parent.Target != nil && sbi.SameAuthority(s.Parent.Target.Authority, s.Authority)
	namesProducer := asAsked || (s.Parent == nil && len(s.Request.Via) == 0) || (fresh && s.Parent != nil)
	params, _ := sbi.ParseHeader(sbi.PeerInfo, value) // the parts that can be read are enough
	for _, param := range params {
		cut := min(len("src"), len(param.Name))
		end, kind := strings.ToLower(param.Name[:cut]), strings.ToUpper(param.Name[cut:])
		relay := sbi.ParseProduct(param.Value)
		if !relay.NamesOneRelay() {
			relay = sbi.NewIdentity(kind, param.Value)
		}
		switch {
		case kind == "INST" && end == "dst" && isProducer(s) && namesProducer:
			x.claim(network.FromPeerInfo, sbi.NewIdentity("", param.Value), s.Request.Frame)
		case !fresh:
		case sbi.IsRelay(kind) && end == "dst" && s.Routed():
			x.claim(network.FromPeerInfo, relay, s.Request.Frame)
		case sbi.IsRelay(kind) && end == "src" && s.Direct:
			x.claimOfForwarder(network.FromPeerInfo, relay, s.Request.Frame)
		case kind == "INST" && end == "src" && s.Parent == nil && len(s.Request.Via) == 0:
			x.sighting.Instance = strings.ToLower(param.Value)
		}
	}
}

// isProducer reports whether the leg's receiver served the request itself.
func isProducer(s *tree.Span) bool {
	if s.FirstChild != nil || !s.Succeeded() || s.IsRedirect() || !s.Request.AllKnown || len(s.Response.Via) > 0 {
		return false
	}
	// A plain proxy passes Target-apiRoot on to the producer.
	return !s.Routed() || (s.Outermost().Parent != nil && !s.MayAddressRelay() && !s.To.Relays)
}

func (x *Learner) answered(s *tree.Span) {
	o, frame, child := &x.sighting, s.Response.Frame, s.Answering()
	if last := s.Response.LastVia(); last.NamesOneRelay() && s.Response.AllKnown && !s.Response.ViaInferred {
		signed := child != nil && child.Response.AllKnown && len(s.Response.Via) == len(child.Response.Via)+1
		if (signed || child == nil) && !s.ReachedOtherThan(last, x.view) {
			o.Signature = last
			x.claim(network.FromErrorVia, last, frame)
		}
	}
	if server := x.Reader.Product(s.Server); server.Type != "" && s.Response.AllKnown && !s.Response.ServerInferred {
		x.readServer(s, server)
	}
	// A 4xx may come from a node of another type, but a 5xx from the target that a relay picked is that of a
	// producer in trouble.
	ailing := s.Status >= 500 && child == nil && s.Parent != nil && s.Parent.Routed() && s.Request.AllRead &&
		!s.Routed()
	served := isProducer(s)
	o.Unfollowed = child == nil && x.alone && s.Served() && s.AddressesRelay() && s.Response.Get("age") == ""
	if nfType := sbi.ServiceType(s.Resource.Service); (ailing || served) && nfType != "" && !s.IsCallback() {
		x.claim(network.FromService, sbi.Identity{Type: nfType}, frame)
		if served && !sbi.IsRelay(nfType) {
			o.Role = network.Producer
		}
	}
	for at := s; served && at != nil && at.Status == s.Status; at = at.Parent {
		if at.Response.Has&leg.HasProducerID != 0 {
			params, _ := sbi.ParseHeader(
				sbi.ProducerID,
				at.Response.Get(sbi.ProducerID),
			) // a bare UUID is malformed, and still tells
			x.claim(network.FromProducerID, sbi.NewIdentity("", params.Get("nfinst")), at.Response.Frame)
			break
		}
	}
}

// readServer takes Server for the receiver's own word where it was not passed on. That counts as a relay's signature
// only where the traffic shows that no other relay can have made the response.
func (x *Learner) readServer(s *tree.Span, server sbi.Identity) {
	var own, shown bool
	if child := s.Answering(); child != nil {
		otherAnswer := child.Aborted() || (child.Response.AllKnown && child.Server != s.Server)
		own = s.Status >= 400 && len(s.Response.Via) == 0 && child.Direct && otherAnswer &&
			server.NamesOneRelay() && !s.ReachedOtherThan(server, x.view)
		shown = child.Tie.IsFirm()
	} else {
		known := s.Request.AllKnown || s.To.IsProducer()
		own = known && !s.AnsweredFromBeyond(server, x.view) && (s.Status >= 300 || !s.MayAddressRelay())
		spent := s.Cause() == sbi.CauseHops && s.Hops == 0
		noLegMissing := x.alone && s.To.HasPods && !s.To.ForwardsUnseen
		shown = spent || server.Name == sbi.Host(s.Authority) || noLegMissing || s.To.Guards.AddsVia == network.Always
	}
	if !own {
		return
	}
	switch {
	case !server.NamesOneRelay():
		x.claim(network.FromServer, server, s.Response.Frame)
	case shown && s.Request.AllKnown:
		x.claim(network.FromServer, server, s.Response.Frame)
		x.sighting.Signature, x.sighting.SignedServer = server, true
	default:
		x.claim(network.FromDoubtfulServer, server, s.Response.Frame)
	}
}
