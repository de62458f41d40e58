package view

import (
	"fmt"
	"regexp"
	"strings"
	"testing"
	"time"

	"sbiscope/analyze"
	"sbiscope/internal/rollup"
	"sbiscope/store"
)

// manyIncidents gives root causes, and as many consequences of the first, background errors and notices.
func manyIncidents(each int, node func(int) *analyze.Node) (all []analyze.Incident) {
	for i := range 4 * each {
		in := analyze.Incident{
			ID: fmt.Sprint("i", i), Kind: "failure", Severity: analyze.SeverityFailure, Node: node(i), Requests: 1,
			Title: fmt.Sprint("500 from ", node(i)), Background: i/each == 2,
		}
		switch i / each {
		case 1:
			in.CausedBy = "i0"
		case 3:
			in.Severity = analyze.SeverityNotice
		}
		all = append(all, in)
	}
	return all
}

func TestPagesStaySmallInAHugeNetwork(t *testing.T) {
	const count, maxBytes = 40_000, 2_000_000
	var (
		nodes   Nodes
		origins []store.Originator
		sources []store.Source
		listed  []rollup.Listed
		routes  = []analyze.Forwarding{{Relay: relayNode("hub"), Target: "any AMF"}}
	)
	for i := range count {
		n := analyze.Node{ID: fmt.Sprint(i), Type: "AMF", Name: fmt.Sprintf("amf%05d.5gc.mnc001.mcc001", i)}
		source := store.Source{ID: n.ID, Name: n.Name, Error: "cut off"}
		nodes.Infos, nodes.Graph.Nodes = append(nodes.Infos, analyze.NodeInfo{Node: n}), append(nodes.Graph.Nodes, n)
		nodes.Graph.Links = append(nodes.Graph.Links, store.Link{From: n.ID, To: "0", Requests: 1})
		origins, sources = append(origins, store.Originator{Node: n, Status: 500}), append(sources, source)
		listed = append(listed, rollup.Listed{Source: source})
		routes[0].NextHops = append(routes[0].NextHops, analyze.NextHop{Node: &n, Requests: 1})
		routes = append(routes, analyze.Forwarding{Relay: &n, Target: n.Name, NextHops: routes[0].NextHops[:1]})
	}
	all := manyIncidents(count/4, func(i int) *analyze.Node { return &nodes.Graph.Nodes[i%2*i] })
	links := at("/?page=2&consequences=2&background=2&notices=2&originators=2&limits=2")
	nodes.Links, nodes.Incidents = links, all
	hub, _ := nodes.Find("0")
	overview := Overview{
		Links: links, Sources: sources, Incidents: all[:100], Others: all[100:], Next: "100", Originators: origins,
		Timeline: store.Timeline{StepMS: 1, Points: []store.Point{{Requests: count}}},
	}
	for want, page := range map[string]Page{
		"9 to 16 of 40,000": overview, "51 to 100 of 40,000": nodes, "51 to 100 of 20,000": hub,
		"9 to 16 of 10,000":   Incident{Links: links, Incident: &all[0], All: all},
		"40,000 sources":      Sources{Links: links, Sources: listed},
		"51 to 100 of 40,001": NewForwarding(links, routes),
		"39,988 more":         NewForwarding(at("/?relay=hub"), routes),
	} {
		var out strings.Builder
		start := time.Now()
		err := Render(&out, Frame{Links: links, Sources: sources}, page)
		t.Logf("%T: %d bytes in %v", page, out.Len(), time.Since(start))
		if err != nil || out.Len() > maxBytes || !strings.Contains(out.String(), want) {
			t.Errorf("%T: %d bytes that should hold %q, and error %v", page, out.Len(), want, err)
		}
	}
}

func TestTheReportHasNoDeadLinks(t *testing.T) {
	var (
		report Report
		out    strings.Builder
	)
	report.Add(&analyze.Trace{Route: []*analyze.Node{relayNode("a"), relayNode("b")}, Subscriber: "imsi-1"})
	incidents := manyIncidents(reportIncidents-3, func(i int) *analyze.Node { return relayNode(fmt.Sprint(i)) })
	if err := report.Write(&out, store.Source{Error: "cut off"}, incidents, nil); err != nil {
		t.Fatal(err)
	}
	page := out.String()
	links := regexp.MustCompile(`href="([^"]*)"`).FindAllStringSubmatch(page, -1)
	for _, link := range links {
		id, inside := strings.CutPrefix(link[1], "#")
		if !inside || strings.Count(page, ` id="`+id+`"`) != 1 {
			t.Errorf("%q leads nowhere", link[1])
		}
	}
	roots, topology := strings.Index(page, "<h2>Root causes"), strings.Index(page, "<h2>Topology")
	if len(links) < reportIncidents || roots < 0 || roots > topology {
		t.Errorf("%d links, root causes at %d and the topology at %d", len(links), roots, topology)
	}
}

func TestASearchForASubscriberLinksToIt(t *testing.T) {
	found := store.Page{Traces: []*analyze.Trace{{Subscriber: "imsi-001010000000042"}}}
	for query, want := range map[string]string{
		"q=001010000000042":               "/subscribers/imsi-001010000000042",
		"q=IMSI-001010000000042":          "/subscribers/imsi-001010000000042",
		"subscriber=imsi-001010000000042": "/subscribers/imsi-001010000000042",
		"q=%2B49+151+12345678":            "/subscribers?id=%2B49+151+12345678",
		"q=msisdn-4915112345678":          "/subscribers?id=msisdn-4915112345678",
		"q=10.103.130.36":                 "", "q=503": "", "q=udm1": "", "": "",
	} {
		var got string
		if sought := (Traces{Links: at("/traces?" + query), Page: found}).Sought(); sought != nil {
			got = sought.Value
		}
		if got != want {
			t.Errorf("%s leads to %q, want %q", query, got, want)
		}
	}
}
