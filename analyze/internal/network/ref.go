// Package network is the model of who is who: listeners with a lifetime, the addresses that they send from, pools and
// their pods.
//
// A [Model] has one writer, which gives it observations in capture time. It hands out a [Snapshot], which never
// changes. A [View] answers questions from one snapshot, so no result depends on who reads, or when.
package network

import (
	"encoding/binary"
	"net"
	"net/netip"
	"strconv"
	"strings"

	"sbiscope/decode"
	"sbiscope/internal/sbi"
)

// Ref is how a node is shown. It is never changed.
type Ref struct {
	// ID is that of all that the node is a part of, and OwnID the one that it had before that was known.
	ID, OwnID string
	Address   string
	Port      uint16
	Name      string
	Type      string
	Inferred  bool
	// Pool is set on a pod.
	Pool *Ref
}

// PoolOrSelf returns the pool of a pod, and any other node itself.
func (r *Ref) PoolOrSelf() *Ref {
	if r.Pool != nil {
		return r.Pool
	}
	return r
}

// String gives the node as people read it.
func (r *Ref) String() string {
	// Every name in a PLMN has this ending, and an address says more to people than an instance ID.
	label := strings.TrimSuffix(r.Name, ".3gppnetwork.org")
	if label == "" || (r.Address != "" && sbi.IsUUID(label)) {
		label = r.Address
	}
	switch {
	case label == "" && r.Type == "":
		return "an unseen node"
	case label == "":
		return "an unseen " + r.Type
	case r.Type != "":
		return r.Type + " " + label
	case label == r.Address && r.Port != 0:
		return net.JoinHostPort(label, strconv.Itoa(int(r.Port)))
	default:
		return label
	}
}

// Endpoint is an address, and for a listener its port.
type Endpoint struct {
	Addr netip.Addr
	Port uint16
	// Tap is set for a localhost address, which means another host at each tap.
	Tap int32
}

// ServerOf returns the endpoint that a connection reached.
func ServerOf(conn *decode.Conn) Endpoint {
	return endpoint(conn.Server.Addr(), conn.Server.Port(), conn.Tap)
}

// ClientOf returns the address that a connection came from.
func ClientOf(conn *decode.Conn) Endpoint { return endpoint(conn.Client.Addr(), 0, conn.Tap) }

func endpoint(addr netip.Addr, port uint16, tap int) Endpoint {
	e := Endpoint{Addr: addr, Port: port}
	if e.IsLocalhost() {
		e.Tap = int32(tap)
	}
	return e
}

var (
	localhost4, localhost6 = netip.MustParseAddr("127.0.0.1"), netip.IPv6Loopback()
	// Istio's sidecar hands inbound requests on from these.
	sidecar4, sidecar6 = netip.MustParseAddr("127.0.0.6"), netip.MustParseAddr("::6")
)

// IsLocalhost reports whether every host has this address. The rest of 127/8 is given to single nodes in labs.
func (e Endpoint) IsLocalhost() bool {
	return e.Addr == localhost4 || e.Addr == localhost6 || e.IsSidecar()
}

// IsSidecar reports whether sidecars send from this address.
func (e Endpoint) IsSidecar() bool { return e.Addr == sidecar4 || e.Addr == sidecar6 }

// Host returns the endpoint without its port.
func (e Endpoint) Host() Endpoint { return Endpoint{Addr: e.Addr, Tap: e.Tap} }

func (e Endpoint) String() string {
	text := e.Addr.String()
	if e.Port != 0 {
		text = netip.AddrPortFrom(e.Addr, e.Port).String()
	}
	if e.Tap != 0 {
		text += "@tap" + strconv.Itoa(int(e.Tap))
	}
	return text
}

// key stands for an endpoint in maps, where a number is several times as fast.
type key uint64

func (e Endpoint) key() key {
	const odd = 0x9e3779b97f4a7c15
	raw := e.Addr.As16()
	sum := (binary.BigEndian.Uint64(raw[:8]) ^ uint64(e.Tap)<<16 ^ uint64(e.Port)) * odd
	return key((sum^sum>>32)*odd ^ binary.BigEndian.Uint64(raw[8:]))
}
