package rules

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"sbiscope/analyze/internal/forwarding"
	"sbiscope/analyze/internal/history"
	"sbiscope/analyze/internal/network"
	"sbiscope/analyze/internal/tree"
	"sbiscope/internal/kind"
	"sbiscope/internal/sbi"
	"sbiscope/internal/words"
)

// Failure explains the error that a client got.
type Failure struct {
	Finding
	Clause    string
	Meaning   string
	Reason    sbi.Reason
	RelayedBy []*network.Ref
	// Explained tells that a finding accounts for the error, which then makes no incident of its own.
	Explained bool
}

var failureRule = Rule{Kind: kind.Failure, Severity: Failed, Advice: "Read the originator's own log at this time."}

// Failure explains the trace's error after Diagnose. It returns nil where there is none.
func (c *Case) Failure() *Failure {
	if c.Root.Status < 400 {
		return nil
	}
	l, maker, answer := c.OriginLeg, c.Hops[c.Origin], answerOf(c.OriginLeg)
	f := &Failure{Clause: "5.2.7", Meaning: strings.ToLower(sbi.StatusText(l.Status))}
	f.Finding = Finding{
		Node: c.Originator, Cause: answer, Likely: c.OriginLikely, Legs: []*tree.Span{l},
		Title: say("%s from %s", answer, c.Originator),
	}
	f.Reason = sbi.ParseReason(l.Status, l.Response.Body)
	f.Cause += f.Reason.Gist()
	cause, listed := sbi.CauseFrom(l.Cause(), c.Originator.Type)
	if listed {
		f.Clause, f.Meaning, f.Advice = cause.Clause(), cause.Meaning, say(cause.Advice)
	} else if l.Cause() != "" {
		f.Meaning = "" // the cause is one of the service's own API, and says more than the status
	}
	for _, h := range slices.Backward(c.Hops[min(1, c.Origin):c.Origin]) {
		if !slices.ContainsFunc(f.RelayedBy, func(n *network.Ref) bool { return Key(n) == Key(h.Ref) }) {
			f.RelayedBy = append(f.RelayedBy, h.Ref)
		}
	}
	if maker.Node == nil && c.Origin > 0 { // errors from behind different relays, or for different targets, need not be one node's
		f.Cause += Key(c.Hops[c.Origin-1].Ref) + c.destination()
		f.Title = f.Title.then("behind %s", c.Hops[c.Origin-1].Ref)
	}
	f.Explained = slices.ContainsFunc(c.Findings, func(found Finding) bool { return found.Explains })
	c.blameFailure(f)
	c.tellFailure(f)
	f.complete(&failureRule)
	return f
}

// blameFailure tells a node's own fault from its word that another one did not answer. A client error may be either
// side's fault.
func (c *Case) blameFailure(f *Failure) {
	l, maker := c.OriginLeg, c.Hops[c.Origin]
	byRelay := sbi.IsRelay(maker.Ref.Type) || (maker.Node != nil && maker.Node.IsRelay())
	switch aboutOther := l.Status > 501 && l.Status < 505 || l.TimedOut(); {
	case l.Cause() == sbi.CauseNoProducer:
		f.WaitsFor = Place{Target: forwarding.AnyOfType(l)}
	case aboutOther && (byRelay || maker.Node == nil) && l.Routed() && l.Cause() != sbi.CauseNRFUnreachable:
		f.WaitsFor, f.Blocks = c.targetPlace(l), []Place{c.targetPlace(l)}
		f.Cause += forwarding.Target(l)
	case l.Status >= 500 && !aboutOther && maker.Leg != nil:
		f.Culprit = c.Originator
	}
}

func (c *Case) tellFailure(f *Failure) {
	l, request, meaning := c.OriginLeg, "", ""
	if c.Hops[c.Origin].Node == nil || f.WaitsFor != (Place{}) {
		request = strings.Replace(c.destination(), " for ", " to a request for ", 1)
	}
	if f.Meaning != "" {
		meaning = ": " + f.Meaning
	}
	speaker := say("%s", f.Node)
	if f.Reason.IsPlain && l.Server != "" && c.Reader.Product(l.Server).Type == "" {
		// No NF answers so. It is the web server or the proxy before one.
		speaker = say("%s at %s", words.Clip(l.Server, 40), f.Node)
		f.Title, f.Culprit = say("%s from %s", answerOf(l), speaker), nil
	}
	text := say("%s answered %s%s%s.", speaker, answerOf(l), request, meaning)
	if said := f.Reason.String(); said != "" {
		text = text.then("It says %s.", Quoted(said))
	}
	if params := l.Problem.InvalidParams; len(params) > 0 {
		text = text.then("Invalid: %s.", words.Clip(strings.Join(params, "; "), 200))
	}
	switch {
	case c.Looped && c.Loop.Route == c.Route && !l.StoppedByDefence():
		text = text.then("A routing loop made this error; the request never reached its target.")
		f.Advice = say("Fix the loop.")
	case c.Held != nil && c.Held.For == l:
		text = text.then("A connection from %s to %s had failed (frame %d).",
			c.Held.Conn.Client.Addr(), c.Held.Conn.Server, c.Held.Frame)
		f.Likely = f.Likely && !c.View.SendsFrom(l.To, c.Held.Conn.Client.Addr(), l.Start)
	default:
		text = c.withNRFAnswer(text)
	}
	if len(f.RelayedBy) > 0 {
		text = text.then("It was relayed by %s.", list(f.RelayedBy))
	}
	f.Message = text
}

// withNRFAnswer points at the discovery or token request behind an SCP's error.
func (c *Case) withNRFAnswer(text Text) Text {
	for _, call := range slices.Backward(c.Calls) {
		if call.For != c.OriginLeg || (call.Status > 0 && call.Status < 400 && !call.Empty) {
			continue
		}
		outcome := say("got no answer from %s", call.NRF)
		if call.Empty {
			outcome = say("found no producer at %s", call.NRF)
		} else if call.Status != 0 {
			answer := fmt.Sprintf("%d %s", call.Status, words.Clip(cmp.Or(call.Cause, call.Detail), 60))
			outcome = say("got %s from %s", strings.TrimSpace(answer), call.NRF)
		}
		return text.then("Its %s request %s (frame %d, trace %s).", call.Relation, outcome, call.Frame, history.FormatID(call.ID))
	}
	return text
}
