package diagram

import (
	"cmp"
	"fmt"
	"strings"

	"sbiscope/analyze"
	"sbiscope/internal/words"
)

// ClipMiddle shortens a host's name and keeps its end, where the instances of one function differ.
func ClipMiddle(name string, width int) string {
	letters := []rune(name)
	if len(letters) <= width {
		return name
	}
	return string(letters[:width/2]) + "…" + string(letters[len(letters)-(width-1)/2:])
}

// SameNode reports whether a and b are known to be one node.
func SameNode(a, b *analyze.Node) bool { return a != nil && b != nil && a.ID != "" && a.ID == b.ID }

// typeOf gives the node's type, or a word for a node without one.
func typeOf(n *analyze.Node) string { return words.Clip(cmp.Or(n.Type, "node"), 12) }

// subtitle gives what to write under a node's short name, if anything.
func subtitle(n *analyze.Node, name string) string {
	switch {
	case n.Inferred:
		return "inferred"
	case !strings.Contains(name, n.Address):
		return clipStart(n.Address, 18)
	case n.Name == "" && n.Type == "" && n.Port != 0 && name == n.Address:
		return fmt.Sprint("port ", n.Port)
	default:
		return ""
	}
}

// Describe gives all that identifies a node, for a tooltip.
func Describe(n *analyze.Node) string {
	text := n.String()
	if n.Name != "" && n.Address != "" {
		text += " at " + n.Address
	}
	if n.Inferred {
		text += " (inferred from headers)"
	}
	return text
}

// clipStart keeps the end of an address, where the hosts of one network differ.
func clipStart(address string, width int) string {
	if len(address) > width {
		return "…" + address[len(address)-width+1:]
	}
	return address
}
