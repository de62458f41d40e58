package corenet

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
)

// wrongRoute is the one next hop that makes a ring.
type wrongRoute struct {
	relay, target *Node
	client        *Node // one whose requests for target meet it
}

func newNetwork(seed uint64, tidy bool) *Network {
	n := &Network{
		Seed: seed, Files: map[View][]string{}, dice: rand.New(rand.NewPCG(seed, 0)),
		owners: map[string]place{}, legs: map[legKey]*Leg{},
	}
	n.via, n.localhostApps = n.chance(60), n.chance(40)
	n.detectsLoops = n.via && n.chance(70)
	if n.chance(50) {
		n.hopBudget = 6 + n.dice.IntN(6) // five relays in a ring use five, so only a loop runs out
	}
	n.room = 3 + n.dice.IntN(5)
	n.addSites(style{pools: n.chance(60) && !tidy, sidecars: n.chance(35) && !tidy, rewriting: n.chance(60) && !tidy})
	n.addRoutes()
	if n.chance(50) {
		n.addWrongRoute()
	}
	return n
}

// style tells what a core may have. Leaving each out of many cores keeps failures easy to explain.
type style struct{ pools, sidecars, rewriting bool }

func (n *Network) addSites(s style) {
	count := 2 + n.dice.IntN(4)
	border := count // the first relay of the second PLMN
	if count >= 3 && n.chance(35) {
		border = 2 + n.dice.IntN(count-2)
	}
	for site := range count {
		kind, plmn := "SCP", 1
		if site >= border {
			plmn = 2
		}
		if border < count && (site == border-1 || site == border) {
			kind = "SEPP"
		}
		relay := n.addNode(kind, "", site, plmn, 1)
		n.addRelayPods(relay, s)
		n.relays = append(n.relays, relay)
		if kind == "SCP" || site == count-1 {
			n.addFunctions(relay, s)
		}
	}
}

func (n *Network) addRelayPods(relay *Node, s style) {
	if s.rewriting {
		relay.rewrites = rewrites(n.dice.IntN(1 << len(rewriteNames)))
	}
	if !s.pools || n.chance(35) {
		sidecar := s.sidecars && n.chance(50)
		source := relay.Address.Addr()
		if !sidecar && n.chance(25) {
			source = siteAddress(relay.site, 2)
		}
		n.addPod(relay, relay.Name, source, sidecar)
		return
	}
	relay.Address = netip.AddrPortFrom(netip.AddrFrom4([4]byte{10, 96, 0, byte(10 + relay.site)}), sbiPort)
	n.owners[relay.Address.Addr().String()] = place{node: relay}
	ownNames, meshed := n.chance(50), s.sidecars && n.chance(60)
	for i := range 2 + n.dice.IntN(3) {
		name := relay.Name
		if ownNames {
			name = strings.Replace(name, ".", fmt.Sprintf("-%d.", i), 1)
		}
		n.addPod(relay, name, siteAddress(relay.site, 10+i), meshed && n.chance(85))
	}
}

func (n *Network) addFunctions(relay *Node, s style) {
	add := func(kind, suffix string, host int) *Node {
		nf := n.addNode(kind, suffix, relay.site, relay.plmn, host)
		n.addPod(nf, nf.Name, nf.Address.Addr(), s.sidecars && n.chance(20))
		n.nfs = append(n.nfs, nf)
		return nf
	}
	add("AMF", "", 101)
	add("SMF", "", 102)
	first, second := add("UDM", "a", 103), add("UDM", "b", 104)
	first.spare, second.spare = second, first
}

const sbiPort = 7777

func siteAddress(site, host int) netip.Addr {
	return netip.AddrFrom4([4]byte{10, byte(1 + site), 0, byte(host)})
}

func (n *Network) addNode(kind, suffix string, site, plmn, host int) *Node {
	node := &Node{
		Type: kind, Address: netip.AddrPortFrom(siteAddress(site, host), sbiPort),
		Name:     fmt.Sprintf("%s%d%s.5gc.mnc%03d.mcc001.3gppnetwork.org", strings.ToLower(kind), site+1, suffix, plmn),
		instance: n.uuid(), site: site, plmn: plmn, next: map[*Node]*Node{},
	}
	for _, key := range []string{node.Name, node.instance, node.Address.Addr().String()} {
		n.owners[key] = place{node: node}
	}
	return node
}

func (n *Network) addPod(node *Node, name string, address netip.Addr, sidecar bool) {
	pod := &Pod{Node: node, Name: name, Address: address, Sidecar: sidecar}
	node.Pods = append(node.Pods, pod)
	n.owners[address.String()] = place{node, pod}
	if name != node.Name {
		n.owners[name] = place{node, pod}
	}
}

func (n *Network) uuid() string {
	a, b := n.dice.Uint64(), n.dice.Uint64()
	return fmt.Sprintf("%08x-%04x-4%03x-a%03x-%012x", a>>32, a>>16&0xffff, a&0xfff, b>>52, b&(1<<48-1))
}

// addRoutes sends each target towards its site. Some routes skip an SCP; none skips a SEPP.
func (n *Network) addRoutes() {
	for site, relay := range n.relays {
		for _, target := range n.nfs {
			distance, step := target.site-site, 1
			if distance < 0 {
				distance, step = -distance, -1
			}
			switch {
			case distance == 0:
				relay.next[target] = target
			case distance > 1 && n.relays[site+step].Type == "SCP" && n.chance(20):
				relay.next[target] = n.relays[site+2*step]
			default:
				relay.next[target] = n.relays[site+step]
			}
		}
	}
}

// addWrongRoute makes one relay send one target back to a relay before it, or now and then to itself.
func (n *Network) addWrongRoute() {
	target := pick(n.dice, n.nfs)
	client := n.clientFor(target, func(c *Node) bool { return c.site != target.site })
	path := n.path(client, target)
	at := 1 + n.dice.IntN(len(path)-1)
	back := n.dice.IntN(at)
	if n.chance(10) {
		back = at
	}
	if path[back].plmn != path[at].plmn { // only SEPPs talk across the border
		at = slices.IndexFunc(path, func(relay *Node) bool { return relay.plmn == target.plmn })
		back = at - 1
	}
	path[at].next[target] = path[back]
	n.wrong = &wrongRoute{relay: path[at], target: target, client: client}
}

// path lists the relays from a client to a target, or up to the first that would come twice.
func (n *Network) path(client, target *Node) (relays []*Node) {
	for at := n.relays[client.site]; at != target && !slices.Contains(relays, at); at = at.next[target] {
		relays = append(relays, at)
	}
	return relays
}

// clientFor picks who sends to a target: an SMF notifies an AMF, and an AMF asks the others.
func (n *Network) clientFor(target *Node, allowed func(*Node) bool) *Node {
	kind := "AMF"
	if target.Type == "AMF" {
		kind = "SMF"
	}
	unfit := func(nf *Node) bool { return nf.Type != kind || !allowed(nf) }
	return pick(n.dice, slices.DeleteFunc(slices.Clone(n.nfs), unfit))
}

func (n *Node) isRelay() bool { return n.Type == "SCP" || n.Type == "SEPP" }

func (n *Node) hasSidecar() bool {
	return slices.ContainsFunc(n.Pods, func(p *Pod) bool { return p.Sidecar })
}
