package join

import (
	"time"

	"sbiscope/analyze/internal/leg"
	"sbiscope/analyze/internal/loop"
	"sbiscope/analyze/internal/network"
	"sbiscope/analyze/internal/tree"
)

const (
	// promptly is how soon a relay must forward where only timing ties two legs and no response confirms it.
	promptly = int64(100 * time.Millisecond)
	// tightly is that where nothing shows that the parent reached a relay.
	tightly = int64(5 * time.Millisecond)
)

// evidence tells what ties c to the link's parent in this round, and whether no unseen relay lies between them.
func (j *joiner) evidence(c *tree.Span, l link) (tie tree.Tie, direct bool) {
	p := l.parent
	tie = j.senderTie(c, l)
	if tie == tree.NoTie && j.round == weak {
		tie = j.weakTie(c, l)
	}
	if tie == tree.NoTie {
		return tie, false
	}
	direct = tie != tree.BySidecar && j.isDirect(c, p, tie)
	if j.round != weak && !direct && tie != tree.BySidecar {
		return tree.NoTie, false
	}
	return tie, direct
}

// senderTie tells what shows that c left the node that the link's parent reached.
func (j *joiner) senderTie(c *tree.Span, l link) tree.Tie {
	p, ends := l.parent, c.Ends
	switch {
	case isHandOff(c, l):
		return tree.BySidecar
	case j.isSignedBy(c, p):
		return tree.ByVia
	case leavesAddressOf(c, p):
		return tree.ByAddress
	case ends.Pool.Same(p.To) || (ends.Listener.Same(p.To) && ends.Listener.IsPod() && ends.From != p.Ends.From):
		return tree.ByPod
	case ends.Owner.Same(p.To) && (ends.OwnerProven || j.round == weak):
		return tree.ByConnection
	default:
		return tree.NoTie
	}
}

// isSender reports whether c's address is that of p's receiver or of one of its pods.
func isSender(c, p *tree.Span) bool { return leavesAddressOf(c, p) || c.Ends.Pool.Same(p.To) }

func leavesAddressOf(c, p *tree.Span) bool {
	return c.Ends.From == p.To.At.Host() && !c.Ends.Shared && p.Ends.From != c.Ends.From
}

// isSignedBy reports whether the first entry that c's Via has gained since p is that of p's receiver.
func (j *joiner) isSignedBy(c, p *tree.Span) bool {
	if len(c.Request.Via) <= len(p.Request.Via) {
		return false
	}
	added := c.ViaSince(p)
	if len(added) == 0 {
		return false
	}
	entry := added[0]
	toItself := c.Ends.From == p.To.At.Host() || p.Request.LastVia() == entry
	if c.Conn == p.Conn && len(added) == 1 && !toItself {
		return false
	}
	if p.To.Signs(entry.Name) {
		return true
	}
	shown := len(p.Request.Via) > 0 || leavesAddressOf(c, p) || p.Names(entry)
	return shown && c.Request.AllKnown && entry.NamesOneRelay() && !p.ReachedOtherThan(entry, j.view)
}

// isDirect reports whether nothing shows a relay between p's receiver and c's sender.
func (j *joiner) isDirect(c, p *tree.Span, tie tree.Tie) bool {
	added := c.ViaSince(p)
	if len(added) > 1 && (p.Request.AllRead || !isSender(c, p)) {
		return false
	}
	if tie == tree.ByVia && !c.Request.AllKnown { // a later entry may be among its unknown fields
		return isSender(c, p) || c.Ends.Relay() == nil && c.Ends.Listener == nil || c.Ends.Relay().Same(p.To)
	}
	if tie == tree.ByVia || c.Ends.From == p.To.At.Host() {
		return true
	}
	if c.Hops >= 0 && p.Hops-c.Hops > 1 {
		return false
	}
	if tie.IsFirm() {
		return true
	}
	if last := c.Request.LastVia(); last != p.Request.LastVia() && c.Request.AllKnown && p.Request.AllKnown &&
		p.ReachedOtherThan(last, j.view) {
		return false
	}
	if tie == tree.ByConnection {
		return true
	}
	other := c.Ends.Relay()
	if other == nil {
		other = c.Ends.Listener
	}
	return other == nil || other.Same(p.To)
}

// weakTie tells what shows that c carries on the link's parent where nothing shows who sent it.
func (j *joiner) weakTie(c *tree.Span, l link) tree.Tie {
	p := l.parent
	if c.Start > p.Done || (c.Hops > p.Hops && p.Hops >= 0) {
		return tree.NoTie
	}
	// One connection has one sender, and an earlier leg of this same request may have shown who.
	sender, seen := j.senders[c.Conn.ID]
	switch {
	case sender.Same(p.To):
		return tree.ByConnection
	case !timingFits(c, p):
		return tree.NoTie
	case c.Hops >= 0 && c.Hops < p.Hops && l.changed&leg.AnyID == 0 && (c.SameAnswer(p) || !p.Answered()):
		return tree.ByHops
	case c.Conn == p.Conn || changesTooMuch(c, l) || hasOtherSender(c, p):
		return tree.NoTie
	case seen && sender == nil && !loop.AnswerCameBack(c, p):
		return tree.NoTie
	case l.same&leg.AnyID != 0 && (c.Ends.From != p.Ends.From || c.Ends.Shared):
		return tree.ByID
	case mayRelay(c, p):
		return tree.ByTiming
	default:
		return tree.NoTie
	}
}

func timingFits(c, p *tree.Span) bool {
	// The relays of a stalled route all time out at about the same moment, in any order.
	gaveUp := p.TimedOut() && c.To != p.To && (c.Ends.From != p.Ends.From || c.Ends.Shared)
	if c.Answered() && p.Answered() && (c.Done <= p.Done || !gaveUp) {
		return c.Done <= p.Done
	}
	return c.Start-p.Start <= promptly || (c.Stamp != "" && c.Stamp == p.Stamp)
}

// changesTooMuch reports whether c differs from the link's parent in more than timing can vouch for. What the relay
// was seen to rewrite does not count. What it was never seen with needs the response to confirm the link.
func changesTooMuch(c *tree.Span, l link) bool {
	p := l.parent
	unexplained := l.changed &^ p.To.Rewrites
	if unexplained == 0 || l.same&leg.RequestID != 0 {
		return false
	}
	if unexplained&p.To.Keeps&^leg.Body != 0 || !c.Inside(p) || !c.SameAnswer(p) {
		return true
	}
	return (!p.Routed() && !p.To.IsRelay()) || (c.Ends.From == p.Ends.From && !c.Ends.Shared)
}

// hasOtherSender reports whether something shows that c, which only timing ties to p, is not of p's request.
func hasOtherSender(c, p *tree.Span) bool {
	if c.Request.AllRead && len(c.Request.Via) == 0 {
		if p.To.Guards.AddsVia == network.Always || (len(p.Request.Via) > 0 && !p.To.Relays) {
			return true
		}
	}
	// The client sends again after a response that the capture lacks.
	sameSender := c.Ends.From == p.Ends.From && !c.Ends.Shared
	return sameSender && p.Parent == nil && p.EndUnknown() && c.Answered() && c.Ends.Owner == nil
}

// mayRelay reports whether something shows that p reached a relay and not its target.
func mayRelay(c, p *tree.Span) bool {
	if p.Routed() || p.To.Relays || len(c.ViaSince(p)) > 0 {
		return true
	}
	if c.To == p.To || p.To.IsProducer() {
		return false
	}
	otherSender := c.Ends.From != p.Ends.From
	keptAuthority := c.Authority != "" && c.Authority == p.Authority
	keptStamp := !p.Request.AllRead && c.Stamp != "" && c.Stamp == p.Stamp
	if otherSender && (keptAuthority || keptStamp) {
		return true
	}
	if !c.Inside(p) || !c.Response.HasBody || c.Response.Sum != p.Response.Sum {
		return false
	}
	if p.Request.Message != nil && !p.Request.AllRead {
		return true
	}
	// A client that asks several producers the same does so from one address, as a relay on a shared host does.
	return (otherSender || c.Ends.Shared) && c.Start-p.Start <= tightly && p.Done-c.Done <= tightly
}
