package view

import (
	"html/template"
	"slices"
	"strings"
	"time"

	"sbiscope/analyze"
	"sbiscope/internal/render/diagram"
	"sbiscope/internal/render/report"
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
	// Others outlines the incidents of the other pages, and Next is the cursor of the following one.
	Others []analyze.Incident
	Next   string
	// Circling is the loops in progress.
	Circling []analyze.Incident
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
	days := slices.Compact([]string{points[0].Time.UTC().Format(layout), o.Timeline.Last.UTC().Format(layout)})
	return strings.Join(days, " to ") + " · a bar is " + length(time.Duration(o.Timeline.StepMS)*time.Millisecond)
}

// Verdict is the sentence at the top of the overview.
type Verdict struct {
	Text     string
	Severity analyze.Severity
	// Lead is the first root cause, if that is an error or has a culprit.
	Lead *Card
}

// Verdict sums the page up.
func (o Overview) Verdict() (v Verdict) {
	if loops := o.Unstored(); len(loops) > 0 {
		return Verdict{circlingVerdict(loops), analyze.SeverityError, &Card{Links: o.Links, Incident: &loops[0]}}
	}
	totals := o.Totals()
	v.Text, v.Severity = report.Verdict(totals.Requests, totals.Errors+totals.Unanswered, o.all())
	if o.Param("cursor") != "" || len(o.Incidents) == 0 { // the gravest incident is on the first page
		return v
	}
	first := Card{Links: o.Links, Incident: &o.Incidents[0]}
	isGrave := first.Severity == analyze.SeverityError || first.Culprit != nil
	if report.IsRootCause(first.Incident) && isGrave && first.Subject() != nil {
		v.Lead = &first
	}
	return v
}

// Requests counts those with a kind of finding, as the verdict does.
func (o Overview) Requests(kind string) int64 { return requestsIn(o.all(), kind) }

func (o Overview) all() []analyze.Incident { return slices.Concat(o.Incidents, o.Others) }

// Total counts the incidents of all pages, notices included.
func (o Overview) Total() int { return len(o.Incidents) + len(o.Others) }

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

// Origin is a row of the ranking of originators.
type Origin struct {
	store.Originator
	Note string // tells its node from others that read the same
}

// TopOriginators gives those that made the most errors.
func (o Overview) TopOriginators() (top []Origin) {
	var nodes []analyze.Node
	shown := o.Originators[:min(len(o.Originators), shownOriginators)]
	for _, origin := range shown {
		nodes = append(nodes, origin.Node)
	}
	notes := diagram.Distinctions(nodes, nameWidth)
	for _, origin := range shown {
		top = append(top, Origin{origin, notes[origin.Node.ID]})
	}
	return top
}

// Limited lists the sources whose quality limits the verdict.
func (o Overview) Limited() []store.Source {
	return slices.DeleteFunc(slices.Clone(o.Sources), func(s store.Source) bool { return len(s.Quality.Warnings) == 0 && s.Error == "" })
}

// Labels reports whether a warning needs its source's name before it: there are several, and it does not start with that file.
func (o Overview) Labels(name, warning string) bool {
	file, _, _ := strings.Cut(warning, ": ")
	return len(o.Sources) > 1 && file[strings.LastIndexAny(file, `/\`)+1:] != name
}

// Incident is the page of one incident.
type Incident struct {
	Links
	Incident *analyze.Incident
	// Example is the first trace, and nil where it is no longer kept. Latest lists the newest.
	Example *analyze.Trace
	Latest  []*analyze.Trace
	// InProgress tells that requests are in this loop now.
	InProgress bool
	// All outlines the incidents in scope, among which are its cause and its consequences.
	All []analyze.Incident
}

func (in Incident) head() (string, string, string) { return "incident", "overview", in.Incident.Title }

// Card gives the incident as the overview has it.
func (in Incident) Card() Card {
	c := Card{Links: in.Links, Incident: in.Incident, InProgress: in.InProgress}
	for i := range in.All {
		switch other := (Card{Links: in.Links, Incident: &in.All[i]}); {
		case other.CausedBy == c.ID:
			c.Consequences = append(c.Consequences, other)
		case other.ID == c.CausedBy:
			c.RootCause = &other
		}
	}
	return c
}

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
	return diagram.Ladder(blaming(in.Example, in.Incident), diagram.TraceOptions{
		Selected:   new(evidence(in.Example, in.Evidence())),
		Href:       func(m diagram.Message) string { return in.To(path, "message", MessageName(m)) },
		UnfoldHref: in.To(path, "laps", "all"),
	})
}
