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

// Names infers names. The zero value is ready.
type Names struct{}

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
	m := message{fields, isRequest}
	pseudo := m.namePseudo(whole)
	for i := pseudo; i < len(fields); i++ {
		if f := &fields[i]; f.Origin != nil && !f.NoValue {
			conclude(f.Origin, m.nameByValue(f.Value))
		}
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
	const most = 128 // it compares all pairs
	fields := m.fields[:min(len(m.fields), most)]
	for i := range fields {
		o := fields[i].Origin
		if o == nil || o.Name == "" || o.Name == "via" {
			continue
		}
		for j := range fields {
			switch other := &fields[j]; {
			case other.Origin == nil && other.Name == o.Name:
				o.Disputed = true
			case other.Origin != nil && j != i && other.Origin.Name == o.Name:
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
	missing := slices.Clone(requestPseudo[:])
	var unnamed []*hpack.Origin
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
