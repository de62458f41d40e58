package web

import (
	"fmt"
	"slices"
	"testing"

	"github.com/chromedp/chromedp"

	"sbiscope/internal/service/ingest"
	"sbiscope/store"
)

// accused is a script that gives the name of each node that a page marks as at fault, in words or in a drawing.
const accused = `[...new Set([
	...[...document.querySelectorAll(".culprit.named .subject > a .who, .stop.fault")].map((e) => e.title),
	...[...document.querySelectorAll("svg .node.fault")].map((e) => e.querySelector("title").textContent),
].map((text) => text.split(" ")[1].split(".").slice(0, 2).join(".")))].sort()`

// spills is a script that lists the texts outside drawings that leave their cell or overlap its neighbour's.
const spills = `[...document.querySelectorAll(
	"html, .top, .band > :first-child, .line > *, .about, .culprit, .ways > *, .chain li > *, .briefs li, .scroll"
)].filter((e) => e.checkVisibility() && e.scrollWidth > e.clientWidth + 1).map((e) => e.innerText.slice(0, 80))`

func (b *browser) wantNoSpills() {
	b.t.Helper()
	for _, text := range evaluate[[]string](b, spills) {
		b.t.Errorf("%s: %q leaves its box", evaluate[string](b, "location.href"), text)
	}
}

func (b *browser) wantAccused(names ...string) {
	b.t.Helper()
	if got := evaluate[[]string](b, accused); !slices.Equal(got, names) {
		b.t.Errorf("%s marks %q as at fault, want %q", evaluate[string](b, "location.href"), got, names)
	}
}

func TestFromTheOverviewToEachCulpritInOneClick(t *testing.T) {
	faults := []struct {
		culprit string
		marked  []string // a route has the pool in the place of a pod
		shows   map[string]string
	}{
		{"SCP scp1.east", []string{"scp1.east"}, map[string]string{
			".sound": "PCF pcf1.east", ".looping li:nth-child(2)": "scp1.southwrong next hop",
			".chain li:first-child": "500 SYSTEM_FAILURE", ".chain li:last-child": "MSG_LOOP_DETECTED",
		}},
		{"AUSF ausf1.east", []string{"ausf1.east"}, map[string]string{".facts": "Failed connections"}},
		{"UDR udr1.hill", []string{"udr1.hill"}, map[string]string{
			".chain li:first-child": "AMF", ".chain li:last-child": "udr1.hill at fault", ".ladder .fault": "udr1.hill",
		}},
		{"CHF chf1.hill", []string{"chf1.hill"}, map[string]string{"#consequences": "chf1.south is overloaded"}},
		{"SCP worker-8b6a0", []string{"scp1.south", "worker-8b6a0.signalling"}, map[string]string{
			".culprit": "a pod of SCP scp1.south",
		}},
	}
	for engine, open := range engines {
		t.Run(engine, func(t *testing.T) {
			st := open(t)
			_, err := ingest.Files(t.Context(), st, ingest.Job{Paths: []string{example("five-faults.pcap.zst")}})
			check(t, err)
			s, b := serve(t, st, Config{}), openBrowser(t)
			b.do(chromedp.EmulateViewport(1280, 800))
			for i, fault := range faults {
				b.visit(s.url)
				row := fmt.Sprintf(".root:nth-of-type(%d)", i+1)
				b.see(row+" .blame", "Node at fault "+fault.culprit)
				b.click(row + " .cost")
				b.see(".culprit.named .subject", "Node at fault "+fault.culprit)
				if bottom := evaluate[float64](b, element(".culprit")+".getBoundingClientRect().bottom"); bottom > 400 {
					t.Errorf("%s: the evidence ends %v pixels down", fault.culprit, bottom)
				}
				for selector, text := range fault.shows {
					b.see(selector, text)
				}
				b.wantAccused(fault.marked...)
				b.wantClearLabels()
				b.wantNoSpills()
			}

			b.visit(s.url)
			rows := evaluate[int](b, `document.querySelectorAll(".root").length`)
			bottom := evaluate[float64](b, element("#background")+".getBoundingClientRect().bottom + scrollY")
			if rows != len(faults) || bottom > 800 {
				t.Errorf("%d root causes and the background end %v pixels down", rows, bottom)
			}
			b.click(".root:nth-of-type(3) summary")
			b.click(".root:nth-of-type(3) li .cost")
			b.see(".culprit", "Caused by: UDR udr1.hill is slow")
			b.see(".chain li:last-child", "udr1.hill")
			b.wantAccused()

			for _, width := range []int64{1280, 1920} {
				b.do(chromedp.EmulateViewport(width, 800))
				for _, path := range []string{"/", "/?from=2026-09-21T14:14:41Z&to=2026-09-21T14:14:45Z"} {
					b.visit(s.url + path)
					evaluate[bool](b, `!document.querySelectorAll("main details").forEach((d) => d.open = true)`)
					b.wantClearLabels()
					b.wantNoSpills()
				}
				for _, path := range []string{"/forwarding", "/nodes", "/traces"} {
					b.visit(s.url + path)
					b.wantNoSpills()
				}
			}
		})
	}
}

// The traces of this capture are in a loop without a culprit, and also show a relay that strips Via.
func TestAnIncidentMarksOnlyItsOwnNode(t *testing.T) {
	s, b := serve(t, sqliteWith(t, example("via-stripped.pcap")), Config{}), openBrowser(t)
	incidents, err := s.store.Incidents(t.Context(), store.Scope{})
	check(t, err)
	want := map[string][]string{"via_stripped": {"scp3.example"}, "loop": nil}
	for _, in := range incidents {
		if names, ok := want[in.Kind]; ok {
			b.visit(s.url + "/incidents/" + in.ID)
			b.wantAccused(names...)
			delete(want, in.Kind)
		}
	}
	if len(want) > 0 {
		t.Errorf("there is no incident for %v", want)
	}
}
