package analyze_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"sbiscope/internal/service/pipeline"
)

// tapped keeps the links for which seen holds.
func (c hops) tapped(seen func(from, to node) bool) hops {
	return slices.DeleteFunc(slices.Clone(c), func(h *hop) bool { return !seen(h.from, h.to) })
}

func allBut(a, b node) func(from, to node) bool {
	return func(from, to node) bool { return from != a || to != b }
}

func onlyLink(a, b node) func(from, to node) bool {
	return func(from, to node) bool { return from == a && to == b }
}

func laps(count int, ring ...node) []node {
	return append([]node{amf}, slices.Repeat(ring, count)...)
}

func TestARingWithALinkMissingIsRightOrLikely(t *testing.T) {
	counted := chain(0, laps(3, scp1, scp2, scp3)...).budgets(8, 7, 6, 5, 4, 3, 2, 1, 0).fail(502, "MAX_SCP_HOPS_REACHED").without("via")
	silent := func(ring ...node) hops {
		return chain(0, laps(6, ring...)...).fail(504, "TARGET_NF_NOT_REACHABLE").without("via", hopsHeader, "server")
	}
	for _, c := range []struct {
		name, want, says string
		hops             hops
	}{
		{"the hop count shows the relay", "11 12 13 by 13, likely", "may have relays", counted.tapped(allBut(scp2, scp3))},
		{"the closing link", "11 12 13 by 13, certain", "", counted.tapped(allBut(scp3, scp1))},
		{"one link alone", "11 12 [SCP] by [SCP], likely", "entered the ring", counted.tapped(onlyLink(scp1, scp2))},
		{"the client's link", "11 12 13 by 13, likely", "entered the ring", silent(scp1, scp2, scp3).tapped(allBut(amf, scp1))},
		{"nothing shows the relay", "11 12 by 12, likely", "192.0.2.13 is taken for", silent(scp1, scp2, scp3).tapped(allBut(scp2, scp3))},
		{"half a ring of two", "11 by 11, likely", "192.0.2.12 is taken for", silent(scp1, scp2).tapped(allBut(scp1, scp2))},
		{"none, and every relay sends from elsewhere", "11 12 by 12, likely", "may be longer", silent(from("198.51.100.1", scp1), from("198.51.100.2", scp2))},
	} {
		t.Run(c.name, func(t *testing.T) {
			o := c.hops.analyse(t)
			loops := o.findings("loop")
			if len(loops) != 1 {
				t.Fatalf("got %d loops on %q", len(loops), o.routes())
			}
			if got := fmt.Sprintf("%s by %s, %s", spell(loops[0].Cycle...), spell(loops[0].Node), loops[0].Confidence); got != c.want || !strings.Contains(loops[0].Message, c.says) {
				t.Errorf("got %s: %q, want %s: …%s…", got, loops[0].Message, c.want, c.says)
			}
			for _, n := range o.Nodes {
				if n.Port != 0 && n.Name != "" && n.Name[len("scp")] != n.Address[len(n.Address)-1] {
					t.Errorf("%s is called %s", n.Address, n.Name)
				}
			}
		})
	}
}

func TestAnErrorFromBeyondTheTapIsNotPutOnTheNearestRelay(t *testing.T) {
	unreachable := func() hops { return chain(0, amf, scp1, scp2).fail(504, "TARGET_NF_NOT_REACHABLE").without("via") }
	for want, c := range map[string]hops{
		"[scp2] likely": unreachable()[:1],
		"11 likely":     unreachable().without("server")[:1],
		"11 certain":    chain(0, amf, scp1).fail(504, "TARGET_NF_NOT_REACHABLE"),
	} {
		if trace := c.analyse(t).only(t); spell(trace.Originator)+" "+trace.Failure.Confidence != want {
			t.Errorf("got %s %s, want %s", spell(trace.Originator), trace.Failure.Confidence, want)
		}
	}

	packets := healthy().fail(404, "USER_NOT_FOUND")[:1].packets()
	if trace := analyse(t, pcapOf(t, packets[len(packets)-1:]), pipeline.Options{}).only(t); spell(trace.Originator) != "[udm1]" {
		t.Errorf("the response alone gives %s", spell(trace.Route...))
	}
}

func TestRelaysInARowMayShareAName(t *testing.T) {
	twins := []node{amf, scp1, scp2, scp3, udm1}
	for i := 1; i <= 3; i++ {
		twins[i].name = fmt.Sprint("scp.example.org:", 7000+i)
	}
	if loops := chain(0, twins...)[3:].analyse(t).findings("loop"); len(loops) > 0 {
		t.Error(loops[0].Message)
	}
}

// Pods on one host share its address, so a client's request may seem to leave a producer or a relay.
func TestAClientAtAnotherNodesAddressMakesNoLoop(t *testing.T) {
	for seed := range uint64(1000) {
		dice := rand.New(rand.NewPCG(seed, 5))
		way := [][]node{{amf, udm1}, {amf, scp1, udm1}, {amf, scp1, scp2, udm1}}[dice.IntN(3)]
		clients := []node{amf, from(way[1+dice.IntN(len(way)-1)].ip, node{kind: amf.kind, name: amf.name, ip: "192.0.2.2"})}
		status, spread, bare := []int{200, 404, 503}[dice.IntN(3)], []float64{0.5, 3, 30}[dice.IntN(3)], dice.IntN(2) == 0
		var all hops
		for i := range 2 + dice.IntN(5) {
			way[0] = clients[i%2]
			c, slow := chain(dice.Float64()*spread, way...), dice.Float64()*spread
			if status != 200 {
				c.fail(status, "X")
			}
			if bare {
				c.without("via", hopsHeader)
			}
			all = all.and(c.each(func(h *hop) { h.end += slow }))
		}
		if o := all.analyse(t); len(o.findings("loop")) > 0 {
			t.Errorf("seed %d: status %d, bare %v: %q", seed, status, bare, o.routes())
		}
	}
}

// Retries of one request get the same error, which is all that a leg shows once its request is lost.
func TestLossAmongRetriesMakesNoLoop(t *testing.T) {
	var all hops
	for i := range 6 {
		all = all.and(chain(float64(i)*1.5, amf, scp1, scp2, []node{udm1, udm2}[i%2]).fail(503, "NF_CONGESTION"))
	}
	packets := all.packets()
	for seed := range uint64(1000) {
		dice, kept := rand.New(rand.NewPCG(seed, 6)), packets[:0:0]
		for _, packet := range packets[dice.IntN(len(packets)/2):] {
			if dice.IntN(5) > 0 {
				kept = append(kept, packet)
			}
		}
		o := analyse(t, pcapOf(t, kept), pipeline.Options{})
		if found := slices.Concat(o.findings("loop"), o.findings("via_stripped")); len(found) > 0 {
			t.Errorf("seed %d: %s %q", seed, found[0].Message, o.routes())
		}
	}
}
