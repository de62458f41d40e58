package nodes

import (
	"maps"
	"net/netip"
	"slices"
	"time"

	"sbiscope/decode"
	"sbiscope/internal/sbi"
)

const (
	// MostNodes bounds the nodes, and apart from them the hosts and the profiles, that are remembered.
	MostNodes = 50_000
	// A connection is forgotten after a silence of twice its time in use, within these bounds.
	leastSilence, mostSilence = int64(90 * time.Second), int64(20 * time.Minute)
	sweepInterval             = int64(10 * time.Second)
	mostConns                 = 200_000
)

type clientKey struct {
	host *Host
	name sbi.Identity
}

// Registry holds every node.
type Registry struct {
	// Forgotten counts the nodes that came after MostNodes.
	Forgotten int64

	names     *Names
	profiles  profiles
	all       []*Node
	hosts     map[netip.Addr]*Host
	listeners map[netip.AddrPort]*Node
	clients   map[clientKey]*Node
	named     map[sbi.Identity]*Node
	// byName lists the listeners that have had a name or an instance ID.
	byName map[string][]*Node

	// senders holds, by its name in Via, a relay that was seen only to send. It is nil where several do.
	senders map[string]*Node

	conns   map[*decode.Conn]*Conn
	sweepAt int64
	// version grows with every change that may alter a node's identity.
	version uint64
}

// NewRegistry returns an empty registry. names may be nil.
func NewRegistry(names *Names) *Registry {
	return &Registry{
		names: names, profiles: newProfiles(), version: 1,
		hosts: map[netip.Addr]*Host{}, listeners: map[netip.AddrPort]*Node{}, clients: map[clientKey]*Node{},
		named: map[sbi.Identity]*Node{}, byName: map[string][]*Node{}, senders: map[string]*Node{}, conns: map[*decode.Conn]*Conn{},
	}
}

func (r *Registry) changed() { r.version++ }

// All lists the nodes in the order in which they were first seen.
func (r *Registry) All() []*Node { return r.all }

// Conn returns what is known about a connection that is in use at that time.
func (r *Registry) Conn(conn *decode.Conn, now int64) *Conn {
	if c := r.conns[conn]; c != nil {
		c.lastUse = now
		return c
	}
	if now > r.sweepAt {
		r.sweepAt = now + sweepInterval
		maps.DeleteFunc(r.conns, func(_ *decode.Conn, c *Conn) bool {
			return now-c.lastUse > min(max(2*(c.lastUse-c.firstUse), leastSilence), mostSilence)
		})
	}
	if len(r.conns) >= mostConns {
		clear(r.conns)
	}
	c := &Conn{Conn: conn, Src: r.host(conn.Client.Addr()), Dst: r.listener(conn.Server), firstUse: now, lastUse: now}
	c.Src.talksToItself = c.Src.talksToItself || c.Src == c.Dst.Host
	c.Dst.Claim(FromTLS, sbi.NewIdentity("", conn.ServerName), 0)
	r.conns[conn] = c
	return c
}

func (r *Registry) host(addr netip.Addr) *Host {
	h := r.hosts[addr]
	if h == nil {
		h = &Host{Addr: addr, text: addr.String()}
		if len(r.hosts) < MostNodes {
			r.hosts[addr] = h
		}
	}
	return h
}

// add makes a node, and reports whether there is room to remember it.
func (r *Registry) add(id string, host *Host, port uint16) (*Node, bool) {
	n := &Node{Host: host, Port: port, Bit: 1 << (len(r.all) % 64), Serial: len(r.all), id: id, registry: r}
	if len(r.all) >= MostNodes {
		r.Forgotten++
		return n, false
	}
	r.all = append(r.all, n)
	return n, true
}

func (r *Registry) listener(addr netip.AddrPort) *Node {
	n := r.listeners[addr]
	if n == nil {
		var kept bool
		if n, kept = r.add(addr.String(), r.host(addr.Addr()), addr.Port()); kept {
			r.listeners[addr] = n
			n.Host.listeners = append(n.Host.listeners, n)
			r.changed()
		}
	}
	return n
}

// Client returns the node that started a request on c, by its address and its User-Agent.
func (r *Registry) Client(c *Conn, self sbi.Identity, frame int64) *Node {
	switch {
	case c.Mixed && !sbi.IsRelay(c.Self.Type):
		self = sbi.Identity{}
	case c.Mixed || self.Type == "":
		self = c.Self
	}
	if self.Name == "" && (!c.Mixed || sbi.IsRelay(self.Type)) {
		self.Name = c.Instance
	}
	return r.client(c, FromUserAgent, self, frame)
}

// ViaSender returns the relay that sent on c, by its entry in Via.
func (r *Registry) ViaSender(c *Conn, entry sbi.Identity, frame int64) *Node {
	return r.client(c, FromVia, entry, frame)
}

// RelaySender returns relay as the sender on c, which may use another address than it listens on.
func (r *Registry) RelaySender(c *Conn, relay *Node) *Node {
	if c.Src == relay.Host {
		return relay
	}
	n := r.client(c, sources, sbi.Identity{Name: relay.id}, 0)
	n.actsFor = relay
	return n
}

// client returns the node that goes by a name at c's address. A source other than sources vouches for the name.
func (r *Registry) client(c *Conn, source Source, name sbi.Identity, frame int64) *Node {
	if c.client != nil && c.clientName == name {
		return c.client
	}
	key := clientKey{c.Src, name}
	n := r.clients[key]
	if n == nil {
		id := c.Src.text
		if name != (sbi.Identity{}) {
			id = name.String() + "@" + id
		}
		var kept bool
		if n, kept = r.add(id, c.Src, 0); kept {
			r.clients[key] = n
		}
		if source == FromVia && name.Name != "" && kept {
			r.noteSender(name.Name, n)
		}
		if source != sources {
			n.claims[source] = Claim{Identity: name, Frame: frame}
		}
	}
	c.client, c.clientName = n, name
	return n
}

func (r *Registry) noteSender(name string, n *Node) {
	if _, taken := r.senders[name]; taken {
		n = nil
	}
	r.senders[name] = n
	r.changed()
}

// Named returns the node that a header names.
func (r *Registry) Named(source Source, name sbi.Identity, frame int64) *Node {
	n := r.named[name]
	if n == nil {
		var kept bool
		if n, kept = r.add(name.String(), nil, 0); kept {
			r.named[name] = n
		}
		n.claims[source] = Claim{Identity: name, Frame: frame}
	}
	return n
}

// ListenerAt returns the node that was reached at an authority such as "192.0.2.1:7777", or nil.
func (r *Registry) ListenerAt(authority string) *Node {
	addr, _ := netip.ParseAddrPort(authority) // the zero value is no listener's
	return r.listeners[addr]
}

// index makes a listener findable by a name that it has now.
func (r *Registry) index(name string, n *Node) {
	if name != "" && len(r.byName) < 2*MostNodes && !slices.Contains(r.byName[name], n) {
		r.byName[name] = append(r.byName[name], n)
		r.changed()
	}
}

// listenersNamed returns the first listener that has that name or instance ID, and whether one on another host has it too.
func (r *Registry) listenersNamed(name string) (first *Node, several bool) {
	for _, n := range r.byName[name] {
		switch own := n.own(); {
		case own.name != name && own.instance != name && n.ViaName() != name:
		case first == nil:
			first = n
		case first.Host != n.Host:
			several = true
		}
	}
	return first, several
}

// IsShared reports whether relays at several addresses go by that name.
func (r *Registry) IsShared(name string) bool {
	_, several := r.listenersNamed(name)
	return several
}
