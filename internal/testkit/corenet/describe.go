package corenet

import (
	"fmt"
	"strings"
)

// String describes the core in one line.
func (n *Network) String() string {
	var relays, meshed []string
	for _, relay := range n.relays {
		relays = append(relays, relay.describe())
	}
	for _, nf := range n.nfs {
		if nf.hasSidecar() {
			meshed = append(meshed, nf.String())
		}
	}
	text := fmt.Sprintf("%s; via=%t detection=%t hops=%d room=%d",
		strings.Join(relays, " "), n.via, n.detectsLoops, n.hopBudget, n.room)
	if len(meshed) > 0 {
		text += "; sidecars at " + strings.Join(meshed, ",")
	}
	if w := n.wrong; w != nil {
		text += fmt.Sprintf("; %s sends %s to %s", w.relay, w.target, w.relay.next[w.target])
	}
	return text
}

func (n *Node) describe() string {
	traits := []string{n.Address.Addr().String()}
	switch first := n.Pods[0]; {
	case first.Name != n.Name:
		traits = append(traits, fmt.Sprintf("%d pods with own names", len(n.Pods)))
	case len(n.Pods) > 1:
		traits = append(traits, fmt.Sprintf("%d pods", len(n.Pods)))
	case first.Address != n.Address.Addr():
		traits = append(traits, "from "+first.Address.String())
	}
	if n.hasSidecar() {
		traits = append(traits, "sidecar")
	}
	for bit, name := range rewriteNames {
		if n.rewrites.has(1 << bit) {
			traits = append(traits, name)
		}
	}
	return fmt.Sprintf("%s(%s)", n, strings.Join(traits, ","))
}

// String gives the first label of the node's name, such as "scp2".
func (n *Node) String() string { return firstLabel(n.Name) }

// String gives the pod's short name and its address, such as "scp2-0@10.2.0.10".
func (p *Pod) String() string { return firstLabel(p.Name) + "@" + p.Address.String() }

func firstLabel(name string) string {
	label, _, _ := strings.Cut(name, ".")
	return label
}
