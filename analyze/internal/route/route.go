// Package route turns a tree of legs into the nodes that its request passed,
// with those that no tap saw filled in from Via, Server and the hop count.
package route

import (
	"slices"

	"sbiscope/analyze/internal/leg"
	"sbiscope/analyze/internal/nodes"
	"sbiscope/internal/sbi"
)

// Hop is one node on a route.
type Hop struct {
	// Node is nil for a hop that has no name of its own.
	Node *nodes.Node
	Ref  *nodes.Ref
	// Leg reached the hop. It is nil for the client and for a hop whose incoming link no tap saw.
	Leg *leg.Leg
	// Name is the name that a header of this trace gives an SCP or SEPP.
	Name string
	// Evidence is the leg whose headers tell of a hop that Leg does not.
	Evidence *leg.Leg
	// Doubtful marks a hop that rests on inferred header fields.
	Doubtful bool
}

// Shown returns the leg that shows the hop.
func (h *Hop) Shown() *leg.Leg {
	if h.Leg != nil {
		return h.Leg
	}
	return h.Evidence
}

// Route is the way of one request.
type Route struct {
	Root *leg.Leg
	// Legs lists the legs, each after its parent. Dropped counts those past the limit.
	Legs    []*leg.Leg
	Dropped int
	// Branch lists the legs that Hops follow, and Hops the nodes, the client first.
	Branch []*leg.Leg
	Hops   []Hop
	// Sender is the hop that sent Root.
	Sender int

	// Origin is the hop that made the error or the redirect that came back, or -1.
	// OriginLeg is the deepest leg that carries it.
	Origin       int
	OriginLeg    *leg.Leg
	OriginLikely bool

	registry *nodes.Registry
	reader   *leg.Reader
}

// New returns a Route to Build again and again.
func New(registry *nodes.Registry, reader *leg.Reader) *Route {
	return &Route{registry: registry, reader: reader}
}

// Build sets the route to that of a tree, of which it keeps the first legs up to most.
func (r *Route) Build(root *leg.Leg, most int) {
	r.Root, r.Legs, r.Branch, r.Dropped = root, r.Legs[:0], r.Branch[:0], 0
	for l := root; l != nil; l = l.Next(root) {
		l.Index, l.Hop, r.Dropped = -1, -1, r.Dropped+l.Dropped
		if len(r.Legs) < most && (l.Parent == nil || l.Parent.Index >= 0) {
			l.Index, r.Legs = len(r.Legs), append(r.Legs, l)
		} else {
			r.Dropped++
		}
	}
	for l := root; l != nil && l.Index >= 0; l = l.Answering() {
		r.Branch = append(r.Branch, l)
	}
	r.follow()
	for i := range r.Hops {
		if l := r.Hops[i].Leg; l != nil {
			l.Hop = i
		}
	}
}

// Through returns the route of the abandoned branch that ends with leaf.
func (r *Route) Through(leaf *leg.Leg) *Route {
	other := &Route{Root: r.Root, Legs: r.Legs, registry: r.registry, reader: r.reader}
	for l := leaf; l != nil; l = l.Parent {
		other.Branch = append(other.Branch, l)
	}
	slices.Reverse(other.Branch)
	other.follow()
	if other.Origin < 0 || other.OriginLeg != leaf {
		other.findOrigin(leaf)
	}
	return other
}

func (r *Route) follow() {
	r.Hops, r.Origin, r.OriginLeg, r.OriginLikely = r.Hops[:0], -1, nil, false
	r.addBehind(r.Root)
	r.Sender = len(r.Hops) - 1
	for _, l := range r.Branch {
		if l.Parent != nil && !l.Direct() {
			r.addBetween(l)
		}
		r.Hops = append(r.Hops, Hop{Node: l.Dst(), Ref: l.Dst().Ref(), Leg: l})
	}
	if leaf := r.Branch[len(r.Branch)-1]; r.Root.Status >= 300 {
		r.findOrigin(r.Root)
	} else if leaf.Succeeded() && !leaf.IsRedirect() && leaf.FirstChild == nil {
		r.addTarget(leaf)
	}
}

// SenderOf returns the hop that sent a leg.
func (r *Route) SenderOf(l *leg.Leg) Hop {
	switch {
	case l.Hop > 0:
		return r.Hops[l.Hop-1]
	case l.Direct():
		return Hop{Node: l.Parent.Dst(), Ref: l.Parent.Dst().Ref(), Leg: l.Parent}
	default:
		return r.sender(l)
	}
}

// Receiver returns the place in Hops of the node that a leg of Branch reached.
func (r *Route) Receiver(l *leg.Leg) int {
	return slices.IndexFunc(r.Hops, func(h Hop) bool { return h.Leg == l })
}

var (
	unseenNode = &nodes.Ref{Inferred: true}
	unseenSCP  = &nodes.Ref{Type: sbi.SCP, Inferred: true}
)

// Unseen stands for a node of which nothing is known.
func Unseen() *nodes.Ref { return unseenNode }

// named makes the hop that a Via entry or a Server names.
func (r *Route) named(source nodes.Source, id sbi.Identity, l *leg.Leg, side *leg.Side) Hop {
	h := Hop{Evidence: l, Doubtful: side.ViaInferred}
	if id.Name == "" || id.IsPseudonym() { // many nodes may go by it
		h.Ref = &nodes.Ref{Name: id.Name, Type: id.Type, Inferred: true}
		return h
	}
	h.Node = r.registry.Named(source, id, side.Frame)
	if h.Ref = h.Node.Ref(); id.NamesOneRelay() {
		h.Name = id.Name
	}
	return h
}

// sender makes the hop of whoever sent a leg that no leg is known to have reached.
func (r *Route) sender(l *leg.Leg) Hop {
	h, conn := Hop{Evidence: l}, l.Conn
	relay := conn.Owner
	if n := conn.Src.Listener(); relay == nil && n != nil && n != l.Dst() && n.Links(l.Dst()) {
		relay = n
	}
	var last sbi.Identity
	if via := l.Request.Via; len(via) > 0 {
		last = via[len(via)-1]
	}
	switch {
	case relay != nil:
		h.Node = r.registry.RelaySender(conn, relay)
	case last.Name != "" && !last.IsPseudonym():
		h.Node = r.registry.ViaSender(conn, last, l.Request.Frame)
	case last.Name != "" || l.Parent != nil:
		h.Node = r.registry.ViaSender(conn, sbi.Identity{}, 0)
	default:
		h.Node = r.registry.Client(conn, r.reader.Product(l.UserAgent), l.First().Frame)
	}
	if h.Ref = h.Node.Ref(); last.NamesOneRelay() && wrote(relay, last) {
		h.Name, h.Doubtful = last.Name, l.Request.ViaInferred
	}
	return h
}

// wrote reports whether nothing speaks against a Via entry being the relay's own. relay may be nil.
func wrote(relay *nodes.Node, entry sbi.Identity) bool {
	if relay == nil {
		return true
	}
	name := relay.ViaName()
	return name == entry.Name || (name == "" && !relay.Guards.AddsVia.Never() && relay.PlainProxy == entry.IsPseudonym())
}

// addVia adds the relays that entries name, of which the last most often sent l.
func (r *Route) addVia(entries []sbi.Identity, l *leg.Leg) {
	sender := r.sender(l)
	if last := entries[len(entries)-1]; sender.Name != "" || (!last.NamesOneRelay() && wrote(l.Conn.Owner, last)) {
		entries = entries[:len(entries)-1]
	}
	for _, entry := range entries {
		r.Hops = append(r.Hops, r.named(nodes.FromVia, entry, l, &l.Request))
	}
	r.Hops = append(r.Hops, sender)
}

// addBehind adds the hops up to the sender of the root.
func (r *Route) addBehind(root *leg.Leg) {
	via := root.Request.Via
	if len(via) == 0 {
		r.Hops = append(r.Hops, r.sender(root))
		return
	}
	// A relay that puts Via on its own request is the client itself.
	if self := r.reader.Product(root.UserAgent); !sbi.IsRelay(self.Type) || (self.Name != "" && self != via[0]) || self.Type != via[0].Type {
		client := r.named(nodes.FromUserAgent, self, root, &root.Request)
		client.Name = ""
		r.Hops = append(r.Hops, client)
	}
	r.addVia(via, root)
}

// addBetween adds the relays between the receiver of l's parent and that of l.
func (r *Route) addBetween(l *leg.Leg) {
	p, added := l.Parent, l.AddedVia()
	if len(added) > 1 && wrote(p.Dst(), added[0]) {
		added = added[1:]
	}
	if _, kept := leg.Added(p.Request.Via, l.Request.Via); !kept && l.Request.Whole {
		added = l.Request.Via // someone on the way dropped the older entries
		if len(added) > 1 && p.Dst().GoesBy(added[0].Name) {
			added = added[1:]
		}
	}
	if l.Hops >= 0 && p.Hops > l.Hops {
		r.addSCPs(p.Hops-l.Hops-1-max(len(added), 1), l)
	}
	if len(added) > 0 {
		r.addVia(added, l)
	} else {
		r.Hops = append(r.Hops, r.sender(l))
	}
}

// addSCPs adds relays that only the hop count shows.
func (r *Route) addSCPs(count int, evidence *leg.Leg) {
	const mostHops = 99 // clause 5.2.3.2
	for range min(count, mostHops) {
		r.Hops = append(r.Hops, Hop{Ref: unseenSCP, Evidence: evidence})
	}
}
