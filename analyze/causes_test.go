package analyze_test

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"sbiscope/analyze"
	"sbiscope/internal/service/pipeline"
)

// causes spells each root cause with its culprit, its cost and the nodes of its consequences.
func (o outcome) causes() (lines []string) {
	for _, root := range o.Incidents {
		if root.CausedBy != "" || root.Severity == analyze.SeverityNotice {
			continue
		}
		line, culprit := root.Kind, "nobody"
		if root.Background {
			line = "background"
		}
		if root.Culprit != nil {
			culprit = spell(root.Culprit)
		}
		var folded []string
		for _, in := range o.Incidents {
			if in.CausedBy == root.ID {
				folded = append(folded, spell(in.Node))
			}
		}
		slices.Sort(folded)
		lines = append(lines, fmt.Sprintf("%s blames %s, %d failed %v", line, culprit, root.Failed, slices.Compact(folded)))
	}
	return lines
}

func circling(first, last int, nodes ...node) hops {
	return series(first, last, func(start float64) hops { return chain(start, nodes...).fail(400, "MSG_LOOP_DETECTED") })
}

func TestTheCulpritOfALoopIsTheRelayWhoseNextHopIsWrong(t *testing.T) {
	sound := routed(0, 5, amf, scp1, scp2, scp3, udm1)
	for name, c := range map[string]struct {
		traffic           hops
		culprit, evidence string
	}{
		"it delivered before": {sound.and(circling(5, 9, amf, scp1, scp2, scp3, scp1), circling(9, 12, amf, scp2, scp3, scp1, scp2)),
			"13", "Until 10:00:05 SCP scp3.example.org delivered requests for udm1.example.org itself. Since then it sends them to SCP scp1"},
		"it lies on the way": {sound.and(circling(5, 9, amf, scp2, scp1, scp2)),
			"12", "sent requests for udm1.example.org to SCP scp3.example.org, and they arrived"},
		"it was mended": {circling(0, 4, amf, scp2, scp1, scp2).and(routed(4, 8, amf, scp1, scp2, udm1)),
			"12", "Those that it sent to SCP scp1.example.org, from 10:00:00"},
		"it was wrong for a while": {sound.and(circling(5, 9, amf, scp3, scp2, scp3), routed(9, 12, amf, scp2, scp3, udm1)),
			"13", "It is back on the earlier route"},
		"another relay had changed without harm": {
			routed(0, 5, amf, scp1, udm1).and(routed(5, 20, amf, scp1, scp2, udm1), circling(20, 24, amf, scp2, scp1, scp2)),
			"12", "Until 10:00:20"},
		"it sends to itself": {circling(0, 3, amf, scp1, scp1), "11", "its own next hop"},
		"nothing shows it": {circling(0, 4, amf, scp1, scp2, scp1), "",
			"does not show which relay of the ring is wrong. SCP scp1.example.org sends requests for udm1.example.org to SCP scp2"},
		"two changed at once": {
			routed(0, 3, amf, scp1, udm1).and(routed(3, 6, amf, scp2, udm1), circling(6, 9, amf, scp1, scp2, scp1)),
			"", "does not show which"},
	} {
		in, culprit := c.traffic.analyse(t).Incidents[0], ""
		if in.Culprit != nil {
			culprit = spell(in.Culprit)
		}
		if in.Kind != "loop" || culprit != c.culprit || !strings.Contains(in.Evidence, c.evidence) {
			t.Errorf("%s: got %s at %q: %q\nwant %q: …%s…", name, in.Kind, culprit, in.Evidence, c.culprit, c.evidence)
		}
	}
}

func TestALiveAlarmNamesTheCulprit(t *testing.T) {
	var told []string
	config := analyze.Config{Live: true, OnLoop: func(trace *analyze.Trace) {
		told = append(told, spell(trace.Findings[0].Node, trace.Findings[0].Culprit)+": "+trace.Findings[0].Evidence)
	}}
	play(t, routed(0, 5, amf, scp2, scp1, udm1).and(circling(10, 11, amf, scp1, scp2, scp1), routed(11, 14, amf, udm2)), config, new(time.Time), nil)
	if len(told) != 1 || !strings.HasPrefix(told[0], "12 11: Until 10:00:10 SCP scp1.example.org delivered") {
		t.Errorf("got %q", told)
	}
}

func TestForwardingListsEachNextHopWithItsTimes(t *testing.T) {
	var got []string
	for _, f := range routed(0, 3, amf, scp1, udm1).and(routed(3, 5, amf, scp1, scp2, udm1)).analyse(t).Forwarding {
		for _, h := range f.NextHops {
			got = append(got, fmt.Sprint(spell(f.Relay), " ", f.Target, " ", spell(h.Node), " ", h.Delivers, h.Requests, h.First.Second(), h.Last.Second()))
		}
	}
	want := []string{"11 udm1.example.org 101 true 3 0 2", "11 udm1.example.org 12 false 2 3 4", "12 udm1.example.org 101 true 2 3 4"}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Error(diff)
	}
}

// authentication is the AMF's request to the AUSF, its request to the UDM, and the UDM's to the UDR.
func authentication(start float64) (outer, middle, inner hops) {
	outer = chain(start, amf, ausf).with(":path", "/nausf-auth/v1/ue-authentications/"+supi).takes(8)
	return outer, chain(start+1, ausf, scp1, udm1).takes(4), query(start+2, udm1, udr1)
}

func authenticated(start float64) hops {
	outer, middle, inner := authentication(start)
	return outer.and(middle, inner)
}

func failsAtTheUDR(status int, cause string) func(float64) hops {
	return func(start float64) hops {
		outer, middle, inner := authentication(start)
		return outer.fail(status, cause).and(middle.fail(status, cause), inner.fail(status, cause))
	}
}

func TestARequestDependsOnThoseThatItsProducerMadeForIt(t *testing.T) {
	other := query(2.5, udm1, udr1).about("imsi-001010000000002")
	later, stranger := query(20, udm1, udr1), chain(2.7, amf, udm2)
	o := authenticated(0).and(other, stranger, later).analyse(t)
	var got []string
	for _, trace := range o.traces {
		for _, r := range trace.Related {
			to := slices.IndexFunc(o.traces, func(t *analyze.Trace) bool { return t.ID == r.ID })
			got = append(got, fmt.Sprint(trace.Service, " ", r.Relation, " ", to))
		}
	}
	if want := []string{"nausf-auth depends_on 1", "nudm-sdm depends_on 2"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestOneFaultGivesOneRootCause(t *testing.T) {
	sound, broken := series(0, 10, authenticated), failsAtTheUDR(500, "SYSTEM_FAILURE")
	ownFault := func(start float64) hops {
		outer, middle, inner := authentication(start)
		return outer.fail(500, "SYSTEM_FAILURE").and(middle, inner)
	}
	outlived := func(start float64) hops { // each client gives up before the next one does
		outer, middle, inner := authentication(start)
		return outer.takes(1000).and(middle.takes(1500), inner.takes(2000)).cancelled()
	}
	dead := func(start float64) hops {
		outer, _, _ := authentication(start)
		return outer.fail(504, "UPSTREAM_SERVER_ERROR").and(
			chain(start+1, ausf, scp1).takes(3).fail(504, "TARGET_NF_NOT_REACHABLE"), refused(start+2, scp1, udm1))
	}
	looping := func(start float64) hops {
		outer, _, _ := authentication(start)
		return outer.fail(500, "SYSTEM_FAILURE").and(chain(start+1, ausf, scp1, scp2, scp1).fail(400, "MSG_LOOP_DETECTED"))
	}
	diverted := func(start float64) hops {
		return chain(start, amf, scp1, udm2).wait(2).fail(503, "NF_CONGESTION").and(
			chain(start, amf, scp1, udm1).fail(503, "NF_CONGESTION")[1:])
	}
	remembered := func(start float64) hops { return unreached(start, 1) }
	for name, c := range map[string]struct {
		traffic hops
		want    []string
	}{
		"a cascade":          {series(10, 13, broken), []string{"failure blames 121, 9 failed [101 111]"}},
		"a fault of its own": {series(10, 13, ownFault), []string{"failure blames 111, 3 failed []"}},
		"both, one after the other": {series(10, 13, broken).and(series(30, 32, ownFault)),
			[]string{"failure blames 121, 9 failed [101 111]", "failure blames 111, 2 failed []"}},
		"time-outs from the outside in": {series(10, 13, outlived), []string{"unanswered blames 121, 9 failed [101 111]"}},
		"a dead producer":               {series(10, 13, dead), []string{"unreachable blames 101, 6 failed [11 111]"}},
		"a relay that remembers it": {series(10, 11, dead).and(series(11, 14, remembered), series(14, 15, dead)),
			[]string{"unreachable blames 101, 7 failed [11 111]"}},
		"a relay that could not reach it long before": {series(10, 12, remembered).and(series(40, 41, dead)),
			[]string{"unreachable blames 101, 2 failed [11 111]", "failure blames nobody, 2 failed []"}},
		"a loop":           {series(10, 13, looping), []string{"loop blames 11, 6 failed [111]"}},
		"load that spills": {series(10, 13, diverted), []string{"overloaded blames 101, 3 failed [102]"}},
		"two faults at once": {series(10, 13, broken).and(circling(11, 12, amf, scp2, scp3, scp2).about("imsi-001019999999999")),
			[]string{"loop blames nobody, 1 failed []", "failure blames 121, 9 failed [101 111]"}},
	} {
		if diff := cmp.Diff(c.want, sound.and(c.traffic).analyse(t).causes()); diff != "" {
			t.Errorf("%s: %s", name, diff)
		}
	}
}

func TestOnlyLowAndSteadyErrorsAboutSubscribersAreBackground(t *testing.T) {
	failing := func(status int, when func(second int) bool) hops {
		return series(0, 300, func(start float64) hops {
			if when(int(start / 1000)) {
				return query(start, udm1, udr1).fail(status, "X")
			}
			return query(start, udm1, udr1)
		})
	}
	now := func(second int) bool { return second%40 == 7 }
	for name, c := range map[string]struct {
		traffic hops
		want    bool
	}{
		"now and then": {failing(404, now), true},
		"behind a relay": {series(0, 600, func(start float64) hops {
			if int(start/1000)%25 == 7 {
				return chain(start, amf, scp1, node{kind: "UDM", name: udmInstance, ip: udm1.ip}).fail(403, "X")[:1]
			}
			return chain(start, amf, scp1, udm1)[:1]
		}), true},
		"all that one node is asked": {series(0, 600, func(start float64) hops {
			if int(start/1000)%25 == 7 {
				return query(start, udm1, udr2).fail(404, "X")
			}
			return query(start, udm1, udr1)
		}), false},
		"a server error":     {failing(500, now), false},
		"a rejected client":  {failing(401, now), false},
		"about no one":       {failing(404, now).with(":path", "/nudr-dr/v2/policy-data/plmns"), false},
		"every third":        {failing(404, func(s int) bool { return s%3 == 0 }), false},
		"a burst":            {failing(404, func(s int) bool { return s > 100 && s < 115 }), false},
		"a burst among them": {failing(404, func(s int) bool { return now(s) || (s >= 100 && s < 110) }), false},
	} {
		if in := c.traffic.analyse(t).Incidents[0]; in.Background != c.want {
			t.Errorf("%s: background is %v", name, in.Background)
		}
	}
}

func TestTheMessageOfAnOverloadTellsOfRetries(t *testing.T) {
	thrice := func(start float64) (all hops) {
		for try := range 3 {
			all = all.and(chain(start+float64(try)*20, amf, udm1).fail(429, "NF_CONGESTION_RISK"))
		}
		return all
	}
	in := series(0, 4, thrice).analyse(t).Incidents[0]
	if want := "8 of the 12 requests were retries, which made its load 3.0 times as high."; !strings.HasSuffix(in.Message, want) {
		t.Errorf("got %q", in.Message)
	}
}

func TestFailuresAreGroupedByTheirReason(t *testing.T) {
	answers := []string{
		`{"title":"No such context","detail":"ctx-17"}`, `{"title":"No such context","detail":"other"}`,
		`{"title":"No such context","detail":"ctx-19"}`,
		`{"title":"Bad Request","detail":"DNN [internet] is not served for imsi-001010000000007"}`,
		`{"title":"Bad Request","detail":"DNN [ims] is not served for imsi-001010000000008"}`,
		"upstream connect error",
	}
	o := series(0, len(answers), func(start float64) hops {
		return chain(start, amf, udm1).fail(400, "").each(func(h *hop) {
			h.answer = answers[int(start/1000)]
			if h.answer[0] != '{' {
				h.response = fields{"server", "envoy"}
			}
		})
	}).analyse(t)
	var got []string
	for _, in := range o.Incidents[:3] {
		got = append(got, fmt.Sprint(in.Requests, in.Status, in.Operations, " ", in.Message))
	}
	want := []string{
		`3 400 [GET /nudm-sdm/v2/{supi}/am-data] UDM udm1.example.org answered 400: bad request. It says "No such context: ctx-17".`,
		`2 400 [GET /nudm-sdm/v2/{supi}/am-data] UDM udm1.example.org answered 400: bad request. It says "DNN [internet] is not served for imsi-001010000000007".`,
		`1 400 [GET /nudm-sdm/v2/{supi}/am-data] envoy at UDM udm1.example.org answered 400: bad request. It says "upstream connect error".`,
	}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Error(diff)
	}
}

func TestTheExampleWithFiveFaultsHasFiveRootCauses(t *testing.T) {
	file, err := os.ReadFile("../examples/five-faults.pcap.zst")
	if err != nil {
		t.Fatal(err)
	}
	var got []string
	for _, in := range analyse(t, file, pipeline.Options{}).Incidents {
		if in.CausedBy == "" && !in.Background && in.Severity != analyze.SeverityNotice {
			name, _, _ := strings.Cut(in.Culprit.Name, ".5gc")
			got = append(got, fmt.Sprint(in.First.Format(time.TimeOnly), " ", in.Kind, " ", name))
		}
	}
	want := []string{
		"14:14:10 loop scp1.east", "14:16:10 unreachable ausf1.east", "14:14:40 slow udr1.hill",
		"14:15:20 overloaded chf1.hill", "14:15:40 failure worker-8b6a0.signalling.svc.cluster.local",
	}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Error(diff)
	}
}
