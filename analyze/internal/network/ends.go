package network

import (
	"sbiscope/decode"
	"sbiscope/internal/sbi"
)

// Ends is what a snapshot knows of the two ends of a connection.
type Ends struct {
	// To is the node that the connection reached, and From the address that it came from.
	To   *Node
	From Endpoint
	// Shared tells that several nodes are known or bound to use From.
	Shared bool
	// Listener is the one node that listens on From, and Pool the one that is proven to send from it without
	// listening there. Either may be nil.
	Listener, Pool *Node
	// Owner is the relay whose requests the connection was seen to carry on, or nil. Unless OwnerProven, an unseen
	// relay may lie between.
	Owner       *Node
	OwnerProven bool
	// PodSigns tells that relayed requests from the address carry Pool's entry last in Via.
	PodSigns bool
	// Mixed tells that the connection carries the requests of several NF types. AddressRelays tells that this or
	// another connection from the address carries relayed requests.
	Mixed, AddressRelays bool
	// Inbound and Outbound mark a connection on which a sidecar passes requests into its pod, or out of it. To is the
	// pod's, even where the connection is to localhost.
	Inbound, Outbound bool

	relayRef *Ref
	self     sbi.Identity
	instance string
	// client is the last answer of View.Client, which was for clientSaid.
	client     *Node
	clientSaid sbi.Identity
}

// Ends returns what is known about a connection that is in use at that time.
func (v *View) Ends(conn *decode.Conn, when int64) *Ends {
	if e := v.ends[conn.ID]; e != nil && e.To.facts.since <= when && when < e.To.until {
		return e
	}
	from := ClientOf(conn)
	facts, _ := v.snapshot.conns.Get(key(conn.ID))
	e := &Ends{
		To: v.Listener(ServerOf(conn), when), From: from, Shared: v.isShared(from),
		Listener: v.soleListener(from, when), Pool: v.ownerOf(from, when),
		Owner: v.knownListener(facts.owner.get(), when), OwnerProven: facts.proven,
		Mixed: facts.mixed, AddressRelays: v.host(from).relays, self: facts.self, instance: facts.instance,
	}
	if e.Listener != nil && e.Listener.Relays { // that outweighs a link which skipped it
		e.Pool, e.Owner = e.Pool.onlyIfSame(e.Listener), e.Owner.onlyIfSame(e.Listener)
	}
	e.PodSigns = v.host(from).signature.get().Name != ""
	e.Outbound = facts.outbound
	pod := v.knownListener(facts.inbound.get(), when)
	if pod != nil && (pod.Same(e.To) || e.To.At.IsLocalhost() || !e.To.IsKnown()) {
		e.To, e.Inbound, e.Owner = pod, true, nil
	}
	v.ends[conn.ID] = e
	return e
}

func (n *Node) onlyIfSame(other *Node) *Node {
	if n.Same(other) {
		return n
	}
	return nil
}

// HidesSender reports whether the connection is a sidecar's, so that its address says nothing about the hop before.
func (e *Ends) HidesSender() bool { return e.Inbound || e.From.IsSidecar() }

// Relay returns the relay that is proven to be the sender, or nil.
func (e *Ends) Relay() *Node {
	switch {
	case e.Owner != nil && e.OwnerProven:
		return e.Owner
	case e.Pool != nil:
		return e.Pool
	case e.Listener != nil && e.Listener.ForwardsTo(e.To):
		return e.Listener
	default:
		return nil
	}
}

// RelayRef shows that relay as a sender: by the address that it sent from, unless it is a pool.
func (e *Ends) RelayRef() *Ref {
	if e.relayRef == nil {
		relay := e.Relay()
		e.relayRef = relay.Ref
		if !relay.IsPool && !e.HidesSender() && e.From != relay.At.Host() {
			ref := *relay.Ref
			ref.Address, ref.Port = e.From.Addr.String(), 0
			e.relayRef = &ref
		}
	}
	return e.relayRef
}

// CarriesRelayed reports whether the connection was seen to carry requests that its sender did not start.
func (e *Ends) CarriesRelayed() bool { return e.Owner != nil || e.Pool != nil || e.Mixed }

// Client returns the node that started a request on a connection, by its address and its User-Agent.
func (v *View) Client(e *Ends, said sbi.Identity, when, frame int64) *Node {
	if e.client != nil && e.clientSaid == said && e.client.lives(when) {
		return e.client
	}
	self := said
	switch {
	case e.Mixed && !sbi.IsRelay(e.self.Type):
		self = sbi.Identity{}
	case e.Mixed || self.Type == "":
		self = e.self
	}
	if self.Name == "" && (!e.Mixed || sbi.IsRelay(self.Type)) {
		self.Name = e.instance
	}
	e.client, e.clientSaid = v.Mentioned(Mention{e.From, Claim{FromUserAgent, self, frame}}, when), said
	return e.client
}
