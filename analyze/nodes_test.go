package analyze_test

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"sbiscope/analyze"
	"sbiscope/internal/service/pipeline"
	"sbiscope/internal/words"
)

// anonymous takes from a chain all that names its nodes.
func anonymous(c hops) hops {
	return c.without("via", hopsHeader).each(func(h *hop) { h.request.set(":authority", h.to.ip+":7777") })
}

func labels(route []*analyze.Node) string { return strings.Join(words.Strings(route), ", ") }

func (o outcome) node(t *testing.T, n node) analyze.NodeInfo {
	t.Helper()
	at := slices.IndexFunc(o.Nodes, func(info analyze.NodeInfo) bool { return info.Address == n.ip })
	if at < 0 {
		t.Fatalf("%s is not among %+v", n, o.Nodes)
	}
	return o.Nodes[at]
}

func TestWhoIsWho(t *testing.T) {
	way := func() hops {
		return anonymous(chain(0, amf, sepp1, udm1)).with("3gpp-sbi-originating-network-id", "001-01")
	}
	profile := fmt.Sprintf(`{"nfInstanceId":%q,"nfType":"SEPP","fqdn":"edge.example.org","ipv4Addresses":[%q],"seppInfo":{"seppPorts":{"http":7777}}}`, otherInstance, sepp1.ip)
	for want, c := range map[string]hops{
		"AMF 192.0.2.1, 192.0.2.21:7777, UDM 192.0.2.101":        way(),
		"AMF 192.0.2.1, SEPP by.via, UDM 192.0.2.101":            way().on(1, func(h *hop) { h.request.set("via", "2.0 SEPP-by.via") }),
		"AMF 192.0.2.1, SEPP by.server, UDM 192.0.2.101":         way().and(anonymous(chain(9, amf, sepp1)).fail(504, "").each(func(h *hop) { h.response.set("server", "SEPP-by.server") })),
		"AMF 192.0.2.1, SEPP by.peer.info, UDM 192.0.2.101":      way().on(0, func(h *hop) { h.request.set("3gpp-sbi-nf-peer-info", "dstsepp=SEPP-by.peer.info") }),
		"AMF 192.0.2.1, SEPP edge.example.org, UDM 192.0.2.101":  way().and(discovery(9, `{"nfInstances":[`+profile+`]}`)),
		"AMF 192.0.2.1, SEPP sepp1.example.org, UDM 192.0.2.101": way().on(0, func(h *hop) { h.request.set(":authority", sepp1.name) }),
		"AMF 192.0.2.1, 192.0.2.21:7777, UDM udm1.example.org":   way().on(1, func(h *hop) { h.request.set(":authority", udm1.name) }),
		"AMF 192.0.2.1, SCP 192.0.2.21, UDM 192.0.2.101":         way().delegated(),
		"AMF 192.0.2.1, SEPP by.handshake.example, UDM 192.0.2.101": way().and(anonymous(chain(9, sepp2, sepp1)).without(targetHeader).with(":path", "/n32c-handshake/v1/exchange-capability").
			each(func(h *hop) { h.answer = `{"sender":"by.handshake.example"}` })),
	} {
		if got := labels(c.analyse(t).traces[0].Route); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestEvidenceThatComesMuchLaterReachesTheIncident(t *testing.T) {
	o := anonymous(chain(0, amf, scp1, scp2, scp1).fail(500, "")).without("server").and(chain(60_000, amf, scp1, scp2, udm1)).analyse(t)
	if in := o.Incidents[0]; labels(in.Cycle) != "SCP scp1.example.org, SCP scp2.example.org" || strings.Contains(in.Title+in.Message+in.Advice, "192.0.2.") {
		t.Errorf("got %+v", in)
	}
}

func TestTheNodesFileOutranksTheTraffic(t *testing.T) {
	path := filepath.Join(t.TempDir(), "nodes.csv")
	if err := os.WriteFile(path, []byte("Address;Name;Type\n192.0.2.11;north;sepp\n192.0.2.0/30;access;\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	o := analyse(t, pcapOf(t, viaLoop().packets()), pipeline.Options{Nodes: path})
	if got, want := labels(o.only(t).Route), "AMF access, SEPP north, SCP scp2.example.org, SCP scp3.example.org, SEPP north"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestDefences(t *testing.T) {
	silent := chain(0, amf, scp1, scp2, scp1, scp2).fail(500, "").without("via").budgets(5, 5, 5, 5)
	for name, c := range map[string]struct {
		hops hops
		want analyze.Defences
	}{
		"all":         {viaLoop(), analyze.Defences{AddsVia: "yes", RejectsOwnName: "yes", DecrementsHops: "yes"}},
		"no occasion": {chain(0, amf, scp1, udm1), analyze.Defences{AddsVia: "yes", RejectsOwnName: "unknown", DecrementsHops: "unknown"}},
		"none":        {silent, analyze.Defences{AddsVia: "no", RejectsOwnName: "unknown", DecrementsHops: "no", UnguardedRing: []string{"SCP " + scp1.name, "SCP " + scp2.name}}},
	} {
		if diff := cmp.Diff(&c.want, c.hops.analyse(t).node(t, scp1).Defences); diff != "" {
			t.Errorf("%s: %s", name, diff)
		}
	}
}

func TestLoadReportsGoToTheirNode(t *testing.T) {
	const stamp = `Timestamp: "Sun, 01 Mar 2026 10:00:00 GMT"; `
	c := healthy().each(func(h *hop) { h.response.set("3gpp-sbi-lci", stamp+"Load-Metric: 70%; NF-Instance: "+udmInstance) })
	c[:2].each(func(h *hop) {
		h.response.set("3gpp-sbi-oci", stamp+"Period-of-Validity: 60s; Overload-Reduction-Metric: 50%; SCP-FQDN: "+scp2.name)
	})
	o := c.analyse(t)
	var got []string
	for _, n := range []node{scp1, scp2, udm1} {
		for _, load := range o.node(t, n).Load {
			got = append(got, fmt.Sprint(n.name, " ", load.Kind, " ", load.Percent, " ", load.ValiditySeconds))
		}
	}
	if want := []string{"scp2.example.org overload 50 60", "udm1.example.org load 70 0"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}
