package view

import (
	"html/template"
	"slices"
	"strings"
	"time"

	"sbiscope/analyze"
	"sbiscope/internal/diagram"
	"sbiscope/internal/report"
	"sbiscope/store"
)

const (
	shownIncidents   = 12
	shownOriginators = 6
)

// Overview is the verdict on the sources in scope.
type Overview struct {
	Links
	Sources     []store.Source
	Timeline    store.Timeline
	Incidents   []analyze.Incident
	Originators []store.Originator
}

func (Overview) head() (string, string, string) { return "overview", "overview", "Overview" }

// Totals adds up the timeline.
func (o Overview) Totals() (total store.Point) {
	for _, p := range o.Timeline.Points {
		total = sum(total, p)
	}
	return total
}

// Span tells the timeline's day and the length of one bar, which its axis does not.
func (o Overview) Span() string {
	const layout = "2 January 2006"
	points := o.Timeline.Points
	days := slices.Compact([]string{points[0].Time.UTC().Format(layout), points[len(points)-1].Time.UTC().Format(layout)})
	return strings.Join(days, " to ") + " · a bar is " + length(time.Duration(o.Timeline.StepMS)*time.Millisecond)
}

// Verdict is the sentence at the top of the overview.
type Verdict struct {
	Text     string
	Severity analyze.Severity
	// Lead is the first incident, if that is an error.
	Lead *Card
}

// Verdict sums the page up.
func (o Overview) Verdict() (v Verdict) {
	v.Text, v.Severity = report.Verdict(o.Totals().Requests, o.Incidents)
	if len(o.Incidents) > 0 && o.Incidents[0].Severity == analyze.SeverityError && o.Incidents[0].Node != nil {
		v.Lead = &Card{o.Links, &o.Incidents[0]}
	}
	return v
}

// LoopKind gives the kind of finding behind the count of loops, which includes those of redirects.
func (o Overview) LoopKind() string {
	has := func(kind string) bool {
		return slices.ContainsFunc(o.Incidents, func(in analyze.Incident) bool { return in.Kind == kind })
	}
	if !has("loop") && has("redirect_loop") {
		return "redirect_loop"
	}
	return "loop"
}

// Unfinished gives a file in scope that is not read to its end, or nil.
func (o Overview) Unfinished() *store.Source {
	if at := slices.IndexFunc(o.Sources, func(s store.Source) bool { return s.Kind == "file" && (running(s) || s.State == "stalled") }); at >= 0 {
		return &o.Sources[at]
	}
	return nil
}

// Reading reports whether a source in scope is still being read.
func (o Overview) Reading() bool { return slices.ContainsFunc(o.Sources, running) }

// Expired reports whether a source in scope has stored traces. It explains a page that finds none at any time.
func (o Overview) Expired() bool {
	return slices.ContainsFunc(o.Sources, func(s store.Source) bool { return s.Traces > 0 })
}

// Card is an incident with the addresses around it.
type Card struct {
	Links
	*analyze.Incident
}

// Href gives the incident's page, or its section of the report.
func (c Card) Href() string {
	if c.Here == nil {
		return "#incident-" + c.ID
	}
	return c.To("/incidents/" + c.ID)
}

// NodeHref gives the page of the node at fault.
func (c Card) NodeHref() string { return c.Links.Node(c.Incident.Node) }

// Role says what the incident's node did. Not every node that an incident names is to blame for it.
func (c Card) Role() string {
	switch {
	case c.Severity == analyze.SeverityFailure:
		return doubt(c.Confidence) + madeError
	case c.Severity == analyze.SeverityNotice:
		return "concerned"
	case c.Kind == "hop_exhaustion":
		return "rejected it"
	case c.Kind == "unanswered":
		return "did not answer"
	default:
		return diagram.Blame(c.Confidence)
	}
}

// RoleLabel is Role as the heading of the node's name.
func (c Card) RoleLabel() string {
	if role := c.Role(); strings.HasSuffix(role, "fault") || role == "concerned" {
		return "Node " + role
	}
	return "Node that " + c.Role()
}

// Culprit is the node at fault.
func (c Card) Culprit() *analyze.Node { return c.Incident.Node }

// Cards are the incidents that the overview shows.
type Cards struct {
	Shown, Notices []Card
	// Hidden counts the incidents that only the full list shows.
	Hidden int
}

// Cards parts the incidents from the notices, which must not bury them.
func (o Overview) Cards() (list Cards) {
	all := o.Here == nil || o.Param("incidents") == "all"
	for i := range o.Incidents {
		switch c := (Card{o.Links, &o.Incidents[i]}); {
		case o.Here == nil && i >= reportIncidents:
			return list
		case c.Severity == analyze.SeverityNotice:
			list.Notices = append(list.Notices, c)
		case all || len(list.Shown) < shownIncidents:
			list.Shown = append(list.Shown, c)
		default:
			list.Hidden++
		}
	}
	return list
}

// TopOriginators gives those that made the most errors.
func (o Overview) TopOriginators() []store.Originator {
	return o.Originators[:min(len(o.Originators), shownOriginators)]
}

// Limited lists the sources whose quality limits the verdict.
func (o Overview) Limited() []store.Source {
	return slices.DeleteFunc(slices.Clone(o.Sources), func(s store.Source) bool { return len(s.Quality.Warnings) == 0 && s.Error == "" })
}

// Incident is the page of one incident.
type Incident struct {
	Links
	Incident *analyze.Incident
	// Example is the first trace, and nil where it is no longer kept. Latest lists the newest.
	Example *analyze.Trace
	Latest  []*analyze.Trace
}

func (in Incident) head() (string, string, string) { return "incident", "overview", in.Incident.Title }

// Card gives the incident as the overview has it.
func (in Incident) Card() Card { return Card{in.Links, in.Incident} }

// Rows gives the latest traces as a table has them.
func (in Incident) Rows() []TraceRow { return rows(in.Links, in.Latest) }

// Evidence gives the example's own finding, with its frames and its filter.
func (in Incident) Evidence() (found analyze.Finding) {
	for _, f := range in.Example.Diagnoses() {
		if f.Incident == in.Incident.ID {
			found = f
		}
	}
	return found
}

// Ladder draws the example with the evidence marked. Its arrows lead to their messages.
func (in Incident) Ladder() template.HTML {
	path := "/traces/" + in.Example.ID
	return diagram.Ladder(in.Example, diagram.TraceOptions{
		Selected:   new(evidence(in.Example, in.Evidence())),
		Href:       func(m diagram.Message) string { return in.To(path, "message", MessageName(m)) },
		UnfoldHref: in.To(path, "laps", "all"),
	})
}
