package diagram

import (
	"sbiscope/analyze"
	"sbiscope/internal/kind"
)

// Fault names the one node that a drawing marks as at fault. The zero value marks none.
type Fault struct {
	Node       *analyze.Node
	Confidence string
}

// marks reports whether n is the node at fault, or the pool that stands for it.
func (f Fault) marks(n *analyze.Node) bool { return SameNode(n, f.Node.PoolOrSelf()) }

func (f Fault) class() string { return "fault" + when(kind.Likely.Is(f.Confidence), "likely") }

// subtitle gives what to write under a node's name: its pod where that is at fault, or else such as its address.
func (f Fault) subtitle(n *analyze.Node, names namer) string {
	if f.marks(n) && f.Node.Pool != nil {
		return "pod " + names.name(f.Node)
	}
	return subtitle(n, names.name(n))
}

// Blame words the fault of a node by the confidence of its finding.
func Blame(confidence string) string {
	if kind.Likely.Is(confidence) {
		return "likely at fault"
	}
	return "at fault"
}
