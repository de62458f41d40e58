package view

import (
	"html/template"
	"slices"
	"strings"

	"sbiscope/analyze"
	"sbiscope/internal/render/diagram"
	"sbiscope/internal/render/label"
	"sbiscope/internal/sbi"
)

const (
	// nameWidth is the most characters of a node's name outside a drawing, and tagWidth the most in a route.
	nameWidth, tagWidth = 56, 30
	// maxNamedIncidents bounds the work of shortening. A page shows fewer.
	maxNamedIncidents = 2000
	// maxIdleRenderers is as many pages as are commonly drawn at once.
	maxIdleRenderers = 4
)

// labelled is a page that shortens the names of its nodes.
type labelled interface{ labels() *label.Set }

// renderer is a copy of the templates whose functions know the short names of the page that it is drawing.
type renderer struct {
	templates *template.Template
	names     *label.Set
}

var idleRenderers = make(chan *renderer, maxIdleRenderers)

// newRenderer parses the templates. That is left to their first use, so that other commands don't pay for it.
func newRenderer() *renderer {
	r := &renderer{}
	r.templates = template.Must(template.New("").Funcs(funcs).Funcs(template.FuncMap{
		"names": func() *label.Set { return r.names },
		"say":   func(text string) string { return r.names.Sentence(text) },
		"short": func(n *analyze.Node) string { return r.short(n, nameWidth) },
		"tag":   func(n *analyze.Node) string { return r.short(n, tagWidth) },
	}).ParseFS(files, "templates/*.html"))
	return r
}

func (r *renderer) short(n *analyze.Node, width int) string {
	return diagram.ClipMiddle(r.names.Node(n), width)
}

func execute(name string, data any) (template.HTML, error) {
	var r *renderer
	select {
	case r = <-idleRenderers:
	default:
		r = newRenderer()
	}
	if page, ok := data.(labelled); ok {
		r.names = page.labels()
	}
	var out strings.Builder
	err := r.templates.ExecuteTemplate(&out, name, data)
	r.names = nil
	select {
	case idleRenderers <- r:
	default:
	}
	return template.HTML(out.String()), err
}

// inView collects the nodes and the targets that a page speaks of.
type inView struct {
	nodes []*analyze.Node
	hosts []string
}

func (v *inView) add(nodes ...*analyze.Node) { v.nodes = append(v.nodes, nodes...) }

func (v *inView) addTarget(authority string) { v.hosts = append(v.hosts, sbi.Host(authority)) }

func (v *inView) addIncidents(incidents ...analyze.Incident) {
	for i := range incidents[:min(len(incidents), maxNamedIncidents)] {
		in := &incidents[i]
		v.add(slices.Concat(in.Route, in.Cycle, []*analyze.Node{in.Node, in.Culprit})...)
	}
}

// addTraces skips those that are nil.
func (v *inView) addTraces(traces ...*analyze.Trace) {
	for _, t := range traces {
		if t == nil {
			continue
		}
		v.add(t.Route...)
		v.add(t.Originator)
		v.addTarget(sbi.Authority(t.Target))
		for i := range t.Legs {
			v.add(t.Legs[i].From, t.Legs[i].To)
		}
		for i := range t.Findings {
			v.add(t.Findings[i].Node)
		}
	}
}

func (v *inView) labels() *label.Set { return label.ForNodes(v.nodes, v.hosts...) }
