package web

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"

	"sbiscope/analyze"
	"sbiscope/store"
)

// givenTopology is a store whose topology is made up.
type givenTopology struct {
	store.Store
	graph store.Topology
}

func (g givenTopology) Topology(context.Context, store.Scope) (store.Topology, error) {
	return g.graph, nil
}

// generatedCore has sites around two SCPs each, a full mesh between them with one ring, and an NRF that all call.
func generatedCore(sites, perSite int) (core store.Topology) {
	r := rand.New(rand.NewPCG(1, 2))
	id := func(nfType string, site, i int) string {
		return fmt.Sprintf("%s%d.site%d", strings.ToLower(nfType), i, site)
	}
	add := func(nfType string, site, i int) string {
		name := id(nfType, site, i)
		core.Nodes = append(core.Nodes, analyze.Node{ID: name, Type: nfType, Name: name + ".5gc.mnc001.mcc001"})
		return name
	}
	link := func(from, to string) {
		l := store.Link{From: from, To: to, Requests: 100 + r.Int64N(9000), P50MS: 2, P99MS: 9}
		if r.IntN(40) == 0 {
			l.Errors = l.Requests / 2
		}
		core.Links = append(core.Links, l)
	}
	nrf, types := add("NRF", 0, 0), []string{"UDR", "AMF", "SMF", "UDM", "AUSF", "PCF", "CHF", "NEF"}
	for site := range sites {
		relays := []string{add("SCP", site, 0), add("SCP", site, 1)}
		for i := range perSite - len(relays) {
			nfType := types[i%len(types)]
			n := add(nfType, site, i)
			link(n, nrf)
			if nfType == "UDR" {
				continue
			}
			if nfType == "UDM" {
				link(n, id("UDR", site, i-3))
			}
			for _, relay := range relays {
				link(n, relay)
				link(relay, n)
			}
		}
		for other := range sites {
			if other != site {
				link(relays[0], id("SCP", other, 0))
				if site+other == sites-1 && site*other == 0 {
					core.Links[len(core.Links)-1].Loops = 70
				}
			}
		}
	}
	return core
}

func TestLabelsOfTheShowcaseAreClear(t *testing.T) {
	s, b := serve(t, sqliteWith(t, example("five-faults.pcap.zst")), Config{}), openBrowser(t)
	incidents, err := s.store.FindIncidents(t.Context(), store.IncidentQuery{})
	check(t, err)
	paths := []string{"/", "/topology"}
	for _, in := range incidents.Incidents {
		if in.CausedBy == "" && len(in.Examples) > 0 {
			paths = append(paths, "/incidents/"+in.ID, "/traces/"+in.Examples[0], "/topology?incident="+in.ID,
				"/topology?node="+url.QueryEscape(in.Node.ID))
		}
	}
	if len(paths) < 2+5*4 {
		t.Fatalf("too few root causes: %v", paths)
	}
	for _, path := range paths {
		b.visit(s.url + path)
		for _, width := range []int64{1280, 1920} {
			b.do(chromedp.EmulateViewport(width, 900))
			b.wantClearLabels()
		}
	}

	b.do(chromedp.EmulateViewport(1280, 900))
	b.visit(s.url + "/topology")
	b.see("#map .fault.looped", "scp1.east")
	b.see("#map", "worker-8b6a0")
	b.click("#map .fault.looped text.switch")
	b.see("#map .fault.looped", "− 3 pods")
	b.click(`#map .node a[href*="AMF"]`)
	b.see("#map", "amf2.")
	b.wantClearLabels()
	b.click(".chip.cause")
	b.until(`document.querySelectorAll("#map .fault").length === 1`)
	b.until("!" + element("#map") + `.textContent.includes("UDR")`)
	b.see("#map .closing", "looped")
	b.click(`.chip.cause[title*="slow"]`)
	b.see("#map .fault", "udr1.hill")
	b.until("!" + element("#map .closing"))

	evaluate[bool](b, `!!(document.querySelector("#map .node .type").textContent = "W".repeat(40))`)
	if faults := strings.Join(evaluate[[]string](b, labelFaults), "\n"); !strings.Contains(faults, "leaves its box") {
		t.Errorf("the check misses a label that is too long: %s", faults)
	}
}

func TestLabelsOfALargeCoreAreClear(t *testing.T) {
	s, b := serve(t, givenTopology{sqliteWith(t), generatedCore(10, 50)}, Config{}), openBrowser(t)
	b.visit(s.url + "/topology")
	b.see("h2", "10 sites")
	for _, query := range []string{"", "?node=scp0.site0", "?node=nrf0.site0", "?node=nrf0.site0&open=AMF"} {
		b.visit(s.url + "/topology" + query)
		b.wantClearLabels()
	}
}

func TestTheTopologyStaysSmall(t *testing.T) {
	for _, core := range []store.Topology{generatedCore(4, 10_000), generatedCore(200, 200)} {
		s := serve(t, givenTopology{sqliteWith(t), core}, Config{})
		const open = "open=AMF,SMF,AMF@scp0.site0,AMF@scp1.site0,UDM@scp0.site1,UDM@scp1.site1"
		for _, query := range []string{"", open, "node=nrf0.site0&" + open, "node=scp0.site0&" + open} {
			if got := s.get("/topology?" + query); got.status != http.StatusOK || len(got.body) > 2e6 {
				t.Errorf("%s: status %d with %d bytes", query, got.status, len(got.body))
			}
		}
	}
}

func TestTheTopologyOfWhatIsNotThere(t *testing.T) {
	s := serve(t, sqliteWith(t, example("via-loop.pcap")), Config{})
	wantPage(t, s.get("/topology?node=x"), http.StatusNotFound, "no node")
	wantPage(t, s.get("/topology?incident=x"), http.StatusNotFound, "no incident")
	wantPage(t, s.get("/topology?open=x,,@"), http.StatusOK, "scp3")
}
