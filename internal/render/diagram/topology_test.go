package diagram

import (
	"fmt"
	"math"
	"strconv"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"sbiscope/analyze"
	"sbiscope/store"
)

// network reads links such as "AMF1>SCP1:90". A node's type is its name without the digits.
func network(links ...string) (t store.Topology) {
	known := map[string]bool{}
	for _, text := range strings.Fields(strings.Join(links, " ")) {
		ends, count, _ := strings.Cut(text, ":")
		from, to, _ := strings.Cut(ends, ">")
		requests, _ := strconv.ParseInt(count, 10, 64)
		t.Links = append(t.Links, store.Link{From: from, To: to, Requests: requests})
		for _, id := range []string{from, to} {
			if !known[id] {
				known[id] = true
				t.Nodes = append(t.Nodes, *node(strings.TrimRight(id, "0123456789"), id))
			}
		}
	}
	return t
}

func TestSitesComeFromTheTraffic(t *testing.T) {
	peers := peersOf(network(
		"AMF1>SCP1:90 AMF1>SCP2:5 SCP1>UDM1:50 SCP2>UDM1:9 UDM1>UDR1:50 SCP1>SCP2:30",
		"AMF2>SCP2:50 AMF2>SCP3:45 SMF2>SCP3:50 SMF2>SCP2:45 SCP3>PCF2:9 SCP3>SEPP2:9",
		"SEPP2>SEPP3:9 SEPP3>AUSF3:9 NEF4>BSF4:1",
		"AMF1>NRF:999 AMF2>NRF:1 SMF2>NRF:1 UDM1>NRF:1 UDR1>NRF:1 PCF2>NRF:1 SCP1>NRF:1 SCP2>NRF:1",
	))
	markHubs(peers)
	sites, members := findSites(peers), map[*peer]string{}
	for _, p := range peers {
		members[p.site] += p.ID + " "
	}
	for _, want := range []string{"AMF1 SCP1 UDM1 UDR1 ", "AMF2 PCF2 SCP2 SCP3 SEPP2 SMF2 ", "AUSF3 SEPP3 "} {
		found := false
		for _, got := range members {
			found = found || got == want
		}
		if !found {
			t.Errorf("no site is %q: %v", want, members)
		}
	}
	if sites != 3 || members[nil] != "BSF4 NEF4 NRF " {
		t.Errorf("%d sites, and in none: %s", sites, members[nil])
	}
}

func TestAnyTopologyKeepsItsBoxesApartAndItsRequests(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var graph store.Topology
		count := rapid.IntRange(1, 60).Draw(t, "nodes")
		types := rapid.SampledFrom([]string{"AMF", "SCP", "SEPP", "UDM", ""})
		for i := range count {
			graph.Nodes = append(graph.Nodes, *node(types.Draw(t, "type"), strconv.Itoa(i)))
		}
		ends := rapid.SliceOfNDistinct(rapid.IntRange(0, count*count-1), 0, min(count*count, 80), rapid.ID)
		for _, pair := range ends.Draw(t, "links") {
			graph.Links = append(graph.Links, store.Link{
				From: strconv.Itoa(pair / count), To: strconv.Itoa(pair % count),
				Requests: 1, Loops: int64(pair % 9 / 8),
			})
		}
		options := TopologyOptions{Part: rapid.Bool().Draw(t, "part"), Open: []string{"AMF", "UDM@1"}}
		drawing, requests := parse(t, Topology(graph, options).SVG), 0
		for _, arrow := range drawing.find("arrow") {
			n, _ := strconv.Atoi(strings.Fields(strings.Split(arrow.find("title")[0].Text, "Requests: ")[1])[0])
			requests += n
		}
		if requests != len(graph.Links) {
			t.Fatalf("the arrows carry %d of %d requests", requests, len(graph.Links))
		}
		var boxes []element
		for _, box := range drawing.find("node") {
			rects := box.find("rect")
			a := rects[len(rects)-1]
			for _, b := range boxes {
				if overlap(a, b, "x", "width") && overlap(a, b, "y", "height") {
					t.Fatalf("%q covers another box", box.words())
				}
			}
			boxes = append(boxes, a)
		}
	})
}

func overlap(a, b element, start, length string) bool {
	end := math.Min(a.number(start)+a.number(length), b.number(start)+b.number(length))
	return end > math.Max(a.number(start), b.number(start))
}

func TestGroupsOpenAndKeepRingsAndFaultsInSight(t *testing.T) {
	links := []string{"SCP1>SCP2:3 SCP2>SCP1:3"}
	for i := range 200 {
		links = append(links, fmt.Sprintf("AMF%d>SCP1:1", i))
	}
	graph := network(links...)
	graph.Links[0].Loops, graph.Links[1].Loops = 3, 3
	pod := &analyze.Node{ID: "pod", Name: "worker1", Pool: &graph.Nodes[0]}
	options := TopologyOptions{
		Faults: []Fault{{Node: &graph.Nodes[9], Confidence: "likely"}, {Node: pod}},
		Pods:   map[string][]*analyze.Node{"SCP1": {pod, {ID: "other", Name: "worker2"}}},
	}
	closed := parse(t, Topology(graph, options).SVG)
	if len(closed.find("node")) != 4 || len(closed.find("closing")) != 2 || len(closed.find("fault", "likely")) != 1 {
		t.Errorf("the drawing says %q", closed.words())
	}
	options.Open = []string{"AMF@SCP1", "SCP1"}
	opened := parse(t, Topology(graph, options).SVG)
	for text, want := range map[string][2]bool{
		"| 199 nodes": {true, false}, "| 99 nodes": {false, true},
		"worker1 at fault": {true, true}, "worker2": {false, true},
	} {
		if got := [2]bool{strings.Contains(closed.words(), text), strings.Contains(opened.words(), text)}; got != want {
			t.Errorf("%q is shown %v when closed and open, want %v", text, got, want)
		}
	}
}
