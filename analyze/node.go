package analyze

import (
	"net"
	"slices"
	"strconv"
	"strings"
	"time"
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
}

// String gives the node as people read it: "SCP scp1.example.org" or "AMF 192.0.2.7".
func (n *Node) String() string {
	switch {
	case n.Type != "" && n.Name == "" && n.Address == "":
		return "an unseen " + n.Type
	case n.Type != "":
		return n.Type + " " + n.identity()
	case n.Name == "" && n.Address == "":
		return "an unseen node"
	case n.Name == "" && n.Port != 0:
		return net.JoinHostPort(n.Address, strconv.Itoa(int(n.Port)))
	default:
		return n.identity()
	}
}

// identity drops the domain that every name in a PLMN shares, but keeps the PLMN.
func (n *Node) identity() string {
	if n.Name == "" {
		return n.Address
	}
	return strings.TrimSuffix(n.Name, ".3gppnetwork.org")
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

// Directory brings what was learnt later about nodes into older traces and incidents.
type Directory struct {
	byID map[string]*Node
}

// NewDirectory indexes nodes by their IDs and aliases. Later entries win.
func NewDirectory(nodes []NodeInfo) Directory {
	d := Directory{byID: make(map[string]*Node, len(nodes))}
	for i := range nodes {
		d.byID[nodes[i].ID] = &nodes[i].Node
	}
	for i := range nodes {
		for _, alias := range nodes[i].Aliases {
			d.byID[alias] = &nodes[i].Node
		}
	}
	delete(d.byID, "")
	return d
}

// Lookup returns the node with that ID or alias, or nil.
func (d Directory) Lookup(id string) *Node { return d.byID[id] }

// UpdateTrace gives the trace's nodes their latest IDs, names and types.
func (d Directory) UpdateTrace(t *Trace) {
	r := renaming{Directory: d}
	t.Route, t.Originator = r.nodes(t.Route), r.node(t.Originator)
	for i := range t.Legs {
		t.Legs[i].From, t.Legs[i].To = r.node(t.Legs[i].From), r.node(t.Legs[i].To)
	}
	for i := range t.Findings {
		r.finding(&t.Findings[i])
	}
	if t.Failure != nil {
		t.Failure.RelayedBy = r.nodes(t.Failure.RelayedBy)
		r.finding(&t.Failure.Finding)
	}
}

// UpdateIncident gives the incident's nodes their latest IDs, names and types.
func (d Directory) UpdateIncident(in *Incident) {
	r := renaming{Directory: d}
	in.Route, in.Node, in.Cycle = r.nodes(in.Route), r.node(in.Node), r.nodes(in.Cycle)
	r.text(&in.Title, &in.Message, &in.Advice)
}

// renaming updates nodes, and remembers their old labels to update the text that names them.
type renaming struct {
	Directory
	labels [][2]string
}

func (r *renaming) node(old *Node) *Node {
	if old == nil || r.byID[old.ID] == nil {
		return old
	}
	latest, n := r.byID[old.ID], *old
	n.ID = latest.ID
	if latest.Name != "" {
		n.Name = latest.Name
	}
	if latest.Type != "" {
		n.Type = latest.Type
	}
	if n == *old {
		return old
	}
	if change := [2]string{old.String(), n.String()}; change[0] != change[1] && !slices.Contains(r.labels, change) {
		r.labels = append(r.labels, change)
	}
	return &n
}

func (r *renaming) nodes(old []*Node) []*Node {
	nodes := slices.Clone(old)
	for i, n := range nodes {
		nodes[i] = r.node(n)
	}
	return nodes
}

func (r *renaming) finding(f *Finding) {
	f.Node, f.Cycle = r.node(f.Node), r.nodes(f.Cycle)
	r.text(&f.Title, &f.Message, &f.Advice)
}

// text replaces a label only where a word ends, so that 192.0.2.1 leaves 192.0.2.11 alone.
func (r *renaming) text(texts ...*string) {
	if len(r.labels) == 0 {
		return
	}
	var pairs []string
	for _, label := range r.labels {
		for _, end := range []string{" ", ", ", ". ", ": ", "; ", "'s ", ") "} {
			pairs = append(pairs, " "+label[0]+end, " "+label[1]+end)
		}
	}
	replacer := strings.NewReplacer(pairs...)
	for _, text := range texts {
		*text = strings.TrimSpace(replacer.Replace(" " + *text + " "))
	}
}
