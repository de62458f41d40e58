package report

import (
	"cmp"
	"fmt"
	"io"
	"strings"

	"sbiscope/analyze"
	"sbiscope/internal/words"
)

// Trace writes one trace for people: what was asked, the ladder, and the diagnosis. Under Style.All it adds every message.
func Trace(w io.Writer, t *analyze.Trace, style Style) error {
	p := newPage(style)
	p.paragraph(bold, "Trace", labelWidth, bold, t.ID)
	p.verbatim("Request", cmp.Or(t.Method, "(method unknown)")+" "+words.Clip(cmp.Or(t.Path, "(path unknown)"), 200))
	p.field("Start", t.Start.Format("2006-01-02 15:04:05.000000 UTC"))
	p.field("Result", result(t))
	p.field("Mode", strings.ReplaceAll(t.Mode, "_", " "))
	p.field("Target", t.Target)
	p.field("For", t.Subscriber)
	if token := t.Token; token != nil {
		text := fmt.Sprintf("scope %s; audience %s", token.Scope, strings.Join(token.Audience, " "))
		if !token.Expires.IsZero() {
			text += "; expires " + token.Expires.Format("2006-01-02 15:04:05 UTC")
		}
		p.field("Token", text)
	}
	for _, other := range t.Related {
		p.field("Related", strings.ReplaceAll(other.Relation, "_", " ")+": "+other.ID)
	}
	p.verbatim("Wireshark", Filter(t))
	p.blank()
	p.ladder(t)
	findings := t.Findings
	if t.Failure != nil {
		findings = append(findings[:len(findings):len(findings)], t.Failure.Finding)
	}
	for i := range findings {
		f := &findings[i]
		p.blank()
		p.paragraph(colourOf(f.Severity), heading(f.Severity), labelWidth, plain, map[string]string{"likely": "Likely: "}[f.Confidence]+f.Message)
		if f.Incident != "" {
			p.field("Advice", fmt.Sprintf("%s (TS 29.500 clause %s)", f.Advice, f.Clause))
		}
	}
	if p.All {
		for i := range t.Legs {
			l := &t.Legs[i]
			p.message(l.From.String()+arrow+l.To.String(), l.Request)
			p.message(l.From.String()+" ← "+l.To.String(), l.Response)
		}
	}
	return p.writeTo(w)
}

// Outermost returns the leg whose end the trace reports: the first, or the last attempt of a relay whose incoming link
// was not captured. It is nil for a trace without its legs.
func Outermost(t *analyze.Trace) *analyze.Leg {
	for i := len(t.Legs) - 1; i >= 0; i-- {
		if t.Legs[i].Parent == nil {
			return &t.Legs[i]
		}
	}
	return nil
}

func result(t *analyze.Trace) string {
	if t.Status == 0 {
		return outcome(Outermost(t))
	}
	text := strings.TrimSpace(fmt.Sprintf("%d %s", t.Status, t.Cause))
	if Outermost(t).Request != nil {
		text += " after " + words.Millis(t.DurationMS)
	}
	if t.Originator != nil {
		text += ", from " + t.Originator.String()
	}
	return text
}
