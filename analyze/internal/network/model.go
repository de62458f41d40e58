package network

import (
	"slices"

	"github.com/zeebo/xxh3"

	"sbiscope/analyze/internal/names"
	"sbiscope/internal/sbi"
)

// Model takes observations and gives out snapshots. It has one writer.
type Model struct {
	// Evicted counts the nodes that were forgotten to stay within MaxNodes.
	Evicted int64

	listeners table[*listenerRecord]
	hosts     table[*hostRecord]
	conns     table[*connRecord]
	mentions  table[*mentionRecord]
	profiles  table[*profileRecord]

	serial    int
	sweepAt   int64
	draft     Snapshot
	published *Snapshot
}

// NewModel returns a model that knows only the user's file, which may be nil.
func NewModel(file *names.List) *Model { return &Model{draft: newSnapshot(file)} }

// host is what is known of an address.
type host struct {
	ports []uint16
	// talksToItself marks a host with both ends of a connection.
	talksToItself bool
	// owner is the listener that sends from here, and signature the name under which it does.
	owner     tally[Endpoint]
	signature tally[sbi.Identity]
	// relays tells that relayed requests leave here.
	relays, asksForTokens bool
}

type hostRecord struct {
	host
	record
	// behind is a relay that the one at this address is known to follow, and so is no pod of.
	behind Endpoint
}

func (r *hostRecord) clone() *host {
	c := r.host
	c.ports = slices.Clone(c.ports)
	return &c
}

// connection is what is known of a connection. It has one sender, so the clear cases tell who is behind an address
// that several nodes share.
type connection struct {
	owner tally[Endpoint]
	// proven tells that no unseen relay can be the owner in its place.
	proven bool
	// self and instance are who the sender says it is in requests of its own.
	self     sbi.Identity
	instance string
	// mixed marks a connection with requests of several NF types, which only a relay sends.
	mixed bool
	// inbound is the listener into whose pod a sidecar passes requests on it. outbound marks one that leaves a sidecar.
	inbound  tally[Endpoint]
	outbound bool
}

type connRecord struct {
	connection
	record
	opened int64
	// own is the name in the requests that a relay made for itself on it.
	own sbi.Identity
	// unpublished tells that it changed on its first stream, which for many connections is the only one.
	unpublished bool
}

type mention struct {
	Mention
	serial int
	time   int64 // of its first mention
	loads  []Load
}

type mentionRecord struct {
	mention
	record
}

func (r *mentionRecord) clone() *mention {
	return &mention{r.Mention, r.serial, r.time, slices.Clone(r.loads)}
}

// Add takes what one leg shows.
func (m *Model) Add(s *Sighting) {
	conn := m.conns.records[key(s.Conn.ID)]
	if conn == nil {
		conn = &connRecord{opened: s.Time}
		m.conns.put(key(s.Conn.ID), conn)
	}
	conn.lastSeen = s.Time
	m.addReceiver(s, conn.opened)

	from := ClientOf(s.Conn)
	sender := m.host(from, s.Time)
	before := conn.connection
	conn.addSelf(s)
	changed := set(&sender.relays, s.Relayed || conn.mixed)
	changed = set(&sender.asksForTokens, s.AsksForToken) || changed
	changed = set(&sender.talksToItself, from == ServerOf(s.Conn).Host()) || changed
	if changed {
		m.hosts.touch(sender)
	}
	conn.unpublished = conn.unpublished || before.self != conn.self || before.instance != conn.instance ||
		before.mixed != conn.mixed
	if s.Inbound || s.Outbound {
		m.addHandOff(s, conn)
	}
	if s.OwnRequest && sbi.IsRelay(s.Self.Type) {
		conn.own = s.Self
	}
	if s.Forwarding.By.Port != 0 {
		m.addForwarding(s, conn, sender)
	}
	m.nameOwner(conn, s.Frame)
	if conn.unpublished && s.Stream > 1 {
		conn.unpublished = false
		m.conns.touch(conn)
	}
}

// set raises a flag where it is to be, and reports whether that changed it.
func set(flag *bool, raise bool) bool {
	changed := raise && !*flag
	*flag = *flag || raise
	return changed
}

// host returns the record of an address that is in use. After a silence, another pod may have it.
func (m *Model) host(at Endpoint, now int64) *hostRecord {
	r := m.hosts.records[at.key()]
	switch {
	case r == nil:
		r = new(hostRecord)
		m.hosts.put(at.key(), r)
	case now-r.lastSeen >= silence && (r.owner.support > 0 || r.relays || r.behind.Port != 0):
		r.host, r.behind = host{ports: r.ports, talksToItself: r.talksToItself}, Endpoint{}
		m.hosts.touch(r)
	}
	r.lastSeen = max(r.lastSeen, now)
	return r
}

// listener returns the record of an endpoint that was reached.
func (m *Model) listener(at Endpoint, now int64) *listenerRecord {
	r := m.listeners.records[at.key()]
	if r == nil {
		m.serial++
		r = &listenerRecord{listener: listener{at: at, serial: m.serial}}
		m.listeners.put(at.key(), r)
		m.listeners.touch(r)
	}
	if r.lastSeen == 0 || now/silence != r.lastSeen/silence { // now and then, so that its host is not forgotten
		m.listenOn(at, now)
	}
	return r
}

// addHandOff marks a sidecar's connection. Where it leads to another address than the leg before, that is a pod's.
func (m *Model) addHandOff(s *Sighting, conn *connRecord) {
	if s.Inbound {
		conn.unpublished = conn.inbound.add(s.To) || conn.unpublished
	}
	conn.unpublished = set(&conn.outbound, s.Outbound) || conn.unpublished
	pod := ServerOf(s.Conn)
	if s.Service.Port == 0 || pod.Host() == s.Service.Host() || pod.IsLocalhost() ||
		s.Service.Host() == ClientOf(s.Conn) {
		return
	}
	r := m.listener(pod, s.Time)
	r.lastSeen = max(r.lastSeen, s.Time)
	if r.service.add(s.Service) {
		m.listeners.touch(r)
	}
}

func (m *Model) addReceiver(s *Sighting, opened int64) {
	r := m.listener(s.To, s.Time)
	since, holdBack := r.succession(s, opened)
	r.lastSeen = max(r.lastSeen, s.Time)
	if since != 0 {
		before := r.clone()
		before.before = nil
		m.serial++
		r.listener = listener{at: s.To, serial: m.serial, since: since, before: before}
		r.confirmed, r.challenges = s.Time, 0
		m.listeners.touch(r)
	}
	if holdBack || s.Time < r.since {
		return
	}
	changed := r.sign(s.Signature, !s.SignedServer)
	changed = r.addClaims(s.Claims) || changed
	if s.Role == Producer {
		changed = r.served.add() || changed
	}
	if s.Unfollowed {
		changed = r.unfollowed.add() || changed
	}
	if s.Authority != "" {
		changed = r.authority.add(s.Authority) || changed
	}
	if s.Prefix != "" && r.prefix == "" {
		r.prefix, changed = s.Prefix, true
	}
	if changed {
		m.listeners.touch(r)
	}
}

func (m *Model) listenOn(at Endpoint, now int64) {
	h := m.host(at.Host(), now)
	if !slices.Contains(h.ports, at.Port) {
		h.ports = appendBounded(h.ports, at.Port)
		m.hosts.touch(h)
	}
}

func (l *listener) addClaims(all []Claim) (changed bool) {
	for _, c := range all {
		changed = l.claims.add(c) || changed
	}
	return changed
}

func (c *connection) addSelf(s *Sighting) {
	if s.Instance != "" && (sbi.IsRelay(s.Self.Type) || (c.owner.support == 0 && !c.mixed)) {
		c.instance = s.Instance
	}
	if s.Self.Type == "" {
		return
	}
	c.mixed = c.mixed || (c.self.Type != "" && c.self.Type != s.Self.Type)
	if c.self.Type == "" || (sbi.IsRelay(s.Self.Type) && !sbi.IsRelay(c.self.Type)) {
		c.self = s.Self
	}
}

func (m *Model) addForwarding(s *Sighting, conn *connRecord, sender *hostRecord) {
	f := &s.Forwarding
	r := m.listeners.records[f.By.key()]
	if r == nil || s.Time < r.since || r.challenges > 0 {
		return
	}
	if f.OneBetween {
		sender.behind = f.By
	}
	f.Direct = f.Direct && sender.behind != f.By
	changed := r.forwarded.add()
	changed = r.addClaims(f.Claims) || changed
	changed = r.sign(f.Signature, true) || changed
	changed = set(&r.plainProxy, f.PlainProxy) || changed
	if f.Direct {
		changed = r.addHabits(f) || changed
		changed = addOnce(&r.next, s.To) || changed
		conn.unpublished = conn.owner.add(f.By) || conn.unpublished
		conn.unpublished = set(&conn.proven, f.Proven) || conn.unpublished
	}
	switch from := ClientOf(s.Conn); {
	case !f.Direct:
		m.disown(f.By, conn, sender)
	case from == f.By.Host() || from.IsLocalhost():
		changed = set(&r.atHome, true) || changed
	case f.Proven:
		changed = addOnce(&r.pods, from) || changed
		owned := sender.owner.add(f.By)
		if named := f.Signature.Name != "" && sender.signature.add(f.Signature); owned || named {
			m.hosts.touch(sender)
		}
	}
	if changed {
		m.listeners.touch(r)
	}
}

// disown weighs a leg that came from beyond a relay against taking its sender for a pod of that relay.
func (m *Model) disown(relay Endpoint, conn *connRecord, sender *hostRecord) {
	if sender.behind == relay { // that is proof, so it need not outvote anything
		conn.unpublished = conn.owner.withdraw(relay) || conn.unpublished
		if sender.owner.withdraw(relay) {
			m.hosts.touch(sender)
		}
	}
	if conn.owner.value == relay {
		conn.unpublished = conn.owner.add(Endpoint{}) || conn.unpublished
	}
	if sender.owner.value == relay && sender.owner.add(Endpoint{}) {
		m.hosts.touch(sender)
	}
}

func (l *listener) addHabits(f *Forwarding) bool {
	kept, rewritten, addsVia := l.kept|f.Kept, l.rewritten|f.Rewritten, l.guards.AddsVia|f.AddsVia
	changed := kept != l.kept || rewritten != l.rewritten || addsVia != l.guards.AddsVia
	l.kept, l.rewritten, l.guards.AddsVia = kept, rewritten, addsVia
	return set(&l.usesTokens, f.AddsToken) || changed
}

// nameOwner gives a relay the name under which it sends its own requests on a connection.
func (m *Model) nameOwner(conn *connRecord, frame int64) {
	if conn.own.Type == "" || conn.owner.support == 0 {
		return
	}
	self := conn.own
	if self.Name == "" {
		self.Name = conn.instance
	}
	r := m.listeners.records[conn.owner.get().key()]
	if r != nil && conn.opened >= r.since && r.claims.add(Claim{FromUserAgent, self, frame}) {
		m.listeners.touch(r)
	}
}

// Mention records that a route had a node. Listeners need none, since every leg shows one.
func (m *Model) Mention(n *Node, now int64) {
	if n.facts == nil {
		m.mention(n, now)
	}
}

func (m *Model) mention(n *Node, now int64) *mentionRecord {
	k := key(xxh3.HashString(n.ID))
	r := m.mentions.records[k]
	if r == nil {
		m.serial++
		r = &mentionRecord{mention: mention{Mention: n.mention, serial: m.serial, time: now}}
		m.mentions.put(k, r)
		m.mentions.touch(r)
	}
	r.lastSeen = max(r.lastSeen, now)
	return r
}
