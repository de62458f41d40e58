package sbi

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
)

const uuid = "54804518-4191-46b3-955c-ac631f953ed8"

var headerCases = []struct{ name, good, parts, bad string }{
	{MaxForwardHops, "5; nodetype=scp", "hops=5 nodetype=scp", "100; nodetype=scp"},
	{TargetAPIRoot, "https://udm1.example:8443/prefix", "scheme=https authority=udm1.example:8443 prefix=/prefix", "udm1.example"},
	{PeerInfo, "srcinst=" + uuid + "; dstscp=scp1.example", "srcinst=" + uuid + " dstscp=scp1.example", "srcinst"},
	{RequestInfo, "retrans=true; reason=unreachable", "retrans=true reason=unreachable", "retrans=yes"},
	{ResponseInfo, "request-retransmitted=true; no-retry=false", "request-retransmitted=true no-retry=false", "no-retry=1"},
	{CorrelationInfo, "imsi-001010000000001; msisdn-15550100", "imsi=001010000000001 msisdn=15550100", "15550100"},
	{SenderTimestamp, "Mon, 02 Oct 2023 10:12:44.882 GMT", "time=2023-10-02T10:12:44.882Z", "Mon, 02 Oct 2023 10:12:44 GMT"},
	{MaxRspTime, "10000", "milliseconds=10000", "10s"},
	{MessagePriority, "31", "priority=31", "-1"},
	{ProducerID, "nfinst=" + uuid + "; nfservinst=s1", "nfinst=" + uuid + " nfservinst=s1", uuid},
	{TargetNfID, "nfinst=" + uuid, "nfinst=" + uuid, "nfinst=7"},
	{TargetNfGroupID, `nfgid="udm-group-15"`, "nfgid=udm-group-15", ""},
	{OriginatingNetworkID, "001-01; src: SEPP-sepp1.example", "mcc=001 mnc=01 src=SEPP-sepp1.example", "00101"},
	{AccessScope, "nudm-sdm nudm-sdm:nssai:read", "scope=nudm-sdm scope=nudm-sdm:nssai:read", `"nudm-sdm"`},
	{Callback, "Nnrf_NFManagement_NFStatusNotify; apiversion=2", "callback=Nnrf_NFManagement_NFStatusNotify apiversion=2", "two words"},
	{Binding, "bl=nf-set; nfset=set1", "bl=nf-set nfset=set1", "bl=planet"},
	{RoutingBinding, "bl=nf-instance; nfinst=" + uuid, "bl=nf-instance nfinst=" + uuid, "nfinst=" + uuid},
	{NrfURI, `nnrf-disc: "https://nrf.example/a;b"`, "nnrf-disc=https://nrf.example/a;b", "nnrf-disc"},
	{NrfURICallback, `nnrf-nfm: "https://nrf.example"`, "nnrf-nfm=https://nrf.example", ""},
	{Lci, `Timestamp: "Tue, 04 Feb 2020 08:49:37 GMT"; Load-Metric: 25%`, "Timestamp=Tue, 04 Feb 2020 08:49:37 GMT Load-Metric=25%", `Timestamp: "x"; Load-Metric: 101%`},
	{Oci, `Timestamp: "a, b"; Period-of-Validity: 60s; Overload-Reduction-Metric: 50%`, "Timestamp=a, b Period-of-Validity=60s Overload-Reduction-Metric=50%", `Timestamp: "a"; Overload-Reduction-Metric: 50%`},
}

func TestHeaderGrammars(t *testing.T) {
	for _, c := range headerCases {
		params, err := ParseHeader(c.name, c.good)
		var parts []string
		for _, p := range params {
			parts = append(parts, p.Name+"="+p.Value)
		}
		if got := strings.Join(parts, " "); got != c.parts || err != nil {
			t.Errorf("%s: got %q, %v, want %q", c.name, got, err, c.parts)
		}
		if _, err := ParseHeader(c.name, c.bad); err == nil {
			t.Errorf("%s: %q passes", c.name, c.bad)
		}
	}
}

func TestVia(t *testing.T) {
	got := ParseVia(`2.0 SCP-scp1.example.org:7777, HTTP/2.0 sepp-SEPP1.Example.net. (a, \) b), 2 nghttpx,, 1.1 [2001:db8::1]:80`)
	want := []Identity{{SCP, "scp1.example.org"}, {SEPP, "sepp1.example.net"}, {"", "nghttpx"}, {"", "2001:db8::1"}}
	if !slices.Equal(got, want) || !got[2].IsPseudonym() || got[3].IsPseudonym() {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestPaths(t *testing.T) {
	for path, want := range map[string]string{
		"/a/b/nudm-sdm/v2/imsi-001010000000001/am-data?x=1":            "nudm-sdm UDM /nudm-sdm/v2/{supi}/am-data imsi-001010000000001",
		"/nudm-uecm/v1/001010000000001/registrations/amf-3gpp-access":  "nudm-uecm UDM /nudm-uecm/v1/{supi}/registrations/amf-3gpp-access 001010000000001",
		"/namf-comm/v1/ue-contexts/msisdn-15550100/n1-n2-messages":     "namf-comm AMF /namf-comm/v1/ue-contexts/{gpsi}/n1-n2-messages msisdn-15550100",
		"/nnrf-nfm/v1/nf-instances/" + uuid:                            "nnrf-nfm NRF /nnrf-nfm/v1/nf-instances/{id} ",
		"/nnrf-disc/v1/nf-instances?dnn=a&supi=imsi-001010000000001&b": "nnrf-disc NRF /nnrf-disc/v1/nf-instances imsi-001010000000001",
		"/oauth2/token": "oauth2 NRF /oauth2/token ",
		"/notify/17":    "  /notify/{id} ",
	} {
		p := SplitPath(path)
		if got := fmt.Sprint(p.Service, " ", ServiceType(p.Service), " ", p.Template(), " ", SubscriberIn(path)); got != want {
			t.Errorf("%s: got %q, want %q", path, got, want)
		}
	}
}

const multipartBody = "--b\r\nContent-Type: application/json\r\n\r\n" + `{"error":{"cause":"N1_SM_ERROR","detail":"why"}}` +
	"\r\n--b\r\nContent-Type: application/vnd.3gpp.5gnas\r\nContent-Id: n1\r\n\r\n\x2e\x01\r\n--b--\r\n"

func TestAProblemInsideAMultipartBody(t *testing.T) {
	if diff := cmp.Diff(Problem{Cause: "N1_SM_ERROR", Detail: "why"}, ParseProblem([]byte(multipartBody))); diff != "" {
		t.Error(diff)
	}
	if parts := Parts("", []byte(multipartBody)); len(parts) != 2 || parts[1].ContentID != "n1" || string(parts[1].Body) != "\x2e\x01" {
		t.Errorf("got %q", parts)
	}
}

const discoveryResult = `{"nfInstances":[{"nfInstanceId":"` + uuid + `","nfType":"UDM","fqdn":"UDM.example.","ipv4Addresses":["192.0.2.1"],
	"nfServiceList":{"a":{"ipEndPoints":[{"ipv6Address":"2001:db8::1","port":80}]}}},{"nfType":"UDM"}]}`

func TestProfiles(t *testing.T) {
	got := ParseProfiles([]byte(discoveryResult))
	ends := []netip.AddrPort{netip.MustParseAddrPort("192.0.2.1:0"), netip.MustParseAddrPort("[2001:db8::1]:80")}
	if len(got) != 1 || got[0].Instance != uuid || !slices.Equal(got[0].Names, []string{"udm.example"}) || !slices.Equal(got[0].Endpoints, ends) {
		t.Errorf("got %+v", got)
	}
}

func TestSeveralLoadReportsInOneHeader(t *testing.T) {
	got := ParseLoads(Oci, `Timestamp: "Tue, 04 Feb"; Period-of-Validity: 75s; Overload-Reduction-Metric: 50%; SCP-FQDN: scp1.example, Timestamp: "x"; Overload-Reduction-Metric: 0%; DNN: ims`)
	want := []Load{{true, 50, 75, Identity{SCP, "scp1.example"}, "", "SCP-FQDN scp1.example"}, {Overload: true, Scope: "DNN ims"}}
	if !slices.Equal(got, want) {
		t.Errorf("got %+v", got)
	}
}

func FuzzParsers(f *testing.F) {
	for _, c := range headerCases {
		f.Add(c.good)
	}
	for _, seed := range []string{multipartBody, discoveryResult, "/a/nudm-sdm/v2/imsi-1/x?y", `2.0 SCP-a (b\), c), 2 d`, "eyJ9.eyJzY29wZSI6ImEifQ.c"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		for name := range grammars {
			if params, err := ParseHeader(name, text); err == nil && len(params) == 0 && !strings.Contains(name, "token") && !strings.Contains(name, "credentials") {
				t.Errorf("%s: %q has no parts, and is not malformed", name, text)
			}
		}
		path := SplitPath(text)
		if !strings.Contains(text, path.Resource) || strings.Count(path.Template(), "/") != strings.Count(path.Resource, "/") || !strings.Contains(text, SubscriberIn(text)) {
			t.Errorf("%q gives %+v and %q", text, path, path.Template())
		}
		if entries := ParseVia(text); len(entries) > strings.Count(text, ",")+1 {
			t.Errorf("%q has the entries %q", text, entries)
		}
		ParseLoads(Lci, text)
		ParseProblem([]byte(text))
		ParseProfiles([]byte(text))
		SubscriberInBody([]byte(text))
		TypeInName(Host(Authority(text)))
	})
}
