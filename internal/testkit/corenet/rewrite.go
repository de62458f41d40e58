package corenet

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"
)

// rewrites is the set of changes that a relay makes beyond those that it must.
type rewrites int

const (
	newTimestamp rewrites = 1 << iota // TS 29.500 6.11.2.2
	ownUserAgent
	sortedJSON
	newBoundary
	callbackPrefix // it completes callback paths with the prefix in Target-apiRoot (6.10.2.4)
	telescopicURI  // only as a SEPP, on what comes from the other PLMN (6.1.4.3.2)
)

var rewriteNames = []string{"timestamp", "user-agent", "json", "boundary", "prefix", "telescopic"}

func (r rewrites) has(one rewrites) bool { return r&one != 0 }

func (p *Pod) signature() string { return p.Node.Type + "-" + p.Name }

func (p *Pod) viaEntry() string { return "2.0 " + p.signature() }

func (n *Node) authority() string { return fmt.Sprintf("%s:%d", n.Name, n.Address.Port()) }

// forwarded is the request as a relay sends it to next.
func (j *journey) forwarded(m message, relay *Pod, next *Node, at time.Time) message {
	m = j.rewritten(m, relay, at).set(":authority", next.authority())
	if j.via {
		m = m.add("via", relay.viaEntry())
	}
	if hops, ok := m.hops(); ok && countsHop(relay.Node, next) {
		m = m.withHops(hops - 1)
	}
	if relay.Node.Type == "SEPP" && next.Type == "SEPP" {
		m = m.set("3gpp-sbi-originating-network-id", fmt.Sprintf("001-%02d", j.client.plmn))
	}
	if next.isRelay() {
		return m
	}
	prefix := strings.TrimPrefix(m.get(targetHeader), "http://"+j.target.authority())
	return m.set(":path", prefix+m.get(":path")).drop(targetHeader)
}

// countsHop reports whether Max-Forward-Hops applies to a link (6.10.10.2).
func countsHop(from, to *Node) bool { return from.Type == "SCP" && to.Type == "SCP" }

func (j *journey) rewritten(m message, relay *Pod, at time.Time) message {
	r := relay.Node.rewrites
	if r.has(newTimestamp) && m.get(timestampHeader) != "" {
		left := clientPatience - at.Sub(j.start)
		m = m.stamped(at).set(patienceHeader, strconv.FormatInt(left.Milliseconds(), 10))
	}
	if r.has(ownUserAgent) {
		m = m.set("user-agent", relay.signature())
	}
	if r.has(sortedJSON) {
		m.members = slices.Sorted(slices.Values(m.members))
	}
	if r.has(newBoundary) {
		m.boundary = j.boundary()
	}
	if r.has(telescopicURI) && relay.Node.Type == "SEPP" && relay.Node.plmn != j.client.plmn {
		host := "//" + j.client.Name + ":"
		telescopic := fmt.Sprintf("//%s.%s:", j.client.instance[:8], relay.Node.Name)
		m.members = slices.Clone(m.members)
		for i := range m.members {
			m.members[i] = strings.Replace(m.members[i], host, telescopic, 1)
		}
	}
	return m
}

func (n *Network) boundary() string { return fmt.Sprintf("part-%016x", n.dice.Uint64()) }

// throughSidecar is the request as Envoy passes it on, out of its pod or into it.
func (n *Network) throughSidecar(m message, pod *Pod, outbound bool) message {
	if m.get(requestIDHeader) == "" {
		m = m.add(requestIDHeader, n.uuid())
	}
	m = m.set("x-forwarded-proto", "http")
	if !outbound {
		return m.drop(peerHeader)
	}
	peer := fmt.Sprintf("sidecar~%s~%s.core~core.svc.cluster.local", pod.Address, firstLabel(pod.Name))
	return m.set("x-envoy-attempt-count", "1").set(peerHeader, peer)
}
