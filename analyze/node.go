package analyze

import (
	"time"

	"sbiscope/analyze/internal/network"
)

// Node is a network function or a relay, as far as it is known. Traces share
// their Nodes: replace one, never change it.
type Node struct {
	// ID is a key that stays the same while more is learnt about the node. It is
	// empty for a node that nothing but a hop count or a passed-back error shows.
	ID string `json:"id,omitempty"`
	// Address is the IP at which the node was reached; for a client, the one it sent from.
	Address string `json:"address,omitempty"`
	Port    uint16 `json:"port,omitempty"`
	Name    string `json:"name,omitempty"`
	Type    string `json:"type,omitempty"` // an NFType of TS 29.510, such as "SCP"
	// Inferred marks a node that headers tell of and no captured packet shows.
	Inferred bool `json:"inferred,omitempty"`
	// Pool is set on a pod: the SCP or NF that it is one of. Routes and rings have the pool in its place.
	Pool *Node `json:"pool,omitempty"`
}

// String gives the node as people read it: "SCP scp1.example.org" or "AMF 192.0.2.7".
func (n *Node) String() string {
	return (&network.Ref{Address: n.Address, Port: n.Port, Name: n.Name, Type: n.Type}).String()
}

// PoolOrSelf returns the pool of a pod, and any other node, or nil, as it is.
func (n *Node) PoolOrSelf() *Node {
	if n != nil && n.Pool != nil {
		return n.Pool
	}
	return n
}

// NodeInfo is all that the traffic has told about one node.
type NodeInfo struct {
	Node
	// Aliases lists the other IDs under which traces may refer to this node.
	Aliases  []string   `json:"aliases,omitempty"`
	Instance string     `json:"instance,omitempty"` // its NF instance ID
	Evidence []Evidence `json:"evidence,omitempty"`
	// Defences is set for relays.
	Defences *Defences    `json:"defences,omitempty"`
	Load     []LoadReport `json:"load,omitempty"`
}

// Evidence is one source of a node's name or type.
type Evidence struct {
	Source string `json:"source"` // such as "Via" or "NRF profile"
	Value  string `json:"value"`
	Frame  int64  `json:"frame,omitempty"`
}

// Defences tells which loop defences of clause 6.10.10 a relay was seen to use.
// Each is "yes", "no", "sometimes", or "unknown" where the traffic gave it no occasion.
type Defences struct {
	AddsVia        string `json:"adds_via"`
	RejectsOwnName string `json:"rejects_own_name"`
	DecrementsHops string `json:"decrements_hops"`
	// UnguardedRing names relays, this one first, that forward to each other in a
	// ring and of which none was seen to have a defence.
	UnguardedRing []string `json:"unguarded_ring,omitempty"`
}

// LoadReport is the latest load (Lci) or overload (Oci) report for one scope.
type LoadReport struct {
	Kind string `json:"kind"` // "load" or "overload"
	// Percent is the load, or the reduction that an overloaded node asks for. Peak is its highest value.
	Percent         int       `json:"percent"`
	Peak            int       `json:"peak"`
	Scope           string    `json:"scope,omitempty"`
	ValiditySeconds int       `json:"validity_seconds,omitempty"`
	Time            time.Time `json:"time"`
	Frame           int64     `json:"frame"`
}
