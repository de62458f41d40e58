package web

import (
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/cdproto/input"
	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"sbiscope/analyze"
	"sbiscope/capture"
	"sbiscope/internal/render/view"
	"sbiscope/internal/service/pipeline"
	"sbiscope/internal/testkit/chtest"
	"sbiscope/store"
)

func (b *browser) upload(paths ...string) {
	b.t.Helper()
	for i := range paths {
		paths[i], _ = filepath.Abs(paths[i])
	}
	b.do(chromedp.SetUploadFiles(chromedp.CSS("#files"), paths))
}

// engines opens an empty store of each kind.
var engines = map[string]func(*testing.T) store.Store{
	"SQLite":     func(t *testing.T) store.Store { return sqliteWith(t) },
	"ClickHouse": func(t *testing.T) store.Store { return openStore(t, chtest.Start(t).DSN("web")) },
}

func TestFromUploadToMessage(t *testing.T) {
	for engine, open := range engines {
		t.Run(engine, func(t *testing.T) {
			s, b := serve(t, open(t), Config{}), openBrowser(t)
			b.visit(s.url)
			b.see("h1", "No capture yet")
			b.click("main .button")
			b.see("#drop", "Drop a capture")
			evaluate[bool](b, `(dataTransfer => {
				dataTransfer.items.add(new File(["these are words, not packets"], "notes.txt"));
				return document.body.dispatchEvent(new DragEvent("drop", {dataTransfer, bubbles: true, cancelable: true}));
			})(new DataTransfer())`)
			b.see("#refusal", "notes.txt")
			b.upload(example("via-loop-tls13.pcap"), example("via-loop-tls13.keylog"))
			b.see(`[data-state="done"]`, "via-loop-tls13.pcap")

			b.click(".what a")
			b.see(".verdict", "1 routing loop")
			b.see(".root .why", "does not show which relay")
			b.click(".root .why")
			b.see(".advice", "6.10.10")
			b.see(".culprit", "Node that closed the ring SCP scp3")
			b.click(".traces .when")
			b.see("#ladder .closing[aria-current]", "closes the loop")
			b.see("#message .fields .added", "via: 2.0 SCP-scp3.example.org")
			b.click("#ladder .origin")
			b.see("#message pre", `"cause": "MSG_LOOP_DETECTED"`)

			b.visit(evaluate[string](b, "location.href")) // as from a ticket
			b.see("#ladder [aria-current]", "error made here")
			b.see("#message pre", "MSG_LOOP_DETECTED")
			b.press("j")
			b.see("#message h2", "scp3 → SCP scp2")

			b.visit(s.url + "/sources")
			evaluate[bool](b, "!!(window.confirm = () => true)")
			b.click("[data-delete]")
			b.until("!" + element(".sources"))
			if left := s.traces(store.Query{}); len(left) > 0 {
				t.Errorf("%d traces outlived their source", len(left))
			}
		})
	}
}

// writeReport makes the one-file report on a capture, and gives its URL.
func writeReport(t *testing.T, path string) string {
	src, err := capture.Open([]string{path}, capture.Config{})
	check(t, err)
	defer func() { check(t, src.Close()) }()
	var report view.Report
	result, err := pipeline.Run(t.Context(), src, pipeline.Options{}, pipeline.Hooks{
		Detail: report.Wants, Trace: func(trace *analyze.Trace) error { report.Add(trace); return nil },
	})
	check(t, err)
	out, err := os.Create(filepath.Join(t.TempDir(), "report.html"))
	check(t, err)
	report.Forwarding = result.Forwarding
	check(t, report.Write(out, store.Source{Name: markup}, result.Incidents, result.Nodes))
	check(t, out.Close())
	return (&url.URL{Scheme: "file", Path: filepath.ToSlash(out.Name())}).String()
}

func TestMarkupStaysText(t *testing.T) {
	hostile := hostileCapture(t)
	s, b := serve(t, sqliteWith(t, hostile), Config{}), openBrowser(t)
	check(t, s.store.PutSource(t.Context(), store.Source{ID: "named", Name: markup, Kind: "file", State: "failed", Error: markup}))
	trace := s.traces(store.Query{})[0]
	pages := []string{writeReport(t, hostile)}
	for _, path := range []string{
		"/", "/incidents/" + trace.Findings[0].Incident, "/topology", "/traces", "/traces?q=" + url.QueryEscape(markup) + "&cause=" + url.QueryEscape(markup),
		"/nodes", "/node?id=" + url.QueryEscape(trace.Route[0].ID), "/sources", "/traces/" + trace.ID + "?message=0-response", "/traces/" + trace.ID,
	} {
		pages = append(pages, s.url+path)
	}
	for _, page := range pages {
		b.visit(page)
		b.see("main", "<xss>")
		for fault, script := range map[string]string{
			"markup became an element":      element("xss, img, [onerror]") + " !== null",
			"a secret is shown":             `/topsecret|00112233445566778899/.test(document.documentElement.outerHTML)`,
			"text can reverse what follows": `document.body.textContent.includes("\u202e")`,
			"the style sheet is not used":   `getComputedStyle(document.body).margin !== "0px"`,
			"the page scrolls sideways":     `document.documentElement.scrollWidth > innerWidth`,
		} {
			if evaluate[bool](b, script) {
				t.Errorf("%s: %s", page, fault)
			}
		}
	}
	b.click("#ladder .arrow") // a message that the script puts in
	b.until(`location.search.includes("0-request")`)
	b.see("h1", markup)
	b.see("#message h2", "<img")
	b.see("#message .fields", "x-"+markup+": "+markup)
	b.see("#message pre", "</pre><xss></xss>")
	b.see("#message pre .masked", "[masked]")
	if evaluate[bool](b, element("xss, img")+" !== null") {
		t.Error("markup in a fetched message became an element")
	}
}

func TestPointerAndKeyboard(t *testing.T) {
	s, b := serve(t, sqliteWith(t, crowdCapture(t)), Config{}), openBrowser(t)

	// The capture has 20 requests a second for 15 seconds.
	b.visit(s.url)
	b.see(".totals", "300Requests")
	b.drag(".timeline", 0.41, 0.59)
	b.until(`location.search.includes("to=")`)
	query, err := url.ParseQuery(evaluate[string](b, "location.search.slice(1)"))
	check(t, err)
	from, _ := time.Parse(time.RFC3339, query.Get("from"))
	to, _ := time.Parse(time.RFC3339, query.Get("to"))
	if from.Second() != 6 || to.Sub(from).Round(time.Second) != 3*time.Second {
		t.Errorf("dragging over the middle fifth chose %v to %v", from, to)
	}
	b.see(".totals", fmt.Sprint(to.Sub(from).Milliseconds()/50, "Requests"))
	b.see("#range summary", "UTC")

	b.visit(s.url + "/topology")
	if boxes := evaluate[int](b, `document.querySelectorAll("#map .node").length`); boxes > 15 {
		t.Errorf("200 nodes are drawn as %d boxes", boxes)
	}
	if top := evaluate[float64](b, element(".zoom")+".getBoundingClientRect().top"); top > 250 {
		t.Errorf("the zoom buttons are %v pixels down the page", top)
	}
	viewBox := element("#map svg") + `.getAttribute("viewBox")`
	fitted := evaluate[string](b, viewBox)
	b.drag("#map .node", 0.2, 0.9)
	b.until(`location.pathname === "/topology" && location.hash && ` + viewBox + ` !== "` + fitted + `"`)
	b.press("+0")
	b.until(viewBox + ` === "` + fitted + `"`)
	b.click("#map .looped")
	b.see(".tools", "and its neighbours")
	b.click(`.tools [href^="/traces"]`)
	b.see(".chips", "node SCP scp")

	b.visit(s.url + "/traces")
	b.click("[rel=next]")
	b.see(".traces", "imsi-001010000000249")
	_, err = chromedp.Call(b.ctx, input.DispatchKeyEvent, input.DispatchKeyEventParams{Type: input.DispatchKeyEventTypeKeyDown, Key: "/", Text: "/"})
	check(t, err) // press would type the character even where the page takes the key
	b.press("0000000123" + kb.Enter)
	b.see(".pager", "1 trace,")
	if got := evaluate[string](b, "location.search"); got != "?q=0000000123" {
		t.Errorf("the search's address is %q", got)
	}
	b.press("j" + kb.Enter)
	b.see("h1", "imsi-001010000000123")

	background := "getComputedStyle(document.body).backgroundColor"
	before := evaluate[string](b, background)
	b.click("#theme")
	b.visit(s.url + "/nodes")
	if after := evaluate[string](b, background); after == before {
		t.Errorf("the other theme also has the background %s", after)
	}
}

func TestALiveSourceRefreshesByItself(t *testing.T) {
	s, b := serve(t, sqliteWith(t), Config{Password: "secret"}), openBrowser(t)
	check(t, s.store.PutSource(t.Context(), store.Source{ID: "tap", Name: "eth1", Kind: "tap", State: "running"}))
	b.visit(strings.Replace(s.url, "//", "//user:secret@", 1))
	b.see("h1", "Waiting for traffic")
	b.see("#live", "Live")
	check(t, s.store.Write(t.Context(), &store.Batch{Source: "tap", Seq: 1, Traces: analyse(t, example("via-loop.pcap"))}))
	b.see("h1", "1 routing loop")
}
