package analyze

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"sbiscope/analyze/internal/rootcause"
	"sbiscope/internal/kind"
	"sbiscope/internal/phrase"
	"sbiscope/internal/summary"
	"sbiscope/internal/words"
)

// Forwarding is where one relay sent the requests for one target.
type Forwarding struct {
	Relay *Node `json:"relay"`
	// Target is a host with its port, or "any" and an NF type where the relay was asked to discover the producer.
	Target string `json:"target"`
	// NextHops lists them in the order in which they were first used.
	NextHops []NextHop `json:"next_hops"`
}

// NextHop is one node that a relay sent a target's requests to.
type NextHop struct {
	Node *Node `json:"node"`
	// Delivers tells that Node is the producer itself.
	Delivers bool  `json:"delivers,omitempty"`
	Requests int64 `json:"requests"`
	// Looped counts the requests for which this step lay in a ring.
	Looped int64     `json:"looped,omitempty"`
	First  time.Time `json:"first_seen"`
	Last   time.Time `json:"last_seen"`
}

// Explain finds the root causes among incidents, and sorts them as a Report does. It reads their ID, kind, severity,
// times and counts. It is for sbiscope's own use.
func (d Directory) Explain(incidents []Incident, sums *summary.Sums) {
	cases := make([]rootcause.Incident, len(incidents))
	for i := range incidents {
		in := &incidents[i]
		cases[i] = rootcause.Incident{
			ID: in.ID, Kind: kind.Kind(in.Kind), Requests: in.Requests, First: in.First.UnixNano(),
			Last: in.Last.UnixNano(),
		}
	}
	rootcause.Explain(cases, sums.WithNodes(d.latestID))
	for i := range incidents {
		in, found := &incidents[i], &cases[i]
		in.CausedBy, in.Background, in.Operations = found.CausedBy, found.Background, found.Operations
		in.Failed, in.Connections, in.Retries = found.Failed, found.Connections, found.Retries
		in.Culprit, in.Evidence = d.blame(&found.Blame, append([]*Node{in.Node}, in.Route...))
		in.tellRetries()
		in.adviseOnCulprit()
	}
	slices.SortFunc(incidents, func(a, b Incident) int {
		return cmp.Or(cmp.Compare(a.shelf(), b.shelf()), cmp.Compare(a.Severity.Rank(), b.Severity.Rank()),
			cmp.Compare(b.Failed, a.Failed), cmp.Compare(a.loopsFirst(), b.loopsFirst()),
			cmp.Compare(b.Requests, a.Requests), a.First.Compare(b.First), cmp.Compare(a.ID, b.ID))
	})
}

// tellRetries adds to the message of an overload how much of the load was retries.
func (in *Incident) tellRetries() {
	if !kind.Overloaded.Is(in.Kind) || in.Wording == nil || in.Retries == 0 {
		return
	}
	in.Message = fmt.Sprintf("%s %s of the %s were retries", in.Wording.Message, words.Number(in.Retries),
		words.Count(in.Requests, "request"))
	if first := in.Requests - in.Retries; first > 0 {
		in.Message += fmt.Sprintf(", which made its load %.1f times as high", float64(in.Requests)/float64(first))
	}
	in.Message += "."
}

// adviseOnCulprit turns the advice on a loop from the relay that closed the ring to the one that is wrong.
func (in *Incident) adviseOnCulprit() {
	if !kind.Loop.Is(in.Kind) || in.Wording == nil || in.Culprit == nil || len(in.Cycle) == 1 {
		return
	}
	wording := *in.Wording
	wording.Advice = phrase.Phrase[*Node]{
		Parts: []string{"Correct the next hop that ", " has for this target."}, Nodes: []*Node{in.Culprit},
	}
	in.Wording, in.Advice = &wording, wording.Advice.String()
}

// shelf orders the parts of a report: root causes, their consequences, the background and the notices.
func (in *Incident) shelf() int {
	switch {
	case in.Severity == SeverityNotice:
		return 3
	case in.Background:
		return 2
	case in.CausedBy != "":
		return 1
	default:
		return 0
	}
}

// loopsFirst puts a loop before the errors that it causes, also in stores of format 1, which don't tie the two.
func (in *Incident) loopsFirst() int {
	if kind.Loop.Is(in.Kind) {
		return 0
	}
	return 1
}

// blame puts nodes in the place of their IDs. own has those that the directory may lack, such as an address that never
// took a connection.
func (d Directory) blame(b *rootcause.Blame, own []*Node) (culprit *Node, evidence string) {
	find := func(id string) *Node {
		at := slices.IndexFunc(own, func(n *Node) bool { return n != nil && n.ID == id })
		if d.byID[id] == nil && at >= 0 {
			return own[at]
		}
		return d.node(id)
	}
	if b.Culprit != "" {
		culprit = find(b.Culprit)
	}
	said := phrase.Phrase[*Node]{Parts: b.Evidence.Parts}
	for _, id := range b.Evidence.Nodes {
		said.Nodes = append(said.Nodes, find(string(id)))
	}
	return culprit, said.String()
}

// Forwarding lists the next hops in the sums, by relay and target. It is for sbiscope's own use.
func (d Directory) Forwarding(sums *summary.Sums) []Forwarding {
	all := []Forwarding{}
	for _, route := range rootcause.Routes(sums.WithNodes(d.latestID)) {
		f := Forwarding{Relay: d.node(route.Relay), Target: route.Target}
		for _, h := range route.Hops {
			f.NextHops = append(f.NextHops, NextHop{
				Node: d.node(h.Next), Delivers: h.Delivers, Requests: h.All.Count, Looped: h.Circled.Count,
				First: time.Unix(0, h.All.First).UTC(), Last: time.Unix(0, h.All.Last).UTC(),
			})
		}
		all = append(all, f)
	}
	return all
}

func (d Directory) latestID(id string) string { return d.node(id).ID }

// node stands in for one that the directory lacks.
func (d Directory) node(id string) *Node {
	if n := d.byID[id]; n != nil {
		return n
	}
	return &Node{ID: id, Name: id}
}
