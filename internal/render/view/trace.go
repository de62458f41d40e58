package view

import (
	"cmp"
	"fmt"
	"html/template"
	"slices"
	"strconv"
	"strings"

	"sbiscope/analyze"
	"sbiscope/decode"
	"sbiscope/internal/render/diagram"
	"sbiscope/internal/render/label"
	"sbiscope/internal/render/report"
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

func (t Trace) labels() *label.Set {
	var v inView
	v.addTraces(t.Trace)
	return v.labels()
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
	if findings := gravestFirst(t.Findings); len(findings) > 0 && findings[0].Severity != analyze.SeverityNotice {
		m = evidence(t, findings[0])
	} else if t.Failure != nil {
		m = evidence(t, t.Failure.Finding)
	}
	return m, true
}

// evidence gives the message in which a finding shows, on the last of its legs.
func evidence(t *analyze.Trace, f analyze.Finding) diagram.Message {
	if len(f.Legs) == 0 || f.Legs[len(f.Legs)-1] >= len(t.Legs) {
		return diagram.Message{}
	}
	index := f.Legs[len(f.Legs)-1]
	response := t.Legs[index].Response
	return diagram.Message{Leg: index, Response: response != nil && (f.Severity == analyze.SeverityFailure || slices.Contains(f.Frames, response.Frame))}
}

// fault gives the node of the gravest finding that blames one.
func (t Trace) fault() diagram.Fault {
	for _, f := range gravestFirst(t.Trace.Findings) {
		if blames(f.Kind, f.Severity) {
			return diagram.Fault{Node: f.Node, Confidence: f.Confidence}
		}
	}
	return diagram.Fault{}
}

func (t Trace) options(names *label.Set) diagram.TraceOptions {
	return diagram.TraceOptions{
		Fault:      new(t.fault()),
		Names:      names,
		Selected:   &t.Selected,
		Href:       func(m diagram.Message) string { return t.With("message", MessageName(m)) },
		Unfolded:   t.Param("laps") == "all",
		UnfoldHref: t.With("laps", "all"),
	}
}

// Ladder draws the messages.
func (t Trace) Ladder(names *label.Set) template.HTML {
	return diagram.Ladder(t.Trace, t.options(names))
}

// Waterfall draws the time in each node.
func (t Trace) Waterfall(names *label.Set) template.HTML {
	return diagram.Waterfall(t.Trace, t.options(names))
}

// Filter gives the trace's Wireshark filter.
func (t Trace) Filter() string { return report.Filter(t.Trace) }

// Inferred reports whether the client's request has that header by inference only.
func (t Trace) Inferred(name string) bool {
	return len(t.Trace.Legs) > 0 && t.Trace.Legs[0].Request != nil && slices.ContainsFunc(t.Trace.Legs[0].Request.Headers, func(f decode.Field) bool {
		return f.Name == name && f.Marks&decode.Inferred != 0
	})
}

// Silence says why a trace has no status.
func (t Trace) Silence() string {
	leg := report.Outermost(t.Trace)
	if leg == nil || leg.Response != nil {
		return "status unknown"
	}
	return diagram.Outcome(leg.Outcome)
}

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
	"depends_on":            "Its producer made this request to answer it",
	"needed_by":             "Made in order to answer",
	"same_request":          "Same request in another source",
	"possibly_same_request": "Possibly the same request in another source",
}

// Entry is a finding or the failure, as the list on the page has it.
type Entry struct {
	analyze.Finding
	Failure *analyze.Failure
	// Brief keeps the message out of sight, so that it does not push the ladder off the screen.
	Brief bool
}

// Findings lists the errors and warnings, the gravest first, and then the failure.
func (t Trace) Findings() (entries []Entry) {
	for _, f := range gravestFirst(t.Trace.Findings) {
		if f.Severity != analyze.SeverityNotice {
			entries = append(entries, Entry{Finding: f})
		}
	}
	if failure := t.Trace.Failure; failure != nil {
		entries = append(entries, Entry{failure.Finding, failure, failure.Incident == ""})
	}
	return entries
}

// Notices lists the other findings, which stand below the ladder.
func (t Trace) Notices() (entries []Entry) {
	for _, f := range t.Trace.Findings {
		if f.Severity == analyze.SeverityNotice {
			entries = append(entries, Entry{Finding: f, Brief: true})
		}
	}
	return entries
}
