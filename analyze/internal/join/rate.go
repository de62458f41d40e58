package join

import (
	"time"

	"sbiscope/analyze/internal/leg"
	"sbiscope/decode"
	"sbiscope/internal/sbi"
)

const (
	// jitter is how far one tap may misorder packets of different links.
	jitter = int64(time.Millisecond)
	// mostSkew is how far the clocks of two taps may differ.
	mostSkew = int64(50 * time.Millisecond)
	// promptly is how soon a relay must forward where only timing ties two legs and no response confirms it.
	promptly = int64(100 * time.Millisecond)
	// tightly is that where nothing shows that the parent reached a relay.
	tightly = int64(5 * time.Millisecond)
)

// What speaks against a parent. The sums order the candidates.
const (
	doubtSecondTry    = 1
	doubtLooseJoin    = 1
	doubtOtherAnswer  = 2
	doubtOtherHops    = 3
	doubtRing         = 3
	doubtNotNested    = 4
	doubtOutlived     = 1
	doubtOtherTarget  = 6
	doubtAfterSilence = 6
	doubtOtherVia     = 8
	// ruledOut is more than all other doubts together.
	ruledOut = 100
)

type match struct {
	parent *leg.Leg
	join   leg.Join
	doubt  int
	slack  int64
}

func (m match) beats(other match) bool {
	return m.doubt < other.doubt || (m.doubt == other.doubt && m.slack < other.slack)
}

// rate tells whether, and how well, p fits as the parent of c.
func (s *solver) rate(c, p *leg.Leg) match {
	m := match{parent: p, join: s.joinOf(c, p)}
	if m.join == leg.Root || !sameRequest(c, p) {
		return match{}
	}
	m.doubt = s.doubtOfTime(c, p) + s.doubtOfBranch(c, p) + doubtOfAnswer(c, p) + doubtOfHeaders(c, p)
	if m.join > leg.ByAddress {
		m.doubt += doubtLooseJoin
	}
	if first := firstVisit(c, p); first != nil {
		if m.doubt += doubtRing; s.wary && !s.isFirm(c, p, m.join, first) {
			return match{}
		}
	}
	if m.doubt >= ruledOut || isNewRequest(c, p) {
		return match{}
	}
	// A relay passes a response back at once, while a request may wait in it.
	if m.slack = abs(c.Start - p.Start); !s.skew && c.Answered() && p.Answered() {
		m.slack = abs(p.Done - c.Done)
	} else if !s.skew {
		m.slack += longGrace
	}
	return m
}

func abs(n int64) int64 { return max(n, -n) }

func agree(a, b string) bool { return a == b || a == "" || b == "" }

func sumsAgree(a, b *leg.Side) bool { return a.Sum == b.Sum || a.Sum == 0 || b.Sum == 0 }

func sameRequest(c, p *leg.Leg) bool {
	if !agree(c.Method, p.Method) || !agree(c.UserAgent, p.UserAgent) || !agree(c.Stamp, p.Stamp) {
		return false
	}
	if (c.Key == 0 || p.Key == 0) && (!agree(c.Resource.Resource, p.Resource.Resource) || !sumsAgree(&c.Request, &p.Request)) {
		return false
	}
	// Paths without a service share a bucket by their last segment. Only a relay that is told the target swaps a prefix.
	return c.Resource.Service != "" || p.Routed() || agree(c.Resource.Resource, p.Resource.Resource)
}

// isNewRequest reports whether p delivered the request and its receiver asked
// someone else the same, as an NRF does for a subscriber of another PLMN.
func isNewRequest(c, p *leg.Leg) bool {
	if c.Target == nil || p.Routed() || !p.Request.Whole || len(c.Request.Via) > len(p.Request.Via) || c.Target.Host == sbi.Host(p.Authority) {
		return false
	}
	return sbi.ServiceType(p.Resource.Service) == sbi.NRF && !p.Dst().Relays
}

// reached reports whether a leg's own headers give its receiver that name.
func reached(l *leg.Leg, relay sbi.Identity) bool {
	if via := l.Response.Via; len(via) > 0 {
		return via[len(via)-1] == relay
	}
	return sbi.Host(l.Authority) == relay.Name || (l.Status >= 400 && sbi.ParseProduct(l.Server) == relay)
}

// firmJoin tells what, other than timing, shows that c left the node that p reached.
func firmJoin(c, p *leg.Leg) leg.Join {
	relay := p.Dst()
	fromItsAddress := c.Conn.Src == relay.Host && !relay.Host.Shared() && p.Conn.Src != relay.Host
	if added, ok := leg.Added(p.Request.Via, c.Request.Via); ok && len(added) > 0 && p.Request.Message != nil {
		name := relay.ViaName()
		if name == "" && added[0].NamesOneRelay() && (len(p.Request.Via) > 0 || fromItsAddress || reached(p, added[0])) {
			name = added[0].Name
		}
		toItself := c.Conn.Src == relay.Host || (len(p.Request.Via) > 0 && p.Request.Via[len(p.Request.Via)-1] == added[0] && added[0].NamesOneRelay())
		if name == added[0].Name && (c.Conn != p.Conn || len(added) > 1 || toItself) {
			return leg.ByVia
		}
	}
	switch {
	case fromItsAddress:
		return leg.ByAddress
	case c.Conn.Owner == relay, c.Conn.Owner == nil && c.Conn.Src.Forwarder() == relay && p.Conn.Src != c.Conn.Src:
		return leg.ByConnection
	default:
		return leg.Root
	}
}

func (s *solver) joinOf(c, p *leg.Leg) leg.Join {
	join := firmJoin(c, p)
	if join != leg.Root || !s.weak {
		return join
	}
	// One connection has one sender, and an earlier leg of this same request may have shown who.
	known := c.Conn.Round == s.round
	switch {
	case known && c.Conn.Sender == p.Dst():
		return leg.ByConnection
	case ranOutInside(c, p):
		return leg.ByHops
	case known && c.Conn.Sender == nil, c.Conn == p.Conn, c.Conn.IsClientOf(c.UserAgent):
		return leg.Root
	case timingFits(c, p) && mayRelay(c, p) && !hasOtherSender(c, p):
		return leg.ByTiming
	default:
		return leg.Root
	}
}

// ranOutInside reports whether c is a later pass of p, as taps on only a part of a ring show it.
func ranOutInside(c, p *leg.Leg) bool {
	return c.Hops >= 0 && c.Hops < p.Hops && c.Done <= p.Done && p.Start <= c.Start &&
		c.Cause() == sbi.CauseHops && p.Cause() == sbi.CauseHops && c.Server == p.Server
}

func timedOut(l *leg.Leg) bool { return l.Status == 504 || l.Status == 408 }

func timingFits(c, p *leg.Leg) bool {
	if c.Start < p.Start || p.Done < c.Start || (c.Hops > p.Hops && p.Hops >= 0) {
		return false
	}
	if c.Request.Whole && p.Request.Whole && (c.UserAgent != p.UserAgent || (len(p.Request.Via) > 0 && len(c.Request.Via) == 0 && !p.Dst().Relays)) {
		return false
	}
	// The relays of a stalled route all time out at about the same moment, in any order.
	gaveUp := timedOut(p) && c.Dst() != p.Dst() && (c.Conn.Src != p.Conn.Src || c.Conn.Src.Shared())
	if c.Answered() && p.Answered() && (c.Done <= p.Done || !gaveUp) {
		return c.Done <= p.Done
	}
	return c.Start-p.Start <= promptly || (c.Stamp != "" && c.Stamp == p.Stamp)
}

// hasOtherSender reports whether something shows that c, which only timing ties to p, is not of p's request.
func hasOtherSender(c, p *leg.Leg) bool {
	relay, src := p.Dst(), c.Conn.Src
	switch {
	case p.LastChild != nil && p.LastChild.Conn.Src == relay.Host && src != relay.Host && !p.Answered():
		return true // a relay's further attempt leaves as its first did, and no response says otherwise
	case c.Request.Whole && len(c.Request.Via) == 0 && relay.Guards.AddsVia.Always():
		return true
	default: // the client sends again after a response that the capture lacks
		return src == p.Conn.Src && !src.Shared() && p.Outcome == decode.Unseen && c.Answered() && c.Conn.Owner == nil && p.Parent == nil
	}
}

// mayRelay reports whether something shows that p reached a relay and not its target.
func mayRelay(c, p *leg.Leg) bool {
	if p.Routed() || p.Dst().Relays || len(c.Request.Via) > len(p.Request.Via) || (c.Hops >= 0 && c.Hops < p.Hops) {
		return true
	}
	if c.Dst() == p.Dst() {
		return false
	}
	if c.Authority != "" && c.Authority == p.Authority && c.Conn.Src != p.Conn.Src {
		return true
	}
	sameAnswer := c.Answered() && p.Answered() && len(c.Response.Body) > 0 && c.Response.Sum == p.Response.Sum
	if !p.Request.Whole {
		sameAnswer = sameAnswer && !p.Dst().IsProducer() && (p.Request.Message != nil || p.Done-c.Done <= tightly)
		return sameAnswer || (c.Stamp != "" && c.Stamp == p.Stamp && c.Conn.Src != p.Conn.Src)
	}
	// A client that asks several producers the same does so from one address, as a relay on a shared host does.
	return sameAnswer && (c.Conn.Src != p.Conn.Src || c.Conn.Src.Shared()) && c.Start-p.Start <= tightly && p.Done-c.Done <= tightly
}

func (s *solver) doubtOfTime(c, p *leg.Leg) int {
	switch {
	case s.skew:
		if c.Start < p.Start-mostSkew || c.Start-mostSkew > p.Done || (c.Answered() && c.Done-mostSkew > p.Done) {
			return ruledOut
		}
		return 0
	case c.Start < p.Start:
		return ruledOut
	case c.Done <= p.Done, c.Done == leg.Never && c.Start <= p.Done:
		return 0
	case p.Succeeded() && (c.Answered() || c.Start > p.Done):
		return ruledOut // it can't pass on a response that it has not got
	case c.Start <= p.Done:
		return doubtNotNested
	case (p.Aborted() || timedOut(p)) && c.Start-p.Done <= longGrace:
		return doubtNotNested + doubtOutlived // the request waited in the relay after its sender gave up
	default:
		return ruledOut
	}
}

// doubtOfBranch rates c as a relay's further attempt.
func (s *solver) doubtOfBranch(c, p *leg.Leg) int {
	last := p.LastChild
	if last == nil {
		return 0
	}
	earlier, later := last, c
	if s.skew && !c.Succeeded() && last.Succeeded() { // here legs come by length, not by time
		earlier, later = c, last
	}
	ended := s.skew || (earlier.Done-jitter <= later.Start && earlier.Done <= later.Done && later.Start <= p.Done)
	switch {
	case earlier.Status >= 300 && ended && later.Succeeded():
		return 0
	case earlier.Status >= 300 && ended && (!s.skew || earlier.Dst() != later.Dst()):
		return doubtSecondTry
	case earlier.Aborted() && ended:
		return doubtAfterSilence
	case s.weak && earlier.Dst() != later.Dst() && earlier.Conn.Src == later.Conn.Src && !earlier.Succeeded() && earlier.Done > later.Start &&
		!earlier.Answered() && later.Answered() && later.Status == p.Status && later.Response.Sum == p.Response.Sum:
		return doubtAfterSilence // the relay left its first attempt open
	default:
		return ruledOut
	}
}

func doubtOfAnswer(c, p *leg.Leg) int {
	switch {
	case c.Status == 0 || p.Status == 0:
		if c.Aborted() && p.Succeeded() || p.Aborted() && c.Succeeded() {
			return doubtOtherAnswer
		}
		return 0
	case c.Status != p.Status:
		return 2 * doubtOtherAnswer
	case !sumsAgree(&c.Response, &p.Response):
		return doubtOtherAnswer
	default:
		return 0
	}
}

func doubtOfHeaders(c, p *leg.Leg) (doubt int) {
	otherTarget := c.Target != nil && p.Target != nil && c.Target.Authority != p.Target.Authority
	if c.Target == nil && p.Target != nil && c.Authority != "" {
		otherTarget = c.Authority != p.Target.Authority && sbi.Host(c.Authority) != p.Target.Host
	} else if c.Target == nil && p.Request.Whole && !p.Routed() && c.Authority != p.Authority {
		doubt += doubtOtherTarget + 1 // a request without a target is for the relay itself
	}
	if otherTarget {
		doubt += doubtOtherTarget
	}
	if _, ok := leg.Added(p.Request.Via, c.Request.Via); !ok && c.Request.Whole {
		if doubt += doubtOtherVia; otherTarget && c.Target != nil {
			return ruledOut
		}
	}
	if c.Hops >= 0 && p.Hops >= 0 && c.Hops != p.Hops && c.Hops != p.Hops-1 {
		doubt += doubtOtherHops
	}
	return doubt
}
