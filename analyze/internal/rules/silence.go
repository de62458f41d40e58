package rules

import (
	"fmt"

	"golang.org/x/net/http2"

	"sbiscope/analyze/internal/tree"
	"sbiscope/decode"
)

func unanswered(c *Case) {
	if c.Looped && c.Root.Answered() {
		return // the legs of a loop are given up one after the other, and no node is to blame for that
	}
	for _, l := range c.Legs {
		last := l.LastChild
		if !l.Aborted() || l.Request.Message == nil || (last != nil && last.Aborted()) || c.wasSentAgain(l) {
			continue
		}
		silent, sender := l.To.Ref, c.SenderOf(l).Ref
		f := Finding{Node: silent, Legs: []*tree.Span{l}, Title: say("%s does not answer", silent)}
		if last != nil {
			f.Likely = !last.Answered() || last.Done > l.Done
		} else { // it may have passed the request on where no tap saw it, or where the legs could not be joined
			unseenRelay := l.AddressesRelay() && (!l.To.Relays || l.To.ForwardsUnseen) && l.Outcome != decode.Reset
			f.Likely = unseenRelay || (!l.Request.AllKnown && !l.To.IsProducer())
		}
		if last != nil && last.Answered() && last.Done > l.Done { // it was still waiting
			f.Node, f.Legs = last.To.Ref, []*tree.Span{l, last}
			f.Title = say("%s answers too late", f.Node)
		}
		if leaf := f.Leg(); leaf.FirstChild == nil && (leaf.To.IsRelay() || leaf.AddressesRelay()) {
			f.WaitsFor = c.targetPlace(leaf)
		}
		f.Culprit, f.Blocks = f.Node, []Place{{Node: f.Node}}
		f.Message = say("%s sent no response to %s: %s.", silent, sender, howItEnded(l))
		if f.Node != silent {
			f.Message = f.Message.then("It was waiting for %s, which took %s.", f.Node, duration(last.Done-last.Start))
		}
		c.tellGoAway(&f, l)
		if c.Looped {
			f.Message = f.Message.then("The request was in a loop.")
			f.Advice = say("Fix the loop first, then check whether this node survived it.")
		}
		c.report(f)
		if c.Looped {
			return
		}
	}
}

// wasSentAgain reports whether a leg crossed a graceful GOAWAY, and its sender repeated it as it should.
func (c *Case) wasSentAgain(l *tree.Span) bool {
	return l.CrossedGoAway() && (l.NextSibling != nil || (l == c.Root && c.Resent))
}

// tellGoAway puts the fault with the sender where the server shut the connection down in good order.
func (c *Case) tellGoAway(f *Finding, l *tree.Span) {
	goAway, sender := l.Exchange.GoAway, c.SenderOf(l).Ref
	switch {
	case goAway == nil:
		return
	case goAway.Late:
		f.Title = say("%s sends requests after the GOAWAY of %s", sender, f.Node)
		f.Message = f.Message.then("The sender had acknowledged that before it sent this request.")
		f.Advice = say("Have the sender open a new connection once it has a GOAWAY.")
		f.Culprit, f.Deed = sender, "opened streams on a connection whose GOAWAY it had acknowledged"
	case l.CrossedGoAway():
		f.Title = say("A request crossed the GOAWAY of %s", f.Node)
		f.Message = f.Message.then("The request was not processed, and was not seen to be sent again.")
		f.Advice = say("Have the sender repeat on a new connection the requests that a GOAWAY excludes.")
		f.Likely = true
	default:
		return
	}
	f.Cause, f.Blocks, f.WaitsFor = "GOAWAY"+Key(sender), nil, Place{}
}

func howItEnded(l *tree.Span) string {
	after := " after " + duration(l.Done-l.Start)
	if goAway := l.Exchange.GoAway; goAway != nil {
		who := "it"
		if goAway.ByClient {
			who = "the sender"
		}
		return fmt.Sprintf("%s ended the connection with GOAWAY %s (frame %d)", who, http2.ErrCode(goAway.Code), goAway.Frame)
	}
	switch l.Outcome {
	case decode.Reset:
		return "it reset the stream with " + http2.ErrCode(l.Exchange.ErrCode).String() + after
	case decode.Cancelled:
		return "the sender gave up" + after
	case decode.Closed:
		return "the connection ended" + after
	default:
		return "it was still silent" + after
	}
}
