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
	"sbiscope/analyze/internal/network"
	"sbiscope/analyze/internal/tree"
	"sbiscope/decode"
)

// maxEntries bounds the unknown entries that are remembered. They fall out of use as their tables turn over.
const maxEntries = 1 << 16

// maxRelays bounds the relays whose habits are remembered. The busy ones are soon watched again.
const maxRelays = 1 << 14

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
	relay    network.Endpoint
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
		if m.entries == nil || len(m.entries) >= maxEntries {
			m.entries = map[entryKey]*entry{}
		}
		e = &entry{}
		if f.Entry != 0 {
			m.entries[key] = e
		}
	}
	return e
}

// Observe compares the two sides of each relay in a tree.
func (m *Mender) Observe(root *tree.Span) {
	for c := root; c != nil; c = c.Next() {
		p := c.Parent
		m.readStatus(c)
		if !c.Direct {
			continue
		}
		m.compare(relayKey{p.To.At, false}, view{&p.Request, p.Conn.ID, false}, view{&c.Request, c.Conn.ID, false})
		sameAnswer := (p.Status == c.Status || p.Status == 0 || c.Status == 0) && p.Response.Sum == c.Response.Sum
		if sameAnswer && c == p.LastChild {
			m.compare(relayKey{p.To.At, true}, view{&c.Response, c.Conn.ID, true}, view{&p.Response, p.Conn.ID, true})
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
		if m.habits == nil || len(m.habits) >= maxRelays {
			m.habits = map[relayKey]*habits{}
		}
		h = &habits{}
		m.habits[relay] = h
	}
	if h.watched >= enoughWatching && in.AllRead && out.AllRead {
		return
	}
	h.watch(in.Side, out.Side)
	if !in.AllKnown {
		m.solve(h, in, out, false)
	}
	if !out.AllKnown {
		m.solve(h, out, in, true)
	}
}

// Apply gives each span of a tree a leg whose unknown fields are filled with what is believed, and reports whether
// any changed.
func (m *Mender) Apply(first *tree.Span, reader *leg.Reader) (changed bool) {
	for s := first; s != nil; s = s.Next() {
		request := m.fill(view{&s.Request, s.Conn.ID, false}, s.Leg)
		response := m.fill(view{&s.Response, s.Conn.ID, true}, s.Leg)
		if request != s.Request.Message || response != s.Response.Message {
			s.Leg, changed = reader.With(s.Leg, request, response), true
		}
	}
	return changed
}

// fill returns the message, or a copy with what is believed of its unknown fields. It takes back each inferred value
// that the message itself speaks against.
func (m *Mender) fill(v view, l *leg.Leg) *decode.Message {
	if v.AllRead || v.Message == nil {
		return v.Message
	}
	filled := v.Message
	for i, f := range v.Headers {
		mended := f
		var e *entry
		if f.Marks&unknown != 0 {
			e = m.entries[entryKey{v.conn, f.Entry, v.response}]
			mended = e.complete(f, filled.Headers)
		}
		if mended.Marks&decode.ValueInferred != 0 && contradicts(mended, v, l) {
			mended.Value, mended.Marks = "", mended.Marks&^decode.ValueInferred|decode.ValueUnknown
			if e != nil {
				e.refuted, mended = true, f
			}
		}
		if mended == f {
			continue
		}
		if filled == v.Message {
			copied := *v.Message
			copied.Headers, filled = slices.Clone(v.Headers), &copied
		}
		filled.Headers[i] = mended
	}
	return filled
}

// complete returns a field of these headers with what is believed of its entry, which may be nil.
func (e *entry) complete(f decode.Field, headers []decode.Field) decode.Field {
	if e == nil || e.refuted || e.name == "" || (f.Name != "" && f.Name != e.name) ||
		(f.Name == "" && indexOf(headers, e.name) >= 0) {
		return f
	}
	before := f.Marks
	f.Name, f.Marks = e.name, f.Marks&^decode.NameUnknown
	if e.hasValue && f.Marks&decode.ValueUnknown != 0 {
		f.Value, f.Marks = e.value, f.Marks&^decode.ValueUnknown|decode.ValueInferred
	}
	if f.Marks != before {
		f.Marks |= decode.Inferred
	}
	return f
}

func (v view) holds(name string) bool { return indexOf(v.Headers, name) >= 0 }

func indexOf(fields []decode.Field, name string) int {
	return slices.IndexFunc(fields, func(f decode.Field) bool { return f.Name == name })
}
