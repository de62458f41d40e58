// Package join puts legs together into the trees of their requests.
//
// No ID need cross the hops, so [Buckets] collects the legs that have the same key, and [Join] gives each its parent.
// Three things decide that, each in its own file: what is impossible, what is evidence, and what a link costs.
package join

import (
	"cmp"
	"slices"

	"sbiscope/analyze/internal/leg"
	"sbiscope/analyze/internal/loop"
	"sbiscope/analyze/internal/network"
	"sbiscope/analyze/internal/tree"
)

// Cut stands for the legs that were dropped from the middle of a long loop.
type Cut struct {
	After, Resume *leg.Leg
	Dropped       int32
}

// Join returns the trees of the legs, by their start. It depends on nothing but its arguments, and changes none.
func Join(legs []*leg.Leg, cuts []Cut, view *network.View) []*tree.Span {
	var inline [smallGroup]*tree.Span
	j := joiner{view: view, cuts: cuts, spans: inline[:0]}
	all := make([]tree.Span, len(legs))
	for i, l := range legs {
		all[i] = tree.Span{Leg: l, Start: l.Start, Done: l.Done, Ends: view.Ends(l.Conn, l.Start), Order: int32(i)}
		j.spans = append(j.spans, &all[i])
	}
	if j.solve() > 1 {
		j.correctClocks()
		j.linkAttempts()
	}
	return j.trees()
}

// Collect returns the arguments with which trees can be joined anew.
func Collect(trees []*tree.Span) (legs []*leg.Leg, cuts []Cut) {
	for _, first := range trees {
		for s := first; s != nil; s = s.Next() {
			legs = append(legs, s.Leg)
			if s.Tie == tree.AcrossLimit {
				cuts = append(cuts, Cut{s.Parent.Leg, s.Leg, s.Dropped})
			}
		}
	}
	return legs, cuts
}

// smallGroup is the size up to which trying every parent is faster than an index.
const smallGroup = 24

// A round links the legs that still lack a parent. The firmest links are made first, so that a guess never takes a
// parent that evidence gives to another leg.
type round uint8

const (
	firmAndUnchanged round = iota // the sender is shown, and changed nothing that it is not known to
	firm                          // the sender is shown
	weak                          // anything that is possible
)

// joiner is the state of one call of Join.
type joiner struct {
	view *network.View
	cuts []Cut
	// spans is sorted by start. A parent comes before its child.
	spans []*tree.Span
	round round
	// unproven holds the legs that close a ring which may be a burst of identical requests. bursts holds the
	// contents for which it was.
	unproven []*tree.Span
	bursts   map[uint64]bool
	// senders holds, in the weak round, who sent the first leg on each connection. It is nil for a client.
	senders  map[uint64]*network.Node
	meanings map[uint64]uint64
	// attempts holds the legs without a parent that follow another one.
	attempts map[*tree.Span]bool
}

// solve links all legs afresh, and returns how many have no parent.
func (j *joiner) solve() int {
	placeResponses(j.spans)
	slices.SortFunc(j.spans, func(a, b *tree.Span) int {
		return cmp.Or(cmp.Compare(a.Start, b.Start), cmp.Compare(b.Done, a.Done), cmp.Compare(a.Order, b.Order))
	})
	j.bursts = nil
	roots := j.link()
	if len(j.unproven) == 0 {
		return roots
	}
	refuted, bursts := loop.Refute(j.unproven, j.spans)
	if len(bursts) > 0 {
		j.bursts = bursts
		roots = j.link()
		refuted, _ = loop.Refute(j.unproven, j.spans)
	}
	for _, closer := range refuted {
		open(closer)
	}
	for _, s := range j.spans {
		s.Looped = s.Parent != nil && (s.Parent.Looped || loop.FirstVisit(s, s.Parent) != nil)
	}
	return roots + len(refuted)
}

func (j *joiner) link() (roots int) {
	for _, s := range j.spans {
		*s = tree.Span{
			Leg:    s.Leg,
			Start:  s.Start,
			Done:   s.Done,
			Skewed: s.Skewed,
			Ends:   s.Ends,
			To:     s.Ends.To,
			Order:  s.Order,
		}
	}
	for _, cut := range j.cuts {
		after := slices.IndexFunc(j.spans, func(s *tree.Span) bool { return s.Leg == cut.After })
		resume := slices.IndexFunc(j.spans, func(s *tree.Span) bool { return s.Leg == cut.Resume })
		if after >= 0 && resume > after {
			j.spans[resume].Dropped = cut.Dropped
			attach(j.spans[resume], link{parent: j.spans[after], tie: tree.AcrossLimit})
		}
	}
	roots = len(j.spans)
	for j.round = firmAndUnchanged; j.round <= weak && roots > 1; j.round++ {
		roots = j.linkRound()
	}
	return roots
}

// linkRound finds a parent, among the legs before it, for each leg that has none. It returns how many are left without.
func (j *joiner) linkRound() (roots int) {
	j.unproven, j.senders = j.unproven[:0], nil
	var index *index
	if len(j.spans) > smallGroup {
		index = newIndex(j.spans)
	}
	for i, s := range j.spans {
		if s.Parent == nil {
			var best link
			if index == nil {
				best = j.cheapest(s, j.spans[:i], best)
			} else {
				best = index.search(j, s)
			}
			if best.parent != nil {
				attach(s, best)
			}
		}
		parent := s.Parent
		j.follow(s)
		if index != nil {
			index.update(s)
			index.update(parent)
		}
	}
	for _, s := range j.spans {
		if s.Parent == nil {
			roots++
		}
	}
	return roots
}

func (j *joiner) cheapest(c *tree.Span, candidates []*tree.Span, best link) link {
	for _, p := range candidates {
		if l := j.rate(c, p); l.parent != nil && (best.parent == nil || l.cheaperThan(best)) {
			best = l
		}
	}
	return best
}

// rate returns the link of c under p, or the zero link where this round can't make it.
func (j *joiner) rate(c, p *tree.Span) link {
	if !mayFollowInTime(c, p) || !mayBeSamePath(c, p) {
		return link{}
	}
	l := link{parent: p}
	l.same, l.changed = leg.Compare(c.Leg, p.Leg)
	l.tie, l.direct = j.evidence(c, l)
	if l.tie == tree.NoTie || j.isImpossible(c, l) {
		return link{}
	}
	first := loop.FirstVisit(c, p)
	if l.tie == tree.BySidecar {
		first = nil
	}
	if first != nil && j.bursts[c.Content()] && !loop.IsProven(c, p, l.tie, first) {
		return link{}
	}
	l.price(c, first != nil)
	if j.round == firmAndUnchanged && l.cost&rewritten != 0 {
		return link{}
	}
	return l
}

// follow carries what is known of the way so far from a leg's parent to the leg.
func (j *joiner) follow(s *tree.Span) {
	p := s.Parent
	if p != nil && s.Tie == tree.BySidecar && !s.IsOutbound() {
		s.To = p.To
	}
	if p != nil && p.Tie == tree.BySidecar && s.Ends.From == p.Ends.From && s.Ends.To == p.Ends.To {
		// No sidecar passes a request on twice, but a relay that sends to itself does.
		p.Tie, p.Direct = tree.ByTiming, true
		j.follow(p)
	}
	s.Looped = p != nil && p.Looped
	if first := loop.FirstVisit(s, p); first != nil {
		switch {
		case s.Tie == tree.AcrossLimit || loop.IsProven(s, p, s.Tie, first):
			s.Looped = true
		case j.bursts[s.Content()]:
			open(s)
		default:
			s.Looped, j.unproven = true, append(j.unproven, s)
		}
	}
	if j.round != weak {
		return
	}
	if _, seen := j.senders[s.Conn.ID]; !seen {
		if j.senders == nil {
			j.senders = map[uint64]*network.Node{}
		}
		if s.Parent == nil {
			j.senders[s.Conn.ID] = nil
		} else if s.Direct {
			j.senders[s.Conn.ID] = s.Parent.To
		}
	}
}

// attach puts c among its parent's children, in the order of time.
func attach(c *tree.Span, l link) {
	p := l.parent
	c.Parent, c.Tie, c.Direct = p, l.tie, l.direct
	place := &p.FirstChild
	if p.LastChild != nil && p.LastChild.Start <= c.Start {
		place = &p.LastChild.NextSibling
	}
	for *place != nil && (*place).Start <= c.Start {
		place = &(*place).NextSibling
	}
	c.NextSibling, *place = *place, c
	if c.NextSibling == nil {
		p.LastChild = c
	}
}

// open breaks the ring that a leg closes, at the last of its links that is not firm.
func open(closer *tree.Span) {
	first := loop.FirstVisit(closer, closer.Parent)
	s := closer
	for s != first && s.Tie.IsFirm() {
		s = s.Parent
	}
	if s == first || s.Parent == nil {
		s = closer
	}
	detach(s)
}

func detach(s *tree.Span) {
	p := s.Parent
	if p == nil {
		return
	}
	p.LastChild = nil
	for place := &p.FirstChild; *place != nil; {
		if *place == s {
			*place = s.NextSibling
		} else {
			p.LastChild, place = *place, &(*place).NextSibling
		}
	}
	s.Parent, s.NextSibling, s.Tie, s.Direct, s.Looped = nil, nil, tree.NoTie, false, false
}

func (j *joiner) trees() []*tree.Span {
	var trees []*tree.Span
	for _, s := range j.spans {
		if s.Parent == nil && !j.attempts[s] {
			trees = append(trees, s)
		}
	}
	return trees
}
