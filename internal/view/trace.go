package view

import (
	"cmp"
	"fmt"
	"html/template"
	"slices"
	"strconv"
	"strings"

	"sbiscope/analyze"
	"sbiscope/internal/diagram"
	"sbiscope/internal/report"
)

// Trace is the page of one trace, with one of its messages open.
type Trace struct {
	Links
	Trace    *analyze.Trace
	Selected diagram.Message
}

func (t Trace) head() (string, string, string) {
	return "trace", "traces", cmp.Or(t.Trace.Operation, "Trace "+t.Trace.ID)
}

// MessageName spells a message in an address: "3-request" or "3-response".
func MessageName(m diagram.Message) string {
	if m.Response {
		return fmt.Sprint(m.Leg, "-response")
	}
	return fmt.Sprint(m.Leg, "-request")
}

// SelectMessage finds the message with that name. For no name it picks the most
// telling one: the request that shows the gravest finding, or the error where it was made.
func SelectMessage(t *analyze.Trace, name string) (m diagram.Message, ok bool) {
	if name != "" {
		leg, side, _ := strings.Cut(name, "-")
		index, err := strconv.Atoi(leg)
		return diagram.Message{Leg: index, Response: side == "response"},
			err == nil && index < len(t.Legs) && (side == "request" || side == "response")
	}
	if findings := gravestFirst(t.Findings); len(findings) > 0 && findings[0].Severity != analyze.SeverityNotice && len(findings[0].Legs) > 0 {
		m.Leg = findings[0].Legs[len(findings[0].Legs)-1]
	} else if t.Failure != nil && len(t.Failure.Legs) > 0 {
		m = diagram.Message{Leg: slices.Max(t.Failure.Legs), Response: true}
	}
	m.Leg = max(0, min(m.Leg, len(t.Legs)-1))
	return m, true
}

func (t Trace) options() diagram.TraceOptions {
	return diagram.TraceOptions{
		Selected:   &t.Selected,
		Href:       func(m diagram.Message) string { return t.With("message", MessageName(m)) },
		Unfolded:   t.Param("laps") == "all",
		UnfoldHref: t.With("laps", "all"),
	}
}

// Ladder draws the messages.
func (t Trace) Ladder() template.HTML { return diagram.Ladder(t.Trace, t.options()) }

// Waterfall draws the time in each node.
func (t Trace) Waterfall() template.HTML { return diagram.Waterfall(t.Trace, t.options()) }

// Filter gives the trace's Wireshark filter.
func (t Trace) Filter() string { return report.Filter(t.Trace) }

// Findings gives the findings, the gravest first.
func (t Trace) Findings() []analyze.Finding { return gravestFirst(t.Trace.Findings) }

// Relation says what another trace is to this one.
func (Trace) Relation(relation string) string {
	return cmp.Or(relations[relation], strings.ReplaceAll(relation, "_", " "))
}

var relations = map[string]string{
	"retry_of":              "Retry of",
	"retried_by":            "Retried as",
	"redirected_from":       "Redirected from",
	"redirected_to":         "Redirected to",
	"discovery":             "Discovery made for it",
	"discovery_for":         "Discovery for",
	"token":                 "Token fetched for it",
	"token_for":             "Token for",
	"continues":             "Continues",
	"continued_by":          "Continued in",
	"same_request":          "Same request in another source",
	"possibly_same_request": "Possibly the same request in another source",
}

// finding is a finding or the failure, as the list on the page has it.
type finding struct {
	analyze.Finding
	Failure *analyze.Failure
	Href    string
	// Brief keeps the message out of sight, so that it does not push the ladder off the screen.
	Brief bool
}

// Finding gives an entry of the list.
func (t Trace) Finding(f analyze.Finding) finding {
	entry := finding{Finding: f, Brief: f.Severity == analyze.SeverityNotice}
	if f.Severity == analyze.SeverityFailure {
		entry.Failure, entry.Brief = t.Trace.Failure, f.Incident == ""
	}
	if f.Incident != "" {
		entry.Href = "/incidents/" + f.Incident
	}
	return entry
}
