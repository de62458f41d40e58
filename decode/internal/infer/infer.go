// Package infer concludes the names of header fields whose HPACK entries the capture does not show.
//
// Encoders name a field by an older entry, so an unknown name is inherited for ever
// while its values are plain to read. The form of a value, or its place, often tells the name.
package infer

import (
	"slices"
	"strings"

	"sbiscope/decode/internal/hpack"
)

const (
	// maxSampled bounds the names that Learn looks at, and samples the values of each.
	maxSampled, samples = 1024, 16
	// maxFields bounds the fields of one block that are looked at, since each is compared with all others.
	maxFields = 128
)

// Names infers names, and learns from the capture which forms it can't trust. The zero value is ready.
type Names struct {
	sampled map[string]int
	// shared holds the names whose form of value was also read under another name.
	shared map[string]bool
}

// Learn looks at the names that were read. A few blocks of each connection are enough.
func (n *Names) Learn(fields []hpack.Field, isRequest bool) {
	if n.sampled == nil {
		n.sampled, n.shared = make(map[string]int), make(map[string]bool)
	}
	m := message{fields[:min(len(fields), maxFields)], isRequest}
	for i := range m.fields {
		f := &m.fields[i]
		// An encoder takes a name from the static table if it can, so such a name is never unknown.
		if f.Origin != nil || f.GuessedName || hpack.IsStatic(f.Name) {
			continue
		}
		count, known := n.sampled[f.Name]
		if count >= samples || !known && len(n.sampled) >= maxSampled {
			continue
		}
		n.sampled[f.Name]++
		if name := m.nameByValue(f.Value); name != "" && name != f.Name {
			n.shared[name] = true
		}
	}
}

// Fill sets the Name of each field that has an Origin, where it can be concluded.
// whole tells that fields is all of its block.
func (n *Names) Fill(fields []hpack.Field, isRequest, whole bool) {
	unknown := false
	for i := range fields {
		unknown = unknown || fields[i].Origin != nil
	}
	if !unknown {
		return
	}
	m := message{fields[:min(len(fields), maxFields)], isRequest}
	for i := m.namePseudo(whole); i < len(m.fields); i++ {
		f := &m.fields[i]
		if f.Origin == nil || f.NoValue {
			continue
		}
		// Once an entry has shown many values, a sample of them keeps it in check.
		if f.Origin.Values++; f.Origin.Disputed || f.Origin.Values > 4*samples && f.Origin.Values%samples != 0 {
			continue
		}
		name := m.nameByValue(f.Value)
		if n.shared[name] || name != f.Origin.Name && m.tooWeak(name, f.Value) {
			name = ""
		}
		conclude(f.Origin, name)
	}
	m.apply()
}

type message struct {
	fields    []hpack.Field
	isRequest bool
}

// conclude notes what one value says of an entry's name. An entry whose values disagree stays unnamed.
func conclude(o *hpack.Origin, name string) {
	if o.Name != "" && o.Name != name {
		o.Disputed = true
	}
	if o.Name = name; o.Disputed {
		o.Name = ""
	}
}

// apply gives each field the name of its entry, unless another field shows that name to be taken.
func (m message) apply() {
	fields := m.fields
	for i := range fields {
		o := fields[i].Origin
		if o == nil || o.Name == "" || o.Name == "via" {
			continue
		}
		for j := range fields {
			if other := &fields[j]; j != i && (other.Name == o.Name || other.Origin != nil && other.Origin.Name == o.Name) {
				o.Disputed = true
			}
		}
	}
	for i := range fields {
		if o := fields[i].Origin; o != nil && !o.Disputed {
			fields[i].Name = o.Name
		}
	}
}

var requestPseudo = [...]string{":method", ":scheme", ":path", ":authority"}

// namePseudo names the pseudo-headers, which come first (RFC 9113 8.3). It returns how many there are.
func (m message) namePseudo(whole bool) int {
	if !m.isRequest {
		if f := &m.fields[0]; f.Origin != nil && (f.NoValue || isStatus(f.Value)) {
			conclude(f.Origin, ":status")
		}
		return 1
	}
	if len(m.fields) < len(requestPseudo) || !whole && len(m.fields) == len(requestPseudo) || m.value("host") != "" {
		return 0
	}
	head := m.fields[:len(requestPseudo)]
	all := requestPseudo
	missing, unnamed := all[:], make([]*hpack.Origin, 0, len(all))
	for i := range head {
		f := &head[i]
		name := f.Name
		if f.Origin != nil {
			if !f.NoValue {
				conclude(f.Origin, pseudoByValue(f.Value))
			}
			name = f.Origin.Name
		}
		if at := slices.Index(missing, name); at >= 0 {
			missing = slices.Delete(missing, at, at+1)
		} else if name == "" && f.Origin != nil {
			unnamed = append(unnamed, f.Origin)
		} else {
			return i
		}
	}
	if len(unnamed) == 1 {
		conclude(unnamed[0], missing[0])
	}
	return len(head)
}

func pseudoByValue(value string) string {
	switch value {
	case "GET", "POST", "PUT", "PATCH", "DELETE", "OPTIONS", "HEAD":
		return ":method"
	case "http", "https":
		return ":scheme"
	}
	if strings.HasPrefix(value, "/") {
		return ":path"
	}
	return ""
}

// value returns the value of the first field that was read to have a name.
func (m message) value(name string) string {
	for i := range m.fields {
		if m.fields[i].Name == name {
			return m.fields[i].Value
		}
	}
	return ""
}
