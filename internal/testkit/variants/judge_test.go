package main

import (
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
)

var (
	amf  = &node{"10.0.0.1", "amf"}
	scp1 = &node{"10.0.0.11", "scp1"}
	scp2 = &node{"10.0.0.12", "scp2"}
	udm1 = &node{"10.0.0.21", "udm1"}
	udm2 = &node{"10.0.0.22", "udm2"}
)

func legOf(parent int, from, to *node, stream uint32, status int) leg {
	l := leg{From: from, To: to, Status: status}
	l.Src, l.Dst = netip.MustParseAddrPort(from.Address+":40000"), netip.MustParseAddrPort(to.Address+":80")
	l.Stream = stream
	if parent >= 0 {
		l.Parent = &parent
	}
	return l
}

// example has a request that loops, and one that a second producer serves after the first gave 503.
func example() analysis {
	loop := finding{Kind: "loop", Confidence: "certain", Node: scp2, Cycle: []*node{scp1, scp2}}
	return analysis{Incidents: []finding{loop}, traces: []*trace{{
		Status: 400, Route: []*node{amf, scp1, scp2, scp1}, Findings: []finding{loop},
		Originator: scp1, Failure: &finding{Confidence: "certain", Legs: []int{2}},
		Legs: []leg{legOf(-1, amf, scp1, 1, 400), legOf(0, scp1, scp2, 1, 400), legOf(1, scp2, scp1, 1, 400)},
	}, {
		Status: 200, Route: []*node{amf, scp1, udm2},
		Legs: []leg{legOf(-1, amf, scp1, 3, 200), legOf(0, scp1, udm1, 1, 503), legOf(0, scp1, udm2, 1, 200)},
	}}}
}

func firstAttempt(originator *node) func(*analysis) {
	return func(a *analysis) {
		a.traces[1] = &trace{
			Status: 503, Originator: originator, Failure: &finding{Confidence: "certain"},
			Legs: []leg{legOf(-1, scp1, udm1, 1, 503)},
		}
	}
}

func TestJudge(t *testing.T) {
	loop := func(a *analysis) *finding { return &a.traces[0].Findings[0] }
	for name, c := range map[string]struct {
		change func(*analysis)
		want   kind
	}{
		"the same analysis":     {func(*analysis) {}, ""},
		"a loop on another one": {func(a *analysis) { a.traces[1].Findings = a.traces[0].Findings }, falseLoop},
		"another closer":        {func(a *analysis) { loop(a).Node = scp1 }, wrongCloser},
		"a closer by address":   {func(a *analysis) { loop(a).Node = &node{Address: scp2.Address} }, ""},
		"a closer by name":      {func(a *analysis) { loop(a).Node = &node{Name: "SCP2"} }, ""},
		"another by name":       {func(a *analysis) { loop(a).Node = &node{Name: "scp1"} }, wrongCloser},
		"a likely other closer": {func(a *analysis) { loop(a).Node, loop(a).Confidence = scp1, "likely" }, ""},
		"a turned ring":         {func(a *analysis) { loop(a).Cycle = []*node{scp2, {}} }, ""},
		"a shorter ring":        {func(a *analysis) { loop(a).Cycle = []*node{scp1} }, wrongRing},
		"another member":        {func(a *analysis) { loop(a).Cycle = []*node{scp1, udm1} }, wrongRing},
		"another originator":    {func(a *analysis) { a.traces[0].Originator = scp2 }, wrongOriginator},
		"an unknown alias":      {func(a *analysis) { a.traces[0].Originator = &node{Name: "e922392f"} }, ""},
		"an attempt alone":      {firstAttempt(udm1), ""},
		"an attempt misread":    {firstAttempt(udm2), wrongOriginator},
		"a neighbour's name":    {func(a *analysis) { a.Nodes = []*node{{scp2.Address, "scp1"}} }, misnamedNode},
		"a client's name":       {func(a *analysis) { a.Nodes = []*node{{scp2.Address, "amf"}} }, misnamedNode},
		"two incidents":         {func(a *analysis) { a.Incidents = slices.Repeat(a.Incidents, 2) }, doubledIncident},
		"a relay seen only sending": {func(a *analysis) {
			*a = analysis{traces: []*trace{{Legs: []leg{legOf(-1, &node{scp1.Address, "amf"}, udm2, 1, 200)}}}}
		}, relayAsClient},
	} {
		got := example()
		c.change(&got)
		v := newTruth(example()).judge(got)
		if c.want == "" && len(v.offences) > 0 || c.want != "" && (len(v.offences) != 1 || v.offences[c.want] == nil) {
			t.Errorf("%s: got %v, want %q", name, v.offences, c.want)
		}
	}
}

func TestVariantsKeepTheLinksThatTheyName(t *testing.T) {
	links := []string{"a", "b", "c", "d"}
	kept := map[string][]string{}
	for _, v := range variantsOf(links, 1, rand.New(rand.NewPCG(1, 1))) {
		kept[v.name] = slices.DeleteFunc(slices.Clone(links), func(link string) bool { return !v.keeps(link) })
	}
	if !slices.Equal(kept["without-b"], []string{"a", "c", "d"}) || !slices.Equal(kept["only-b"], []string{"b"}) ||
		len(kept["subset-1"]) != 2 || len(kept) != 12 {
		t.Errorf("got %v", kept)
	}
	if rounds := roundsFor([]*original{{links: links}}, 21); rounds != 4 {
		t.Errorf("8 variants and 4 a round reach 21 in 4 rounds, got %d", rounds)
	}
}
