package network

import (
	"maps"
	"math"
	"net/netip"
	"slices"

	"github.com/zeebo/xxh3"

	"sbiscope/internal/sbi"
)

// latest is a time after all others.
const latest = math.MaxInt64

// View answers questions from one snapshot. It remembers its answers, so each goroutine needs its own.
type View struct {
	snapshot  *Snapshot
	listeners map[key]*listener
	nodes     map[*listener]*Node
	mentioned map[Mention]*Node
	named     map[string][]*listener
	ends      map[uint64]*Ends
	pods      map[podKey]*Ref
}

// NewView returns a view of a snapshot.
func NewView(snapshot *Snapshot) *View {
	return &View{
		snapshot:  snapshot,
		listeners: map[key]*listener{},
		nodes:     map[*listener]*Node{},
		mentioned: map[Mention]*Node{},
		named:     map[string][]*listener{},
		ends:      map[uint64]*Ends{},
		pods:      map[podKey]*Ref{},
	}
}

// maxAnswers bounds what a view remembers of a snapshot that lasts while connections come and go.
const maxAnswers = 1 << 16

// For returns a view of the snapshot: this one, unless it is of another or has grown large.
func (v *View) For(snapshot *Snapshot) *View {
	if v != nil && v.snapshot == snapshot && len(v.ends)+len(v.mentioned)+len(v.named) < maxAnswers {
		return v
	}
	return NewView(snapshot)
}

// Listener returns the node that had an endpoint at that time. One that the snapshot lacks has only its address.
func (v *View) Listener(at Endpoint, when int64) *Node {
	facts := v.listeners[at.key()]
	if facts == nil {
		facts, _ = v.snapshot.listeners.Get(at.key())
		if facts == nil {
			facts = &listener{at: at}
		}
		v.listeners[at.key()] = facts
	}
	return v.placed(v.described(facts.living(when)))
}

// ListenerAt returns the node that was reached at an authority such as "192.0.2.1:7777", or nil.
func (v *View) ListenerAt(authority string, when int64) *Node {
	addr, err := netip.ParseAddrPort(authority)
	if err != nil {
		return nil
	}
	return v.knownListener(Endpoint{Addr: addr.Addr(), Port: addr.Port()}, when)
}

func (v *View) knownListener(at Endpoint, when int64) *Node {
	if _, known := v.snapshot.listeners.Get(at.key()); !known {
		return nil
	}
	return v.Listener(at, when)
}

func (v *View) host(at Endpoint) *host {
	if h, known := v.snapshot.hosts.Get(at.key()); known {
		return h
	}
	return &host{}
}

// isShared reports whether several nodes are known or bound to use an address.
func (v *View) isShared(at Endpoint) bool { return at.IsLocalhost() || len(v.host(at).ports) > 1 }

// described returns a listener's node with what its own facts tell. Its Main and Ref are set once it is placed.
func (v *View) described(facts *listener) *Node {
	n := v.nodes[facts]
	if n != nil {
		return n
	}
	n = &Node{
		ID: facts.id(), At: facts.at, Relays: facts.role() == Relay, AtHome: facts.atHome, PlainProxy: facts.plainProxy,
		UsesTokens: facts.usesTokens || v.host(facts.at.Host()).asksForTokens, Prefix: facts.prefix,
		Keeps: facts.kept &^ facts.rewritten, Rewrites: facts.rewritten, Guards: facts.guards, Loads: facts.loads,
		Claims: facts.claims.standing(), facts: facts, until: latest,
	}
	if current, known := v.snapshot.listeners.Get(facts.at.key()); known && current != facts {
		n.until = current.since
	}
	if facts.role() != Producer || facts.forwarded == 0 {
		n.Signatures = v.standingSignatures(facts)
	}
	pods := v.podAddresses(facts)
	for _, pod := range pods {
		n.UsesTokens = n.UsesTokens || v.host(pod).asksForTokens
	}
	n.IsPool = len(pods) > 1 || (len(n.Signatures) > 1 && !n.AtHome)
	n.HasPods, n.ForwardsUnseen = len(pods) > 0, facts.unfollowed > 0
	v.identify(n)
	v.nodes[facts] = n
	return n
}

// placed gives a listener its Main: its pool, or the oldest listener of its NF instance.
func (v *View) placed(n *Node) *Node {
	if n.Main != nil {
		return n
	}
	if v.hasService(n.facts) {
		n.IsPool = true
		return n.standFor(v.Listener(n.facts.service.get(), n.until-1).Main)
	}
	if pool := v.poolOf(n); pool != nil {
		return n.standFor(pool)
	}
	for _, other := range v.listenersNamed(n.instance, n.until-1) {
		if other.instance == n.instance && other.facts.serial < n.facts.serial {
			return n.standFor(v.placed(other).Main)
		}
	}
	return n.standFor(n)
}

// standFor sets Main, and Ref from both.
func (n *Node) standFor(main *Node) *Node {
	n.Main, n.Bit = main, 1<<(xxh3.HashString(main.ID)%64)
	n.IsPool = n.IsPool || main.IsPool
	n.Ref = &Ref{
		ID:       main.ID,
		OwnID:    n.ID,
		Port:     n.At.Port,
		Name:     n.name,
		Type:     n.nfType,
		Inferred: !n.At.Addr.IsValid(),
	}
	if n.At.Addr.IsValid() {
		n.Ref.Address = n.At.Addr.String()
	}
	if (main.name != "" || main.IsPool) && n.claim(FromFile).Name == "" {
		n.Ref.Name = main.name
	}
	if main.nfType != "" && (main.typeSource <= n.typeSource || main.IsPool) {
		n.Ref.Type = main.nfType
	}
	isPod := main.IsPool && n.facts == nil && !n.Ref.Inferred
	if main != n && (isPod || (n.Ref.Inferred && n.Ref.Name == "")) {
		n.Ref = main.Ref
	}
	return n
}

// listenersNamed returns the listeners that may have gone by a name at that time, the oldest first. They may not be
// placed yet.
func (v *View) listenersNamed(name string, when int64) []*Node {
	if name == "" {
		return nil
	}
	all, asked := v.named[name]
	if !asked {
		keys, _ := v.snapshot.named.Get(name)
		if p := v.snapshot.profileBy(name); p != nil {
			keys = slices.Concat(keys, v.keysOf(p))
		}
		for _, k := range keys {
			if facts, known := v.snapshot.listeners.Get(k); known && !slices.Contains(all, facts) {
				all = append(all, facts)
			}
		}
		slices.SortFunc(all, func(a, b *listener) int { return a.serial - b.serial })
		v.named[name] = all
	}
	nodes := make([]*Node, len(all))
	for i, facts := range all {
		nodes[i] = v.described(facts.living(when))
	}
	return nodes
}

// keysOf lists the listeners that a profile may be about.
func (v *View) keysOf(p *profile) (keys []key) {
	for _, name := range append([]string{p.Instance}, p.Names...) {
		named, _ := v.snapshot.named.Get(name)
		keys = append(keys, named...)
	}
	for _, end := range p.Endpoints {
		for _, port := range v.host(Endpoint{Addr: end.Addr()}).ports {
			keys = append(keys, Endpoint{Addr: end.Addr(), Port: port}.key())
		}
	}
	return keys
}

// Bearer returns the one listener or pool that went by a name at that time, or nil. A node that signs with the name
// goes before one that is addressed by it. shared tells that several do.
func (v *View) Bearer(name string, when int64) (bearer *Node, shared bool) {
	candidates := v.listenersNamed(name, when)
	for _, bears := range [...]func(*Node, string) bool{(*Node).Signs, (*Node).answersTo} {
		for _, n := range candidates {
			switch {
			case !bears(v.placed(n), name):
			case bearer == nil:
				bearer = n
			case !bearer.Same(n) && bearer.At.Host() != n.At.Host():
				return nil, true
			}
		}
		if bearer != nil {
			break
		}
	}
	return bearer, false
}

func (n *Node) answersTo(name string) bool { return name == n.name || n.GoesBy(name) }

// Named returns the node that a header names.
func (v *View) Named(claim Claim, when int64) *Node { return v.Mentioned(Mention{Claim: claim}, when) }

// Mentioned returns a node that is no listener. Its Main is the listener that it is known to be, if any.
func (v *View) Mentioned(mention Mention, when int64) *Node {
	asked := mention
	asked.Claim.Frame = 0
	if n := v.mentioned[asked]; n != nil && n.lives(when) {
		return n
	}
	n := &Node{ID: mention.id(), At: mention.Host, mention: mention}
	if mention.Claim.Identity != (sbi.Identity{}) {
		n.Claims = []Claim{mention.Claim}
	}
	v.identify(n)
	n.standFor(v.mainOf(n, when))
	v.mentioned[asked] = n
	return n
}

// lives reports whether the listener that the node is a part of, if any, had its endpoint at that time.
func (n *Node) lives(when int64) bool {
	return n.Main.facts == nil || (n.Main.facts.since <= when && when <= n.Main.until)
}

func (m Mention) id() string {
	switch name := m.Claim.String(); {
	case !m.Host.Addr.IsValid():
		return name
	case name == "":
		return m.Host.String()
	default:
		return name + "@" + m.Host.String()
	}
}

// mainOf finds the listener that a client or a name is: by its instance ID, its name, or the address that both have.
func (v *View) mainOf(n *Node, when int64) *Node {
	said := n.mention.Claim
	if l := v.soleListener(n.At, when); l != nil && l.Relays && said.Source == FromUserAgent && sbi.IsRelay(said.Type) {
		return l.Main // it may have passed on the User-Agent of a relay before it
	}
	for _, name := range [...]string{n.instance, said.Name} {
		bearer, _ := v.Bearer(name, when)
		if bearer != nil && (said.Type == "" || bearer.nfType == "" || said.Type == bearer.nfType) {
			return bearer.Main
		}
	}
	if !n.At.Addr.IsValid() {
		return n
	}
	if owner := v.ownerOf(n.At, when); owner != nil && (said.Type == "" || sbi.IsRelay(said.Type)) {
		return owner.Main
	}
	if l := v.soleListener(n.At, when); l != nil && !v.host(n.At).talksToItself {
		sameType := n.nfType == l.nfType && (n.instance == "" || l.instance == "")
		if n.nfType == "" || sameType || (said.Source == FromVia && l.nfType == "") {
			return l.Main
		}
	}
	if said.Source == FromVia && said.Name != "" { // its other pods, and other headers, give the same name
		return v.Named(said, when).Main
	}
	return n
}

// soleListener returns the one node that has an address to itself, or nil.
func (v *View) soleListener(at Endpoint, when int64) *Node {
	ports := v.host(at).ports
	if len(ports) != 1 || at.IsLocalhost() {
		return nil
	}
	at.Port = ports[0]
	return v.knownListener(at, when)
}

// ownerOf returns the relay that is proven to send from an address on which it does not listen, or nil.
func (v *View) ownerOf(at Endpoint, when int64) *Node {
	return v.knownListener(v.host(at).owner.get(), when)
}

// Current returns a node of an earlier snapshot as this one has it.
func (v *View) Current(n *Node, when int64) *Node {
	if n.facts != nil {
		return v.Listener(n.At, max(n.facts.since, min(when, n.until-1)))
	}
	return v.Mentioned(n.mention, when)
}

// All lists every node in the order in which they were first seen.
func (v *View) All() []*Node {
	serials := map[*Node]int{}
	v.snapshot.listeners.Scan(func(_ key, facts *listener) bool {
		for ; facts != nil; facts = facts.before {
			serials[v.placed(v.described(facts))] = facts.serial
		}
		return true
	})
	v.snapshot.mentions.Scan(func(_ key, m *mention) bool {
		n := *v.Mentioned(m.Mention, m.time)
		n.Loads = m.loads
		serials[&n] = m.serial
		return true
	})
	return slices.SortedFunc(maps.Keys(serials), func(a, b *Node) int { return serials[a] - serials[b] })
}

// SendsFrom reports whether an address is known to be the node's alone, or that of a pod which signs for it.
func (v *View) SendsFrom(n *Node, addr netip.Addr, when int64) bool {
	at := Endpoint{Addr: addr}
	signs := v.host(at).signature.get().Name != ""
	return (at == n.At.Host() && !v.isShared(at)) || (signs && v.ownerOf(at, when).Same(n))
}
