// Package rollup sums traces up into the links between their nodes, for the stores and the one-file report.
package rollup

import (
	"cmp"
	"iter"
	"maps"
	"slices"
	"strconv"
	"strings"

	"sbiscope/analyze"
	"sbiscope/decode"
	"sbiscope/internal/kind"
	"sbiscope/store"
)

// Ends names a link by the IDs of its nodes.
type Ends struct{ From, To string }

// Counts is the traffic on one link.
type Counts struct {
	Requests, Errors, Loops int64
	// Captured counts the requests that packets show. Only headers tell of the others.
	Captured int64
	Latency  Histogram
}

// Merge adds other to c.
func (c *Counts) Merge(other *Counts) {
	c.Requests += other.Requests
	c.Errors += other.Errors
	c.Loops += other.Loops
	c.Captured += other.Captured
	for micros, count := range other.Latency {
		c.Latency[micros] += count
	}
}

// Graph sums up traces. The zero value is empty and ready.
type Graph struct {
	Links map[Ends]*Counts
	// Nodes holds each end of a link as the last trace showed it.
	Nodes map[string]*analyze.Node
}

// Link returns the counts between two nodes, and adds both and the link where they are new.
func (g *Graph) Link(from, to *analyze.Node) *Counts {
	if g.Links == nil {
		g.Links, g.Nodes = map[Ends]*Counts{}, map[string]*analyze.Node{}
	}
	g.Nodes[from.ID], g.Nodes[to.ID] = from, to
	counts := g.Links[Ends{from.ID, to.ID}]
	if counts == nil {
		counts = &Counts{Latency: Histogram{}}
		g.Links[Ends{from.ID, to.ID}] = counts
	}
	return counts
}

// Hop is one crossing of a link. Leg is nil for a step of the route that only headers tell of.
type Hop struct {
	From, To *analyze.Node
	Leg      *analyze.Leg
}

// SidecarJoin marks a leg that repeats its parent's hop on the other side of a sidecar.
const SidecarJoin = "sidecar"

// Hops gives the legs of a trace by pool, and the steps of its route that no leg shows.
func Hops(t *analyze.Trace) iter.Seq[Hop] {
	return func(yield func(Hop) bool) {
		route := Route(t)
		captured := make([]bool, len(route))
		for i := range t.Legs {
			leg := &t.Legs[i]
			if leg.Join == SidecarJoin {
				continue
			}
			from, to := leg.From.PoolOrSelf(), leg.To.PoolOrSelf()
			if at := leg.RouteIndex; at > 0 && at < len(route) {
				captured[at] = true
				if from == nil || from.ID == "" {
					from = route[at-1]
				}
			}
			if from != nil && to != nil && from.ID != "" && to.ID != "" && !yield(Hop{from, to, leg}) {
				return
			}
		}
		for at := 1; at < len(route); at++ {
			if !captured[at] && !yield(Hop{From: route[at-1], To: route[at]}) {
				return
			}
		}
	}
}

// Add counts the hops of a trace.
func (g *Graph) Add(t *analyze.Trace) {
	for hop := range Hops(t) {
		counts, leg := g.Link(hop.From, hop.To), hop.Leg
		if leg == nil {
			counts.count(t.Status)
			continue
		}
		counts.count(leg.Status)
		counts.Captured++
		if leg.Outcome == decode.Answered && leg.DurationMS > 0 {
			counts.Latency[bucket(leg.DurationMS)]++
		}
	}
	g.addRings(t)
}

func (c *Counts) count(status int) {
	c.Requests++
	if status >= 400 {
		c.Errors++
	}
}

func (g *Graph) addRings(t *analyze.Trace) {
	var marked []*Counts
	for i := range t.Findings {
		if !kind.Loop.Is(t.Findings[i].Kind) {
			continue
		}
		ring := t.Findings[i].Cycle
		for at, from := range ring {
			if counts := g.Links[Ends{from.ID, ring[(at+1)%len(ring)].ID}]; counts != nil && !slices.Contains(marked, counts) {
				counts.Loops++
				marked = append(marked, counts)
			}
		}
	}
}

// Merge adds other to g, with its nodes under the identity that the directory gives them.
func (g *Graph) Merge(other *Graph, directory analyze.Directory) {
	latest := func(id string) *analyze.Node { return cmp.Or(directory.Lookup(id), other.Nodes[id]) }
	for ends, counts := range other.Links {
		g.Link(latest(ends.From), latest(ends.To)).Merge(counts)
	}
}

// Topology lists the nodes and links in the order of their IDs.
func (g *Graph) Topology() store.Topology {
	topology := store.Topology{Nodes: []analyze.Node{}, Links: []store.Link{}}
	for _, id := range slices.Sorted(maps.Keys(g.Nodes)) {
		topology.Nodes = append(topology.Nodes, *g.Nodes[id])
	}
	for ends, c := range g.Links {
		topology.Links = append(topology.Links, store.Link{
			From: ends.From, To: ends.To, Requests: c.Requests, Errors: c.Errors, Loops: c.Loops,
			P50MS: c.Latency.Quantile(0.5), P99MS: c.Latency.Quantile(0.99), Inferred: c.Captured == 0,
		})
	}
	slices.SortFunc(topology.Links, func(a, b store.Link) int {
		return cmp.Or(cmp.Compare(a.From, b.From), cmp.Compare(a.To, b.To))
	})
	return topology
}

const placeholderPrefix = "unseen/"

// IsPlaceholder reports whether an ID is one that Route made up.
func IsPlaceholder(id string) bool { return strings.HasPrefix(id, placeholderPrefix) }

// Route returns the route of a trace with an ID on every node. A node that has
// none is named after its distance from the known node before it, or else after it.
func Route(t *analyze.Trace) []*analyze.Node {
	if !slices.ContainsFunc(t.Route, func(n *analyze.Node) bool { return n.ID == "" }) {
		return t.Route
	}
	route := slices.Clone(t.Route)
	anchor := max(slices.IndexFunc(route, func(n *analyze.Node) bool { return n.ID != "" }), 0)
	for at, n := range t.Route {
		if n.ID != "" {
			anchor = at
			continue
		}
		named := *n
		named.ID = placeholderPrefix + n.Type + "/" + strconv.Itoa(at-anchor) + "/" + t.Route[anchor].ID
		route[at] = &named
	}
	return route
}

// Originator returns the node that made the trace's error with an ID as Route gives it, or nil.
func Originator(t *analyze.Trace) *analyze.Node {
	if t.Originator == nil || t.Originator.ID != "" {
		return t.Originator
	}
	for at, n := range slices.Backward(t.Route) {
		if *n == *t.Originator {
			return Route(t)[at]
		}
	}
	named := *t.Originator
	named.ID = placeholderPrefix + named.Type
	return &named
}
