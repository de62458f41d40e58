package join

import (
	"cmp"
	"net/http"
	"strings"
	"time"

	"sbiscope/analyze/internal/leg"
	"sbiscope/analyze/internal/network"
	"sbiscope/analyze/internal/tree"
	"sbiscope/internal/sbi"
)

// jitter is how far one tap may misorder the packets of different links.
const jitter = int64(time.Millisecond)

// mayFollowInTime reports whether c can have been sent on account of p. A relay can't pass on a request before it has
// it, nor a success that it has not got. Only a request whose sender gave up may still wait in it.
func mayFollowInTime(c, p *tree.Span) bool {
	switch {
	case c.Start < p.Start:
		return false
	case c.Start > p.Done:
		return p.Aborted() && c.Start-p.Done <= longGrace
	case c.Request.Message == nil || p.Request.Message == nil: // only the responses tie them
		return c.Inside(p) && (c.SameAnswer(p) || c.Status >= 300) && (p.Done-c.Done <= promptly || c.Status >= 300)
	default:
		return !c.Answered() || c.Done <= p.Done || p.Status >= 400 || (p.Status == 0 && !c.SameAnswer(p))
	}
}

func agree(a, b string) bool { return a == b || a == "" || b == "" }

// mayBeSamePath reports whether nothing shows that two legs ask for different things.
func mayBeSamePath(c, p *tree.Span) bool {
	if !agree(c.Method, p.Method) {
		return false
	}
	if c.PathKey == 0 || p.PathKey == 0 || c.Path == p.Path {
		return true
	}
	if p.Resource.Service != "" && c.Resource.Service != "" && c.PathKey != p.PathKey {
		return false
	}
	if c.PathKey == p.PathKey && p.Resource.Service != "" && !p.IsCallback() {
		return true
	}
	return isSameCallback(c, p)
}

// isSameCallback compares paths of which any segment may be what tells two requests apart. A relay takes its own
// prefix off, and puts on that of the next relay or of the target (clause 6.10.2.4).
func isSameCallback(c, p *tree.Span) bool {
	if c.Resource.Query != p.Resource.Query && leg.QueryKey(c.Resource.Query) != leg.QueryKey(p.Resource.Query) {
		return false
	}
	sent, received := c.PlainPath(), p.PlainPath()
	if sent == received {
		return true
	}
	if !p.Routed() && p.Request.AllKnown {
		return false
	}
	sent = strings.TrimPrefix(sent, c.To.Prefix)
	if p.Target != nil && p.Target.Prefix != "" && strings.HasPrefix(sent, p.Target.Prefix+"/") {
		sent = sent[len(p.Target.Prefix):]
	}
	return strings.HasSuffix(sent, strings.TrimPrefix(received, p.To.Prefix)) || strings.HasSuffix(received, sent)
}

// isImpossible reports whether a link can't be, whatever speaks for it.
func (j *joiner) isImpossible(c *tree.Span, l link) bool {
	p := l.parent
	if (c.PathKey == 0 || p.PathKey == 0) && !isIdentified(c, l) {
		return true
	}
	return isOtherRequest(c, l) || j.isOtherBody(c, l) || isNewDiscovery(c, p) || !hasRoom(p, c, l.tie) ||
		cameOtherWay(c, l) || isNoSelfSend(c, l)
}

// isNoSelfSend reports whether c reached its parent's receiver again without that node having sent it: it is a
// sidecar's leg, or the sender's next try.
func isNoSelfSend(c *tree.Span, l link) bool {
	p := l.parent
	if l.tie == tree.BySidecar || l.tie == tree.ByVia || !c.To.Same(p.To) {
		return false
	}
	return c.Ends.HidesSender() || (c.Conn == p.Conn && !p.Answered() && c.Start-p.Start > longGrace)
}

// cameOtherWay reports whether c lacks entries of its parent's Via because it never had them. A relay that strips
// Via leaves its own entry or none, and only a SEPP puts other names in their place.
func cameOtherWay(c *tree.Span, l link) bool {
	p := l.parent
	if !c.LostVia(p) || l.same&leg.RequestID != 0 {
		return false
	}
	if c.Target != nil && p.Target != nil && c.Target.Authority != p.Target.Authority {
		return true
	}
	if c.Hops >= 0 && c.Hops < p.Hops && !l.direct {
		return false
	}
	if len(c.Request.Via) == 0 {
		return p.To.Guards.AddsVia == network.Always || (c.Hops > p.Hops && p.Hops >= 0)
	}
	return (len(c.Request.Via) > 1 || !l.direct) && p.To.Ref.Type != sbi.SEPP
}

// isIdentified reports whether something stands in for a path that the capture lacks. The legs before and after must
// agree in theirs, and the two must share an ID or a body that is not the same for many requests.
func isIdentified(c *tree.Span, l link) bool {
	p := l.parent
	above, below := p, c
	for steps := 0; above.PathKey == 0 && above.Parent != nil && steps < smallGroup; steps++ {
		above = above.Parent
	}
	for steps := 0; below.PathKey == 0 && below.FirstChild != nil && steps < smallGroup; steps++ {
		below = below.FirstChild
	}
	if !mayBeSamePath(below, above) {
		return false
	}
	if l.same&leg.AnyID != 0 || (c.Key != 0 && c.Key == p.Key) ||
		strings.HasSuffix(p.Path, leg.DefaultSubscriptionPath) {
		return true
	}
	sameAnswer := c.Response.HasBody && c.Response.Sum == p.Response.Sum
	bothAsked := c.Request.Message != nil && p.Request.Message != nil
	if sameAnswer && max(c.Status, p.Status) < 300 && (bothAsked || l.tie <= tree.ByConnection) {
		return true
	}
	// Callbacks are posted, often have one body for all, and get none back.
	method := cmp.Or(c.Method, p.Method)
	mayBeCallback := method == "" || (method == http.MethodPost && !isService(above) && !isService(below))
	// One fault gives many requests the same error, so it counts only where it was passed back at once.
	passedBack := sameAnswer && p.Done-c.Done <= tightly
	return !mayBeCallback && (l.same&(leg.Body|leg.Stamp) != 0 || bothAsked || passedBack)
}

func isService(s *tree.Span) bool { return s.Resource.Service != "" && !s.IsCallback() }

// isOtherRequest reports whether the headers show another consumer or another operation. A relay that replaces
// User-Agent writes its own, and none may change an idempotency key (clause 5.2.8).
func isOtherRequest(c *tree.Span, l link) bool {
	if l.changed&leg.IdempotencyKey != 0 {
		return true
	}
	if l.changed&leg.UserAgent == 0 || l.same&leg.RequestID != 0 {
		return false
	}
	sender := sbi.ParseProduct(c.UserAgent).Type
	return sender != "" && !sbi.IsRelay(sender)
}

// isOtherBody reports whether the bodies differ by more than a relay can have done. One that changes the meaning is
// believed where an ID says so, or where it is shown as the sender and passed back the answer about one subscriber.
func (j *joiner) isOtherBody(c *tree.Span, l link) bool {
	p := l.parent
	if l.changed&leg.Body == 0 {
		return false
	}
	if !c.Request.HasBody || !p.Request.HasBody {
		return true
	}
	if j.meaning(c) == j.meaning(p) {
		return false
	}
	if c.PathKey == 0 || c.PathKey != p.PathKey {
		return true
	}
	if l.same&leg.RequestID != 0 {
		return false
	}
	oneSubscriber := c.Key == p.Key && (c.Key != c.PathKey || sbi.SubscriberIn(c.Path) != "")
	return !l.tie.IsFirm() || !oneSubscriber || p.IsCallback() || p.Resource.Service == "" || !c.Inside(p) ||
		!c.SameAnswer(p)
}

func (j *joiner) meaning(s *tree.Span) uint64 {
	meaning, known := j.meanings[s.Request.Sum]
	if !known {
		if j.meanings == nil {
			j.meanings = map[uint64]uint64{}
		}
		meaning = leg.Meaning(s.Request.Body)
		j.meanings[s.Request.Sum] = meaning
	}
	return meaning
}

// isNewDiscovery reports whether p delivered the request to an NRF, which asked another one the same
// (TS 29.510 clause 5.3.2.2.5).
func isNewDiscovery(c, p *tree.Span) bool {
	if p.Routed() || !p.Request.AllRead || len(c.Request.Via) > len(p.Request.Via) || c.Authority == p.Authority {
		return false
	}
	if sbi.ServiceType(p.Resource.Service) != sbi.NRF || sbi.IsRelay(p.To.Ref.Type) {
		return false
	}
	if c.Target != nil {
		return c.Target.Host != sbi.Host(p.Authority)
	}
	return c.LostVia(p) || p.To.Ref.Type == sbi.NRF || sbi.ParseProduct(c.UserAgent).Type == sbi.NRF
}

// hasRoom reports whether c can be one of the attempts that p's receiver made, one after the other.
func hasRoom(p, c *tree.Span, tie tree.Tie) bool {
	before, after := p.LastChild, (*tree.Span)(nil)
	if before != nil && before.Start > c.Start {
		before = nil
		for after = p.FirstChild; after.Start <= c.Start; after = after.NextSibling {
			before = after
		}
	}
	for _, sibling := range [...]*tree.Span{before, after} {
		if sibling == nil {
			continue
		}
		// The attempts of one relay leave one pod, and either all pass its sidecar or none does.
		otherSender := sibling.Ends.From != c.Ends.From && tie > tree.ByConnection
		if otherSender || (sibling.Tie == tree.BySidecar) != (tie == tree.BySidecar) {
			return false
		}
	}
	return (before == nil || mayPrecede(before, c, p)) && (after == nil || mayPrecede(c, after, p))
}

// mayPrecede reports whether a relay can have made the later attempt because the earlier one failed.
func mayPrecede(earlier, later, p *tree.Span) bool {
	failed := func(s *tree.Span) bool {
		return s.Status >= 300 || s.Aborted() || (s.Status == 0 && s.Answered() && !s.SameAnswer(p))
	}
	switch {
	case later.Start > p.Done:
		return false
	case earlier.Skewed || later.Skewed || earlier.First().Input != later.First().Input: // their order is not known
		return earlier.To != later.To && (failed(earlier) || failed(later))
	case failed(earlier) && earlier.Done-jitter <= later.Start && earlier.Done <= later.Done:
		return true
	default: // the relay left its first attempt open, or the capture lacks its end
		return !earlier.Answered() && earlier.To != later.To && earlier.Ends.From == later.Ends.From &&
			later.Answered() && later.Status == p.Status && later.Response.Sum == p.Response.Sum
	}
}
