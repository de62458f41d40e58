// Package loop decides what a loop is: a request that reaches one relay, or one pool, twice.
//
// Identical requests that overlap can look like one request that comes back, so the join asks this package before it
// lets a ring stand. [Find] then gives the verdict on a route, with the hops that no tap saw.
package loop

import (
	"slices"
	"time"

	"sbiscope/analyze/internal/leg"
	"sbiscope/analyze/internal/network"
	"sbiscope/analyze/internal/tree"
	"sbiscope/internal/sbi"
)

// FirstVisit returns the leg up to p that reached c's receiver before, where c closes the first ring on its way.
func FirstVisit(c, p *tree.Span) *tree.Span {
	if p == nil || p.Looped || c.Tie == tree.BySidecar {
		return nil
	}
	for p != nil && !p.To.Same(c.To) {
		p = p.Parent
	}
	return p
}

// IsProven reports whether the ring from first over p to c, which has that tie to p, rests on more than timing.
func IsProven(c, p *tree.Span, tie tree.Tie, first *tree.Span) bool {
	if viaNamesAgain(c, first) {
		return true
	}
	if same, _ := leg.Compare(c.Leg, first.Leg); same&leg.RequestID != 0 && c.Done <= first.Done && !c.Served() {
		return true
	}
	// Identical requests reach a relay with the same hop count.
	if c.Hops >= 0 && c.Hops < first.Hops && !c.Request.HopsInferred && !first.Request.HopsInferred && !c.Delivered() &&
		(c.SameAnswer(first) || !first.Answered()) {
		return true
	}
	if c.Cause() == sbi.CauseHops && c.Hops >= 0 && c.Hops < p.Hops && c.Inside(p) && c.SameAnswer(first) {
		return true // the error confirms counts that were inferred
	}
	if c.Cause() == sbi.CauseLoop && first.Cause() == sbi.CauseLoop && c.Server == first.Server && p != first {
		return true
	}
	// A client that shares an address with a relay sends its next request the way that its first one went.
	if !tie.IsFirm() || c.PathKey == 0 || c.LostVia(p) || (c.Ends.From == p.Root().Ends.From && tie == tree.ByAddress) {
		return false
	}
	for s := p; ; s, tie = s.Parent, s.Tie {
		if !tie.IsFirm() || s.PathKey == 0 || (tie != tree.ByVia && tie != tree.BySidecar && mayHaveServed(s)) {
			return false
		}
		if s == first {
			return !c.Delivered()
		}
	}
}

// viaNamesAgain reports whether the Via that c gained since first starts with their receiver.
func viaNamesAgain(c, first *tree.Span) bool {
	added := c.ViaSince(first)
	if len(added) == 0 || !added[0].NamesOneRelay() {
		return false
	}
	next := first.FirstChild
	signedNext := next != nil && next != c && next.Direct && slices.Equal(next.ViaSince(first), added[:1])
	return signedNext || c.To.Signs(added[0].Name) || first.Names(added[0])
}

// mayHaveServed reports whether a leg's receiver may be a producer, so that the request which then leaves its address
// is that of a client on the same host.
func mayHaveServed(s *tree.Span) bool {
	return !s.Routed() && !s.To.IsRelay() && (s.Request.AllKnown || s.To.IsProducer())
}

// AnswerCameBack reports whether the response shows that c is p's request again, although c is on a connection on which
// that request began: p passed on c's error, and either that is signed by a relay before p or a relay sent c.
func AnswerCameBack(c, p *tree.Span) bool {
	if c.Served() || !c.Inside(p) || !c.SameAnswer(p) || !agree(c.Server, p.Server) {
		return false
	}
	if c.Ends.CarriesRelayed() {
		return true
	}
	signer := sbi.ParseProduct(p.Server)
	if !signer.NamesOneRelay() || isCalled(p, signer.Name) {
		return false
	}
	for s := p.Parent; s != nil; s = s.Parent {
		if isCalled(s, signer.Name) {
			return true
		}
	}
	return false
}

func agree(a, b string) bool { return a == b || a == "" || b == "" }

func isCalled(s *tree.Span, name string) bool {
	return s.To.GoesBy(name) || sbi.Host(s.Authority) == name
}

// minShareInRings is the share of identical, overlapping legs that a true loop takes in. They all go the same way, so
// only those of requests that were cut off are left over.
const minShareInRings = 0.8

// Refute judges the rings that are not proven, given by the legs that close them, among all the legs that were joined.
// It returns the closers of those that do not stand, and the contents of which the rings are bursts.
func Refute(closers, spans []*tree.Span) (refuted []*tree.Span, bursts map[uint64]bool) {
	ranks := rankAmongIdentical(spans)
	type period struct{ start, done, inRings, others int64 }
	periods, stands := map[uint64]*period{}, map[*tree.Span]bool{}
	for _, c := range closers {
		root := c.Root()
		stands[root] = stands[root] || keepsReturning(c, ranks)
		p := periods[c.Content()]
		if p == nil {
			p = &period{start: root.Start}
			periods[c.Content()] = p
		}
		p.start, p.done = min(p.start, root.Start), max(p.done, root.Done)
	}
	for _, root := range spans {
		if root.Parent != nil {
			continue
		}
		inRing, judged := stands[root]
		for s := root; s != nil && !judged; s = s.Next() {
			inRing = inRing || s.Looped
		}
		for s := root; s != nil; s = s.Next() {
			switch p := periods[s.Content()]; {
			case p == nil || s.Request.Message == nil: // a response alone shows no other request
			case inRing:
				p.inRings++
			case root.Start <= p.done && p.start <= root.Done:
				p.others++
			}
		}
	}
	for content, p := range periods {
		if float64(p.inRings) < minShareInRings*float64(p.inRings+p.others) {
			if bursts == nil {
				bursts = map[uint64]bool{}
			}
			bursts[content] = true
		}
	}
	return slices.DeleteFunc(slices.Clone(closers), func(c *tree.Span) bool { return stands[c.Root()] }), bursts
}

// rankAmongIdentical gives each leg, by its Order, its place in time among those with the same content.
func rankAmongIdentical(spans []*tree.Span) []int {
	ranks, counts := make([]int, len(spans)), map[uint64]int{}
	for _, s := range spans {
		ranks[s.Order] = counts[s.Content()]
		counts[s.Content()]++
	}
	return ranks
}

// laps is how a request came back to one relay, the way that it first did.
type laps struct {
	visits int
	// nested tells that each return was answered before its parent, which chance seldom brings about.
	nested bool
	// back and onward hold the delays before the returns and before the other legs, the shortest first.
	back, onward []int64
	// overtaken counts the legs that another of the identical requests came just before.
	overtaken int
}

func lapsOf(closer *tree.Span, ranks []int) laps {
	k := laps{visits: 1, nested: true}
	for s := closer.Root().LastChild; s != nil; s = s.LastChild {
		p := s.Parent
		if s.Content() == p.Content() && ranks[s.Order] != ranks[p.Order]+1 {
			k.overtaken++
		}
		sameWay := s.Ends.From == closer.Ends.From || (closer.Ends.CarriesRelayed() && s.Ends.CarriesRelayed())
		if !s.Looped || s.Tie == tree.BySidecar || !s.To.Same(closer.To) || !sameWay {
			k.onward = append(k.onward, s.Start-p.Start)
			continue
		}
		k.visits, k.back = k.visits+1, append(k.back, s.Start-p.Start)
		k.nested = k.nested && s.Inside(p)
	}
	slices.Sort(k.back)
	slices.Sort(k.onward)
	return k
}

const (
	// A relay that sends to itself does so within maxSelfDelay, and its slower laps take at most twice its faster ones.
	maxSelfDelay, maxSelfSpread = int64(5 * time.Millisecond), 2
	// The return to a relay takes at most this many times as long as the other steps of the ring.
	maxReturnDelay = 3
	// At most one leg in this many may have an identical one come between it and its parent.
	overtakenOneIn = 10
)

// isSteady reports whether each return looks caused by the leg before it: it comes next in time, and about as promptly
// as relays forward. The requests of clients come when they please.
func (k laps) isSteady(toItself bool) bool {
	if len(k.back) == 0 || overtakenOneIn*k.overtaken > len(k.back) {
		return false
	}
	slow := k.back[len(k.back)*2/3]
	if toItself || len(k.onward) == 0 {
		return slow <= maxSelfDelay && slow <= maxSelfSpread*k.back[len(k.back)/4]
	}
	return slow <= maxReturnDelay*k.onward[len(k.onward)*2/3]
}

// How many visits to one relay it takes to believe a ring that is not proven. Each is the fewest at which seeded
// bursts of identical requests make no loop.
const (
	visitsByAnswer    = 2  // the response shows that the request came back
	visitsFromRelay   = 3  // the ring's last relay is known as the sender, and the laps nest or are steady
	visitsWhenSteady  = 4  // the laps are steady, and they nest or the client got an answer
	visitsWhenNested  = 6  // the laps nest, or the ring's last relay is known as the sender
	visitsByBeatAlone = 10 // the laps are steady, and the client itself may have sent them
)

// keepsReturning reports whether the request came back again and again, the way that it did with c.
func keepsReturning(c *tree.Span, ranks []int) bool {
	p, root, k := c.Parent, c.Root(), lapsOf(c, ranks)
	toItself, fromClient := p.To.Same(c.To), c.Ends.From == root.Ends.From
	fromRelay := slices.ContainsFunc([]*network.Node{c.Ends.Owner, c.Ends.Pool, c.Ends.Listener}, p.To.Same)
	steady, sentBackByRelay := k.isSteady(toItself), fromRelay && c.Ends.CarriesRelayed() && !toItself
	switch {
	case root.Delivered():
		return p.Routed() && k.nested && k.visits >= visitsWhenNested && (!fromClient || p.Ends.From == c.Ends.From)
	case !toItself && k.nested && AnswerCameBack(c, p):
		return k.visits >= visitsByAnswer
	case sentBackByRelay && !root.Answered() && (steady || root.EndUnknown()):
		// Where the capture ends, no later lap can show the beat, and a far relay's return is slower than the way out.
		return k.visits >= visitsByAnswer
	case fromClient && c.Tie == tree.ByTiming && p.Ends.From != c.Ends.From && !c.Ends.CarriesRelayed():
		return false // that is the client again: the relays send from elsewhere
	case k.visits >= visitsWhenNested && (k.nested || (fromRelay && (!fromClient || !toItself))):
		return true
	case fromRelay && !fromClient:
		return k.visits >= visitsFromRelay && (k.nested || steady)
	case k.nested && !toItself && !fromClient:
		return steady && k.visits >= visitsFromRelay
	case k.nested || (!toItself && !fromClient && root.Done != leg.Never):
		return steady && k.visits >= visitsWhenSteady
	default:
		return steady && k.visits >= visitsByBeatAlone
	}
}
