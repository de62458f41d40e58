package analyze_test

import (
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"sbiscope/capture"
	"sbiscope/internal/service/pipeline"
)

func viaLoop() hops { return chain(0, amf, scp1, scp2, scp3, scp1).fail(400, "MSG_LOOP_DETECTED") }

func from(source string, n node) node {
	n.source = source
	return n
}

func TestRoutesAndOriginators(t *testing.T) {
	bare := []string{"via", hopsHeader}
	elsewhere1, elsewhere2 := from("198.51.100.7", scp1), from("198.51.100.8", scp2)
	overwritten := func(h *hop) { h.response.set("server", h.to.String()) }
	for _, c := range []struct {
		name, route, originator string
		hops                    hops
	}{
		{"every link", "1 11 12 101", "", healthy()},
		{"no Via", "1 11 12 101", "", healthy().without(bare...)},
		{"all on one host", "1 11 12 101", "", chain(0, from("127.0.0.1", amf), from("127.0.0.1", scp1), from("127.0.0.1", scp2), udm1).without(bare...)},
		{"relays send from other addresses", "1 11 12 101", "", chain(0, amf, elsewhere1, elsewhere2, udm1).without(bare...)},
		{"swapped prefix and query order", "1 11 12 101", "", healthy().without(bare...).with(":path", "/a/b"+amData+"?x=1&y=%7B&ck=7").
			on(2, func(h *hop) { h.request.set(":path", "/site7"+amData+"?y={&x=1") })},
		{"reselection", "1 11 102", "", reselection()},
		{"a producer's error", "1 11 12 101", "101", healthy().fail(404, "X")},
		{"every hop overwrites Server", "1 11 12 101", "101", healthy().fail(404, "X").without("via").each(overwritten)},
		{"a relay gives up on a silent producer", "1 11 12 101", "12", healthy()[:2].fail(504, "TARGET_NF_NOT_REACHABLE").and(healthy()[2:].each(func(h *hop) { h.status = 0 }))},
		{"a ring whose relays all time out at once", "1 11 12 11 12 11 12 11 12", "11", chain(0, amf, elsewhere1, elsewhere2, elsewhere1, elsewhere2, elsewhere1, elsewhere2, elsewhere1, elsewhere2).
			fail(504, "").without("via", hopsHeader, "server").each(func(h *hop) { h.end = 100 + h.start })},
		{"a relay with no known name sends to itself", "1 11 11", "11", chain(0, amf, from("127.0.0.1", scp1), scp1).fail(400, "MSG_LOOP_DETECTED").with(":authority", scp1.ip)},
		{"the first link of a ring", "1 11 [scp2] [scp3] [scp1]", "[scp1]", viaLoop()[:1]},
		{"a middle link of a ring", "[AMF] [scp1] 12 13 [scp1]", "[scp1]", viaLoop()[2:3]},
		{"the last link of a ring", "[AMF] [scp1] [scp2] 13 11", "11", viaLoop()[3:]},
		{"a link between two tapped ones", "1 11 12 13 101", "", slices.Delete(chain(0, amf, scp1, scp2, scp3, udm1), 1, 2)},
		{"an error from beyond, by Via", "1 11 [scp2] [udm1]", "[udm1]", healthy().fail(404, "X")[:1]},
		{"an unsigned error from beyond", "1 11 [scp2] []", "[]", healthy().fail(503, "X").without("server")[:1]},
		{"relays that only the hop count shows", "1 11 [SCP] [scp3]", "[scp3]", chain(0, amf, scp1, scp2, scp3).budgets(2).fail(502, "MAX_SCP_HOPS_REACHED").without("via")[:1]},
		{"an unreachable target", "1 11 12", "12", chain(0, amf, scp1, scp2).fail(504, "TARGET_NF_NOT_REACHABLE")},
		{"the target behind the last tapped relay", "1 11 12 [udm1]", "", healthy()[:2].each(func(h *hop) { h.response = fields{"via", "2.0 " + scp2.String()} }).
			on(0, func(h *hop) { h.response = append(h.response, "via", "2.0 "+scp1.String()) })},
	} {
		t.Run(c.name, func(t *testing.T) {
			trace, originator := c.hops.analyse(t).only(t), ""
			if trace.Originator != nil {
				originator = spell(trace.Originator)
			}
			if route := spell(trace.Route...); route != c.route || originator != c.originator {
				t.Errorf("got %q from %q, want %q from %q", route, originator, c.route, c.originator)
			}
		})
	}
}

func TestARelayThatOneLinkShowsTwiceIsOneNode(t *testing.T) {
	if route := viaLoop()[1:2].analyse(t).only(t).Route; spell(route...) != "[AMF] 11 12 [scp3] [scp1]" || route[1].ID != route[4].ID {
		t.Errorf("got %s with the IDs %q and %q", spell(route...), route[1].ID, route[len(route)-1].ID)
	}
}

func TestWhatOnlyLooksLikeALoopIsNone(t *testing.T) {
	pseudonym := func(h *hop) {
		for i, value := range h.request {
			if strings.HasPrefix(value, "2.0 ") {
				h.request[i] = "2 nghttpx"
			}
		}
	}
	askedBack := chain(0, scp1, nrf).wait(5).and(chain(1, nrf, scp1, sepp1, node{kind: "NRF", name: "nrf.example.net", ip: "192.0.2.51"})).
		with(":path", "/nnrf-disc/v1/nf-instances?target-nf-type=AUSF").without("via", hopsHeader)
	var burst, localBurst hops
	for i := range 200 {
		burst = burst.and(chain(float64(i)/100, amf, scp1, scp2, udm1).without("via", hopsHeader))
		localBurst = localBurst.and(chain(float64(i)/7, from("127.0.0.1", amf), from("127.0.0.1", scp1), from("127.0.0.1", scp2), udm1).without("via", hopsHeader))
	}
	for name, c := range map[string]struct {
		hops   hops
		traces int
	}{
		"a pseudonym that repeats in Via":   {chain(0, amf, scp1, scp2, scp3, udm1).each(pseudonym), 1},
		"that on the last link alone":       {chain(0, amf, scp1, scp2, scp3, udm1).each(pseudonym)[3:], 1},
		"an NRF that asks back":             {askedBack, 2},
		"a burst of identical requests":     {burst, 200},
		"that with everyone on one address": {localBurst, 200},
	} {
		o := c.hops.analyse(t)
		if loops := o.findings("loop"); len(loops) > 0 || len(o.traces) != c.traces {
			t.Errorf("%s: got %d traces and the loops %+v, want %d and none", name, len(o.traces), loops, c.traces)
		}
	}
}

// randomNetwork routes each target over a random way through some SCPs, which may end in a ring.
func randomNetwork(dice *rand.Rand) (all hops, routes []string, loops int) {
	source := func(i int) string { return [...]string{"", "127.0.0.1", fmt.Sprint("198.51.100.", i)}[dice.IntN(3)] }
	style := dice.IntN(3)
	scps := make([]node, 2+dice.IntN(5))
	for i := range scps {
		if scps[i] = (node{kind: "SCP", name: fmt.Sprintf("scp%d.example.org", i), ip: fmt.Sprint("192.0.2.", 10+i)}); style > 0 {
			scps[i].source = source(i)
		}
	}
	var dropped []string
	for _, name := range []string{"via", hopsHeader} {
		if dice.IntN(2) == 0 {
			dropped = append(dropped, name)
		}
	}
	start := 0.0
	for target := range 1 + dice.IntN(4) {
		way := []node{amf}
		for _, i := range dice.Perm(len(scps))[:1+dice.IntN(len(scps))] {
			way = append(way, scps[i])
		}
		ring := way[1+dice.IntN(len(way)-1):]
		looping := dice.IntN(3) == 0
		for lap := 0; looping && lap < 4; lap++ {
			way = append(way, ring...)
		}
		if !looping {
			way = append(way, udm1)
		}
		for request := range 1 + dice.IntN(5) {
			start += dice.Float64() * 3
			c := chain(start, way...).with(":path", fmt.Sprintf("/nudm-sdm/v2/imsi-0010100000%02d%03d/am-data", target, request))
			if looping {
				c, loops = c.fail(504, "TARGET_NF_NOT_REACHABLE"), loops+1
			}
			var route []string
			for _, n := range way {
				route = append(route, strings.TrimPrefix(n.ip, "192.0.2."))
			}
			all, routes = all.and(c.without(dropped...)), append(routes, strings.Join(route, " "))
		}
	}
	return all, routes, loops
}

func TestRandomTopologiesGiveBackTheirRoutes(t *testing.T) {
	withLoops := 0
	for seed := range uint64(300) {
		all, routes, loops := randomNetwork(rand.New(rand.NewPCG(seed, 1)))
		o := all.analyse(t)
		if diff := cmp.Diff(routes, o.routes()); diff != "" || len(o.findings("loop")) != loops {
			t.Fatalf("seed %d: got %d loops, want %d; routes:\n%s", seed, len(o.findings("loop")), loops, diff)
		}
		withLoops += min(loops, 1)
	}
	if withLoops < 50 || withLoops > 250 {
		t.Errorf("%d of 300 networks have a loop, so one kind is hardly tested", withLoops)
	}
}

// Identical requests from several clients and connections overlap in every way, and succeed, fail or time out together.
func TestIdenticalRequestsNeverMakeALoop(t *testing.T) {
	for seed := range uint64(1000) {
		dice := rand.New(rand.NewPCG(seed, 4))
		source := func(n node) node {
			return from([...]string{"", "127.0.0.1", "198.51.100.1"}[(int(seed)+dice.IntN(5)/4)%3], n)
		}
		way := []node{amf, source(scp1), source(scp2), source(scp3), udm1}[:2+dice.IntN(4)]
		clients := make([]node, 1+dice.IntN(6))
		for i := range clients {
			clients[i] = source(node{kind: amf.kind, name: amf.name, ip: fmt.Sprint("192.0.2.", 1+i)})
		}
		var all hops
		ending, spread, wait := dice.IntN(4), []float64{0.3, 3, 30}[dice.IntN(3)], []float64{0, 2, 100}[dice.IntN(3)]
		for range 2 + dice.IntN(25) {
			way[0] = clients[dice.IntN(len(clients))]
			c, slow := chain(dice.Float64()*spread, way...), wait*(1+dice.Float64()/10)
			if ending > 0 {
				c.fail(504, "TARGET_NF_NOT_REACHABLE")
			}
			all = all.and(c.without("via", hopsHeader).each(func(h *hop) {
				if h.end += slow; ending == 2 {
					h.end = h.start + slow + 1
				} else if ending == 3 {
					h.status = 0
				}
			}))
		}
		if o := all.analyse(t); len(o.findings("loop")) > 0 {
			t.Errorf("seed %d: ending %d, clients %q: %s", seed, ending, clients[0].source, o.findings("loop")[0].Message)
		}
	}
}

func TestLossNeverMakesALoop(t *testing.T) {
	for seed := range uint64(400) {
		dice := rand.New(rand.NewPCG(seed, 2))
		all, _, loops := randomNetwork(dice)
		if loops > 0 {
			continue
		}
		packets := all.packets()
		kept := packets[:0]
		for _, packet := range packets[dice.IntN(len(packets)/2):] {
			if dice.IntN(20) > 0 {
				kept = append(kept, packet)
			}
		}
		for _, f := range analyse(t, pcapOf(t, kept), pipeline.Options{}).findings("") {
			if f.Severity != "notice" {
				t.Fatalf("seed %d: %s: %s", seed, f.Kind, f.Message)
			}
		}
	}
}

func TestALoopStaysOneTraceWhenAnyOneOfItsMessagesIsLost(t *testing.T) {
	packets := chain(0, amf, scp1, scp2, scp1, scp2, scp1).fail(504, "TARGET_NF_NOT_REACHABLE").without("via", hopsHeader).
		and(chain(900, amf, scp3, udm1)).packets()
	for lost := range packets {
		o := analyse(t, pcapOf(t, slices.Delete(slices.Clone(packets), lost, lost+1)), pipeline.Options{})
		if loops := o.findings("loop"); len(loops) != 1 || len(o.traces) != 2 {
			t.Errorf("without packet %d: got %d loops on the routes %q", lost+1, len(loops), o.routes())
		}
	}
}

func longLoop(laps int) hops {
	all := make(hops, 0, 2*laps+1)
	ring := chain(0, amf, scp1, scp2, scp1).fail(504, "TARGET_NF_NOT_REACHABLE").without("via", hopsHeader)
	for i := range cap(all) {
		h := *ring[min(i, 2-i%2)]
		h.start, h.end = 0.1*float64(i), 0.1*float64(2*cap(all)-i)
		all = append(all, &h)
	}
	return all
}

func TestLapsPastTheLimitAreCounted(t *testing.T) {
	o := longLoop(10_000).analyse(t)
	trace := o.only(t)
	if len(trace.Legs) != 1000 || trace.LegsDropped != 19_001 || o.Quality.Limits["legs_per_trace"] != 1 || len(o.Quality.Warnings) != 1 {
		t.Errorf("kept %d legs and dropped %d; limits %v, warnings %q", len(trace.Legs), trace.LegsDropped, o.Quality.Limits, o.Quality.Warnings)
	}
	if f := trace.Findings[0]; !strings.Contains(f.Message, "10,000 times") || f.ExtraMessages != 2*19_999 {
		t.Errorf("got %d extra messages and %q", f.ExtraMessages, f.Message)
	}
}

// BenchmarkScaling shows that the time per exchange stays the same as a burst or a loop grows.
func BenchmarkScaling(b *testing.B) {
	burst := func(size int) (all hops) {
		for i := range size {
			all = append(all, chain(float64(i)/100, amf, scp1, scp2, udm1).without("via", hopsHeader).each(func(h *hop) { h.end += float64(size) / 100 })...)
		}
		return all
	}
	for name, build := range map[string]func(int) hops{"identical-in-flight": burst, "laps": longLoop} {
		for _, size := range []int{1000, 10_000, 30_000} {
			b.Run(fmt.Sprint(name, "/", size), func(b *testing.B) {
				all := build(size)
				file := pcapOf(b, all.packets())
				for b.Loop() {
					analyse(b, file, pipeline.Options{})
				}
				b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*len(all)), "ns/exchange")
			})
		}
	}
}

func TestOneFilePerLinkWithClocksApart(t *testing.T) {
	local := func(n node) node { return from("127.0.0.1", n) }
	var burst hops
	for i := range 50 {
		burst = burst.and(chain(float64(i)/7, amf, scp1, scp2, udm1))
	}
	for name, all := range map[string]hops{
		"a loop":        chain(0, amf, scp1, scp2, scp3, scp1, scp2, scp3).fail(504, "X"),
		"a shared host": chain(0, amf, local(scp1), local(scp2), udm1).fail(404, "X"),
		"a burst":       burst,
		"a second try":  chain(-100, amf, scp1, udm1).with(":path", "/a").and(chain(-50, amf, scp1, udm2).with(":path", "/b"), reselection()),
	} {
		all = all.without("via", hopsHeader)
		want := all.analyse(t).routes()
		for seed := range uint64(10) {
			dice, folder, links := rand.New(rand.NewPCG(seed, 3)), t.TempDir(), map[[2]node]hops{}
			for _, h := range all {
				links[[2]node{h.from, h.to}] = append(links[[2]node{h.from, h.to}], h)
			}
			for _, h := range all {
				packets, skew := links[[2]node{h.from, h.to}].packets(), time.Duration(dice.IntN(10_000)-5000)*time.Microsecond
				for i := range packets {
					packets[i].Time = packets[i].Time.Add(skew)
				}
				if err := os.WriteFile(filepath.Join(folder, h.from.ip+"-"+h.to.ip), pcapOf(t, packets), 0o600); err != nil {
					t.Fatal(err)
				}
			}
			if diff := cmp.Diff(want, analysePaths(t, []string{folder}, capture.Config{}, pipeline.Options{}).routes()); diff != "" {
				t.Fatalf("%s, seed %d: %s", name, seed, diff)
			}
		}
	}
}
