package view

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"sbiscope/analyze"
	"sbiscope/internal/kind"
	"sbiscope/internal/render/diagram"
	"sbiscope/internal/render/label"
	"sbiscope/internal/render/report"
	"sbiscope/internal/words"
	"sbiscope/store"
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

func (o Overview) labels() *label.Set {
	var v inView
	o.addTo(&v)
	return v.labels()
}

func (o Overview) addTo(v *inView) {
	v.addIncidents(o.Circling...)
	v.addIncidents(o.Incidents...)
	v.addIncidents(o.Others...)
	for _, origin := range o.Ranking().Items {
		v.add(&origin.Node)
	}
}

// within gives the time that the timeline covers, or without one, that of the incidents.
func (o Overview) within() (span diagram.Span) {
	if points := o.Timeline.Points; o.Totals().Requests > 0 {
		step := time.Duration(o.Timeline.StepMS) * time.Millisecond
		return diagram.Span{From: points[0].Time, To: points[len(points)-1].Time.Add(step)}
	}
	for _, in := range slices.Concat(o.Circling, o.Incidents, o.Others) {
		span = widen(span, diagram.Span{From: in.First, To: in.Last})
	}
	return span
}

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
}

// Verdict sums the page up. It leaves the naming of several root causes to their rows.
func (o Overview) Verdict() (v Verdict) {
	if loops := o.Unstored(); len(loops) > 0 {
		return Verdict{circlingVerdict(loops), analyze.SeverityError}
	}
	totals, all := o.Totals(), o.all()
	failed := totals.Errors + totals.Unanswered
	v.Text, v.Severity = report.Verdict(totals.Requests, failed, all)
	roots := slices.DeleteFunc(all, func(in analyze.Incident) bool { return !report.IsRootCause(&in) })
	if loops, _ := report.Tally(roots, string(kind.Loop)); len(roots) > 1 && loops < len(roots) && failed > 0 {
		v.Text = fmt.Sprintf("%s. %s of %s failed.",
			words.Count(len(roots), "root cause"), words.Number(failed), words.Count(totals.Requests, "request"))
	}
	return v
}

// Requests counts those with a kind of finding, as the verdict does.
func (o Overview) Requests(kind string) int64 {
	return requestsIn(o.Incidents, kind) + requestsIn(o.Others, kind)
}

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

// Ranking gives a page of those that made the most errors.
func (o Overview) Ranking() Paged[store.Originator] {
	return paged(o.Links, "originators", shortPage, o.Originators)
}

// Limited lists the sources whose quality limits the verdict.
func (o Overview) Limited() Paged[*store.Source] {
	var limited []*store.Source
	for i := range o.Sources {
		s := &o.Sources[i]
		if len(s.Quality.Warnings) > 0 || s.Error != "" {
			limited = append(limited, s)
		}
	}
	return paged(o.Links, "limits", shortPage, limited)
}

// Labels reports whether a warning needs its source's name before it: there are several, and it does not start with that file.
func (o Overview) Labels(name, warning string) bool {
	file, _, _ := strings.Cut(warning, ": ")
	return len(o.Sources) > 1 && file[strings.LastIndexAny(file, `/\`)+1:] != name
}
