package analyze_test

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"sbiscope/analyze"
	"sbiscope/decode"
	"sbiscope/internal/service/pipeline"
)

func TestATraceSaysWhatWasAsked(t *testing.T) {
	for want, c := range map[string]hops{
		"indirect GET /nudm-sdm/v2/{supi}/am-data " + supi + " http://udm1.example.org":            healthy(),
		"direct GET /nudm-sdm/v2/{supi}/am-data " + supi + " http://udm1.example.org":              chain(0, amf, udm1),
		"delegated_discovery GET /nudm-sdm/v2/{supi}/am-data " + supi + " http://udm1.example.org": healthy().delegated(),
		"callback GET /cb/{id} " + supi + " http://udm1.example.org":                               callback().with("3gpp-sbi-correlation-info", supi+"; msisdn-15550100"),
		"indirect GET /nausf-auth/v1/ue-authentications imsi-001011 http://udm1.example.org": healthy().with(":path", "/p/nausf-auth/v1/ue-authentications").
			each(func(h *hop) { h.body = `{"supiOrSuci": "suci-0-001-01-0-0-0-1"}` }),
	} {
		trace := c.analyse(t).only(t)
		if got := fmt.Sprint(trace.Mode, " ", trace.Operation, " ", trace.Subscriber, " ", trace.Target); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestTimeInEachNodeAddsUpToTheTrace(t *testing.T) {
	var got []string
	for _, l := range reselection().analyse(t).only(t).Legs {
		got = append(got, fmt.Sprintf("%s at %d: +%.1f, %.1f of %.1f ms, %d", spell(l.To), l.RouteIndex, l.OffsetMS, l.NodeMS, l.DurationMS, l.Status))
	}
	want := []string{"11 at 1: +0.0, 1.8 of 2.6 ms, 200", "101 at -1: +0.1, 0.4 of 0.4 ms, 503", "102 at 2: +2.1, 0.4 of 0.4 ms, 200"}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Error(diff)
	}
}

func TestTapsOnDifferentLinksGiveOneFingerprint(t *testing.T) {
	first, last := healthy()[:1].analyse(t).only(t), healthy()[2:].analyse(t).only(t)
	other := healthy().with(":path", amData+"?x=1").analyse(t).only(t)
	if first.Fingerprint == "" || first.Fingerprint != last.Fingerprint || first.Fingerprint == other.Fingerprint || first.ID == last.ID {
		t.Errorf("got the fingerprints %q, %q and, for another request, %q", first.Fingerprint, last.Fingerprint, other.Fingerprint)
	}
}

func TestRelatedTraces(t *testing.T) {
	toOtherProducer := chain(0, amf, udm1).on(0, func(h *hop) {
		h.status, h.response = 307, fields{"location", "http://" + udm2.name + "/nudm-sdm/v2/moved/am-data"}
	}).and(chain(5, amf, udm2).with(":path", "/nudm-sdm/v2/moved/am-data"))
	for name, c := range map[string]struct {
		hops hops
		want []string
	}{
		"retries":             {healthy().fail(503, "X").and(chain(9, amf, scp1, udm1).fail(503, "X"), chain(19, amf, scp1, udm1)), []string{"1 retry_of 0", "2 retry_of 1"}},
		"repeats":             {healthy().and(chain(9, amf, scp1, scp2, udm1)), nil},
		"a redirect":          {redirect(0, scp1, scp2).and(chain(9, amf, scp2, udm1)), []string{"1 redirected_from 0"}},
		"one to a new path":   {toOtherProducer, []string{"1 redirected_from 0"}},
		"calls to the NRF":    {healthy().delegated().wait(5).and(discovery(1, "{}"), grant(2, "nudm-sdm", time.Hour)), []string{"0 discovery 1", "0 token 2"}},
		"a call made later":   {healthy().delegated().and(discovery(1, "{}")), nil},
		"one for another API": {healthy().delegated().wait(5).and(grant(2, "nudm-uecm", time.Hour)), nil},
	} {
		o := c.hops.analyse(t)
		var got []string
		for i, trace := range o.traces {
			for _, related := range trace.Related {
				got = append(got, fmt.Sprint(i, " ", related.Relation, " ", slices.IndexFunc(o.traces, func(other *analyze.Trace) bool { return other.ID == related.ID })))
			}
		}
		if !slices.Equal(got, c.want) {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
}

func TestAFailureIsExplained(t *testing.T) {
	rejected := func(status int, cause string) hops {
		return chain(0, amf, scp1).delegated().fail(status, cause).wait(5)
	}
	for says, c := range map[string]hops{
		"found no producer at NRF nrf.example.org":      rejected(400, "NF_DISCOVERY_FAILURE").and(discovery(1, `{"nfInstances":[]}`)),
		"discovery request got 503 NF_CONGESTION from":  rejected(502, "NF_DISCOVERY_ERROR").and(discovery(1, "").fail(503, "NF_CONGESTION")),
		"discovery request got no answer from":          rejected(504, "NRF_NOT_REACHABLE").and(discovery(1, "").each(func(h *hop) { h.reset = true })),
		"token request got 400 invalid_scope from":      rejected(403, "ACCESS_TOKEN_DENIED").and(grant(1, "nudm-sdm", 0).each(func(h *hop) { h.status, h.answer = 400, `{"error":"invalid_scope"}` })),
		"A routing loop made this error":                chain(0, amf, scp1, scp2, scp1).fail(504, "TARGET_NF_NOT_REACHABLE"),
		"by SCP scp2.example.org and SCP scp1.example.": healthy().fail(404, "USER_NOT_FOUND"),
		"is absent. Invalid: /supi: missing.": healthy().fail(400, "").each(func(h *hop) {
			h.answer = `{"cause":"MANDATORY_IE_MISSING","invalidParams":[{"param":"/supi","reason":"missing"}]}`
		}),
	} {
		if f := c.analyse(t).traces[0].Failure; f == nil || !strings.Contains(f.Message, says) {
			t.Errorf("got %+v, want …%s…", f, says)
		}
	}
}

func TestFailuresGroupByOriginatorAndCause(t *testing.T) {
	o := healthy().fail(404, "A").and(chain(9000, amf, scp1, udm1).fail(404, "A"), chain(19000, amf, scp1, udm1).fail(404, "B"),
		chain(29000, amf, scp1, udm2).fail(404, "A"), chain(39000, amf, scp1, scp2, scp1).fail(504, "C")).analyse(t)
	var got []string
	for _, in := range o.Incidents {
		got = append(got, fmt.Sprint(in.Kind, " ", spell(in.Node), " ", in.Requests))
	}
	if want := []string{"loop 12 1", "failure 101 2", "failure 101 1", "failure 102 1"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

// everything is all that a run can print or store.
func everything(t *testing.T, o outcome) string {
	t.Helper()
	text, err := json.Marshal([]any{o.Result, o.traces})
	if err != nil {
		t.Fatal(err)
	}
	for _, trace := range o.traces {
		for _, l := range trace.Legs {
			text = append(append(text, l.Request.Body...), l.Response.Body...)
		}
	}
	return string(text)
}

func TestNoSecretComesOut(t *testing.T) {
	jwt := token("nudm-sdm", `"UDM"`, time.Hour)
	c := healthy().with("authorization", "Bearer "+jwt).with("3gpp-sbi-client-credentials", jwt).with("3gpp-sbi-source-nf-client-credentials", "SECRET").
		with(":path", amData+"?access_token=SECRET").fail(400, "").each(func(h *hop) {
		h.response.set("3gpp-sbi-access-token", "Bearer SECRET")
		h.body, h.answer = `{"kausf":"SECRET","av":{"xresStar":"SECRET","rand":"visible"}}`, `{"detail":"bad token `+jwt+`"}`
	})
	o := c.and(grant(9, "nudm-sdm", time.Hour)).analyse(t)
	if all := everything(t, o); strings.Contains(all, "SECRET") || strings.Contains(all, signature) || !strings.Contains(all, "visible") {
		t.Error(all)
	}
	trace := o.traces[0]
	at := slices.IndexFunc(trace.Legs[0].Request.Headers, func(f decode.Field) bool { return f.Name == "authorization" })
	if f := trace.Legs[0].Request.Headers[at]; f.Marks != decode.Masked || !strings.Contains(f.Value, "scope=nudm-sdm; aud=UDM") || trace.Token.Scope != "nudm-sdm" {
		t.Errorf("the claims are not kept: %+v, %+v", f, trace.Token)
	}
}

func TestPseudonymsHideSubscribersAndHoldForOneKey(t *testing.T) {
	file := pcapOf(t, healthy().with("3gpp-sbi-correlation-info", supi+"; msisdn-15550100123").with("3gpp-sbi-message-priority", supi).fail(404, "").each(func(h *hop) {
		h.body = `{"pei":"imeisv-4370816125816151","gpsi":"15550100123","supiOrSuci":"suci-0-001-01-0-0-0-0000000001"}`
		h.answer = `{"detail":"no ` + supi + `","invalidParams":[{"param":"` + supi + `"}]}`
	}).packets())
	run := func(key string) outcome { return analyse(t, file, pipeline.Options{MaskKey: []byte(key)}) }
	all := everything(t, run("one"))
	for _, id := range []string{"0000000001", "15550100123", "4370816125816151"} {
		if at := strings.Index(all, id); at >= 0 {
			t.Errorf("%s shows in …%s", id, all[max(at-80, 0):at])
		}
	}
	one, again, other := run("one").only(t), run("one").only(t), run("other").only(t)
	if one.Subscriber != again.Subscriber || one.Subscriber == other.Subscriber || one.Fingerprint == other.Fingerprint || !strings.Contains(one.Path, one.Subscriber) {
		t.Errorf("got %q in %q, again %q, and under another key %q", one.Subscriber, one.Path, again.Subscriber, other.Subscriber)
	}
}
