package analyze_test

import (
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"sbiscope/analyze"
	"sbiscope/analyze/internal/rules"
)

const (
	otherInstance = "22222222-2222-4222-8222-222222222222"
	udmInstance   = "33333333-3333-4333-8333-333333333333"
)

func healthy() hops { return chain(0, amf, scp1, scp2, udm1) }
func roaming() hops { return chain(0, amf, scp1, sepp1, sepp2, scp2, udm1) }

func withToken(scope, audience string, life time.Duration) hops {
	return healthy().with("authorization", bearer(scope, audience, life))
}

func servedBy(instance string, c hops) hops {
	return c.on(0, func(h *hop) { h.response.set("3gpp-sbi-producer-id", "nfinst="+instance) })
}

func noRetry(value string, c hops) hops {
	return c.each(func(h *hop) { h.response.set("3gpp-sbi-response-info", "no-retry="+value) })
}

func failedReselection(info ...string) hops {
	c := reselection()
	c[:2].fail(503, "NF_CONGESTION")
	c[0].response = append(c[0].response, info...)
	return c
}

func callback() hops {
	return healthy().with(":path", "/cb/1").with("3gpp-sbi-callback", "Nudm_SDM_Notification")
}

func misdirected(next node) hops {
	return redirect(0, scp1, scp2).on(0, func(h *hop) { h.response.set("location", "http://"+scp3.name+amData) }).and(chain(10, amf, next, udm1))
}

// findingCases holds, for each kind, traffic that raises it once, and near misses that must not.
type findingCase struct {
	kind, node, says string
	raises           hops
	misses           []hops
}

var findingCases = []findingCase{
	{"loop", "12", "back to SCP scp1.example.org", chain(0, amf, scp1, scp2, scp1).fail(400, "MSG_LOOP_DETECTED"),
		[]hops{chain(0, amf, scp1, scp2, udm1).and(chain(0.05, amf, scp2, scp1, udm1))}},
	{"loop", "11", "to itself", chain(0, amf, scp1, scp1).fail(400, "MSG_LOOP_DETECTED"), nil},
	{"loop", "12", "comes from the loop", chain(0, amf, scp1, scp2, scp1, scp2).fail(504, "TARGET_NF_NOT_REACHABLE").without("via", hopsHeader), nil},
	{"loop", "[]", "does not show the ring", chain(0, amf, scp1).fail(400, "MSG_LOOP_DETECTED"), nil},
	{"loop", "[]", "does not show the ring", chain(0, amf, scp1, scp2, scp3, scp2).fail(400, "MSG_LOOP_DETECTED").without("via")[:1], nil},
	{"loop", "12", "tried another way", chain(0, amf, scp1, udm1).wait(3).and(chain(0, amf, scp1, scp2, scp1).fail(400, "MSG_LOOP_DETECTED")[1:]), nil},
	{"hop_exhaustion", "12", "budget of 1 hop is too small", chain(0, amf, scp1, scp2).budgets(1, 0).fail(502, "MAX_SCP_HOPS_REACHED"),
		[]hops{chain(0, amf, scp1, scp2).budgets(1, 0).fail(502, "NF_DISCOVERY_ERROR")}},
	{"hop_exhaustion", "11", "A loop used up", chain(0, amf, scp1, scp2, scp1).budgets(2, 1, 0).fail(502, "MAX_SCP_HOPS_REACHED").without("via"), nil},
	{"hop_exhaustion", "[scp3]", "can't tell", chain(0, amf, scp1, scp2, scp3).budgets(2, 1, 0).fail(502, "MAX_SCP_HOPS_REACHED").without("via")[:1], nil},
	{"redirect_loop", "12", "back to SCP scp1.example.org", redirect(0, scp1, scp2).and(redirect(10, scp2, scp1), redirect(20, scp1, scp2), redirect(30, scp2, scp1)),
		[]hops{
			redirect(0, scp1, scp2).and(redirect(10, scp2, scp3), chain(20, amf, scp3, udm1)),
			redirect(0, scp1, scp2).and(redirect(10, scp1, scp2), redirect(20, scp1, scp2)),
			redirect(0, scp1, scp2).and(chain(10, amf, scp2, udm1), redirect(20, scp1, scp2)),
		}},
	{"hop_not_decremented", "11", "received Max-Forward-Hops 5 and forwarded 5", healthy().budgets(5, 5),
		[]hops{healthy().budgets(5, 4, 4), roaming().budgets(5, 5, 5, 5)}},
	{"hop_header_dropped", "11", "without it", healthy().on(1, func(h *hop) { h.request.drop(hopsHeader) }),
		[]hops{roaming().on(1, func(h *hop) { h.request.drop(hopsHeader) }), healthy().without(hopsHeader)}},
	{"via_stripped", "12", "without the Via of SCP-scp1.example.org", healthy().on(2, func(h *hop) { h.request.drop("via"); h.request.set("via", "2.0 "+scp2.String()) }),
		[]hops{healthy().on(2, func(h *hop) {
			h.request.drop("via")
			h.request.set("via", "HTTP/2.0 scp-SCP1.example.org (a, b), 2.0 "+scp2.String())
		})}},
	{"redirect_malformed", "11", "without Location", redirect(0, scp1, scp2).without("location"), []hops{redirect(0, scp1, scp2)}},
	{"redirect_malformed", "11", "without targetScp", redirect(0, scp1, scp2).on(0, func(h *hop) { h.answer = `{"cause":"SCP_REDIRECTION"}` }),
		[]hops{redirect(0, scp1, scp2).on(0, func(h *hop) { h.answer = strings.Replace(h.answer, "targetScp", "targetSCP", 1) })}},
	{"redirect_ignored", "1", "scp3.example.org", misdirected(scp3), []hops{
		misdirected(scp2),
		redirect(0, scp1, scp2).on(0, func(h *hop) { h.answer = strings.Replace(h.answer, scp2.name, scp2.ip+":7777", 1) }).and(chain(10, amf, scp2, udm1)),
	}},
	{"no_retry_ignored", "1", "no-retry=true", noRetry("true", healthy().fail(503, "NF_CONGESTION")).and(chain(50, amf, scp1, scp2, udm1)),
		[]hops{
			noRetry("false", healthy().fail(503, "NF_CONGESTION")).and(chain(50, amf, scp1, scp2, udm1)),
			noRetry("true", healthy().fail(503, "NF_CONGESTION")).and(chain(60_000, amf, scp1, scp2, udm1)),
		}},
	{"no_retry_ignored", "11", "sent the request on to", reselection().on(2, func(h *hop) { h.response.set("3gpp-sbi-response-info", "no-retry=true") }), []hops{reselection()}},
	{"error_rewritten", "21", "got 404 USER_NOT_FOUND", roaming().fail(404, "USER_NOT_FOUND")[2:].and(roaming()[:2].fail(500, "SYSTEM_FAILURE")),
		[]hops{roaming().fail(404, "USER_NOT_FOUND"), roaming().fail(404, "USER_NOT_FOUND")[1:].and(roaming()[:1].fail(500, "SYSTEM_FAILURE"))}},
	{"unanswered", "101", "INTERNAL_ERROR", healthy().each(func(h *hop) { h.reset = true }), []hops{healthy().each(func(h *hop) { h.status = 0 })}},
	{"sepp_bypassed", "11", "straight to UDM udm.5gc.mnc002.mcc001", bypass(), []hops{border(), border().and(viaSEPPs(50))}},
	{"token_expired", "1", "1m0s before", withToken("nudm-sdm", `"UDM"`, -time.Minute), []hops{withToken("nudm-sdm", `"UDM"`, time.Second)}},
	{"token_scope_mismatch", "1", `"nudm-uecm"`, withToken("nudm-uecm", `"UDM"`, time.Hour),
		[]hops{withToken("nudm-uecm nudm-sdm", `"UDM"`, time.Hour).with("3gpp-sbi-access-scope", "nudm-sdm nudm-sdm:am-data:read"),
			withToken("nudm-sdm", `"UDM"`, time.Hour).with(":path", "/nf-east/v1"+amData)}},
	{"token_scope_mismatch", "12", `"nudm-sdm:nssai:read"`, healthy().on(2, func(h *hop) { h.request.set("authorization", bearer("nudm-sdm:nssai:read", `"UDM"`, time.Hour)) }), nil},
	{"token_audience_mismatch", "1", `"PCF"`, withToken("nudm-sdm", `"PCF"`, time.Hour), []hops{withToken("nudm-sdm", `"UDM"`, time.Hour)}},
	{"token_audience_mismatch", "1", udmInstance, servedBy(udmInstance, withToken("nudm-sdm", `["`+otherInstance+`"]`, time.Hour)),
		[]hops{servedBy(otherInstance, withToken("nudm-sdm", `["`+otherInstance+`"]`, time.Hour)), withToken("nudm-sdm", `["`+otherInstance+`"]`, time.Hour)}},
	{"token_refetched", "11", "the one that it got in frame", grant(0, "nudm-sdm", time.Hour).and(grant(1000, "nudm-sdm", time.Hour)),
		[]hops{
			grant(0, "nudm-sdm", time.Second).and(grant(2000, "nudm-sdm", time.Hour)),
			grant(0, "nudm-sdm", time.Hour).and(grant(1000, "nudm-uecm", time.Hour)),
			grant(0, "nudm-sdm", time.Hour).and(grant(1000, "nudm-sdm", time.Hour).each(func(h *hop) { h.body = strings.Replace(h.body, amf.name, otherInstance, 1) })),
		}},
	{"token_refetched", "11", "the request's own token", withToken("nudm-sdm", `"UDM"`, time.Hour).wait(5).and(grant(1, "nudm-sdm", time.Hour)),
		[]hops{withToken("nudm-sdm", `"UDM"`, time.Hour).wait(5).and(grant(1, "nudm-sdm nudm-sdm:am-data:read", time.Hour))}},
	{"access_scope_missing", "1", "needs it to get a token", healthy().delegated().wait(5).and(grant(1, "nudm-sdm", time.Hour)),
		[]hops{healthy().delegated(), healthy().delegated().with("3gpp-sbi-access-scope", "nudm-sdm").wait(5).and(grant(1, "nudm-sdm", time.Hour))}},
	{"access_scope_missing", "1", "MISSING_ACCESS_TOKEN_INFO", chain(0, amf, scp1).delegated().fail(400, "MISSING_ACCESS_TOKEN_INFO"), nil},
	{"access_scope_invalid", "1", `"nudm-sdm:am-data:read"`, healthy().with("3gpp-sbi-access-scope", "nudm-sdm:am-data:read"),
		[]hops{healthy().with("3gpp-sbi-access-scope", "nudm-sdm nudm-sdm:am-data:read")}},
	{"hop_budget_low", "12", "Max-Forward-Hops 0", healthy().budgets(1, 0),
		[]hops{healthy().budgets(2, 1), chain(0, amf, scp1, scp2).budgets(1, 0).fail(502, "MAX_SCP_HOPS_REACHED")}},
	{"status_cause_mismatch", "101", "pairs that cause with 503", healthy().fail(500, "NF_CONGESTION"),
		[]hops{healthy().fail(503, "NF_CONGESTION"), healthy().fail(500, "A_CAUSE_OF_THE_API")}},
	{"status_cause_mismatch", "101", "pairs that cause with 502", healthy().fail(500, "INBOUND_SERVER_ERROR"), nil},
	{"status_cause_mismatch", "101", "Clause 5.2.7.2", healthy().fail(500, "TARGET_NF_NOT_REACHABLE"), nil},
	{"error_without_server", "101", "no Server header", healthy().fail(404, "X").without("server"), []hops{healthy().fail(404, "X"), healthy()}},
	{"relay_without_via", "11", "did not add itself", healthy().fail(404, "X").on(0, func(h *hop) { h.response = h.response[:4] }),
		[]hops{healthy().fail(404, "X"), chain(0, amf, scp1).fail(504, "TARGET_NF_NOT_REACHABLE")}},
	{"retransmission_unreported", "11", "and then", failedReselection(), []hops{failedReselection("3gpp-sbi-response-info", "request-retransmitted=true"), reselection()}},
	{"callback_header_dropped", "11", "Nudm_SDM_Notification", callback()[:1].and(callback()[1:].without("3gpp-sbi-callback")),
		[]hops{callback().on(2, func(h *hop) { h.request.drop("3gpp-sbi-callback") })}},
	{"callback_header_dropped", "21", "SEPP sepp2.example.net", telescopicCallback().on(2, func(h *hop) { h.request.drop("3gpp-sbi-callback") }),
		[]hops{telescopicCallback()}},
	{"callback_header_missing", "1", `"/namf-callback/v1/sdm"`, notification("/namf-callback/v1/sdm", healthy()), []hops{
		notification("/namf-callback/v1/sdm", healthy()).with("3gpp-sbi-callback", "Nudm_SDM_Notification"),
		notification("/namf-callback/v1/sdm", chain(0, amf, udm1)),
		notification("/nnrf-nfm/v1/nf-status-notify", chain(0, nrf, scp1)).without(targetHeader),
		notification("/nudr-dr/v2/subscription-data/subs-to-notify", healthy()),
	}},
	{"response_info_dropped", "11", "no-retry=true", responseInfo("", "no-retry=true"),
		[]hops{responseInfo("No-Retry=true", "no-retry=true"), responseInfo("", "no-retry=false")}},
	{"response_info_dropped", "11", "nfinst=" + udmInstance, responseInfo("request-retransmitted=true", "request-retransmitted=true; nfinst="+udmInstance),
		[]hops{responseInfo("request-retransmitted=true; nfinst="+udmInstance, "request-retransmitted=true")}},
	{"nrf_error_mistranslated", "11", "gives 502 NF_DISCOVERY_ERROR", after(discovery(1, "").fail(429, "NF_CONGESTION_RISK"), 429, "NF_CONGESTION_RISK"),
		[]hops{after(discovery(1, "").fail(503, "NF_CONGESTION"), 502, "NF_DISCOVERY_ERROR"), after(discovery(20, "").fail(503, "NF_CONGESTION"), 500, "X")}},
	{"nrf_error_mistranslated", "11", "gives a 4xx", after(discovery(1, "").fail(403, "X"), 502, "NF_DISCOVERY_ERROR"),
		[]hops{after(discovery(1, "").fail(403, "X"), 400, "Y"), after(grant(1, "nudm-sdm", time.Hour).fail(400, "X"), 500, "Y")}},
	{"nrf_error_mistranslated", "11", "gives 400 NF_DISCOVERY_FAILURE", after(discovery(1, `{"nfInstances":[]}`), 504, "X"), []hops{
		after(discovery(1, `{"nfInstances":[]}`), 400, "NF_DISCOVERY_FAILURE"),
		after(discovery(1, `{"nfInstances":[],"nfInstanceList":{"`+udmInstance+`":{}}}`), 504, "X"),
	}},
	{"nrf_error_mistranslated", "11", "gives 504 NRF_NOT_REACHABLE", after(discovery(1, "").each(func(h *hop) { h.reset = true }), 500, "X"), []hops{
		after(discovery(1, "").each(func(h *hop) { h.reset = true }), 504, "NRF_NOT_REACHABLE"),
		after(discovery(1, "").each(func(h *hop) { h.status = 0 }), 500, "X"),
	}},
	{"rejected_token_reused", "11", "just got 401", repeatedWith(oldToken), []hops{repeatedWith(newToken)}},
	{"rejected_token_reused", "11", "just got 401", rejected().and(withSCPToken(1000, oldToken)), []hops{
		rejected().and(withSCPToken(1000, newToken)),
		rejected().and(withSCPToken(5, oldToken)),
		rejected().and(withSCPToken(90_000, oldToken)),
		rejected().and(withSCPToken(1000, oldToken).with("authorization", oldToken)),
	}},
	{"error_incomplete", "101", "without Allow", healthy().fail(405, "X"), []hops{healthy().fail(405, "X").answerWith("allow", "")}},
	{"error_incomplete", "101", "without WWW-Authenticate", healthy().fail(401, "X"), []hops{rejected()}},
	{"error_incomplete", "101", "without Accept-Patch", healthy().with(":method", "PATCH").fail(415, "X"), []hops{healthy().fail(415, "X")}},
	{"error_incomplete", "101", "without invalidParams", healthy().fail(400, "MANDATORY_IE_MISSING"), []hops{
		healthy().fail(400, "INVALID_MSG_FORMAT"),
		healthy().fail(400, "").each(func(h *hop) { h.answer = `{"cause":"MANDATORY_IE_MISSING","invalidParams":[{"param":"/a"}]}` }),
	}},
	{"originating_network_missing", "21", "SEPP sepp2.example.net", roaming().without("3gpp-sbi-originating-network-id"),
		[]hops{roaming().on(1, func(h *hop) { h.request.drop("3gpp-sbi-originating-network-id") })}},
	{"malformed_header", "1", "from 0 to 31", healthy().with("3gpp-sbi-message-priority", "32"), []hops{healthy().with("3gpp-sbi-message-priority", "31")}},
}

func TestEachFindingIsRaisedAndItsNearMissesAreNot(t *testing.T) {
	raised, missed := map[string]bool{}, map[string]bool{}
	for _, c := range slices.Concat(findingCases, faultCases) {
		raised[c.kind], missed[c.kind] = true, missed[c.kind] || len(c.misses) > 0
		t.Run(c.kind, func(t *testing.T) {
			o := c.raises.analyse(t)
			found := o.findings(c.kind)
			if len(found) != 1 {
				t.Fatalf("got %d findings, want 1; routes %q, all findings %+v", len(found), o.routes(), o.findings(""))
			}
			f := found[0]
			if got := spell(f.Node); got != c.node || !strings.Contains(f.Message, c.says) {
				t.Errorf("got %s: %q, want %s: …%s…", got, f.Message, c.node, c.says)
			}
			if f.Advice == "" || f.Clause == "" || f.Title == "" || len(f.Legs) == 0 || len(f.Frames) == 0 || f.Filter == "" {
				t.Errorf("a part is missing: %+v", f)
			}
			for i, miss := range c.misses {
				if found := miss.analyse(t).findings(c.kind); len(found) > 0 {
					t.Errorf("near miss %d raises %q", i, found[0].Message)
				}
			}
		})
	}
	for _, kind := range analyze.FindingKinds() {
		if !raised[kind] || !missed[kind] {
			t.Errorf("%s lacks a case that raises it, or a near miss", kind)
		}
	}
}

func TestConformingTrafficRaisesNothing(t *testing.T) {
	for name, c := range map[string]hops{
		"chain": healthy(), "roaming": roaming(), "callback": callback(),
		"error": roaming().fail(404, "USER_NOT_FOUND"), "redirect": redirect(0, scp1, scp2).and(chain(10, amf, scp2, udm1)),
		"reselection": reselection()[:2].and(reselection()[2:].fail(500, "NF_FAILOVER")),
		"token":       withToken("nudm-sdm", `"UDM"`, time.Hour), "no Via": healthy().without("via", hopsHeader),
	} {
		if found := c.analyse(t).findings(""); len(found) > 0 {
			t.Errorf("%s: %s: %s", name, found[0].Kind, found[0].Message)
		}
	}
}

func TestTheManualListsEveryRuleAsItIs(t *testing.T) {
	page, err := os.ReadFile("../docs/findings.md")
	if err != nil {
		t.Fatal(err)
	}
	var listed, want []string
	for _, row := range regexp.MustCompile("(?m)^\\| `([a-z_]+)` \\| (\\w+) \\| ([\\d.]+) \\|").FindAllStringSubmatch(string(page), -1) {
		listed = append(listed, strings.Join(row[1:], " "))
	}
	for _, rule := range rules.Table {
		want = append(want, fmt.Sprint(rule.Kind, " ", rule.Severity, " ", rule.Clause))
	}
	if diff := cmp.Diff(want, listed); diff != "" {
		t.Errorf("docs/findings.md differs from the rule table:\n%s", diff)
	}
}

func TestOneRingIsOneIncidentWhereverRequestsEnterIt(t *testing.T) {
	other := "/nudm-sdm/v2/imsi-001010000000002/am-data"
	o := chain(0, amf, scp1, scp2, scp3, scp1).fail(400, "MSG_LOOP_DETECTED").and(
		chain(100, amf, scp2, scp3, scp1, scp2).fail(400, "MSG_LOOP_DETECTED").with(":path", other),
		chain(200, amf, scp1, scp2, scp3, scp1).fail(400, "MSG_LOOP_DETECTED"),
		chain(300, amf, scp1, scp2, scp1).fail(400, "MSG_LOOP_DETECTED"),
	).analyse(t)
	var got []string
	for _, in := range o.Incidents {
		got = append(got, fmt.Sprint(in.Kind, " ", spell(in.Cycle...), ": ", in.Requests, in.Subscribers, in.ExtraMessages))
	}
	if want := []string{"loop 11 12 13: 3 2 6", "loop 11 12: 1 1 2"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}
