package nodes

import (
	"sbiscope/internal/sbi"
)

// identity is what a node's own claims add up to.
type identity struct {
	name, nfType, instance string
	typeSource             Source
}

// resolution caches a node's identity for one version of the registry.
type resolution struct {
	ownVersion, refVersion uint64
	own                    identity
	main                   *Node
	ref                    *Ref
}

// Ref returns the node's identity as far as it is known now.
func (n *Node) Ref() *Ref {
	if n.resolved.refVersion != n.registry.version {
		n.resolve()
	}
	return n.resolved.ref
}

// Main returns the node that stands for all of which n is one address, role or name.
func (n *Node) Main() *Node {
	n.Ref()
	return n.resolved.main
}

// ID returns the key that the node has while it is not known to be the same as another.
func (n *Node) ID() string { return n.id }

// Instance returns the node's NF instance ID, or "".
func (n *Node) Instance() string { return n.Main().own().instance }

// Is reports whether an authority names the node, by its address and port or by a name that it goes by.
func (n *Node) Is(authority string) bool {
	return n.registry.ListenerAt(authority) == n || (authority != "" && sbi.Host(authority) == n.saidName())
}

// TypeIsGuess reports whether only the node's behaviour, or only its host name, tells its type.
func (n *Node) TypeIsGuess() bool {
	main := n.Main()
	return main.own().typeSource >= FromHostName && main.claims[FromHostName].Type != main.claims[FromBehaviour].Type
}

// Evidence calls yield with each source's claim, the weightiest first.
func (n *Node) Evidence(yield func(Source, Claim) bool) {
	n.own()
	for source, claim := range &n.claims {
		if claim.Identity != (sbi.Identity{}) && !yield(Source(source), claim) {
			return
		}
	}
}

func (n *Node) resolve() {
	own, main := n.own(), n.findMain()
	ref := Ref{ID: main.id, Port: n.Port, Name: own.name, Type: own.nfType, Inferred: n.Host == nil}
	if n.Host != nil {
		ref.Address = n.Host.text
	}
	if theirs := main.own(); main != n {
		if theirs.name != "" && n.claims[FromFile].Name == "" {
			ref.Name = theirs.name
		}
		if theirs.nfType != "" && theirs.typeSource <= own.typeSource {
			ref.Type = theirs.nfType
		}
	}
	if n.resolved.ref == nil || *n.resolved.ref != ref {
		n.resolved.ref = &ref
	}
	n.resolved.main, n.resolved.refVersion = main, n.registry.version
}

func (n *Node) findMain() *Node {
	if n.actsFor != nil {
		return n.actsFor.Main()
	}
	own := n.own()
	if first, _ := n.registry.listenersNamed(own.instance); first != nil {
		return first
	}
	if n.Port != 0 {
		return n
	}
	if first, several := n.registry.listenersNamed(n.saidName()); first != nil && !several {
		return first
	}
	if sender := n.registry.senders[n.saidName()]; n.Host == nil && sender != nil {
		return sender.Main()
	}
	if n.Host == nil || n.Host.talksToItself || n.Host.Listener() == nil {
		return n
	}
	listener := n.Host.Listener()
	if theirs := listener.own(); own.nfType == "" || (own.nfType == theirs.nfType && (own.instance == "" || theirs.instance == "")) {
		return listener
	}
	return n
}

// saidName is the first name that the traffic gives, whatever the user calls the node.
func (n *Node) saidName() string {
	for source := FromProfile; source < sources; source++ {
		if name := n.claims[source].Name; name != "" {
			return name
		}
	}
	return ""
}

func (n *Node) own() *identity {
	r, own := n.registry, &n.resolved.own
	if n.resolved.ownVersion == r.version {
		return own
	}
	*own = identity{typeSource: sources}
	n.deriveClaims()
	for source := range sources {
		claim := &n.claims[source]
		if source == FromHostName {
			*claim = n.hostNameClaim()
		}
		if sbi.IsUUID(claim.Name) && own.instance == "" {
			own.instance = claim.Name
		}
		if own.name == "" && !sbi.IsUUID(claim.Name) {
			own.name = claim.Name
		}
		if own.nfType == "" && claim.Type != "" && n.fits(source, claim.Type) {
			own.nfType, own.typeSource = claim.Type, source
		}
	}
	if own.name == "" {
		own.name = own.instance
	}
	if n.Port != 0 {
		r.index(own.name, n)
		r.index(own.instance, n)
		r.index(n.ViaName(), n)
	}
	n.resolved.ownVersion = r.version
	return own
}

// deriveClaims looks the node up in the user's file and among the NRF's profiles.
func (n *Node) deriveClaims() {
	if n.Host != nil {
		n.claims[FromFile].Identity = n.registry.names.lookup(n.Host.Addr, n.Port)
	}
	n.claims[FromProfile] = Claim{}
	if p := n.registry.profiles.find(n); p != nil {
		n.claims[FromProfile] = Claim{Identity: sbi.Identity{Type: p.Type, Name: p.Instance}, Frame: p.frame}
		if n.resolved.own.instance = p.Instance; len(p.Names) > 0 {
			n.claims[FromProfile].Name = p.Names[0]
		}
	}
}

func (n *Node) hostNameClaim() Claim {
	if own := &n.resolved.own; own.nfType == "" {
		return Claim{Identity: sbi.Identity{Type: sbi.TypeInName(own.name)}}
	}
	return Claim{}
}

// fits reports whether a claimed type goes with what the node was seen to do. A
// relay passes on its producers' Server headers and answers for their services.
func (n *Node) fits(source Source, nfType string) bool {
	switch {
	case source <= FromHandshake:
		return true
	case n.PlainProxy:
		return false
	default:
		return !n.Relays || sbi.IsRelay(nfType)
	}
}
