// Package nodes keeps what the traffic tells about who is who.
package nodes

import (
	"cmp"
	"net"
	"net/netip"
	"strconv"
	"strings"

	"sbiscope/internal/sbi"
)

// Ref is a node's identity at one moment. It has the fields of analyze.Node, and is never changed.
type Ref struct {
	ID       string
	Address  string
	Port     uint16
	Name     string
	Type     string
	Inferred bool
}

// String gives the node as people read it.
func (r *Ref) String() string {
	// Every name in a PLMN has this ending, and an address says more to people than an instance ID.
	label := strings.TrimSuffix(r.Name, ".3gppnetwork.org")
	if label == "" || (r.Address != "" && sbi.IsUUID(label)) {
		label = r.Address
	}
	switch {
	case label == "" && r.Type == "":
		return "an unseen node"
	case label == "":
		return "an unseen " + r.Type
	case r.Type != "":
		return r.Type + " " + label
	case label == r.Address && r.Port != 0:
		return net.JoinHostPort(label, strconv.Itoa(int(r.Port)))
	default:
		return label
	}
}

// Source is where a claim about a node comes from. A lower one outranks a higher one.
type Source uint8

// The sources of claims.
const (
	FromFile Source = iota
	FromProfile
	FromHandshake
	FromVia
	FromServer
	FromErrorVia
	FromUserAgent
	FromPeerInfo
	FromProducerID
	FromLoad
	FromService
	FromTLS
	FromAuthority
	FromHostName
	FromBehaviour
	sources
)

func (s Source) String() string {
	return [...]string{
		"nodes file", "NRF profile", "N32-c handshake", "Via of a request", "Server", "Via of a response", "User-Agent",
		"NF-Peer-Info", "Producer-Id", "load report", "service that it answers", "TLS server name", ":authority", "its host name",
		"relays requests by Target-apiRoot or discovery",
	}[s]
}

// Claim is what one source says about a node.
type Claim struct {
	sbi.Identity
	Frame  int64
	latest sbi.Identity
	doubt  int8
}

// Host is one IP address.
type Host struct {
	Addr      netip.Addr
	text      string
	listeners []*Node
	// talksToItself marks a host with both ends of a connection.
	talksToItself bool
	// forwarder is a relay that was seen to send from here. crowded tells that another node was, too.
	forwarder *Node
	crowded   bool
}

// IsLocalhost reports whether this is the address that every process of a machine sends from by default.
func (h *Host) IsLocalhost() bool { return h.text == "127.0.0.1" || h.text == "::1" }

// Shared reports whether several nodes are known or bound to use the address.
func (h *Host) Shared() bool { return len(h.listeners) > 1 || h.IsLocalhost() }

// Listener returns the one node that has this address to itself, or nil.
func (h *Host) Listener() *Node {
	if len(h.listeners) != 1 || h.IsLocalhost() {
		return nil
	}
	return h.listeners[0]
}

// Forwarder returns the one relay that sends from an address on which nobody listens, or nil.
func (h *Host) Forwarder() *Node {
	if h.crowded || len(h.listeners) > 0 || h.IsLocalhost() {
		return nil
	}
	return h.forwarder
}

// Node is a listening address and port, a client, or a name that only headers give.
type Node struct {
	Host *Host  // nil for a node that no packet shows
	Port uint16 // 0 unless it is a listener
	// Bit stands for the node in a set that may have false members.
	Bit uint64
	// Serial is the node's place in Registry.All.
	Serial int

	// Relays marks a node that was seen to forward a request. PlainProxy marks one
	// whose Via entry is a pseudonym, and which is so taken for neither SCP nor SEPP.
	Relays, PlainProxy bool
	UsesTokens         bool
	Guards             Guards
	Loads              []Load

	id       string
	registry *Registry
	actsFor  *Node // the relay that sends from this client's address
	claims   [sources]Claim
	next     []*Node
	resolved resolution
}

// Claim records what a source says. One slip changes nothing, a new owner of the
// address soon takes over, and a source that keeps changing its word says nothing.
func (n *Node) Claim(source Source, id sbi.Identity, frame int64) {
	const slip, mostDoubt = 4, 32
	c := &n.claims[source]
	switch {
	case id == sbi.Identity{}:
		return
	case c.latest == id:
		c.doubt = max(c.doubt-1, 0)
	case c.latest != sbi.Identity{}:
		c.doubt = min(c.doubt+slip, mostDoubt)
	}
	if c.latest = id; c.doubt > 2*slip {
		id = sbi.Identity{}
	} else if c.doubt > 0 {
		return
	}
	if id != c.Identity {
		c.Identity, c.Frame = id, frame
		n.registry.changed()
	}
}

// MarkRelay records that the node forwards requests.
func (n *Node) MarkRelay(plainProxy bool) {
	if !n.Relays || (plainProxy && !n.PlainProxy) {
		n.Relays, n.PlainProxy = true, n.PlainProxy || plainProxy
		n.registry.changed()
	}
}

// ViaName is the name by which a relay calls itself in Via and Server, or "".
func (n *Node) ViaName() string {
	for _, source := range [...]Source{FromVia, FromServer, FromErrorVia} {
		if c := &n.claims[source]; c.Name != "" && (source == FromVia || c.NamesOneRelay()) {
			return c.Name
		}
	}
	return ""
}

// RelayName is the ViaName of an SCP or SEPP, which no other proxy has, or "".
func (n *Node) RelayName() string {
	for _, source := range [...]Source{FromVia, FromServer, FromErrorVia} {
		if c := &n.claims[source]; c.NamesOneRelay() {
			return c.Name
		}
	}
	return ""
}

// IsRelay reports whether the node was seen to forward, or is of a type that does.
func (n *Node) IsRelay() bool { return n.Relays || sbi.IsRelay(n.Ref().Type) }

// IsProducer reports whether the node has a type that does not relay, and was never seen to.
func (n *Node) IsProducer() bool { return !n.IsRelay() && n.Ref().Type != "" && !n.TypeIsGuess() }

// AddressedAs is the name that requests for the node have in :authority, or "".
func (n *Node) AddressedAs() string { return n.claims[FromAuthority].Name }

// GoesBy reports whether the node calls itself so or, where it gives no name, is addressed so.
func (n *Node) GoesBy(name string) bool {
	return name != "" && name == cmp.Or(n.RelayName(), n.AddressedAs())
}

// IsSCP reports whether the node is an SCP. A host name that says so is not enough.
func (n *Node) IsSCP() bool { return n.Ref().Type == sbi.SCP && (n.Relays || !n.TypeIsGuess()) }

// mostLinks bounds what is kept of a node's next hops.
const mostLinks = 64

// Link records that the node forwarded a request to next.
func (n *Node) Link(next *Node) {
	if !n.Links(next) && len(n.next) < mostLinks {
		n.next = append(n.next, next)
	}
}

// Links reports whether the node was seen to forward to next.
func (n *Node) Links(next *Node) bool {
	for _, known := range n.next {
		if known == next {
			return true
		}
	}
	return false
}

// Load is the latest report of one kind and scope.
type Load struct {
	sbi.Load
	Peak        int
	Time, Frame int64
}

const mostLoads = 32

// Report records a load or overload report.
func (n *Node) Report(load sbi.Load, time, frame int64) {
	latest := Load{load, load.Percent, time, frame}
	for i, old := range n.Loads {
		if old.Overload == load.Overload && old.Scope == load.Scope {
			if old.Time > time {
				latest = old
			}
			latest.Peak = max(old.Peak, load.Percent)
			n.Loads[i] = latest
			return
		}
	}
	if len(n.Loads) < mostLoads {
		n.Loads = append(n.Loads, latest)
	}
}
