package diagram

import (
	"cmp"
	"fmt"
	"strings"

	"sbiscope/analyze"
	"sbiscope/internal/sbi"
	"sbiscope/internal/words"
)

// ShortName gives a node's name in at most width characters. The address stands
// in for a missing name, and for an instance ID, which says less to people.
func ShortName(n *analyze.Node, width int) string {
	name := strings.TrimSuffix(n.Name, ".3gppnetwork.org")
	host, _, _ := strings.Cut(name, ".")
	switch plmn := strings.Index(name, ".mnc"); {
	case name == "":
		return clipStart(cmp.Or(n.Address, "unseen"), width)
	case sbi.IsUUID(name) && n.Address != "":
		return clipStart(n.Address, width)
	case len(name) <= width:
		return name
	case sbi.IsUUID(name):
		return name[:8] + "…"
	case plmn > 0 && len(host)+len(name)-plmn <= width:
		// Roaming partners use the same host names and differ in their PLMN.
		return host + "…" + name[plmn+1:]
	case plmn > 0 && len(host)+len(".mnc001") <= width:
		return host + "…" + name[plmn+1:min(plmn+len(".mnc001"), len(name))]
	case len(host) < width:
		return host + "…"
	default:
		return ClipMiddle(host, width)
	}
}

// Distinctions gives by ID a few characters more for the nodes whose type and ShortName another one shares.
func Distinctions(nodes []analyze.Node, width int) map[string]string {
	alike := map[[2]string]map[string]*analyze.Node{}
	for i := range nodes {
		n := &nodes[i]
		key := [2]string{n.Type, ShortName(n, width)}
		if alike[key] == nil {
			alike[key] = map[string]*analyze.Node{}
		}
		alike[key][n.ID] = n
	}
	notes := map[string]string{}
	for key, group := range alike {
		for _, tell := range distinctions {
			told := map[string]string{} // IDs by note
			for id, n := range group {
				told[tell(n)] = id
			}
			if len(group) == 1 || len(told) < len(group) {
				continue
			}
			for note, id := range told {
				if note != key[1] {
					notes[id] = note
				}
			}
			break
		}
	}
	return notes
}

// distinctions lists what may tell nodes apart, the most useful first.
var distinctions = []func(*analyze.Node) string{
	func(n *analyze.Node) string { return clipStart(n.Address, 15) },
	func(n *analyze.Node) string { return words.Clip(n.Name, 9) },
	func(n *analyze.Node) string {
		if n.Port == 0 {
			return "client"
		}
		return fmt.Sprint("port ", n.Port)
	},
	func(n *analyze.Node) string { return ClipMiddle(n.ID, 15) },
}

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
