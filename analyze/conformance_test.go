package analyze_test

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"sbiscope/internal/service/pipeline"
	"sbiscope/internal/traffic"
)

var (
	oldToken = bearer("nudm-sdm", `"UDM"`, time.Hour)
	newToken = bearer("nudm-sdm", `"UDM"`, 2*time.Hour)
)

func (c hops) answerWith(name, value string) hops {
	return c.each(func(h *hop) { h.response.set(name, value) })
}

func notification(path string, c hops) hops { return c.with(":method", "POST").with(":path", path) }

// telescopicCallback crosses N32 with its target in :authority alone.
func telescopicCallback() hops {
	c := notification("/cb/1", chain(0, amf, scp1, sepp1, sepp2, udm1))
	c[2].request.drop(targetHeader)
	c[2].request.set(":authority", "label."+sepp2.name)
	return c.with("3gpp-sbi-callback", "Nudm_SDM_Notification")
}

// responseInfo is an error that reaches scp1 with one Response-Info, and leaves it with another or none.
func responseInfo(sent, got string) hops {
	c := healthy().fail(503, "NF_CONGESTION")
	c[1:].answerWith("3gpp-sbi-response-info", got)
	if sent != "" {
		c[:1].answerWith("3gpp-sbi-response-info", sent)
	}
	return c
}

// after has scp1 make a call to the NRF, and then answer a request itself.
func after(call hops, status int, cause string) hops {
	return chain(0, amf, scp1).delegated().fail(status, cause).wait(5).and(call)
}

func withSCPToken(start float64, token string) hops {
	return chain(start, amf, scp1, udm1).on(1, func(h *hop) { h.request.set("authorization", token) })
}

func rejected() hops {
	return withSCPToken(0, oldToken).fail(401, "").answerWith("www-authenticate", `Bearer error="invalid_token"`)
}

func repeatedWith(token string) hops { return withSCPToken(0, token).wait(5).and(rejected()[1:]) }

func TestATokenThatWasRefusedMayBeFetchedAgain(t *testing.T) {
	first, second := grant(-1000, "nudm-sdm", time.Hour), grant(2, "nudm-sdm", 2*time.Hour)
	ownToken := repeatedWith(newToken).on(0, func(h *hop) { h.request.set("authorization", oldToken) })
	otherToken := repeatedWith(newToken).on(2, func(h *hop) { h.request.set("authorization", "Bearer other") })
	for name, c := range map[string]struct {
		hops
		want int
	}{
		"the SCP's token":      {repeatedWith(newToken).and(first, second), 0},
		"the consumer's token": {ownToken.and(second), 0},
		"for a later request":  {rejected().and(first, grant(600_000, "nudm-sdm", 2*time.Hour)), 0},
		"403 with a challenge": {repeatedWith(newToken).on(2, func(h *hop) { h.status = 403 }).and(first, second), 0},
		"another token":        {otherToken.and(first, second), 1},
		"403 without one":      {withSCPToken(0, oldToken).fail(403, "X").and(first, second), 1},
	} {
		if found := c.analyse(t).findings("token_refetched"); len(found) != c.want {
			t.Errorf("%s: got %d findings, want %d", name, len(found), c.want)
		}
	}
}

func TestARefetchIsLikelyWhereA401CannotBeSeen(t *testing.T) {
	grants := grant(0, "nudm-sdm", time.Hour).and(grant(1000, "nudm-sdm", time.Hour))
	for want, c := range map[string]hops{"likely": grants, "certain": grants.and(withSCPToken(500, oldToken))} {
		if found := c.analyse(t).findings("token_refetched"); len(found) != 1 || found[0].Confidence != want {
			t.Errorf("got %+v, want one that is %s", found, want)
		}
	}
}

func TestTheIdempotencyKeyTellsARetry(t *testing.T) {
	const header = "3gpp-sbi-request-info"
	for key, want := range map[string]int{"one": 1, "other": 0} {
		failed := noRetry("true", healthy().fail(403, "X")).with(header, "idempotency-key=one")
		o := failed.and(chain(50, amf, scp1, scp2, udm1).with(header, "idempotency-key="+key)).analyse(t)
		found := o.findings("no_retry_ignored")
		if len(found) != want || len(o.traces[1].Related) != want || (want > 0 && found[0].Confidence != "certain") {
			t.Errorf("%s: got %+v and %+v", key, found, o.traces[1].Related)
		}
	}
}

func TestOnlyAnotherInstanceIsARetransmission(t *testing.T) {
	oneName := func(c hops) hops { return c[:1].and(c[1:].with(":authority", udm1.name)) }
	for name, c := range map[string]struct {
		hops
		want string
	}{
		"two instances":          {failedReselection(), "certain"},
		"two behind one name":    {oneName(failedReselection()), "certain"},
		"two names, unsigned":    {failedReselection().without("server"), "likely"},
		"two names of one":       {failedReselection().answerWith("server", "UDM-"+udmInstance), ""},
		"one name, and unsigned": {oneName(failedReselection()).without("server"), ""},
	} {
		got := ""
		for _, f := range c.analyse(t).findings("retransmission_unreported") {
			got += f.Confidence
		}
		if got != c.want {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
}

func TestAnNRFThatRefusesConnectionsIsNotReachable(t *testing.T) {
	for cause, want := range map[string]int{"TARGET_NF_NOT_REACHABLE": 1, "NRF_NOT_REACHABLE": 0} {
		refusal := traffic.New()
		refusal.Refuse(at(1), netip.MustParseAddrPort(scp1.ip+":50000"), netip.MustParseAddrPort(nrf.ip+":7777"))
		packets := append(after(discovery(-50, "{}"), 504, cause).and(chain(-40, amf, scp1, udm1)).packets(),
			refusal.Packets()...)
		slices.SortStableFunc(packets, func(a, b traffic.Packet) int { return a.Time.Compare(b.Time) })
		found := analyse(t, pcapOf(t, packets), pipeline.Options{}).findings("nrf_error_mistranslated")
		if len(found) != want {
			t.Errorf("%s: got %+v", cause, found)
		}
	}
}

func TestAScopeMayBeSpeltAsItsAPIDoes(t *testing.T) {
	c := withToken("npkmf-disc", `"PKMF"`, time.Hour).with("3gpp-sbi-access-scope", "npkmf-disc")
	if found := c.with(":path", "/npkmf-discovery/v1/a").analyse(t).findings(""); len(found) > 0 {
		t.Errorf("got %s", found[0].Message)
	}
}

func TestARelayDoesNotOwnTheLoadReportsThatItPassesOn(t *testing.T) {
	const (
		oci    = "3gpp-sbi-oci"
		report = `Timestamp: "Sun, 01 Mar 2026 10:00:00 GMT"; Period-of-Validity: 60s; Overload-Reduction-Metric: 50%; `
		set    = "set1.udmset.5gc.mnc001.mcc001"
	)
	firstLink := func() hops { return healthy()[:1] }
	signed := func() hops { return firstLink().answerWith("via", "2.0 "+scp1.String()) }
	firstAttempt := reselection()
	firstAttempt[0].response.set(oci, report+"NF-Set: "+set)
	firstAttempt[2].response.set(oci, report+"NF-Set: "+set)
	for name, c := range map[string]struct {
		hops
		want string
	}{
		"all links":        {healthy().answerWith(oci, report+"NF-Set: "+set), udm1.name},
		"a known producer": {signed().answerWith(oci, report+"NF-Service-Set: "+set), udm1.name},
		"an unknown one":   {firstLink().delegated().answerWith(oci, report+"NF-Set: "+set), set},
		"an instance":      {firstLink().answerWith(oci, report+"NF-Instance: "+udmInstance), udmInstance},
		"a failed attempt": {firstAttempt, udm1.name},
		"a consumer's":     {healthy()[1:].with(oci, report+"NFC-Set: "+set), amf.name},
		"the relay's own":  {signed().answerWith(oci, report+"SCP-FQDN: "+scp1.name), scp1.name},
	} {
		var got []string
		for _, n := range c.analyse(t).Nodes {
			if len(n.Load) > 0 {
				got = append(got, n.Name)
			}
		}
		if !slices.Equal(got, []string{c.want}) {
			t.Errorf("%s: got %q, want %s", name, got, c.want)
		}
	}
}

const homeDomain, farDomain = ".5gc.mnc001.mcc001.3gppnetwork.org", ".5gc.mnc002.mcc001.3gppnetwork.org"

func (n node) named(name string) node {
	n.name = name
	return n
}

var (
	homeSCP, homeSEPP = scp1.named("scp" + homeDomain), sepp1.named("sepp" + homeDomain)
	farSEPP, farUDM   = sepp2.named("sepp" + farDomain), udm1.named("udm" + farDomain)
	abroadUDM         = udm1.named("udm.5gc.mnc001.mcc262.3gppnetwork.org")
)

// towards is a chain whose relays are told its last node as the target.
func towards(start float64, nodes ...node) hops {
	return chain(start, nodes...).each(func(h *hop) {
		if h.to.relays() {
			h.request.set(targetHeader, "http://"+nodes[len(nodes)-1].name)
		}
	})
}

func viaSEPPs(start float64) hops { return towards(start, amf, homeSCP, homeSEPP, farSEPP, farUDM) }

// border is a request for the other PLMN, as far as the home SEPP.
func border() hops { return viaSEPPs(0)[:2] }

// discovered is a discovery that gives a node's profile, with the MNCs of country 001 that it serves.
func discovered(n node, mncs ...string) hops {
	var plmns []string
	for _, mnc := range mncs {
		plmns = append(plmns, fmt.Sprintf(`{"mcc":"001","mnc":%q}`, mnc))
	}
	return chain(-50, amf, nrf).with(":path", "/nnrf-disc/v1/nf-instances").each(func(h *hop) {
		h.answer = fmt.Sprintf(
			`{"nfInstances":[{"nfInstanceId":%q,"nfType":%q,"fqdn":%q,"ipv4Addresses":[%q],"plmnList":[%s]}]}`,
			udmInstance, n.kind, n.name, n.ip, strings.Join(plmns, ","))
	})
}

func straightTo(n node) hops { return towards(50, amf, homeSCP, n) }
func bypass() hops           { return border().and(discovered(farUDM), straightTo(farUDM)) }

func TestABypassIsCertainOnlyOnProof(t *testing.T) {
	standIn := node{kind: "UDM", name: farUDM.name, ip: homeSEPP.ip}
	otherStandIn := node{kind: "UDM", name: farUDM.name, ip: "192.0.2.23"}
	farSCP, bareUDM := scp2.named("scp"+farDomain), udm1.named(udm1.ip)
	for name, c := range map[string]struct {
		hops
		want string
	}{
		"proven":                     {bypass(), "certain"},
		"without Via":                {bypass().without("via"), "certain"},
		"from SCP to SCP":            {border().and(towards(50, amf, homeSCP, farSCP, farUDM)), "certain"},
		"by the profile's PLMN list": {border().and(discovered(bareUDM, "02"), straightTo(bareUDM)), "certain"},
		"only a name":                {border().and(straightTo(farUDM)), "likely"},
		"not the profile's address":  {border().and(discovered(farUDM), straightTo(otherStandIn)), "likely"},
		"another country":            {discovered(abroadUDM).and(straightTo(abroadUDM)), "likely"},

		"only a name, and no border": {straightTo(abroadUDM), ""},
		"two IDs in one country":     {discovered(farUDM).and(straightTo(farUDM)), ""},
		"an NF of both PLMNs":        {border().and(discovered(farUDM, "02", "01"), straightTo(farUDM)), ""},
		"a name at the SEPP's address": {
			border().and(discovered(farUDM), straightTo(standIn)), ""},
		"a telescopic name": {border().and(straightTo(udm1.named(farUDM.name + "." + homeSEPP.name))), ""},
		"a SEPP in the response": {
			border().and(straightTo(otherStandIn).answerWith("via", "2.0 "+homeSEPP.String())), ""},
		"the SEPPs' links unseen, and no Via": {
			border().and(discovered(farUDM), viaSEPPs(50)[:1], viaSEPPs(50)[3:]).without("via"), ""},
		"a second ID behind the home SEPP": {
			towards(0, sepp2.named("sepp.5gc.mnc001.mcc262.3gppnetwork.org"), homeSEPP, homeSCP, farUDM).
				and(discovered(farUDM), straightTo(farUDM)), ""},
	} {
		got := ""
		for _, f := range c.analyse(t).findings("sepp_bypassed") {
			got += f.Confidence
		}
		if got != c.want {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
}
