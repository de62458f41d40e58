package rules

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"sbiscope/analyze/internal/history"
	"sbiscope/analyze/internal/leg"
	"sbiscope/analyze/internal/nodes"
	"sbiscope/internal/sbi"
	"sbiscope/internal/words"
)

// Failure explains the error that a client got.
type Failure struct {
	Finding
	Clause    string
	Meaning   string
	RelayedBy []*nodes.Ref
	// Explained tells that a finding accounts for the error, which then makes no incident of its own.
	Explained bool
}

var failureRule = Rule{Kind: "failure", Severity: "failure", Advice: "Read the originator's own log at this time."}

// Failure explains the trace's error after Diagnose. It returns nil where there is none.
func (c *Case) Failure() *Failure {
	if c.Root.Status < 400 {
		return nil
	}
	l, maker := c.OriginLeg, c.Hops[c.Origin]
	f := &Failure{Clause: "5.2.7", Meaning: strings.ToLower(sbi.StatusText(l.Status))}
	f.Finding = Finding{Node: maker.Ref, Cause: answerOf(l), Likely: c.OriginLikely, Legs: []*leg.Leg{l}, Title: fmt.Sprintf("%s from %s", answerOf(l), maker.Ref)}
	if cause, listed := sbi.Causes[l.Cause()]; listed {
		f.Clause, f.Meaning, f.Advice = cause.Clause(), cause.Meaning, cause.Advice
	} else if l.Cause() != "" {
		f.Meaning = "" // the cause is one of the service's own API, and says more than the status
	}
	for _, h := range slices.Backward(c.Hops[1:c.Origin]) {
		if !slices.ContainsFunc(f.RelayedBy, func(n *nodes.Ref) bool { return key(n) == key(h.Ref) }) {
			f.RelayedBy = append(f.RelayedBy, h.Ref)
		}
	}
	if maker.Node == nil { // errors from behind different relays, or for different targets, need not be one node's
		f.Cause += key(c.Hops[c.Origin-1].Ref) + c.destination()
		f.Title += " behind " + c.Hops[c.Origin-1].Ref.String()
	}
	f.Explained = slices.ContainsFunc(c.Findings, func(found Finding) bool { return found.Explains })
	f.Message = c.tellFailure(f)
	f.complete(&failureRule)
	return f
}

func (c *Case) tellFailure(f *Failure) string {
	l := c.OriginLeg
	var text strings.Builder
	fmt.Fprintf(&text, "%s answered %s", f.Node, answerOf(l))
	if c.Hops[c.Origin].Node == nil || sbi.Causes[l.Cause()].ByRelay {
		text.WriteString(strings.Replace(c.destination(), " for ", " to a request for ", 1))
	}
	if f.Meaning != "" {
		text.WriteString(": " + f.Meaning)
	}
	text.WriteString(".")
	if detail := l.Problem.Detail; detail != "" && !strings.EqualFold(detail, sbi.StatusText(l.Status)) {
		fmt.Fprintf(&text, " It says %s.", quote(detail))
	}
	if params := l.Problem.InvalidParams; len(params) > 0 {
		fmt.Fprintf(&text, " Invalid: %s.", words.Clip(strings.Join(params, "; "), 200))
	}
	switch cause := l.Cause(); {
	case c.ring != nil && cause != sbi.CauseLoop && cause != sbi.CauseHops:
		text.WriteString(" A routing loop made this error; the request never reached its target.")
		f.Advice = "Fix the loop."
	case c.Refusal != nil && c.Refusal.Client.Addr() == l.Dst().Host.Addr:
		fmt.Fprintf(&text, " Its connection to %s was refused (frame %d).", c.Refusal.Server, c.Refusal.Frame)
		f.Likely = false
	case c.Refusal != nil:
		fmt.Fprintf(&text, " A connection from %s to %s was refused (frame %d).", c.Refusal.Client.Addr(), c.Refusal.Server, c.Refusal.Frame)
		f.Likely = f.Likely || c.Reader.Product(l.Server).Name == ""
	default:
		text.WriteString(c.tellNRFAnswer())
	}
	if len(f.RelayedBy) > 0 {
		fmt.Fprintf(&text, " It was relayed by %s.", words.List(words.Strings(f.RelayedBy)))
	}
	return text.String()
}

// tellNRFAnswer points at the discovery or token request behind an SCP's error.
func (c *Case) tellNRFAnswer() string {
	for _, call := range slices.Backward(c.Calls) {
		if call.For != c.OriginLeg || (call.Status > 0 && call.Status < 400 && !call.Empty) {
			continue
		}
		outcome := "got no answer from " + call.NRF.String()
		if call.Empty {
			outcome = fmt.Sprintf("found no producer at %s", call.NRF)
		} else if call.Status != 0 {
			outcome = strings.TrimSpace(fmt.Sprintf("got %d %s", call.Status, words.Clip(cmp.Or(call.Cause, call.Detail), 60))) + " from " + call.NRF.String()
		}
		return fmt.Sprintf(" Its %s request %s (frame %d, trace %s).", call.Relation, outcome, call.Frame, history.FormatID(call.ID))
	}
	return ""
}
