package corenet

import (
	"net/netip"
	"strings"

	"sbiscope/analyze"
)

// place is whom an address or a name stands for. Its pod is nil where that is the node as a whole.
type place struct {
	node *Node
	pod  *Pod
}

func (p *Pod) place() place { return place{p.Node, p} }

// includes reports whether p and other can be the same.
func (p place) includes(other place) bool {
	return p.node == other.node && (p.pod == nil || other.pod == nil || p.pod == other.pod)
}

// fits reports whether nothing in a claim contradicts the truth. A claim that names
// nobody fits anyone. So does a name that nobody has, such as one made up for a pool.
func (n *Network) fits(claim *analyze.Node, truth place) bool {
	if claim == nil {
		return true
	}
	if owner, known := n.owners[strings.ToLower(claim.Name)]; known && !owner.includes(truth) {
		return false
	}
	if address, err := netip.ParseAddr(claim.Address); err == nil && address.IsLoopback() {
		return truth.node.hasSidecar() && (truth.pod == nil || truth.pod.Sidecar)
	}
	return claim.Address == "" || n.owners[claim.Address].includes(truth)
}

// identifies reports whether a claim tells a reader which node is meant.
func (n *Network) identifies(claim *analyze.Node) bool {
	return claim != nil && (n.owners[claim.Address].node != nil || n.owners[strings.ToLower(claim.Name)].node != nil)
}

// fitsRing reports whether a cycle is the ring, by pool, from whichever relay it starts.
func (n *Network) fitsRing(cycle []*analyze.Node, ring []*Node) bool {
	if len(cycle) != len(ring) {
		return false
	}
	for shift := range ring {
		same := true
		for i, claim := range cycle {
			same = same && n.fits(claim, place{node: ring[(i+shift)%len(ring)]})
		}
		if same {
			return true
		}
	}
	return false
}

// spell writes claims as "scp1@10.1.0.1", with "?" for one that names nobody.
func spell(claims ...*analyze.Node) string {
	texts := make([]string, len(claims))
	for i, claim := range claims {
		texts[i] = "?"
		if claim != nil && claim.Name+claim.Address != "" {
			texts[i] = firstLabel(claim.Name) + "@" + claim.Address
		}
	}
	return strings.Join(texts, " ")
}
