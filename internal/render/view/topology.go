package view

import (
	"cmp"
	"slices"
	"strings"

	"sbiscope/analyze"
	"sbiscope/internal/render/diagram"
	"sbiscope/internal/render/label"
	"sbiscope/internal/render/report"
	"sbiscope/internal/words"
	"sbiscope/store"
)

const (
	shownLinks = 100
	// maxChips is the root causes that the page offers above the drawing.
	maxChips = 8
	// Every link of the drawing repeats the list of what is open, so it must stay short.
	maxOpen, maxOpenBytes = 12, 500
	// Up to maxSteadyNames nodes, a name is as short in every part of the topology as in the whole.
	maxSteadyNames = 2000
)

// Topology is the page that shows who talks to whom.
type Topology struct {
	Links
	Graph     store.Topology
	Incidents []analyze.Incident
	// Infos tells the pods of each pool, and the other IDs of a node.
	Infos []analyze.NodeInfo
	// With Focus or Incident, the page shows only what that touches.
	Focus    *analyze.Node
	Incident *analyze.Incident
}

func (Topology) head() (string, string, string) { return "topology", "topology", "Topology" }

// TopologyView is the part of the topology that the page shows.
type TopologyView struct {
	diagram.Map
	Graph store.Topology
	Rows  []LinkRow
	// Causes choose an incident, and Opened close a group or a pool.
	Causes, Opened []Choice
	// Subject is the name of the chosen node, or the title of the incident.
	Subject string
}

// Choice is a link that changes what the topology shows.
type Choice struct {
	Text, Tooltip, Href string
	On, Likely          bool
}

// View draws the page's part of the graph.
func (t Topology) View() TopologyView {
	graph, pods := t.part(), t.pods()
	names := t.names(graph, pods)
	v := TopologyView{Graph: graph, Rows: t.rows(graph, names), Causes: t.causes(names)}
	options := diagram.TopologyOptions{
		Faults: t.faults(), Pods: pods, Open: t.open(), Part: t.Focus != nil || t.Incident != nil, Names: names,
		NodeHref: func(id string) string { return t.With("node", id, "incident", "", "open", "") },
		PodHref:  t.Node, LinkHref: t.between, OpenHref: t.toggle,
	}
	if t.Focus != nil {
		options.Focus, v.Subject = t.Focus.ID, strings.TrimSpace(t.Focus.Type+" "+names.Node(t.Focus))
	}
	if t.Incident != nil {
		v.Subject = names.Sentence(t.Incident.Title)
	}
	if len(graph.Nodes) > maxSteadyNames {
		options.Names = nil
	}
	v.Map = diagram.Topology(t.withoutOtherLoops(graph), options)
	for _, group := range v.Map.Opened {
		text := group.Type
		if group.Relay != nil {
			text += " at " + names.Node(group.Relay)
		}
		v.Opened = append(v.Opened, Choice{Text: text, Href: t.toggle(group.Key)})
	}
	return v
}

// names shortens the names of the whole graph, or in a large one those of its part's first nodes and links.
func (t Topology) names(part store.Topology, pods map[string][]*analyze.Node) *label.Set {
	all := t.Graph.Nodes
	if len(all) > maxSteadyNames {
		all = part.Nodes
	}
	nodes := []*analyze.Node{t.Focus}
	for i := range all[:min(len(all), maxSteadyNames)] {
		nodes = append(append(nodes, &all[i]), pods[all[i].ID]...)
	}
	if len(all) > maxSteadyNames {
		for _, row := range t.rows(part, nil) {
			nodes = append(nodes, row.Sender, row.Receiver)
		}
	}
	for _, f := range t.faults() {
		nodes = append(nodes, f.Node)
	}
	return label.ForNodes(nodes)
}

func (t Topology) pods() map[string][]*analyze.Node {
	pods := map[string][]*analyze.Node{}
	for i := range t.Infos {
		if n := &t.Infos[i].Node; n.Pool != nil {
			pods[n.Pool.ID] = append(pods[n.Pool.ID], n)
		}
	}
	return pods
}

// faults gives the node at fault in the chosen incident, or else in each root cause.
func (t Topology) faults() (faults []diagram.Fault) {
	if t.Incident != nil {
		return []diagram.Fault{{Node: atFault(t.Incident), Confidence: t.Incident.Confidence}}
	}
	for i := range t.Incidents {
		if in := &t.Incidents[i]; report.IsRootCause(in) && atFault(in) != nil {
			faults = append(faults, diagram.Fault{Node: atFault(in), Confidence: in.Confidence})
		}
	}
	return faults
}

func (t Topology) causes(names *label.Set) (chips []Choice) {
	for i := range t.Incidents {
		in := &t.Incidents[i]
		on := t.Incident != nil && t.Incident.ID == in.ID
		if !on && (!report.IsRootCause(in) || len(chips) >= maxChips) {
			continue
		}
		text := strings.ReplaceAll(in.Kind, "_", " ")
		if in.Status != 0 {
			text = words.Number(in.Status)
		}
		if n := cmp.Or(in.Culprit, in.Node); n != nil {
			text += " · " + diagram.ClipMiddle(names.Node(n), 40)
		}
		href := t.With("incident", in.ID, "node", "", "open", "")
		chips = append(chips, Choice{text, in.Title, href, on, doubt(in.Confidence) != ""})
	}
	return chips
}

// open lists the groups and pools that the address opens. The latest are kept.
func (t Topology) open() []string {
	return latestKeys(strings.FieldsFunc(t.Param("open"), func(r rune) bool { return r == ',' }))
}

func latestKeys(keys []string) []string {
	keys = keys[max(len(keys)-maxOpen, 0):]
	for len(keys) > 1 && len(strings.Join(keys, ",")) > maxOpenBytes {
		keys = keys[1:]
	}
	return keys
}

// toggle gives the address that opens a group or a pool, or closes it.
func (t Topology) toggle(key string) string {
	open := t.open()
	if at := slices.Index(open, key); at >= 0 {
		open = slices.Delete(open, at, at+1)
	} else {
		open = latestKeys(append(open, key))
	}
	return t.With("open", strings.Join(open, ","))
}

// LinkRow is a link with the nodes at its ends, and their short names.
type LinkRow struct {
	store.Link
	Links
	Sender, Receiver         *analyze.Node
	SenderName, ReceiverName string
}

// Traces gives the address of the link's traces.
func (r LinkRow) Traces() string { return r.between(r.From, r.Link.To) }

func (l Links) between(from, to string) string {
	return l.To("/traces", "link_from", from, "link_to", to)
}

// Rows lists the links that matter most: those of rings, then by errors, then by traffic.
func (t Topology) Rows() []LinkRow { return t.rows(t.Graph, t.names(t.Graph, nil)) }

func (t Topology) rows(graph store.Topology, names *label.Set) (rows []LinkRow) {
	byID := make(map[string]*analyze.Node, len(graph.Nodes))
	for i := range graph.Nodes {
		byID[graph.Nodes[i].ID] = &graph.Nodes[i]
	}
	for _, link := range gravestLinks(graph.Links) {
		if from, to := byID[link.From], byID[link.To]; from != nil && to != nil {
			rows = append(rows, LinkRow{link, t.Links, from, to, names.Node(from), names.Node(to)})
		}
	}
	return rows
}

// gravestLinks picks the first shownLinks without sorting them all.
func gravestLinks(links []store.Link) (first []store.Link) {
	order := func(a, b store.Link) int {
		return cmp.Or(cmp.Compare(b.Loops, a.Loops), cmp.Compare(b.Errors, a.Errors),
			cmp.Compare(b.Requests, a.Requests))
	}
	for _, link := range links {
		at := len(first)
		for at > 0 && order(link, first[at-1]) < 0 {
			at--
		}
		if at < shownLinks {
			first = slices.Insert(first[:min(len(first), shownLinks-1)], at, link)
		}
	}
	return first
}
