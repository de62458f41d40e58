package rules

import (
	"cmp"
	"slices"
	"strconv"
	"strings"
	"time"

	"sbiscope/analyze/internal/discovery"
	"sbiscope/analyze/internal/forwarding"
	"sbiscope/analyze/internal/leg"
	"sbiscope/analyze/internal/network"
	"sbiscope/analyze/internal/pace"
	"sbiscope/analyze/internal/tree"
	"sbiscope/internal/sbi"
	"sbiscope/internal/words"
)

func overloaded(c *Case) {
	for _, l := range c.Legs {
		if !saysOverloaded(l) {
			continue
		}
		r := c.Route
		if l != c.OriginLeg && l.FirstChild == nil && l.Hop < 0 {
			r = c.Through(l)
		}
		if r.OriginLeg != l {
			continue
		}
		node := r.Originator
		f := c.overload(node, l, say("%s answered %s.", node, answerOf(l)))
		// In a ring that the capture shows only in part, the last leg may be another lap's.
		f.Likely = r.OriginLikely || (c.Looped && c.Loop.Doubts != 0)
		f.Explains = r == c.Route && c.Root.Status >= 400
		if sbi.IsRelay(node.Type) { // a relay also sheds what piles up for one target
			f.WaitsFor = c.targetPlace(l)
		}
		c.report(f)
	}
	for _, l := range c.Legs {
		if l.Response.Has&leg.HasLoad == 0 {
			continue
		}
		if load, own := ownOverload(l); own {
			less := strconv.Itoa(load.Percent) + "%"
			f := c.overload(l.To.Ref, l, say("%s asks its clients for %s less traffic.", l.To.Ref, less))
			f.Likely = !l.Response.AllRead
			c.report(f)
		}
	}
}

func saysOverloaded(l *tree.Span) bool {
	return l.Status == 429 || (l.Status == 503 && strings.Contains(l.Cause(), "CONGESTION"))
}

func (c *Case) overload(node *network.Ref, l *tree.Span, message Text) Finding {
	f := Finding{
		Node: node, Culprit: node, Legs: []*tree.Span{l}, Title: say("%s is overloaded", node), Message: message,
		Blocks: []Place{{Node: node}}, Diverted: l.Request.Flag(sbi.RequestInfo, "retrans"),
	}
	f.Retry = f.Diverted || (c.Before != nil && !c.Redirected) || c.earlierAttempt(l) != nil
	if after := l.Response.Get("retry-after"); after != "" {
		f.Message = f.Message.then("Its Retry-After is %s.", words.Clip(after, 40))
	}
	return f
}

// ownOverload returns the Oci that the receiver of a leg gave about itself.
func ownOverload(l *tree.Span) (sbi.Load, bool) {
	for _, load := range sbi.ParseLoads(sbi.Oci, l.Response.Get(sbi.Oci)) {
		own := l.To.GoesBy(load.About.Name)
		if load.About.Type == "" && load.About.Name != "" && l.To.Instance() == "" {
			own = l.To.IsProducer() && l.FirstChild == nil
		}
		if own && load.Percent > 0 {
			return load, true
		}
	}
	return sbi.Load{}, false
}

// earlierAttempt returns the leg that a relay had tried before the one that led to l, or nil.
func (c *Case) earlierAttempt(l *tree.Span) *tree.Span {
	for ; l != nil; l = l.Parent {
		first := c.First
		if l.Parent != nil {
			first = l.Parent.FirstChild
		}
		for before := first; before != l; before = before.NextSibling {
			if before.NextSibling == l && !before.IsRedirect() {
				return before
			}
		}
	}
	return nil
}

// Delayed is the time that the receiver of a leg took by itself.
type Delayed struct {
	*pace.Delay
	For *tree.Span
}

// slow blames the node that took most of the time for which somebody waited in vain.
func slow(c *Case) {
	for _, d := range c.Delays {
		if gaveUp := d.For.GivenUp(); gaveUp != nil && 2*d.Own >= gaveUp.Done-gaveUp.Start {
			c.reportSlow(d.Delay, d.For)
		}
	}
	for _, need := range slices.Concat(c.Lookups, c.Needs) {
		l := need.For
		waitedInVain := l.TimedOut() || l.GivenUp() != nil
		if need.Delay != nil && waitedInVain && minDelayShare*need.Delay.Own >= l.Done-l.Start {
			c.reportSlow(need.Delay, l)
		}
	}
}

// minDelayShare lets a producer's time be used up by a few slow requests in a row.
const minDelayShare = 4

func (c *Case) reportSlow(d *pace.Delay, l *tree.Span) {
	usual := "it usually takes"
	if d.ByPeers {
		usual = "its peers take"
	}
	f := Finding{
		Node: d.Node, Culprit: d.Node, Likely: d.MayWait, Legs: []*tree.Span{l}, Title: say("%s is slow", d.Node),
		Blocks: []Place{{Node: d.Node}},
	}
	f.Message = say("%s took %s by itself to answer (frame %d), where %s %s.",
		d.Node, duration(d.Answer), d.Frame, usual, duration(d.Usual))
	if d.Own != d.Answer {
		f.Message = f.Message.then("Another request to it was given up after %s.", duration(d.Own))
	} else {
		f.Message = f.Message.then("The request was given up meanwhile.")
	}
	if d.MayWait {
		f.Message = f.Message.then("It may be waiting for a request of its own that the capture lacks.")
	}
	c.report(f)
}

func duration(nanoseconds int64) string { return words.Millis(float64(nanoseconds) / 1e6) }

// minAsked is how often a consumer must ask in vain. Once or twice is a look for an optional peer.
const minAsked = 3

func discoveryEmpty(c *Case) {
	if e := c.Empty; e != nil && e.FoundIn != 0 {
		c.reportEmpty(e, c.Root, say("It had found some for the same question in frame %d.", e.FoundIn))
	} else if e != nil && e.Asked >= minAsked {
		c.reportEmpty(e, c.Root, say("%s has asked so %d times in a row.", c.client(), e.Asked))
	}
	for _, need := range slices.Concat(c.Lookups, c.Needs) {
		if l := need.For; need.Empty != nil && l.Status >= 400 && l.FirstChild == nil {
			c.reportEmpty(need.Empty, l, say("%s then answered %s.", l.To.Ref, answerOf(l)))
		}
	}
}

func (c *Case) reportEmpty(e *discovery.Empty, l *tree.Span, why Text) {
	nfType, blocked := words.Clip(e.NFType, 40), forwarding.Any(e.NFType)
	if nfType == "" && l.Routed() { // the relay asked for what it was asked for
		blocked = forwarding.AnyOfType(l)
		nfType = strings.TrimPrefix(blocked, forwarding.AnyPrefix)
	}
	nfType = cmp.Or(nfType, "producer")
	c.report(Finding{
		Node: e.NRF, Culprit: e.NRF, Cause: nfType, Legs: []*tree.Span{l}, Title: say("%s finds no %s", e.NRF, nfType),
		Message: say("%s answered a discovery for a %s with an empty list (frame %d). %s",
			e.NRF, nfType, e.Frame, why),
		Blocks: []Place{{Target: blocked}},
	})
}

func routeChanged(c *Case) {
	for _, change := range c.Changes {
		relay := change.Relay.Ref
		way := func(run forwarding.Run) Text {
			if run.Next == nil {
				return say("straight to the target")
			}
			return say("to %s", run.Next.Ref)
		}
		target := words.Clip(strings.Replace(change.Target, ".3gppnetwork.org", "", 1), 80)
		c.report(Finding{
			Node: relay, Cause: change.Target, Likely: change.Likely, Legs: []*tree.Span{change.Leg},
			Title: say("%s has another next hop for %s", relay, target),
			Message: say("%s sent %s in a row for %s %s. Since %s (frame %d) it sends them %s.",
				relay, words.Count(change.Before.Count, "request"), target, way(change.Before),
				time.Unix(0, change.Since.Start).UTC().Format(time.TimeOnly), change.Since.Frame, way(change.Since)),
		})
	}
}
