package view

import (
	"cmp"
	"crypto/sha256"
	"encoding/base64"
	"html/template"
	"io"
	"maps"
	"slices"
	"time"

	"sbiscope/analyze"
	"sbiscope/internal/kind"
	"sbiscope/internal/render/label"
	"sbiscope/internal/render/report"
	"sbiscope/internal/rollup"
	"sbiscope/store"
)

const (
	// reportExamples is the most example traces of each severity, so that notices can't crowd out a loop.
	reportExamples    = 100
	reportIncidents   = 300
	reportOriginators = 10_000
	reportSteps       = 120
)

// Report collects what the one-file report shows, in memory that does not grow with the number of traces.
// The zero value is ready for use.
type Report struct {
	// Forwarding, where it is set before Write, tells the earlier routes of loops.
	Forwarding []analyze.Forwarding

	graph       rollup.Graph
	timeline    stepper
	originators map[origin]*store.Originator
	examples    map[string]*analyze.Trace // by incident
	kept        map[analyze.Severity]int
}

type origin struct {
	node, cause string
	status      int
}

// Wants reports whether the trace would be the example of an incident, and so needs its messages.
func (r *Report) Wants(t *analyze.Trace) bool { return slices.ContainsFunc(t.Diagnoses(), r.lacks) }

func (r *Report) lacks(f analyze.Finding) bool {
	return f.Incident != "" && r.examples[f.Incident] == nil && r.kept[f.Severity] < reportExamples
}

// Add counts a trace, and may keep it.
func (r *Report) Add(t *analyze.Trace) {
	if r.examples == nil {
		r.examples, r.kept, r.originators = map[string]*analyze.Trace{}, map[analyze.Severity]int{}, map[origin]*store.Originator{}
	}
	r.graph.Add(t)
	r.timeline.add(t)
	if n := rollup.Originator(t); n != nil && t.Status >= 400 {
		addOriginator(r.originators, store.Originator{Node: *n, Status: t.Status, Cause: t.Cause, Requests: 1})
	}
	for _, f := range t.Diagnoses() {
		if r.lacks(f) {
			r.examples[f.Incident] = t
			r.kept[f.Severity]++
		}
	}
}

func addOriginator(all map[origin]*store.Originator, o store.Originator) {
	key := origin{o.Node.ID, o.Cause, o.Status}
	if known := all[key]; known != nil {
		known.Requests += o.Requests
	} else if len(all) < reportOriginators {
		all[key] = new(o)
	}
}

func (r *Report) rankOriginators(directory analyze.Directory) (ranked []store.Originator) {
	merged := map[origin]*store.Originator{}
	for _, o := range r.originators {
		latest := *o
		latest.Node = *cmp.Or(directory.Lookup(o.Node.ID), &o.Node)
		addOriginator(merged, latest)
	}
	for _, o := range merged {
		ranked = append(ranked, *o)
	}
	slices.SortFunc(ranked, func(a, b store.Originator) int {
		return cmp.Or(cmp.Compare(b.Requests, a.Requests), cmp.Compare(a.Node.ID, b.Node.ID), a.Status-b.Status, cmp.Compare(a.Cause, b.Cause))
	})
	return ranked
}

type reportPage struct {
	Name      string
	Style     template.CSS
	StyleHash string
	Overview  Overview
	Topology  Topology
	// Roots are the root causes, and Rest the other incidents.
	Roots, Rest []Incident
	LeftOut     int
}

func (p reportPage) labels() *label.Set {
	var v inView
	p.Overview.addTo(&v)
	for _, in := range slices.Concat(p.Roots, p.Rest) {
		v.addTraces(in.Example)
	}
	for i := range p.Topology.Graph.Nodes[:min(len(p.Topology.Graph.Nodes), maxSteadyNames)] {
		v.add(&p.Topology.Graph.Nodes[i])
	}
	return v.labels()
}

// Write writes the report on source as one HTML file that runs no script and loads nothing.
func (r *Report) Write(w io.Writer, source store.Source, incidents []analyze.Incident, nodes []analyze.NodeInfo) error {
	directory := analyze.NewDirectory(nodes)
	var graph rollup.Graph
	graph.Merge(&r.graph, directory)
	links := Links{sections: map[string]bool{}}
	page := reportPage{
		Name: source.Name,
		Overview: Overview{
			Links: links, Sources: []store.Source{source}, Timeline: r.timeline.result(),
			Incidents: incidents, Originators: r.rankOriginators(directory),
		},
		Topology: Topology{Graph: graph.Topology(), Incidents: incidents},
		LeftOut:  max(len(incidents)-reportIncidents, 0),
	}
	for i := range incidents[:len(incidents)-page.LeftOut] {
		example := r.examples[incidents[i].ID]
		if example != nil {
			directory.UpdateTrace(example)
		}
		links.sections[incidents[i].ID] = true
		section := Incident{
			Links: links, Incident: &incidents[i], Example: example, All: incidents, Forwarding: r.Forwarding,
		}
		if report.IsRootCause(&incidents[i]) {
			page.Roots = append(page.Roots, section)
		} else {
			page.Rest = append(page.Rest, section)
		}
	}
	for _, name := range []string{"base", "pages", "diagrams"} {
		sheet, err := files.ReadFile("static/" + name + ".css")
		if err != nil {
			return err
		}
		page.Style += template.CSS(sheet)
	}
	hash := sha256.Sum256([]byte(page.Style))
	page.StyleHash = base64.StdEncoding.EncodeToString(hash[:])
	return write(w, "report", page)
}

// stepper counts traces over time. It doubles its step whenever they would span too many.
type stepper struct {
	shift       int // a step is 1<<shift milliseconds
	first, last int64
	points      map[int64]store.Point
}

func (s *stepper) add(t *analyze.Trace) {
	ms := t.Start.UnixMilli()
	if s.points == nil {
		s.points, s.first, s.last = map[int64]store.Point{}, ms, ms
	}
	s.first, s.last = min(s.first, ms), max(s.last, ms)
	for s.last>>s.shift-s.first>>s.shift >= reportSteps {
		finer := maps.Clone(s.points)
		clear(s.points)
		s.shift++
		for at, p := range finer {
			s.points[at>>1] = sum(s.points[at>>1], p)
		}
	}
	p := store.Point{Requests: 1, Exchanges: int64(len(t.Legs) + t.LegsDropped)}
	if t.Status >= 400 {
		p.Errors = 1
	} else if rollup.Unanswered(t) {
		p.Unanswered = 1
	}
	if slices.ContainsFunc(t.Findings, func(f analyze.Finding) bool { return kind.Loop.Is(f.Kind) || kind.RedirectLoop.Is(f.Kind) }) {
		p.Loops = 1
	}
	s.points[ms>>s.shift] = sum(s.points[ms>>s.shift], p)
}

func (s *stepper) result() store.Timeline {
	timeline := store.Timeline{StepMS: 1 << s.shift, Last: time.UnixMilli(s.last)}
	for at := s.first >> s.shift; s.points != nil && at <= s.last>>s.shift; at++ {
		p := s.points[at]
		p.Time = time.UnixMilli(at << s.shift)
		timeline.Points = append(timeline.Points, p)
	}
	return timeline
}

func sum(a, b store.Point) store.Point {
	return store.Point{
		Requests: a.Requests + b.Requests, Exchanges: a.Exchanges + b.Exchanges, Errors: a.Errors + b.Errors,
		Unanswered: a.Unanswered + b.Unanswered, Loops: a.Loops + b.Loops,
	}
}
