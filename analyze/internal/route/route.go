// Package route turns a tree of legs into the pools and nodes that its request passed, with those that no tap saw
// filled in from Via, Server and the hop count.
package route

import (
	"slices"

	"sbiscope/analyze/internal/leg"
	"sbiscope/analyze/internal/network"
	"sbiscope/analyze/internal/tree"
	"sbiscope/decode"
)

// Hop is one node on a route. A pool is one node, and a sidecar is a part of its pod.
type Hop struct {
	// Node is nil for a hop that has no name of its own.
	Node *network.Node
	Ref  *network.Ref
	// Leg reached the hop, behind any sidecars. It is nil for the client and for a hop whose incoming link no tap saw.
	Leg *tree.Span
	// Name is the name that a header of this trace gives an SCP or SEPP.
	Name string
	// Evidence is the leg whose headers or address tell of a hop that Leg does not. Sent tells that the hop sent it.
	Evidence *tree.Span
	Sent     bool
	// Doubtful marks a hop that rests on inferred header fields.
	Doubtful bool
}

// Shown returns the leg that shows the hop.
func (h *Hop) Shown() *tree.Span {
	if h.Leg != nil {
		return h.Leg
	}
	return h.Evidence
}

// Entry returns the leg with which the hop before sent the request here, or nil.
func (h *Hop) Entry() *tree.Span {
	if h.Leg == nil {
		return nil
	}
	return h.Leg.Outermost()
}

// Route is the way of one request. Its zero value is ready for Build, which may be called again and again.
type Route struct {
	View   *network.View
	Reader *leg.Reader
	// First is the first leg. Root is the leg without a parent that answered, which is First unless an unseen relay
	// made several attempts.
	First, Root *tree.Span
	// Legs lists the legs, each after its parent. Dropped counts those past the limit.
	Legs    []*tree.Span
	Dropped int
	// Branch lists the legs that Hops follow, and Hops the nodes, the client first.
	Branch []*tree.Span
	Hops   []Hop
	// Sender is the hop that sent Root.
	Sender int

	// Origin is the hop that made the error or the redirect that came back, or -1. OriginLeg is the deepest leg that
	// carries it. Originator shows the hop, as its pod where that is known.
	Origin       int
	OriginLeg    *tree.Span
	Originator   *network.Ref
	OriginLikely bool

	// abandoned marks a branch that a relay gave up, so that the client got another one's answer.
	abandoned bool
}

// Build sets the route to that of a tree, of which it keeps at most so many legs. It numbers the tree's spans.
func (r *Route) Build(first *tree.Span, maxLegs int) {
	r.First, r.Root, r.Legs, r.Branch, r.Dropped = first, first, r.Legs[:0], r.Branch[:0], 0
	for s := first; s != nil; s = s.Next() {
		s.Index, s.Hop, r.Dropped = -1, -1, r.Dropped+int(s.Dropped)
		if len(r.Legs) >= maxLegs || (s.Parent != nil && s.Parent.Index < 0) {
			r.Dropped++
			continue
		}
		s.Index, r.Legs = len(r.Legs), append(r.Legs, s)
		if s.Parent == nil {
			r.Root = s
		}
	}
	for s := r.Root; s != nil && s.Index >= 0; s = s.Answering() {
		r.Branch = append(r.Branch, s)
	}
	r.follow()
	for i := range r.Hops {
		for s := r.Hops[i].Leg; s != nil && s.Hop < 0; s = s.Parent {
			s.Hop = i
		}
	}
}

// Through returns the route of the abandoned branch that ends with leaf.
func (r *Route) Through(leaf *tree.Span) *Route {
	other := &Route{View: r.View, Reader: r.Reader, First: r.First, Root: leaf.Root(), Legs: r.Legs, abandoned: true}
	for s := leaf; s != nil; s = s.Parent {
		other.Branch = append(other.Branch, s)
	}
	slices.Reverse(other.Branch)
	other.follow()
	if other.Origin < 0 || other.OriginLeg != leaf {
		other.findOrigin(leaf)
	}
	return other
}

func (r *Route) follow() {
	r.Hops, r.Origin, r.OriginLeg, r.Originator, r.OriginLikely = r.Hops[:0], -1, nil, nil, false
	r.addBehind(r.Root)
	r.Sender = len(r.Hops) - 1
	for _, s := range r.Branch {
		switch {
		case s.Tie == tree.BySidecar:
			r.Hops = r.Hops[:len(r.Hops)-1]
		case s.Parent != nil && !s.Direct:
			r.addBetween(s)
		case s.Parent != nil:
			r.nameLast(s.ViaSince(s.Parent), &s.Request)
		}
		r.Hops = append(r.Hops, Hop{Node: s.To, Ref: s.To.Ref, Leg: s})
	}
	switch leaf := r.Branch[len(r.Branch)-1]; {
	case r.Root.Status >= 300:
		r.findOrigin(r.Root)
	case leaf.FirstChild != nil:
	case leaf.Succeeded() && !leaf.IsRedirect():
		r.addTarget(leaf)
	case !leaf.Answered():
		r.nameByAuthority(leaf)
	}
}

// Asked returns the first leg of Branch whose path is known, or else the last.
func (r *Route) Asked() *tree.Span {
	for _, l := range r.Branch {
		if l.Path != "" {
			return l
		}
	}
	return r.Branch[len(r.Branch)-1]
}

// LacksMessages reports whether the capture lost a message on the way, so that it may have lost whole legs too.
func (r *Route) LacksMessages() bool {
	lacks := func(s *tree.Span) bool { return s.Request.Message == nil || s.Outcome == decode.Unseen }
	return slices.ContainsFunc(r.Branch, lacks)
}

// SenderOf returns the hop that sent a leg.
func (r *Route) SenderOf(s *tree.Span) Hop {
	switch s = s.Outermost(); {
	case s.Hop > 0:
		return r.Hops[s.Hop-1]
	case s.Direct:
		return Hop{Node: s.Parent.To, Ref: s.Parent.To.Ref, Leg: s.Parent}
	default:
		return r.sender(s)
	}
}

// Ends returns the nodes at both ends of a leg, each as its pod where that is known.
func (r *Route) Ends(s *tree.Span) (from, to *network.Ref) {
	sender := r.SenderOf(s)
	from = sender.Ref
	if sender.Node != nil && sender.Node.IsPool {
		entry := s.Outermost()
		from = r.View.Pod(sender.Node, entry.Ends.From, entry.Request.LastVia().Name)
	}
	if s.Hop >= 0 {
		s = r.Hops[s.Hop].Leg
	}
	return from, r.receiverPod(s, s.Response.LastVia().Name)
}

// receiverPod returns the pod that took a leg, by where the request left again or else by the name that it signed.
func (r *Route) receiverPod(s *tree.Span, signed string) *network.Ref {
	if !s.To.IsPool {
		return s.To.Ref
	}
	if c := s.FirstChild; c != nil && c.Direct {
		return r.View.Pod(s.To, c.Ends.From, "")
	}
	return r.View.Pod(s.To, network.Endpoint{}, signed)
}

// Receiver returns the place in Hops of the node that a leg of Branch reached.
func (r *Route) Receiver(s *tree.Span) int {
	entry := s.Outermost()
	return slices.IndexFunc(r.Hops, func(h Hop) bool { return h.Entry() == entry })
}

// Evidence lists the legs that show the hops from first to last, each once.
func (r *Route) Evidence(first, last int) []*tree.Span {
	var spans []*tree.Span
	for i := first; i <= last; i++ {
		spans = append(spans, r.Hops[i].Shown())
	}
	return slices.Compact(spans)
}
