package leg

import (
	"sbiscope/decode"
	"sbiscope/internal/sbi"
)

// Added returns the entries that via has beyond base, and whether it starts with base.
func Added(base, via []sbi.Identity) ([]sbi.Identity, bool) {
	if len(via) < len(base) {
		return nil, false
	}
	for i := range base {
		if base[i] != via[i] {
			return nil, false
		}
	}
	return via[len(base):], true
}

// AddedVia returns the entries that the request's Via gained since its parent, where both lists are known.
func (l *Leg) AddedVia() []sbi.Identity {
	if !l.Request.Complete || !l.Parent.Request.Complete {
		return nil
	}
	added, _ := Added(l.Parent.Request.Via, l.Request.Via)
	return added
}

// Direct reports whether the leg left the very node that its parent reached, with no unseen relay between them.
func (l *Leg) Direct() bool {
	p := l.Parent
	switch {
	case p == nil || l.Join == AcrossLimit || len(l.AddedVia()) > 1:
		return false
	case l.Join <= ByAddress || l.Conn.Src == p.Dst().Host:
		return true
	case l.Hops >= 0 && p.Hops-l.Hops > 1, l.otherWroteVia(p):
		return false
	case l.Join == ByConnection:
		return true
	}
	sender := l.Conn.Src.Listener()
	return sender == nil || !p.Dst().Links(sender)
}

// otherWroteVia reports whether the Via entry of the leg's sender names another relay than p reached.
func (l *Leg) otherWroteVia(p *Leg) bool {
	via, before := l.Request.Via, p.Request.Via
	if len(via) == 0 || !l.Request.Whole || !p.Request.Whole || (len(before) > 0 && before[len(before)-1] == via[len(via)-1]) {
		return false
	}
	return p.reachedOtherThan(via[len(via)-1])
}

// reachedOtherThan reports whether the leg's receiver is known not to be that relay.
func (l *Leg) reachedOtherThan(relay sbi.Identity) bool {
	if own := l.Dst().RelayName(); own != "" || !relay.NamesOneRelay() {
		return relay.NamesOneRelay() && own != relay.Name
	}
	// A relay may be addressed by an alias, but not by the name of its sibling.
	if l.AddressesRelay() {
		return sbi.AreSiblings(sbi.Host(l.Authority), relay.Name)
	}
	return l.Authority == "" && sbi.AreSiblings(l.Dst().AddressedAs(), relay.Name)
}

// Answering returns the child on the branch that answered, or nil.
func (l *Leg) Answering() *Leg {
	answering := l.LastChild
	if l.FirstChild != l.LastChild && l.Status != 0 && answering.Status != l.Status && answering.Outcome != decode.Unseen {
		for c := l.FirstChild; c != nil; c = c.NextSibling {
			if c.Status == l.Status {
				answering = c
			}
		}
	}
	return answering
}

// PassedOn returns the child whose response the leg's receiver passed back, or nil.
// It goes by the legs, since many relays overwrite Server.
func (l *Leg) PassedOn() *Leg {
	c := l.Answering()
	if c == nil || l.Status == 0 || c.Status != l.Status || (c.Done > l.Done && !c.Skewed) {
		return nil
	}
	if c.Response.Sum == l.Response.Sum || c.Response.Sum == 0 || l.Response.Sum == 0 {
		return c
	}
	signedAnew := l.Server != c.Server && len(l.Response.Via) == 0 && sbi.ParseProduct(l.Server).NamesOneRelay()
	if c.Cause() != l.Cause() || signedAnew {
		return nil
	}
	return c
}

// IsRedirect reports whether the response is a 307 or a 308.
func (l *Leg) IsRedirect() bool { return l.Status == 307 || l.Status == 308 }

// IsSBI reports whether the request, or where that is not known its error, shows that it is of a 5G core.
func (l *Leg) IsSBI() bool {
	if l.Path == "" && (l.Cause() != "" || sbi.ParseProduct(l.Server).Type != "") {
		return true
	}
	return l.Resource.Service != "" || l.Routed() || l.Request.Has&HasCallback != 0
}

// AddressesRelay reports whether the request was written for a relay. A plain
// proxy passes Target-apiRoot on to the producer, but leaves :authority as it is.
func (l *Leg) AddressesRelay() bool {
	switch via := l.Request.Via; {
	case !l.Routed() || l.Authority == "" || (l.Target != nil && l.Target.Authority == l.Authority):
		return false
	case len(via) > 0 && via[len(via)-1].IsPseudonym():
		return false
	case l.Parent != nil:
		return l.Parent.Authority != "" && l.Authority != l.Parent.Authority
	default:
		return l.Conn.Owner == nil || l.Dst().Relays
	}
}

// ServerIsBeyond reports whether the response of a leg without a child, whose
// Server gives that identity, was made further on than the node that it reached.
func (l *Leg) ServerIsBeyond(server sbi.Identity) bool {
	dst := l.Dst()
	own := dst.RelayName()
	switch {
	case len(l.Response.Via) > 0:
		return true
	case server.Name != "" && (server.Name == own || server.Name == sbi.Host(l.Authority)):
		return false
	case l.Cause() == sbi.CauseHops && l.Hops > 0 && (!dst.Relays || (server.NamesOneRelay() && !l.Request.HopsInferred)):
		return true
	case server.NamesOneRelay():
		return (own == "" || dst.Relays) && l.reachedOtherThan(server)
	default:
		return server.Type != "" && !sbi.IsRelay(server.Type) && (dst.IsRelay() || l.AddressesRelay())
	}
}
