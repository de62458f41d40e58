package network

import (
	"cmp"
	"slices"

	"sbiscope/internal/kind"
	"sbiscope/internal/sbi"
)

// A pool shows in two ways. Before address translation, requests to one listener leave from several addresses or
// under several names. After it, or where clients pick the pod, several listeners are addressed by one authority.

// podAddresses lists the addresses, other than its own, that a listener is proven to send from.
func (v *View) podAddresses(facts *listener) []Endpoint {
	takenOver := func(at Endpoint) bool { return v.host(at).owner.get() != facts.at }
	return slices.DeleteFunc(slices.Clone(facts.pods), takenOver)
}

// hasService reports whether sidecars pick the listener for a service address.
func (v *View) hasService(l *listener) bool {
	service, known := v.snapshot.listeners.Get(l.service.get().key())
	return known && service.service.support == 0 // a pod is no service
}

// PoolRef shows the node's pool without the address of any one pod.
func (n *Node) PoolRef() *Ref {
	if !n.Main.AtHome {
		return n.Main.Ref
	}
	ref := *n.Main.Ref
	ref.Address, ref.Port = "", 0
	return &ref
}

// IsPod reports whether the node is a listener that sidecars pick for a service address.
func (n *Node) IsPod() bool { return n.facts != nil && n.facts.service.support > 0 }

// poolOf returns the pool of the listeners that share n's authority, or nil where it has that to itself.
func (v *View) poolOf(n *Node) *Node {
	authority := n.facts.authority.get()
	var members []*Node
	for _, other := range v.listenersNamed(authorityName(authority), n.until-1) {
		if other.facts.authority.get() == authority && !v.hasService(other.facts) && n.mayPoolWith(other) {
			members = append(members, other)
		}
	}
	if len(members) < 2 || !slices.Contains(members, n) {
		return nil
	}
	for _, member := range members {
		if member.Main != nil && member.Main.members != nil {
			return member.Main
		}
	}
	return newPool(authority, members)
}

// mayPoolWith reports whether nothing tells two listeners apart but their addresses. A proxy that passes :authority
// on gives its next hop the same one, and each PLMN may have its own cluster-local name.
func (n *Node) mayPoolWith(other *Node) bool {
	if n == other {
		return true
	}
	sameType := n.nfType == other.nfType || n.nfType == "" || other.nfType == ""
	sameInstance := n.instance == other.instance || n.instance == "" || other.instance == ""
	return sameType && sameInstance && n.At.Host() != other.At.Host() && !n.ForwardsTo(other) && !other.ForwardsTo(n)
}

func newPool(authority string, members []*Node) *Node {
	pool := &Node{ID: "pool:" + authority, IsPool: true, members: members, typeSource: noSource}
	for _, member := range members {
		pool.Relays = pool.Relays || member.Relays
		pool.ForwardsUnseen = pool.ForwardsUnseen || member.ForwardsUnseen
		pool.UsesTokens = pool.UsesTokens || member.UsesTokens
		pool.name = cmp.Or(pool.name, member.AddressedAs())
		pool.instance = cmp.Or(pool.instance, member.instance)
		if member.typeSource < pool.typeSource {
			pool.nfType, pool.typeSource, pool.Claims = member.nfType, member.typeSource, member.Claims
		}
		for _, name := range member.Signatures {
			if !slices.Contains(pool.Signatures, name) {
				pool.Signatures = append(pool.Signatures, name)
			}
		}
	}
	if service := slices.IndexFunc(members, func(n *Node) bool { return n.HasPods && !n.AtHome }); service >= 0 {
		pool.At = members[service].At
	}
	pool.standFor(pool).Ref.Inferred = false // it has no address where clients pick the pod, but its pods were seen
	return pool
}

type podKey struct {
	pool *Node
	at   Endpoint
	name string
}

// Pod returns the pod of a pool that sends from an address or signs with a name, either of which may be zero. It
// returns the node's own Ref where that is no pool, or where they single out no pod.
func (v *View) Pod(n *Node, at Endpoint, name string) *Ref {
	if !n.IsPool {
		return n.Ref
	}
	asked := podKey{n, at, name}
	pod := v.pods[asked]
	if pod == nil {
		pod = v.findPod(n, at, name)
		v.pods[asked] = pod
	}
	return pod
}

func (v *View) findPod(n *Node, at Endpoint, name string) *Ref {
	pods := v.podsOf(n)
	// Without Via, a pod shows its name only in its errors, so the one name seen may be that of the one pod that fails.
	if (len(n.Main.Signatures) < 2 && n.Guards.AddsVia != Never) || name == n.Main.name {
		name = "" // all its pods sign alike
	}
	if n.Main.members != nil && n.facts != nil && n.AtHome {
		at = n.At.Host()
	}
	for _, pod := range pods {
		if pod.at == at || (name != "" && pod.name == name && !at.Addr.IsValid()) {
			return v.podRef(n, pod)
		}
	}
	if name == "" || !n.Signs(name) {
		return n.Ref
	}
	return v.podRef(n, podKey{name: name})
}

// podsOf lists the pods of a pool that were seen to send, each with its own name if it has one.
func (v *View) podsOf(n *Node) (pods []podKey) {
	add := func(at Endpoint, signature sbi.Identity) {
		if len(n.Main.Signatures) < 2 || signature.Name == n.Main.name {
			signature.Name = ""
		}
		pods = append(pods, podKey{at: at, name: signature.Name})
	}
	listeners := n.Main.members
	if listeners == nil {
		listeners = []*Node{n.Main}
	}
	for _, l := range listeners {
		for _, at := range v.podAddresses(l.facts) {
			add(at, v.host(at).signature.get())
		}
		if l.AtHome && len(listeners) > 1 {
			add(l.At.Host(), l.claim(FromVia))
		}
	}
	return pods
}

func (v *View) podRef(n *Node, pod podKey) *Ref {
	ref := &Ref{ID: podID(pod), OwnID: podID(pod), Name: pod.name, Type: n.Ref.Type, Inferred: true, Pool: n.Main.Ref}
	if pod.at.Addr.IsValid() {
		ref.Address, ref.Inferred, ref.OwnID = pod.at.Addr.String(), false, podID(podKey{at: pod.at})
		ref.Name = cmp.Or(v.snapshot.file.Lookup(pod.at.Addr, 0).Name, pod.name)
	}
	return ref
}

// podID goes by the pod's own name where it has one, since its address may pass to the next pod.
func podID(pod podKey) string {
	if pod.name != "" {
		return kind.PodPrefix + pod.name
	}
	return kind.PodPrefix + pod.at.String()
}

// Pods lists the known pods of a pool.
func (v *View) Pods(n *Node) []*Ref {
	var refs []*Ref
	if n.IsPool && n.Listens() {
		for _, pod := range v.podsOf(n) {
			refs = append(refs, v.podRef(n, pod))
		}
	}
	return refs
}
