package analyze

import (
	"cmp"
	"slices"
	"strings"

	"sbiscope/internal/phrase"
)

// Directory brings what was learnt later about nodes into older traces and incidents.
type Directory struct {
	byID map[string]*Node
}

// NewDirectory indexes nodes by their IDs and aliases. Later entries win.
func NewDirectory(nodes []NodeInfo) Directory {
	d := Directory{byID: make(map[string]*Node, len(nodes))}
	for i := range nodes {
		d.byID[nodes[i].ID] = &nodes[i].Node
	}
	for i := range nodes {
		for _, alias := range nodes[i].Aliases {
			d.byID[alias] = &nodes[i].Node
		}
	}
	delete(d.byID, "")
	return d
}

// Lookup returns the node with that ID or alias, or nil.
func (d Directory) Lookup(id string) *Node { return d.byID[id] }

// UpdateTrace gives the trace's nodes their latest IDs, names and types.
func (d Directory) UpdateTrace(t *Trace) {
	r := renaming{Directory: d}
	t.Route, t.Originator = r.nodes(t.Route), r.node(t.Originator)
	for i := range t.Legs {
		t.Legs[i].From, t.Legs[i].To = r.node(t.Legs[i].From), r.node(t.Legs[i].To)
	}
	for i := range t.Findings {
		r.finding(&t.Findings[i])
	}
	if t.Failure != nil {
		t.Failure.RelayedBy = r.nodes(t.Failure.RelayedBy)
		r.finding(&t.Failure.Finding)
	}
}

// UpdateIncident gives the incident's nodes their latest IDs, names and types.
func (d Directory) UpdateIncident(in *Incident) {
	r := renaming{Directory: d}
	in.Route, in.Node, in.Cycle = r.nodes(in.Route), r.node(in.Node), r.nodes(in.Cycle)
	in.Wording = r.reword(in.Wording, &in.Title, &in.Message, &in.Advice)
}

// renaming updates nodes, and remembers their old labels to update the text that names them.
type renaming struct {
	Directory
	labels [][2]string
}

func (r *renaming) node(old *Node) *Node {
	if old == nil {
		return nil
	}
	n := *old
	if latest := r.byID[old.ID]; latest != nil {
		n.ID, n.Name, n.Type = latest.ID, cmp.Or(latest.Name, n.Name), cmp.Or(latest.Type, n.Type)
	}
	n.Pool = r.node(old.Pool)
	if n == *old {
		return old
	}
	if change := [2]string{old.String(), n.String()}; change[0] != change[1] && !slices.Contains(r.labels, change) {
		r.labels = append(r.labels, change)
	}
	return &n
}

func (r *renaming) nodes(old []*Node) []*Node {
	latest := slices.Clone(old)
	for i, n := range latest {
		latest[i] = r.node(n)
	}
	return latest
}

func (r *renaming) finding(f *Finding) {
	f.Node, f.Cycle = r.node(f.Node), r.nodes(f.Cycle)
	f.Wording = r.reword(f.Wording, &f.Title, &f.Message, &f.Advice)
}

// reword says a finding's sentences again with the latest nodes.
func (r *renaming) reword(wording *phrase.Wording[*Node], title, message, advice *string) *phrase.Wording[*Node] {
	if wording == nil {
		r.replaceLabels(title, message, advice)
		return nil
	}
	latest := wording.With(r.node)
	if len(r.labels) > 0 {
		*title, *message, *advice = latest.Strings()
	}
	return latest
}

// replaceLabels serves traces of format version 1, which hold finished sentences. It replaces a label only where a
// word ends, so that 192.0.2.1 leaves 192.0.2.11 alone.
func (r *renaming) replaceLabels(texts ...*string) {
	if len(r.labels) == 0 {
		return
	}
	var pairs []string
	for _, label := range r.labels {
		for _, end := range []string{" ", ", ", ". ", ": ", "; ", "'s ", ") "} {
			pairs = append(pairs, " "+label[0]+end, " "+label[1]+end)
		}
	}
	replacer := strings.NewReplacer(pairs...)
	for _, text := range texts {
		*text = strings.TrimSpace(replacer.Replace(" " + *text + " "))
	}
}
