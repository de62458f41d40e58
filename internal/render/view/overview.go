package view

import (
	"html/template"
	"slices"
	"strings"
	"time"

	"sbiscope/analyze"
	"sbiscope/internal/kind"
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
	// Lead is the first incident, if that is an error.
	Lead *Card
}

// Verdict sums the page up.
func (o Overview) Verdict() (v Verdict) {
	if loops := o.Unstored(); len(loops) > 0 {
		return Verdict{circlingVerdict(loops), analyze.SeverityError, &Card{Links: o.Links, Incident: &loops[0]}}
	}
	v.Text, v.Severity = report.Verdict(o.Totals().Requests, o.Totals().Errors, o.all())
	if o.Param("cursor") != "" { // the gravest incident is on the first page
		return v
	}
	if len(o.Incidents) > 0 && o.Incidents[0].Severity == analyze.SeverityError && o.Incidents[0].Node != nil {
		v.Lead = &Card{Links: o.Links, Incident: &o.Incidents[0]}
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

// Card is an incident with the addresses around it.
type Card struct {
	Links
	*analyze.Incident
	InProgress bool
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
	case blames(c.Kind, c.Severity):
		return diagram.Blame(c.Confidence)
	case c.Severity == analyze.SeverityFailure:
		return doubt(c.Confidence) + madeError
	case c.Severity == analyze.SeverityNotice:
		return "concerned"
	case kind.HopExhaustion.Is(c.Kind):
		return "rejected it"
	default:
		return "did not answer"
	}
}

// blames reports whether the node of such a finding is at fault.
func blames(k string, severity analyze.Severity) bool {
	return severity.Rank() <= analyze.SeverityWarning.Rank() && !kind.HopExhaustion.Is(k) && k != "unanswered"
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
	incidents := append(o.Unstored(), o.Incidents...)
	for i := range incidents {
		switch c := (Card{o.Links, &incidents[i], slices.ContainsFunc(o.Circling, withID(incidents[i].ID))}); {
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
	if list.Hidden > 0 {
		isNotice := func(in analyze.Incident) bool { return in.Severity == analyze.SeverityNotice }
		list.Hidden += len(slices.DeleteFunc(slices.Clone(o.Others), isNotice))
	}
	return list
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
}

func (in Incident) head() (string, string, string) { return "incident", "overview", in.Incident.Title }

// Card gives the incident as the overview has it.
func (in Incident) Card() Card { return Card{in.Links, in.Incident, in.InProgress} }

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
