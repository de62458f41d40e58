package diagram

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"sbiscope/analyze"
	"sbiscope/decode"
	"sbiscope/internal/kind"
	"sbiscope/internal/sbi"
	"sbiscope/internal/words"
)

// labels gives the text above and below an arrow, and its classes.
func (l *ladder) labels(r rung) (above, below, class string) {
	if r.response {
		return l.responseLabels(r.hop)
	}
	var notes []string
	above = words.Clip(cmp.Or(l.trace.Method, "request"), 12)
	switch {
	case r.leg == nil:
		notes = []string{"inferred"}
	case r.leg.Request == nil:
		notes = []string{"not captured"}
	default:
		notes = l.defences(r.leg)
	}
	if r.leg != nil && r.leg.Join == "timing" {
		notes = append(notes, "joined by timing")
	}
	if r.branch {
		notes = append(notes, "other attempt")
	}
	if r.closes {
		above += " ·" + when(kind.Likely.Is(loopOf(l.trace).Confidence), "likely") + " closes the loop"
	}
	return above, strings.Join(notes, " · "), when(r.closes, "closing") + when(r.leg == nil || r.leg.Request == nil, "inferred")
}

// defences gives a request's hop count and the length of its Via, with what the sender added or took.
func (l *ladder) defences(leg *analyze.Leg) (notes []string) {
	if leg.Hops != nil {
		notes = append(notes, fmt.Sprint("hops ", *leg.Hops))
	}
	growth := 0
	if leg.Parent != nil && Whole(l.trace.Legs[*leg.Parent].Request) && Whole(leg.Request) {
		growth = len(leg.Via) - len(l.trace.Legs[*leg.Parent].Via)
	}
	if growth != 0 {
		notes = append(notes, fmt.Sprintf("Via %d (%+d)", len(leg.Via), growth))
	} else if len(leg.Via) > 0 {
		notes = append(notes, fmt.Sprint("Via ", len(leg.Via)))
	}
	return notes
}

// Whole reports whether all of a message's header fields are known, so that a missing one was not sent.
func Whole(m *analyze.Message) bool {
	unknown := func(f decode.Field) bool { return f.Marks&(decode.NameUnknown|decode.ValueUnknown) != 0 }
	return m != nil && !m.HeadersCut && !slices.ContainsFunc(m.Headers, unknown)
}

func (l *ladder) responseLabels(h *hop) (above, below, class string) {
	if h.originates {
		below = "error" + when(l.trace.Failure != nil && kind.Likely.Is(l.trace.Failure.Confidence), "likely") + " made here"
	}
	class = " response" + when(h.originates, "origin")
	switch {
	case h.leg == nil:
		return "error", cmp.Or(below, "passed back") + " · inferred", class + " failed inferred"
	case h.leg.Response == nil:
		return Outcome(h.leg.Outcome), "", " response silent" + when(h.leg.Outcome != decode.Unseen, "failed")
	case h.leg.Status == 0:
		return "status unknown", below, class
	}
	reason := sbi.StatusText(h.leg.Status)
	if h.leg.Status >= 300 {
		reason = cmp.Or(sbi.ParseProblem(h.leg.Response.Body).Cause, reason)
	}
	return fmt.Sprint(h.leg.Status, " ", words.Clip(reason, 26)), below, class + when(h.leg.Status >= 400, "failed")
}

// Outcome says in a few words how an exchange without a response ended.
func Outcome(outcome decode.Outcome) string {
	switch outcome {
	case decode.Reset:
		return "stream reset"
	case decode.Cancelled:
		return "cancelled"
	case decode.Closed:
		return "connection closed"
	case decode.TimedOut:
		return "no answer"
	default:
		return "no response captured"
	}
}
