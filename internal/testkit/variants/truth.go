package main

import (
	"slices"
	"strings"
)

// truth is the analysis of a whole capture, indexed for judging its variants.
type truth struct {
	legs      map[legKey]trueLeg
	nodes     map[node][]string // with the addresses that each sent from
	clients   map[string]bool   // the names of the nodes at which traces begin
	ringCount int
}

type trueLeg struct {
	trace *trace
	index int
}

func newTruth(whole analysis) *truth {
	t := &truth{
		legs: map[legKey]trueLeg{}, nodes: map[node][]string{}, clients: clientsOf(whole.traces),
		ringCount: len(loopsIn(whole.Incidents)),
	}
	for _, n := range whole.allNodes() {
		t.nodes[*n] = nil
	}
	for _, tr := range whole.traces {
		for i, l := range tr.Legs {
			t.legs[l.legKey] = trueLeg{tr, i}
			source := l.Src.Addr().String()
			if l.From != nil && !slices.Contains(t.nodes[*l.From], source) {
				t.nodes[*l.From] = append(t.nodes[*l.From], source)
			}
		}
	}
	return t
}

func clientsOf(traces []*trace) map[string]bool {
	names := map[string]bool{}
	for _, t := range traces {
		if len(t.Route) > 0 {
			names[t.Route[0].Name] = true
		}
	}
	return names
}

// allNodes lists each mention of a node.
func (a analysis) allNodes() []*node {
	all := slices.Clone(a.Nodes)
	findings := slices.Clone(a.Incidents)
	for _, t := range a.traces {
		all = append(append(all, t.Route...), t.Originator)
		findings = append(findings, t.Findings...)
		for _, l := range t.Legs {
			all = append(all, l.From, l.To)
		}
	}
	for _, f := range findings {
		all = append(append(all, f.Cycle...), f.Node)
	}
	return slices.DeleteFunc(all, func(n *node) bool { return n == nil })
}

// mentions lists the nodes of the whole capture that pass a test. One node may be there with and without its name.
func (t *truth) mentions(pass func(node) bool) (found []node) {
	for n := range t.nodes {
		if pass(n) {
			found = append(found, n)
		}
	}
	return found
}

func (t *truth) named(name string) []node {
	return t.mentions(func(n node) bool { return name != "" && strings.EqualFold(n.Name, name) })
}

// uses reports whether a node was reached at an address, or sent from it.
func (t *truth) uses(n node, address string) bool {
	return address != "" && (n.Address == address || slices.Contains(t.nodes[n], address))
}

// fits reports whether a claim can mean the true node, by address or by name.
// Where either names nobody, nothing contradicts it.
func (t *truth) fits(claim, actual *node) bool {
	switch {
	case claim.label() == "" || actual.label() == "":
		return true
	case t.uses(*actual, claim.Address), claim.Name != "" && strings.EqualFold(claim.Name, actual.Name):
		return true
	case claim.Address != "" && actual.Address != "":
		return false
	case claim.Address != "":
		return !t.misnamed(node{claim.Address, actual.Name})
	}
	// A name alone may be another name of the node, such as its instance ID, unless it is known to be someone else's.
	other := func(n node) bool { return n.Address != actual.Address || n.Address == "" }
	return !slices.ContainsFunc(t.named(claim.Name), other)
}

// misnamed reports whether a node has a name that the whole capture gives to
// another address, or an address to which it gives another name.
func (t *truth) misnamed(claim node) bool {
	if claim.Name == "" || claim.Address == "" {
		return false
	}
	namesakes := t.named(claim.Name)
	if slices.ContainsFunc(namesakes, func(n node) bool { return t.uses(n, claim.Address) }) {
		return false
	}
	others := t.mentions(func(n node) bool { return n.Name != "" && n.Address == claim.Address })
	return len(others) > 0 || slices.ContainsFunc(namesakes, func(n node) bool { return n.Address != "" })
}

// originator gives the node that made the error on a leg. That is the trace's originator,
// unless the leg is an abandoned attempt or was answered after its parent.
func (l trueLeg) originator() *node {
	t := l.trace
	if t.Failure != nil && len(t.Failure.Legs) > 0 {
		for at := &t.Failure.Legs[0]; at != nil; at = t.Legs[*at].Parent {
			if *at == l.index {
				return t.Originator
			}
		}
	}
	deepest := l.index
	for i, child := range t.Legs { // each comes after its parent
		parent := t.Legs[deepest]
		passedBack := child.Status == parent.Status && child.Offset+child.Duration <= parent.Offset+parent.Duration
		if child.Parent != nil && *child.Parent == deepest && passedBack {
			deepest = i
		}
	}
	return t.Legs[deepest].To
}
