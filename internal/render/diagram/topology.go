package diagram

import (
	"fmt"
	"html/template"
	"slices"

	"sbiscope/analyze"
	"sbiscope/internal/render/label"
	"sbiscope/internal/words"
	"sbiscope/store"
)

const (
	topologyMargin = 16.0
	// maxUngrouped is the most nodes that read well with a box each.
	maxUngrouped = 16
)

// TopologyOptions tell how to draw a topology. The zero value gives a drawing without links.
type TopologyOptions struct {
	// Faults are the nodes and pods to mark.
	Faults []Fault
	// Pods lists those of each pool, by its ID.
	Pods map[string][]*analyze.Node
	// Open holds the keys of the groups and pools that show their members.
	Open []string
	// Part tells that the topology is only what a node or an incident touches. Focus is the ID of that node.
	Part  bool
	Focus string
	// Names are the page's short names. Without them, the nodes in the drawing are shortened among themselves.
	Names *label.Set

	// NodeHref and PodHref give the address of a node, and LinkHref that of the traces between two.
	NodeHref func(id string) string
	PodHref  func(pod *analyze.Node) string
	LinkHref func(from, to string) string
	// OpenHref gives the address that opens a group or a pool, or closes it.
	OpenHref func(key string) string
}

func (o TopologyOptions) openHref(key string) string {
	if o.OpenHref == nil {
		return ""
	}
	return o.OpenHref(key)
}

// Map is the drawing of a topology, with what a page should say about it.
type Map struct {
	SVG template.HTML
	// Sites counts the sites, where the drawing is laid out by them.
	Sites int
	// HubLinks counts the links that are not drawn since they end at a hub, and LeftOut those that found no room.
	HubLinks, LeftOut int
	Opened            []Group
}

// Group is the nodes of one type, in one site if there are sites.
type Group struct {
	Key, Type string
	Relay     *analyze.Node // of the site, or nil
}

// Topology draws who talked to whom. A core with several sites is drawn site by site. Any other, and a part of one,
// has clients to the left and producers to the right.
func Topology(t store.Topology, options TopologyOptions) Map {
	if len(t.Nodes) == 0 {
		return Map{}
	}
	g := &graph{options: options, boxWidth: minBoxWidth, faults: map[string][]Fault{}}
	for _, f := range options.Faults {
		if f.Node != nil {
			g.faults[f.Node.PoolOrSelf().ID] = append(g.faults[f.Node.PoolOrSelf().ID], f)
		}
	}
	peers, crowded := peersOf(t), len(t.Nodes) > maxUngrouped
	if crowded && !options.Part {
		markHubs(peers)
		g.drawing.Sites = findSites(peers)
	}
	g.bundleLinks(t.Links, g.group(peers, crowded))
	g.names = newNamer(options.Names, g.named())
	for _, b := range g.boxes {
		g.fill(b)
	}
	if g.drawing.Sites > 0 {
		(&panels{graph: g}).draw()
	} else {
		(&layers{graph: g}).draw()
	}
	g.drawing.SVG = g.html()
	return g.drawing
}

// graph is what both layouts of a topology draw.
type graph struct {
	canvas
	options  TopologyOptions
	drawing  Map
	faults   map[string][]Fault // by the ID of the node, or of a pod's pool
	boxes    []*box
	bundles  []*bundle
	names    namer
	busiest  int64
	boxWidth float64
	podLines int
}

// named lists the nodes whose names may be shown.
func (g *graph) named() (nodes []*analyze.Node) {
	for _, b := range g.boxes {
		nodes = append(nodes, b.Node)
		pods := g.options.Pods[b.ID]
		nodes = append(nodes, pods[:min(len(pods), maxPods)]...)
		for _, f := range g.faults[b.ID] {
			nodes = append(nodes, f.Node)
		}
	}
	return nodes
}

func (g *graph) noteOpened(key, nfType string, site *peer) {
	if slices.ContainsFunc(g.drawing.Opened, func(o Group) bool { return o.Key == key }) {
		return
	}
	opened := Group{Key: key, Type: words.Clip(nfType, maxName)}
	if site != nil {
		opened.Relay = site.Node
	}
	g.drawing.Opened = append(g.drawing.Opened, opened)
}

// begin opens a drawing whose shapes lie between the origin and size.
func (g *graph) begin(size point) {
	size = point{size.x + 2*topologyMargin, size.y + 2*topologyMargin}
	g.open("svg", "class", "topology", "role", "group", "aria-label", "Topology", "width", size.x, "height", size.y,
		"viewBox", fmt.Sprint(point{-topologyMargin, -topologyMargin}, size))
}
