package network

import (
	"slices"
	"time"

	"github.com/tidwall/btree"

	"sbiscope/analyze/internal/names"
)

// Snapshot is what the model knew at one moment. It never changes, and any goroutine may read it.
type Snapshot struct {
	file      *names.List
	listeners *btree.Map[key, *listener]
	hosts     *btree.Map[key, *host]
	conns     *btree.Map[key, connection]
	mentions  *btree.Map[key, *mention]
	// profiles holds each profile under its instance ID, its names and its endpoints.
	profiles *btree.Map[string, *profile]
	// named lists the listeners that may go by a name.
	named *btree.Map[string, []key]
}

func newSnapshot(file *names.List) Snapshot {
	return Snapshot{
		file: file, listeners: new(btree.Map[key, *listener]), hosts: new(btree.Map[key, *host]),
		conns: new(btree.Map[key, connection]), mentions: new(btree.Map[key, *mention]),
		profiles: new(btree.Map[string, *profile]), named: new(btree.Map[string, []key]),
	}
}

// frozen returns a copy that shares all that later writes leave alone.
func (s *Snapshot) frozen() *Snapshot {
	return &Snapshot{
		s.file,
		s.listeners.Copy(),
		s.hosts.Copy(),
		s.conns.Copy(),
		s.mentions.Copy(),
		s.profiles.Copy(),
		s.named.Copy(),
	}
}

// putListener replaces a listener, or with nil removes it.
func (s *Snapshot) putListener(k key, l *listener) {
	old, _ := s.listeners.Get(k)
	if l == nil {
		s.listeners.Delete(k)
	} else {
		s.listeners.Set(k, l)
	}
	had, has := old.names(), l.names()
	for _, name := range had {
		if slices.Contains(has, name) {
			continue
		}
		keys, _ := s.named.Get(name)
		keys = slices.DeleteFunc(slices.Clone(keys), func(other key) bool { return other == k })
		if len(keys) == 0 {
			s.named.Delete(name)
		} else {
			s.named.Set(name, keys)
		}
	}
	for _, name := range has {
		if !slices.Contains(had, name) {
			keys, _ := s.named.Get(name)
			s.named.Set(name, appendBounded(slices.Clone(keys), k))
		}
	}
}

const (
	// MaxNodes bounds the listeners, and apart from them the addresses, the other nodes and the profiles.
	MaxNodes = 50_000
	maxConns = 200_000
	// A node is forgotten after a day without traffic, which even a standby's heartbeats prevent. What a connection
	// told is soon told again.
	nodeLife, connLife = int64(24 * time.Hour), int64(5 * time.Minute)
	sweepInterval      = int64(time.Minute)
)

// Publish returns a snapshot of all that was observed up to now. It is the same one until something changes.
func (m *Model) Publish(now int64) *Snapshot {
	d := &m.draft
	changed := m.listeners.publish(func(r *listenerRecord) { d.putListener(r.key, r.clone()) })
	changed = m.hosts.publish(func(r *hostRecord) { d.hosts.Set(r.key, r.clone()) }) || changed
	changed = m.conns.publish(func(r *connRecord) { d.conns.Set(r.key, r.connection) }) || changed
	changed = m.mentions.publish(func(r *mentionRecord) { d.mentions.Set(r.key, r.clone()) }) || changed
	changed = m.profiles.publish(func(r *profileRecord) { d.putProfile(r.profile) }) || changed
	nodes := max(len(m.listeners.records), len(m.hosts.records), len(m.mentions.records), len(m.profiles.records))
	if now >= m.sweepAt || nodes > MaxNodes || len(m.conns.records) > maxConns {
		m.sweepAt = now + sweepInterval
		changed = m.forget(now) || changed
	}
	if changed || m.published == nil {
		m.published = d.frozen()
	}
	return m.published
}

// forget drops what has been idle too long, and reports whether a snapshot held any of it.
func (m *Model) forget(now int64) bool {
	d := &m.draft
	size := func() int {
		return d.listeners.Len() + d.hosts.Len() + d.conns.Len() + d.mentions.Len() + d.profiles.Len()
	}
	before := size()
	m.Evicted += m.listeners.forget(now-nodeLife, MaxNodes, func(r *listenerRecord) { d.putListener(r.key, nil) })
	m.Evicted += m.mentions.forget(now-nodeLife, MaxNodes, func(r *mentionRecord) { d.mentions.Delete(r.key) })
	m.hosts.forget(now-nodeLife, MaxNodes, func(r *hostRecord) { d.hosts.Delete(r.key) })
	m.profiles.forget(now-nodeLife, MaxNodes, func(r *profileRecord) { d.dropProfile(r.profile) })
	m.conns.forget(now-connLife, maxConns, func(r *connRecord) { d.conns.Delete(r.key) })
	return size() != before
}
