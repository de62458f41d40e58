// Package mend fills in header fields that came from HPACK entries the capture
// lacks, from the same message on the neighbouring leg.
//
// A field that a relay passes on is on both sides of it. So where one side shows
// it and the other has only one unknown field that can be it, that is it. Each
// conclusion is kept for its entry, and given up for good at the first message
// that speaks against it.
package mend

import (
	"slices"

	"sbiscope/analyze/internal/leg"
	"sbiscope/analyze/internal/nodes"
	"sbiscope/decode"
)

// mostEntries bounds the unknown entries that are remembered. They fall out of use as their tables turn over.
const mostEntries = 1 << 16

const unknown = decode.NameUnknown | decode.ValueUnknown

type pair struct{ name, value string }

type entryKey struct {
	conn     uint64
	entry    uint32
	response bool
}

// entry is what is believed of one unknown table entry.
type entry struct {
	pair
	hasValue, refuted bool
	// options lists what it can be, once a whole neighbour has narrowed that.
	options  []pair
	narrowed bool
}

type relayKey struct {
	relay    *nodes.Node
	response bool
}

// Mender mends legs. Its zero value is ready for use.
type Mender struct {
	entries map[entryKey]*entry
	habits  map[relayKey]*habits
}

// view is one side of a relay: a message with the connection that numbers its entries.
type view struct {
	*leg.Side
	conn     uint64
	response bool
}

func (m *Mender) entryOf(v view, f *decode.Field) *entry {
	key := entryKey{v.conn, f.Entry, v.response}
	e := m.entries[key]
	if e == nil {
		if m.entries == nil || len(m.entries) >= mostEntries {
			m.entries = map[entryKey]*entry{}
		}
		if e = (&entry{}); f.Entry != 0 {
			m.entries[key] = e
		}
	}
	return e
}

// Observe compares the two sides of each relay in a tree.
func (m *Mender) Observe(root *leg.Leg) {
	for c := root; c != nil; c = c.Next(root) {
		p := c.Parent
		if m.readStatus(c); !c.Direct() {
			continue
		}
		m.compare(relayKey{p.Dst(), false}, view{&p.Request, p.Conn.ID, false}, view{&c.Request, c.Conn.ID, false})
		sameAnswer := (p.Status == c.Status || p.Status == 0 || c.Status == 0) && p.Response.Sum == c.Response.Sum
		if sameAnswer && c == p.LastChild {
			m.compare(relayKey{p.Dst(), true}, view{&c.Response, c.Conn.ID, true}, view{&p.Response, p.Conn.ID, true})
		}
	}
}

// compare learns from a message as it came into a relay and as it went out.
func (m *Mender) compare(relay relayKey, in, out view) {
	if in.Message == nil || out.Message == nil {
		return
	}
	h := m.habits[relay]
	if h == nil {
		if m.habits == nil {
			m.habits = map[relayKey]*habits{}
		}
		h = &habits{}
		m.habits[relay] = h
	}
	if h.watched >= enoughWatching && in.Whole && out.Whole {
		return
	}
	h.watch(in.Side, out.Side)
	if !in.Complete {
		m.solve(h, in, out, false)
	}
	if !out.Complete {
		m.solve(h, out, in, true)
	}
}

// Apply fills the unknown fields of a tree's messages with what is believed, and reads the changed messages again.
func (m *Mender) Apply(root *leg.Leg, reader *leg.Reader) {
	for l := root; l != nil && len(m.entries) > 0; l = l.Next(root) {
		if m.fill(view{&l.Request, l.Conn.ID, false}) {
			reader.ReadRequest(l, l.Request.Message)
		}
		if m.fill(view{&l.Response, l.Conn.ID, true}) {
			reader.ReadResponse(l, l.Response.Message)
		}
	}
}

func (m *Mender) fill(v view) (changed bool) {
	if v.Message == nil || v.Complete {
		return false
	}
	for i := range v.Headers {
		f := &v.Headers[i]
		e := m.entries[entryKey{v.conn, f.Entry, v.response}]
		if f.Marks&unknown == 0 || e == nil || e.refuted || e.name == "" || (f.Name != "" && f.Name != e.name) || (f.Name == "" && v.holds(e.name)) {
			continue
		}
		before := f.Marks
		if f.Name, f.Marks = e.name, f.Marks&^decode.NameUnknown; e.hasValue && f.Marks&decode.ValueUnknown != 0 {
			f.Value, f.Marks = e.value, f.Marks&^decode.ValueUnknown|decode.ValueInferred
		}
		if f.Marks != before {
			f.Marks, changed = f.Marks|decode.Inferred, true
		}
	}
	return changed
}

func (v view) holds(name string) bool { return indexOf(v.Headers, name) >= 0 }

func indexOf(fields []decode.Field, name string) int {
	return slices.IndexFunc(fields, func(f decode.Field) bool { return f.Name == name })
}
