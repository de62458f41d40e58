// Package tree is the shape of one request: its legs, each under the one that brought the request to its sender.
package tree

import (
	"golang.org/x/net/http2"

	"sbiscope/analyze/internal/leg"
	"sbiscope/analyze/internal/network"
	"sbiscope/decode"
)

// Tie tells what shows that a leg carries on its parent.
type Tie uint8

// The ties, the firmest first.
const (
	NoTie        Tie = iota
	BySidecar        // it is the same hop again, on the other side of a sidecar
	ByVia            // its Via extends the parent's by the node that the parent reached
	ByAddress        // it leaves the address that only that node has
	ByPod            // it leaves an address that is proven to be that node's
	ByConnection     // it is on a connection that was seen to be that node's
	ByID             // it has the parent's request ID, trace ID or idempotency key
	ByHops           // it lies inside the parent, with a lower hop count
	ByTiming         // it is the same request, at the right time
	AcrossLimit      // the legs between the two were dropped
)

func (t Tie) String() string {
	return [...]string{"", "sidecar", "via", "address", "pod", "connection", "id", "hops", "timing", ""}[t]
}

// IsFirm reports whether the tie names the node that the parent reached as the sender.
func (t Tie) IsFirm() bool { return t >= BySidecar && t <= ByPod }

// Span is a leg in its place. A tree is given by its first span. Where the link into a relay was not captured, that
// relay's further attempts follow the first span as its siblings, and have no parent either.
type Span struct {
	*leg.Leg
	// Start and Done are the leg's, corrected for clocks that disagree. Skewed tells that they were.
	Start, Done int64
	// To is the node that the leg reached. Behind a sidecar it is the pod.
	To   *network.Node
	Ends *network.Ends

	Parent, FirstChild, LastChild, NextSibling *Span

	Tie Tie
	// Direct tells that the leg left the very node that its parent reached, with no unseen relay between.
	Direct bool
	Skewed bool
	// Looped tells that the request has by now reached one node twice.
	Looped bool
	// Dropped counts the legs that were left out between this leg and its parent.
	Dropped int32
	// Order is the leg's place among those that were joined.
	Order int32
	// Index is the leg's place in its trace and Hop that of its receiver on the route, or -1. The route sets them.
	Index, Hop int
}

// Next returns the span after s in a walk of the tree that visits a parent before its children, or nil.
func (s *Span) Next() *Span {
	if s.FirstChild != nil {
		return s.FirstChild
	}
	for ; s != nil; s = s.Parent {
		if s.NextSibling != nil {
			return s.NextSibling
		}
	}
	return nil
}

// Root returns the span without a parent that s is under.
func (s *Span) Root() *Span {
	for s.Parent != nil {
		s = s.Parent
	}
	return s
}

// LastAttempt returns the last of s and its later siblings.
func (s *Span) LastAttempt() *Span {
	for s.NextSibling != nil {
		s = s.NextSibling
	}
	return s
}

// Outermost returns the first leg of the hop: s, or the leg that sidecars passed on as s.
func (s *Span) Outermost() *Span {
	for s.Tie == BySidecar {
		s = s.Parent
	}
	return s
}

// EntersSidecar reports whether a sidecar took the leg and passed it on.
func (s *Span) EntersSidecar() bool { return s.FirstChild != nil && s.FirstChild.Tie == BySidecar }

// IsOutbound reports whether a sidecar sent the leg out of its pod, and not into it.
func (s *Span) IsOutbound() bool { return s.Tie == BySidecar && s.Ends.From == s.Parent.Ends.From }

// Inside reports whether s ended no later than its parent would have passed its response back.
func (s *Span) Inside(p *Span) bool { return s.Answered() && p.Answered() && s.Done <= p.Done }

// SameAnswer reports whether both legs were answered, and nothing shows that the responses differ.
func (s *Span) SameAnswer(other *Span) bool {
	sameStatus := s.Status == other.Status || s.Status == 0 || other.Status == 0
	return s.Answered() && other.Answered() && sameStatus && s.Response.SameBody(&other.Response)
}

// Delivered reports whether a producer answered the leg, or one that it led to.
func (s *Span) Delivered() bool {
	for ; s != nil; s = s.LastChild {
		if s.Served() {
			return true
		}
	}
	return false
}

// Answering returns the child on the branch that answered, or nil.
func (s *Span) Answering() *Span {
	answering := s.LastChild
	if s.FirstChild != s.LastChild && s.Status != 0 && answering.Status != s.Status && !answering.EndUnknown() {
		for c := s.FirstChild; c != nil; c = c.NextSibling {
			if c.Status == s.Status {
				answering = c
			}
		}
	}
	return answering
}

// CrossedGoAway reports whether the server was shutting the connection down in good order when the request came, and
// the client may not have known (clause 5.2.6).
func (s *Span) CrossedGoAway() bool {
	if !s.Aborted() || s.Outcome != decode.Reset {
		return false
	}
	goAway := s.Exchange.GoAway
	return goAway != nil && goAway.Code == uint32(http2.ErrCodeNo) && !goAway.Late
}

// GivenUp returns the leg whose sender stopped waiting for s, or nil. That is s itself, or one that led to it.
func (s *Span) GivenUp() *Span {
	for l := s; l != nil; l = l.Parent {
		if l.Aborted() || (l != s && l.TimedOut() && l.Done < s.Done) {
			return l
		}
	}
	return nil
}
