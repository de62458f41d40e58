package label

import (
	"net/netip"
	"slices"
	"strings"

	"sbiscope/internal/sbi"
)

// maxLabels is more than any real host has. A longer name stays whole, which bounds the work on it.
const maxLabels = 16

// name is a name cut into its parts, each of which is kept or dropped.
type name struct {
	text  string
	parts []string
	kept  []bool
	uuid  bool
	mnc   int // the index of the label "mnc001" that "mcc001" follows, or 0
}

func parse(text string) *name {
	n := &name{text: text, parts: strings.Split(text, "."), uuid: sbi.IsUUID(text)}
	_, notAddress := netip.ParseAddr(text)
	_, notEndpoint := netip.ParseAddrPort(text)
	switch {
	case n.uuid:
		n.parts = strings.Split(text, "-")
	case notAddress == nil, notEndpoint == nil, len(n.parts) > maxLabels, slices.Contains(n.parts, ""):
		n.parts = []string{text}
	}
	last := len(n.parts) - 1
	if last >= 2 && strings.HasPrefix(n.parts[last-1], "mnc") && strings.HasPrefix(n.parts[last], "mcc") {
		n.mnc = last - 1
	}
	n.kept = make([]bool, len(n.parts))
	n.kept[0] = true
	return n
}

func (n *name) short() string {
	if n.uuid {
		return n.shortUUID()
	}
	var kept []string
	for i, part := range n.parts {
		if n.kept[i] {
			kept = append(kept, part)
		}
	}
	return strings.Join(kept, ".")
}

// shortUUID marks what it leaves out, since a part of a UUID is no name.
func (n *name) shortUUID() string {
	text := n.parts[0]
	for i := 1; i < len(n.parts); i++ {
		switch {
		case n.kept[i] && n.kept[i-1]:
			text += "-" + n.parts[i]
		case n.kept[i]:
			text += n.parts[i]
		case n.kept[i-1]:
			text += "…"
		}
	}
	return text
}

// separate gives parts back to the names whose short forms are equal, until none are. It ends, since each round
// gives one back and whole names differ.
func separate(all []*name) {
	for again := true; again; {
		again = false
		alike := make(map[string][]*name, len(all))
		for _, n := range all {
			alike[n.short()] = append(alike[n.short()], n)
		}
		for _, group := range alike {
			if len(group) > 1 {
				restore(group)
				again = true
			}
		}
	}
}

// restore keeps the first dropped part in which the names differ, or else all of them.
func restore(group []*name) {
	for i := 1; i < maxLabels; i++ {
		differs := slices.ContainsFunc(group, func(n *name) bool { return n.part(i) != group[0].part(i) })
		dropped := slices.ContainsFunc(group, func(n *name) bool { return i < len(n.kept) && !n.kept[i] })
		if differs && dropped {
			keep(group, i)
			return
		}
	}
	for i := range maxLabels {
		keep(group, i)
	}
}

func keep(group []*name, i int) {
	for _, n := range group {
		if i < len(n.kept) {
			n.kept[i] = true
		}
	}
}

func (n *name) part(i int) string {
	if i < len(n.parts) {
		return n.parts[i]
	}
	return ""
}
