package network

import (
	"slices"

	"sbiscope/analyze/internal/leg"
	"sbiscope/internal/sbi"
)

// Node is a listener, a client, or a name that only headers give, as one snapshot has it. It never changes.
type Node struct {
	// Ref shows it on a route: with its own address, and the ID and name of Main.
	Ref *Ref
	// Main stands for all of which the node is one address, role or name.
	Main *Node
	// ID is the key that it has while it is not known to be the same as another.
	ID string
	// At has no port for a client, and is zero for a name alone.
	At Endpoint
	// Bit stands for Main in a set that may have false members.
	Bit uint64

	// Relays marks a node that was seen to forward. IsPool marks one that runs as several pods.
	Relays, IsPool bool
	// AtHome tells that it sends from the address on which it listens, or from localhost. HasPods tells that it is
	// proven to send from others.
	AtHome, HasPods bool
	// ForwardsUnseen tells that requests left it on legs that the capture lacks.
	ForwardsUnseen bool
	PlainProxy     bool
	UsesTokens     bool
	// Keeps and Rewrites are the traits that it never, and that it ever, was seen to change.
	Keeps, Rewrites leg.Traits
	// Prefix is the deployment prefix of its own apiRoot.
	Prefix string
	Home   Home
	Guards Guards
	Loads  []Load
	// Claims lists what each source says, the weightiest first.
	Claims []Claim
	// Signatures lists the names with which it, or its pods, sign Via and Server.
	Signatures []sbi.Identity

	name, nfType, instance string
	typeSource             Source
	facts                  *listener // nil unless it is a listener
	until                  int64     // when the next node took its endpoint
	mention                Mention
	members                []*Node // the listeners of a pool that has several
}

// Same reports whether both are known, and one pool or node. They may be from different snapshots.
func (n *Node) Same(other *Node) bool {
	return n != nil && other != nil && n.Bit == other.Bit && (n.Main == other.Main || n.Main.ID == other.Main.ID)
}

// Listens reports whether the node, or one that it is a part of, was seen to receive a request.
func (n *Node) Listens() bool { return n.Main.facts != nil || n.Main.members != nil }

// IsKnown reports whether the traffic has told anything about the node but its address.
func (n *Node) IsKnown() bool { return n.Relays || len(n.Claims) > 0 }

// Instance returns the node's NF instance ID, or "".
func (n *Node) Instance() string { return n.Main.instance }

// TypeIsGuess reports whether only the node's behaviour, or only its host name, tells its type.
func (n *Node) TypeIsGuess() bool {
	return n.Main.typeSource >= FromHostName && n.Main.claim(FromHostName).Type != n.Main.claim(FromBehaviour).Type
}

// IsRelay reports whether the node was seen to forward, or is of a type that does.
func (n *Node) IsRelay() bool { return n.Relays || sbi.IsRelay(n.Ref.Type) }

// IsProducer reports whether the node has a type that does not relay, and was never seen to.
func (n *Node) IsProducer() bool { return !n.IsRelay() && n.Ref.Type != "" && !n.TypeIsGuess() }

// IsSCP reports whether the node is an SCP. A host name that says so is not enough.
func (n *Node) IsSCP() bool { return n.Ref.Type == sbi.SCP && (n.Relays || !n.TypeIsGuess()) }

// AddressedAs is the name that requests for the node have in :authority, or "".
func (n *Node) AddressedAs() string { return n.claim(FromAuthority).Name }

// Signs reports whether the node, or a pod of its pool, signs with that name.
func (n *Node) Signs(name string) bool {
	named := func(id sbi.Identity) bool { return id.Name == name }
	return slices.ContainsFunc(n.Signatures, named) || (n.Main != n && slices.ContainsFunc(n.Main.Signatures, named))
}

// GoesBy reports whether the node signs with that name, is addressed by it, or has it from its profile.
func (n *Node) GoesBy(name string) bool {
	return name != "" &&
		(n.Signs(name) || name == n.AddressedAs() || name == n.claim(FromProfile).Name || name == n.Instance())
}

// IsCalled reports whether a name is the node's as a whole, and not just a pod's.
func (n *Node) IsCalled(name string) bool {
	return name == n.name || name == n.AddressedAs() || (n.AtHome && n.Signs(name))
}

// Is reports whether an authority names the node, by its address and port or by a name that it goes by.
func (n *Node) Is(authority string) bool {
	return authority == Endpoint{Addr: n.At.Addr, Port: n.At.Port}.String() || n.GoesBy(sbi.Host(authority))
}

// ForwardsTo reports whether the node was seen to forward to next.
func (n *Node) ForwardsTo(next *Node) bool {
	return n.facts != nil && slices.Contains(n.facts.next, next.At)
}

func (n *Node) claim(source Source) sbi.Identity {
	for i := range n.Claims {
		if n.Claims[i].Source == source {
			return n.Claims[i].Identity
		}
	}
	return sbi.Identity{}
}

// identify adds what the user's file and the NRF say to the node's claims, and picks its name and type from them.
func (v *View) identify(n *Node) {
	var given []Claim
	if id := v.snapshot.file.Lookup(n.At.Addr, n.At.Port); id != (sbi.Identity{}) {
		given = append(given, Claim{Source: FromFile, Identity: id})
	}
	p := v.profileOf(n)
	if p != nil {
		n.instance = p.Instance
		name := p.Instance
		if len(p.Names) > 0 {
			name = p.Names[0]
		}
		given = append(given, Claim{FromProfile, sbi.Identity{Type: p.Type, Name: name}, p.frame})
		n.Relays = n.Relays && (sbi.IsRelay(p.Type) || !n.facts.forwarded.isOddBeside(maxSupport))
	}
	n.Claims = append(given, n.Claims...)
	n.Home = homeOf(n, p)
	n.pickName()
	if guess := sbi.TypeInName(n.name); guess != "" && !n.pickType(FromHostName) {
		at, _ := slices.BinarySearchFunc(
			n.Claims,
			FromHostName,
			func(c Claim, s Source) int { return int(c.Source) - int(s) },
		)
		n.Claims = slices.Insert(n.Claims, at, Claim{Source: FromHostName, Identity: sbi.Identity{Type: guess}})
	}
	n.pickType(noSource)
}

// pickName takes the weightiest name. What a listener says of itself may be a single pod's word, so unless it is
// known to send from its own address, the name by which it is addressed goes first.
func (n *Node) pickName() {
	podsMaySpeak := n.facts != nil && !n.AtHome && (n.AddressedAs() != "" || len(n.Signatures) > 1)
	for _, c := range n.Claims {
		switch {
		case sbi.IsUUID(c.Name):
			if n.instance == "" && (!c.Source.isOwnWord() || !n.IsPool) {
				n.instance = c.Name
			}
		case n.name == "" && (!c.Source.isOwnWord() || !podsMaySpeak):
			n.name = c.Name
		}
	}
	if n.name == "" {
		n.name = n.instance
	}
}

// pickType takes the weightiest type above a source that goes with what the node was seen to do, and reports
// whether there is one. A relay passes on its producers' Server headers and answers for their services.
func (n *Node) pickType(above Source) bool {
	n.typeSource = noSource
	for _, c := range n.Claims {
		fits := c.Source <= FromHandshake || (!n.PlainProxy && (!n.Relays || sbi.IsRelay(c.Type)))
		if c.Source < above && c.Type != "" && fits {
			n.nfType, n.typeSource = c.Type, c.Source
			return true
		}
	}
	return false
}
