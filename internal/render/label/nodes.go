package label

import (
	"cmp"
	"net"
	"strconv"

	"sbiscope/analyze"
	"sbiscope/internal/sbi"
)

// nodeKey is a node's ID, or all that is known of a node without one.
type nodeKey struct{ id, name, address string }

func keyOf(n *analyze.Node) nodeKey {
	if n.ID != "" {
		return nodeKey{id: n.ID}
	}
	return nodeKey{name: n.Name, address: n.Address}
}

// ForNodes shortens the names of nodes and of their pools, and any other names that are in view, such as targets.
// Nodes may repeat, and may be nil.
func ForNodes(nodes []*analyze.Node, others ...string) *Set {
	unique := make(map[nodeKey]*analyze.Node, len(nodes))
	names := append([]string(nil), others...)
	for _, n := range nodes {
		for ; n != nil; n = n.Pool {
			unique[keyOf(n)] = cmp.Or(unique[keyOf(n)], n)
			names = append(names, n.Name)
		}
	}
	s := New(names...)
	s.nodes = make(map[nodeKey]string, len(unique))
	taken := make(map[string]bool, len(unique))
	for _, form := range []func(*analyze.Node) string{s.plain, s.withAddress, s.withPort, s.withID} {
		counts := make(map[string]int, len(unique))
		for _, n := range unique {
			counts[form(n)]++
		}
		for key, n := range unique {
			text := form(n)
			s.nodes[key] = text
			if counts[text] == 1 && !taken[text] {
				taken[text] = true
				delete(unique, key)
			}
		}
	}
	return s
}

// Node gives a node's short name, without its type. Nodes of one name are told apart by address, port or ID.
func (s *Set) Node(n *analyze.Node) string {
	if s != nil && s.nodes[keyOf(n)] != "" {
		return s.nodes[keyOf(n)]
	}
	return s.plain(n)
}

// byAddress reports whether the address stands in for the name: an instance ID says less to people.
func byAddress(n *analyze.Node) bool { return n.Name == "" || n.Address != "" && sbi.IsUUID(n.Name) }

func (s *Set) plain(n *analyze.Node) string {
	if byAddress(n) {
		return cmp.Or(n.Address, "unseen")
	}
	return s.Short(n.Name)
}

func (s *Set) withAddress(n *analyze.Node) string { return s.at(n, n.Address) }

func (s *Set) withPort(n *analyze.Node) string {
	if n.Port == 0 || n.Address == "" {
		return s.withAddress(n)
	}
	return s.at(n, net.JoinHostPort(n.Address, strconv.Itoa(int(n.Port))))
}

func (s *Set) withID(n *analyze.Node) string {
	if n.ID == "" {
		return s.withPort(n)
	}
	return s.plain(n) + " (" + n.ID + ")"
}

func (s *Set) at(n *analyze.Node, place string) string {
	switch {
	case place == "":
		return s.plain(n)
	case byAddress(n):
		return place
	default:
		return s.plain(n) + " " + place
	}
}
