// Package learn tells the registry what joined legs show about their nodes.
package learn

import (
	"net/http"
	"strings"

	"sbiscope/analyze/internal/leg"
	"sbiscope/analyze/internal/nodes"
	"sbiscope/decode"
	"sbiscope/internal/sbi"
)

// Learner feeds one registry.
type Learner struct {
	Registry *nodes.Registry
	Reader   *leg.Reader
	profiles leg.Memo[uint64, []sbi.Profile]
}

// Identities records who is who. It needs nothing but the tree, so it runs as
// soon as that is joined, and the traces that still wait gain from it.
func (x *Learner) Identities(root *leg.Leg) {
	x.started(root)
	roams := false
	for l := root; l != nil; l = l.Next(root) {
		roams = roams || l.Request.Has&leg.HasPLMN != 0 || strings.Contains(l.Resource.Query, "plmn-list")
	}
	for l := root; l != nil; l = l.Next(root) {
		if l.Parent != nil && l.Join != leg.AcrossLimit {
			forwarded(l, roams)
		}
		if l.Request.Message != nil {
			x.addressed(l)
			readPeerInfo(l)
		}
		if l.Answered() {
			x.answered(l)
		}
	}
}

func (x *Learner) started(root *leg.Leg) {
	if root.Request.Message == nil {
		return
	}
	conn := root.Conn
	if len(root.Request.Via) == 0 && (root.UserAgent != "" || root.Request.Complete) {
		self := x.Reader.Product(root.UserAgent)
		conn.Started(root.UserAgent, self)
		if id, ok := strings.CutPrefix(root.Resource.Resource, "/nnrf-nfm/v1/nf-instances/"); ok && sbi.IsUUID(id) &&
			(root.Method == http.MethodPut || root.Method == http.MethodPatch) && (sbi.IsRelay(self.Type) || (conn.Owner == nil && !conn.Mixed)) {
			conn.Instance = strings.ToLower(id)
		}
		nameOwner(root)
	}
	switch root.Resource.Service {
	case sbi.ServiceManagement, sbi.ServiceDiscovery:
		x.readProfiles(&root.Request)
		x.readProfiles(&root.Response)
	case sbi.ServiceHandshake:
		readHandshake(root)
	}
}

// nameOwner gives a relay the name under which it sends its own requests on the leg's connection.
func nameOwner(l *leg.Leg) {
	if conn := l.Conn; conn.Owner != nil && sbi.IsRelay(conn.Self.Type) {
		self := conn.Self
		if self.Name == "" {
			self.Name = conn.Instance
		}
		conn.Owner.Claim(nodes.FromUserAgent, self, l.First().Frame)
	}
}

func (x *Learner) readProfiles(side *leg.Side) {
	if side.Sum == 0 || len(side.Body) == 0 {
		return
	}
	for _, profile := range x.profiles.Get(side.Sum, func(uint64) []sbi.Profile { return sbi.ParseProfiles(side.Body) }) {
		x.Registry.AddProfile(profile, side.Frame)
	}
}

// readHandshake reads the FQDN that each SEPP gives in the N32-c capability exchange (TS 29.573).
func readHandshake(l *leg.Leg) {
	if sender := sbi.JSON(l.Request.Body).Get("sender").Str; sender != "" && l.FirstChild == nil {
		l.Conn.Self = sbi.NewIdentity(sbi.SEPP, sender)
		nameOwner(l)
	}
	if l.Succeeded() && l.FirstChild == nil && !l.AddressesRelay() {
		l.Dst().Claim(nodes.FromHandshake, sbi.NewIdentity(sbi.SEPP, sbi.JSON(l.Response.Body).Get("sender").Str), l.Response.Frame)
	}
}

// forwarded learns about the relay that c left.
func forwarded(c *leg.Leg, roams bool) {
	p, added, frame := c.Parent, c.AddedVia(), c.First().Frame
	relay := p.Dst()
	if c.Join == leg.ByTiming && !p.Routed() && len(added) == 0 {
		return // too little to brand a node a relay for good
	}
	plain := len(added) == 1 && added[0].IsPseudonym()
	relay.MarkRelay(plain)
	direct := c.Direct()
	if via := c.Request.Via; direct && added == nil && c.Request.Whole && p.Request.Whole && len(via) == 1 && via[0] != p.Request.Via[len(p.Request.Via)-1] {
		added = via // it dropped the others' entries
	}
	if len(added) > 0 && !added[0].IsPseudonym() && !sbi.IsAddress(added[0].Name) && (direct || c.Join == leg.ByVia) {
		relay.Claim(nodes.FromVia, added[0], frame)
	}
	// A SEPP routes by Target-apiRoot too, but only an SCP does discovery.
	if (p.Routed() && !roams) || (p.Request.Has&leg.HasDiscovery != 0 && c.Request.Whole && c.Request.Has&leg.HasDiscovery == 0) {
		relay.Claim(nodes.FromBehaviour, sbi.Identity{Type: sbi.SCP}, frame)
	}
	if direct {
		relay.Link(c.Dst())
		c.Conn.Forwarded(relay)
		nameOwner(c)
		relay.UsesTokens = relay.UsesTokens || (p.Request.Whole && c.Request.Has&^p.Request.Has&leg.HasToken != 0)
	}
}

// addressed takes the receiver's name from :authority, unless that was passed on or meant for another.
func (x *Learner) addressed(l *leg.Leg) {
	p, via := l.Parent, l.Request.Via
	own := l.AddressesRelay()
	if !l.Routed() {
		secondTry := p != nil && p.FirstChild != l && p.FirstChild.Authority == l.Authority
		own = l.FirstChild == nil && l.Request.Complete && !secondTry && (p != nil || !l.Dst().Relays)
		own = own && (p == nil || !p.Routed() || p.Authority != l.Authority)
	}
	if name := x.Reader.HostName(l.Authority); own && (len(via) == 0 || via[len(via)-1].Name != name) {
		l.Dst().Claim(nodes.FromAuthority, sbi.Identity{Name: name}, l.Request.Frame)
	}
}

func readPeerInfo(l *leg.Leg) {
	if l.Request.Has&leg.HasPeerInfo == 0 {
		return
	}
	value := l.Request.Get(sbi.PeerInfo)
	if l.Parent != nil && l.Parent.Request.Get(sbi.PeerInfo) == value && l.FirstChild != nil {
		return // a relay that passes it on unchanged makes its relay names stale
	}
	params, _ := sbi.ParseHeader(sbi.PeerInfo, value) // the parts that can be read are enough
	fresh := l.Parent == nil || l.Parent.Request.Get(sbi.PeerInfo) != value
	for _, param := range params {
		end, kind := strings.ToLower(param.Name[:min(3, len(param.Name))]), strings.ToUpper(param.Name[min(3, len(param.Name)):])
		relay := sbi.ParseProduct(param.Value)
		if !relay.NamesOneRelay() {
			relay = sbi.NewIdentity(kind, param.Value)
		}
		switch {
		case sbi.IsRelay(kind) && end == "dst" && fresh && l.Routed():
			l.Dst().Claim(nodes.FromPeerInfo, relay, l.Request.Frame)
		case sbi.IsRelay(kind) && end == "src" && fresh && l.Direct():
			l.Parent.Dst().Claim(nodes.FromPeerInfo, relay, l.Request.Frame)
		case kind == "INST" && end == "dst" && isProducer(l):
			l.Dst().Claim(nodes.FromPeerInfo, sbi.NewIdentity("", param.Value), l.Request.Frame)
		case kind == "INST" && end == "src" && l.Parent == nil && len(l.Request.Via) == 0 && l.Conn.Owner == nil:
			l.Conn.Instance = strings.ToLower(param.Value)
		}
	}
}

// isProducer reports whether the leg's receiver served the request itself.
func isProducer(l *leg.Leg) bool {
	return l.FirstChild == nil && l.Succeeded() && !l.IsRedirect() && l.Request.Complete && !l.Dst().Relays &&
		!l.AddressesRelay() && len(l.Response.Via) == 0 && (!l.Routed() || l.Parent != nil)
}

func (x *Learner) answered(l *leg.Leg) {
	dst, frame, child := l.Dst(), l.Response.Frame, l.Answering()
	if via := l.Response.Via; len(via) > 0 && via[len(via)-1].NamesOneRelay() && l.Response.Complete {
		if child == nil || (child.Response.Complete && len(via) == len(child.Response.Via)+1) {
			dst.Claim(nodes.FromErrorVia, via[len(via)-1], frame)
		}
	}
	if server := x.Reader.Product(l.Server); server.Type != "" && l.Response.Complete && madeIt(l, child, server) {
		dst.Claim(nodes.FromServer, server, frame)
	}
	// A 4xx may come from a node of another type, but a 5xx from the target that a relay picked is that of a producer in trouble.
	ailing := l.Status >= 500 && child == nil && l.Parent != nil && l.Parent.Routed() && l.Request.Whole && !l.Routed()
	served := isProducer(l)
	if (ailing || served) && !l.IsCallback() {
		dst.Claim(nodes.FromService, sbi.Identity{Type: sbi.ServiceType(l.Resource.Service)}, frame)
	}
	if !served {
		return
	}
	for at := l; at != nil && at.Status == l.Status; at = at.Parent {
		if at.Response.Has&leg.HasProducerID != 0 {
			params, _ := sbi.ParseHeader(sbi.ProducerID, at.Response.Get(sbi.ProducerID)) // a bare UUID is malformed, and still tells
			dst.Claim(nodes.FromProducerID, sbi.NewIdentity("", params.Get("nfinst")), at.Response.Frame)
			break
		}
	}
}

// madeIt reports whether the leg's receiver wrote the response's Server itself.
func madeIt(l, child *leg.Leg, server sbi.Identity) bool {
	if child == nil {
		return !l.ServerIsBeyond(server) && (l.Status >= 300 || !l.AddressesRelay())
	}
	return l.Status >= 400 && len(l.Response.Via) == 0 && child.Direct() && child.Outcome != decode.Unseen && child.Server != l.Server &&
		(child.Aborted() || child.Response.Complete)
}
