package join

import (
	"cmp"
	"slices"

	"github.com/zeebo/xxh3"

	"sbiscope/analyze/internal/leg"
)

// fewLegs is the size up to which trying every parent is faster than an index.
const fewLegs = 24

// solver gives each leg of a bucket its parent. Firm links are made first, so
// that a guess never takes a parent that evidence gives to another leg.
type solver struct {
	clocks clocks
	// round tells apart the passes, for what they note on connections.
	round uint64
	// weak allows links by timing. skew allows for clocks that disagree. wary forbids rings that are not firm.
	weak, skew, wary bool
	// doubtful holds the legs that close a ring that is not firm.
	doubtful   []*leg.Leg
	candidates []*leg.Leg
	// part holds the identical requests that are being linked. ways counts them, once a ring asks for that.
	part []*leg.Leg
	ways map[way]int
}

// solve links the legs, and leaves each part of them sorted by time.
func (s *solver) solve(legs []*leg.Leg) {
	if len(legs) <= 1 {
		unlink(legs)
		return
	}
	s.clocks.correct(legs)
	placeResponses(legs)
	sign(legs)
	slices.SortStableFunc(legs, func(a, b *leg.Leg) int {
		if a.Scratch.Signature != b.Scratch.Signature {
			return cmp.Compare(a.Scratch.Signature, b.Scratch.Signature)
		}
		return byStart(a, b)
	})
	for len(legs) > 0 {
		size := 1
		for size < len(legs) && legs[size].Scratch.Signature == legs[0].Scratch.Signature {
			size++
		}
		s.solvePart(legs[:size])
		legs = legs[size:]
	}
}

func byStart(a, b *leg.Leg) int { return cmp.Compare(a.Start, b.Start) }

// sign hashes the headers that relays keep, as far as every leg shows them. Legs with different signatures can't be linked.
func sign(legs []*leg.Leg) {
	known, differs := [3]bool{true, true, true}, [3]bool{}
	for _, l := range legs {
		for i, value := range kept(l) {
			known[i] = known[i] && value != ""
			differs[i] = differs[i] || value != kept(legs[0])[i]
		}
	}
	for _, l := range legs {
		l.Scratch.Signature = 0
		for i, value := range kept(l) {
			if known[i] && differs[i] {
				l.Scratch.Signature = xxh3.HashStringSeed(value, l.Scratch.Signature)
			}
		}
	}
}

func kept(l *leg.Leg) [3]string { return [3]string{l.Method, l.UserAgent, l.Stamp} }

func (s *solver) solvePart(legs []*leg.Leg) {
	s.wary, s.part, s.ways = false, legs, nil
	s.link(legs)
	if len(s.doubtful) > 0 && !ringsHold(legs, s.doubtful) {
		s.wary = true
		s.link(legs)
	}
}

func (s *solver) link(legs []*leg.Leg) {
	s.weak, s.skew = false, false
	unlink(legs)
	roots := s.pass(legs)
	if roots > 1 && mayBeSkewed(legs) {
		// A parent lasts longer than its child on any clock.
		byLength := slices.Clone(legs)
		slices.SortStableFunc(byLength, func(a, b *leg.Leg) int { return cmp.Compare(length(b), length(a)) })
		s.skew = true
		unlink(legs)
		if fewer := s.pass(byLength); fewer < roots {
			legs, roots = byLength, fewer
		} else {
			s.skew = false
			unlink(legs)
			s.pass(legs)
		}
	}
	if roots > 1 {
		s.weak, s.skew = true, false
		s.pass(legs)
	}
}

func length(l *leg.Leg) int64 {
	if l.Done == leg.Never {
		return leg.Never
	}
	return l.Done - l.Start
}

// mayBeSkewed reports whether a leg without a parent looks forwarded all the same.
func mayBeSkewed(legs []*leg.Leg) bool {
	const mostSkewedLegs = 256
	if len(legs) > mostSkewedLegs {
		return false
	}
	for _, l := range legs {
		if l.Parent == nil && slices.ContainsFunc(legs, func(p *leg.Leg) bool { return p != l && firmJoin(l, p) != leg.Root }) {
			return true
		}
	}
	return false
}

func unlink(legs []*leg.Leg) {
	for _, l := range legs {
		l.FirstChild, l.LastChild, l.NextSibling = nil, nil, nil
		if !l.Scratch.Pinned {
			l.Parent, l.Join, l.Skewed = nil, leg.Root, false
		}
	}
	for _, l := range legs {
		if l.Parent != nil {
			attach(l)
		}
	}
}

// pass finds a parent, among the legs before it, for each leg that has none. It returns how many are left without.
func (s *solver) pass(legs []*leg.Leg) (roots int) {
	s.round++
	s.doubtful = s.doubtful[:0]
	var index *index
	if len(legs) > fewLegs && !s.skew {
		index = newIndex(legs)
	}
	for i, l := range legs {
		if l.Parent == nil && !l.Scratch.Pinned {
			candidates := legs[:i]
			if index != nil {
				s.candidates = index.near(l, s.candidates[:0])
				candidates = s.candidates
			}
			s.choose(l, candidates)
		}
		parent := l.Parent
		s.follow(l)
		if l.Parent == nil {
			roots++
		}
		if index != nil {
			index.update(l)
			index.update(parent)
		}
	}
	clear(s.candidates)
	return roots
}

func (s *solver) choose(l *leg.Leg, candidates []*leg.Leg) {
	var best match
	for _, p := range candidates {
		if m := s.rate(l, p); m.join != leg.Root && (best.join == leg.Root || m.beats(best)) {
			best = m
		}
	}
	if best.join != leg.Root {
		l.Parent, l.Join = best.parent, best.join
		l.Skewed = s.skew && (l.Start < l.Parent.Start || (l.Answered() && l.Done > l.Parent.Done))
		attach(l)
	}
}

// attach puts l among its parent's children, in the order of time.
func attach(l *leg.Leg) {
	p := l.Parent
	link := &p.FirstChild
	if p.LastChild != nil && p.LastChild.Start <= l.Start {
		link = &p.LastChild.NextSibling
	}
	for *link != nil && (*link).Start <= l.Start {
		link = &(*link).NextSibling
	}
	if l.NextSibling, *link = *link, l; l.NextSibling == nil {
		p.LastChild = l
	}
}

func detach(l *leg.Leg) {
	p := l.Parent
	p.LastChild = nil
	for link := &p.FirstChild; *link != nil; {
		if *link == l {
			*link = l.NextSibling
		} else {
			p.LastChild, link = *link, &(*link).NextSibling
		}
	}
	l.Parent, l.Join, l.NextSibling = nil, leg.Root, nil
}

// follow carries what is known of the way so far from a leg's parent to the leg.
func (s *solver) follow(l *leg.Leg) {
	looped := l.Parent != nil && l.Parent.Scratch.Looped
	if first := firstVisit(l, l.Parent); first != nil {
		switch firm := l.Scratch.Pinned || s.isFirm(l, l.Parent, l.Join, first); {
		case firm:
			looped = true
		case s.wary:
			detach(l)
		default:
			looped, s.doubtful = true, append(s.doubtful, l)
		}
	}
	l.Scratch.Root, l.Scratch.Visited, l.Scratch.Looped = l, l.Dst().Bit, looped
	if p := l.Parent; p != nil {
		l.Scratch.Root = p.Scratch.Root
		l.Scratch.Visited |= p.Scratch.Visited
	}
	if l.Conn.Round != s.round {
		if l.Conn.Round, l.Conn.Sender = s.round, nil; l.Parent != nil {
			l.Conn.Sender = l.Parent.Dst()
		}
	}
}
