package join

import (
	"cmp"
	"slices"
	"time"

	"sbiscope/analyze/internal/leg"
	"sbiscope/analyze/internal/network"
	"sbiscope/analyze/internal/tree"
)

// Links that were captured on different hosts have different clocks, also where the files were merged since. The
// capture corrects the offsets that shared packets show, and what remains is worked out here. A relay can't send a
// request before it has it, nor pass back a response that it has not got. That bounds the offset between two links,
// even where it is not yet known which leg belongs to which.

const (
	// maxSkew is how far the clocks of two links may still differ.
	maxSkew = int64(50 * time.Millisecond)
	// maxClocks bounds the work for one path.
	maxClocks = 64
)

// clock is the legs from one address to one node that one input holds.
type clock struct {
	ends   *network.Ends
	input  int32
	spans  []*tree.Span // by their start
	ahead  int64
	answer []int64 // the times of the responses, the latest first
}

// bound limits how far the clock of child is ahead of that of parent.
type bound struct {
	parent, child *clock
	least, most   int64
}

// correctClocks joins the legs again on corrected clocks, and keeps that if it leaves fewer of them without a parent.
func (j *joiner) correctClocks() {
	roots, shifted := 0, false
	rootsByPath := map[uint64]int{}
	for _, s := range j.spans {
		if s.Parent == nil {
			roots++
			rootsByPath[s.PathKey]++
		}
	}
	if len(rootsByPath) == roots {
		return
	}
	byPath := map[uint64][]*tree.Span{}
	for _, s := range j.spans {
		if rootsByPath[s.PathKey] > 1 && s.Request.Message != nil {
			byPath[s.PathKey] = append(byPath[s.PathKey], s)
		}
	}
	for _, spans := range byPath {
		shifted = shift(spans) || shifted
	}
	if !shifted || j.solve() < roots {
		return
	}
	for _, s := range j.spans {
		s.Start, s.Done, s.Skewed = s.Leg.Start, s.Leg.Done, false
	}
	j.solve()
}

// shift moves legs with one path onto one clock, and reports whether any had to move.
func shift(spans []*tree.Span) (shifted bool) {
	clocks := clocksOf(spans)
	byAddress := boundsByAddress(clocks)
	if !satisfy(clocks, slices.Concat(byAddress, boundsByLength(clocks, spans))) && !satisfy(clocks, byAddress) {
		return false
	}
	for _, k := range clocks {
		for _, s := range k.spans {
			if k.ahead == 0 {
				break
			}
			s.Start, s.Skewed, shifted = s.Start-k.ahead, true, true
			if s.Done != leg.Never {
				s.Done -= k.ahead
			}
		}
	}
	return shifted
}

func (k *clock) holds(s *tree.Span) bool {
	return k.ends.From == s.Ends.From && k.ends.To == s.Ends.To && k.input == s.Request.Input
}

func clocksOf(spans []*tree.Span) []*clock {
	var clocks []*clock
	for _, s := range spans {
		at := slices.IndexFunc(clocks, func(k *clock) bool { return k.holds(s) })
		if at < 0 {
			if len(clocks) == maxClocks {
				return nil
			}
			at, clocks = len(clocks), append(clocks, &clock{ends: s.Ends, input: s.Request.Input})
		}
		k := clocks[at]
		k.spans = append(k.spans, s)
		if s.Answered() {
			k.answer = append(k.answer, s.Done)
		}
	}
	for _, k := range clocks {
		slices.SortFunc(k.answer, func(a, b int64) int { return cmp.Compare(b, a) })
	}
	return clocks
}

// satisfy moves the clocks as little as the bounds ask, and reports whether that can be done.
func satisfy(clocks []*clock, bounds []bound) bool {
	for _, k := range clocks {
		k.ahead = 0
	}
	// The first rounds put a child in the middle of its room, since the way there takes about as long as the way back.
	const centring = 2
	for round := range len(clocks) + centring + 1 {
		settled := true
		for _, b := range bounds {
			switch offset := b.child.ahead - b.parent.ahead; {
			case b.least <= offset && offset <= b.most:
				continue
			case round < centring && b.least > -maxSkew:
				b.child.ahead = b.parent.ahead + (b.least+b.most)/2
			case offset > b.most:
				b.child.ahead = b.parent.ahead + b.most
			default:
				b.parent.ahead = b.child.ahead - b.least
			}
			settled = false
		}
		if settled {
			return true
		}
	}
	return false
}

// boundsByAddress compares the links into a relay with one out of it: its nth request out comes after its nth
// request in.
func boundsByAddress(clocks []*clock) (bounds []bound) {
	for _, out := range clocks {
		relay := cmp.Or(out.ends.Listener, out.ends.Pool)
		arrived, answered := 0, 0
		for _, in := range clocks {
			if in.ends.To.Same(relay) {
				arrived, answered = arrived+len(in.spans), answered+len(in.answer)
			}
		}
		allAnswered := answered == arrived && len(out.answer) == len(out.spans)
		for _, in := range clocks {
			if !in.ends.To.Same(relay) || in == out || len(out.spans) > arrived {
				continue
			}
			b, elsewhere := bound{in, out, -maxSkew, maxSkew}, arrived-len(in.spans)
			for n := elsewhere; n < len(out.spans); n++ {
				b.most = min(b.most, out.spans[n].Start-in.spans[n-elsewhere].Start)
				if allAnswered {
					b.least = max(b.least, out.answer[n]-in.answer[n-elsewhere])
				}
			}
			if b.least <= b.most {
				bounds = append(bounds, b)
			}
		}
	}
	return bounds
}

// boundsByLength serves relays that share an address. If the legs are those of one request, each lies inside the next
// longer one. An input has one clock, and so have two that hold parts of one exchange.
func boundsByLength(clocks []*clock, spans []*tree.Span) (bounds []bound) {
	unfit := func(s *tree.Span) bool { return !s.Answered() || s.Response.Input != s.Request.Input }
	if len(clocks) < 2 || slices.ContainsFunc(spans, unfit) {
		return nil
	}
	clockOf := func(s *tree.Span) *clock {
		return clocks[slices.IndexFunc(clocks, func(k *clock) bool { return k.holds(s) })]
	}
	spans = slices.Clone(spans)
	slices.SortStableFunc(spans, func(a, b *tree.Span) int { return cmp.Compare(b.Done-b.Start, a.Done-a.Start) })
	outer := map[int32]*tree.Span{spans[0].Request.Input: spans[0]}
	for i, c := range spans[1:] {
		p := spans[i]
		if same := outer[c.Request.Input]; same != nil && (c.Start < same.Start || c.Done > same.Done) {
			return nil
		}
		outer[c.Request.Input] = c
		_, changed := leg.Compare(c.Leg, p.Leg)
		if !p.Routed() || changed&^p.To.Rewrites != 0 || c.Status != p.Status ||
			(c.Ends.From == p.Ends.From && !c.Ends.Shared) {
			return nil
		}
		b := bound{clockOf(p), clockOf(c), max(c.Done-p.Done, -maxSkew), min(c.Start-p.Start, maxSkew)}
		if b.least > b.most {
			return nil
		}
		if b.parent != b.child {
			bounds = append(bounds, b)
		}
	}
	return bounds
}
