package sbi

import (
	"strings"
	"testing"
)

func TestServicesAndTheirTypes(t *testing.T) {
	for path, want := range map[string]string{
		"/n5g-eir-eic/v1/equipment-status":               "n5g-eir-eic 5G_EIR",
		"/n5g-ddnmf-disc/v1/a":                           "n5g-ddnmf-disc 5G_DDNMF",
		"/nbsp-gba/v1/bootstrapping":                     "nbsp-gba GBA_BSF",
		"/niwmsc-smservice/v1/a":                         "niwmsc-smservice SMS_IWMSC",
		"/nipsmgw-smservice/v1/a":                        "nipsmgw-smservice IP_SM_GW",
		"/nrouter-smservice/v1/a":                        "nrouter-smservice SMS_ROUTER",
		"/nmf-mrm/v1/contexts":                           "nmf-mrm MF",
		"/nslpkmf-keyrequest/v1/a":                       "nslpkmf-keyrequest SLPKMF",
		"/Nslpkmf-discovery/v1/a":                        "Nslpkmf-discovery SLPKMF",
		"/n32f-forward/v1/n32f-process":                  "n32f-forward SEPP",
		"/site/bootstrapping":                            "bootstrapping NRF",
		"/3gpp-monitoring-event/v1/af/subscriptions":     "3gpp-monitoring-event NEF",
		"/3gpp-m5/v2/service-access-information/1":       "3gpp-m5 AF",
		"/3gpp-core/v1/nudm-sdm/v2/shared-data":          "nudm-sdm UDM",
		"/published-apis/v1/apf/service-apis":            "published-apis ",
		"/ss-gm/v1/group-documents":                      "ss-gm ",
		"/eees-easregistration/v1/registrations":         "eees-easregistration ",
		"/ss-east/v1/nausf-auth/v1/ue-authentications/1": "nausf-auth AUSF",
		"/News-feed/v1/items":                            " ",
		"/shop-api/v1/items":                             " ",
	} {
		service := SplitPath(path).Service
		if got := service + " " + ServiceType(service); got != want {
			t.Errorf("%s: got %q, want %q", path, got, want)
		}
	}
}

func TestNFTypesOfRelease18SignTheirErrors(t *testing.T) {
	for nfType := range strings.FieldsSeq("DCSF MRF MRFP MF SLPKMF RH") {
		if got := ParseProduct(nfType + "-" + uuid); got != (Identity{nfType, uuid}) {
			t.Errorf("%s: got %q", nfType, got)
		}
	}
}

func TestScopes(t *testing.T) {
	for _, c := range []struct {
		list, service string
		want          bool
	}{
		{"nudm-uecm nudm-sdm", "nudm-sdm", true},
		{"nudm-sdm:nssai:read", "nudm-sdm", false},
		{"", "nudm-sdm", false},
		{"npkmf-disc", "npkmf-discovery", true},
		{"npkmf-disc", "npkmf-userid", false},
		{"ntsctsf-timesynchronization", "ntsctsf-time-sync", true},
		{"naanf_akma", "naanf-akma", true},
		{"nnef-smcontext", "nnef-smservice", true},
		{"nnef-smservice", "nnef-smcontext", false},
		{"ndccf-dm", "ndccf-datamanagement", true},
		{"3gpp#aef1:3gpp-monitoring-event,3gpp-bdt", "3gpp-bdt", true},
		{"3gpp-nidd", "3gpp-bdt", false},
		{"openid", "ss-gm", true},
		{"nnrf-nfm", ServiceBootstrapping, true},
	} {
		if got := ScopeAllows(c.list, c.service); got != c.want {
			t.Errorf("%q for %s: got %v", c.list, c.service, got)
		}
	}
}

func TestACauseIsReadByItsSender(t *testing.T) {
	for _, c := range []struct{ name, sender, clause, says string }{
		{CauseUnreachable, SCP, "5.2.7.4", "the relay"},
		{CauseUnreachable, "", "5.2.7.4", "the relay"},
		{CauseUnreachable, "UDM", "5.2.7.2", "the producer"},
		{CauseNRFUnreachable, "UDM", "5.2.7.4", "a request of its own"},
		{"NF_CONGESTION", SEPP, "5.2.7.4", "overloaded"},
		{"NF_CONGESTION", "UDM", "5.2.7.2", "overloaded"},
		{"SUBSCRIPTION_NOT_FOUND", SCP, "5.2.7.2", "subscription"},
		{"INBOUND_SERVER_ERROR", "UDM", "5.2.7.2", "asked in turn"},
	} {
		got, listed := CauseFrom(c.name, c.sender)
		if !listed || got.Clause() != c.clause || !strings.Contains(got.Meaning, c.says) || got.Advice == "" {
			t.Errorf("%s from %q: got %+v", c.name, c.sender, got)
		}
	}
	if _, listed := CauseFrom("USER_NOT_FOUND", "UDM"); listed {
		t.Error("a cause of one API is listed")
	}
}

func TestPLMNInName(t *testing.T) {
	for host, want := range map[string]PLMN{
		"udm.5gc.mnc001.mcc262.3gppnetwork.org":                                        {262, 1},
		"udm.5gc.mnc001.mcc262.3gppnetwork.org.sepp.5gc.mnc410.mcc310.3gppnetwork.org": {310, 410},
		"udm.5gc.mnc001.mcc262.3gppnetwork.org.svc.cluster.local":                      {},
		"udm.mnc001.mcc262.example.org":                                                {},
		"udm.5gc.mncabc.mcc262.3gppnetwork.org":                                        {},
		"a.3gppnetwork.org":                                                            {},
	} {
		if got := PLMNInName(host); got != want {
			t.Errorf("%s: got %v, want %v", host, got, want)
		}
	}
}
