package web

import (
	"fmt"
	"net/http"
	"net/netip"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"sbiscope/analyze"
	"sbiscope/internal/service/ingest"
	"sbiscope/internal/service/pipeline"
	"sbiscope/internal/testkit/chtest"
	"sbiscope/internal/traffic"
	"sbiscope/store"
)

// congested is the subscriber of the showcase whose session fails, since two CHFs are overloaded.
const congested = "imsi-001010892685599"

func TestFromAnIMSIToItsFailingRequest(t *testing.T) {
	for engine, open := range map[string]func(*testing.T) store.Store{
		"SQLite":     func(t *testing.T) store.Store { return sqliteWith(t) },
		"ClickHouse": func(t *testing.T) store.Store { return openStore(t, chtest.Start(t).DSN("web")) },
	} {
		t.Run(engine, func(t *testing.T) {
			b, st := openBrowser(t), open(t)
			_, err := ingest.Files(t.Context(), st, ingest.Job{Paths: []string{example("five-faults.pcap.zst")}})
			check(t, err)
			s := serve(t, st, Config{})
			b.visit(s.url + "/subscribers?id=" + url.QueryEscape("IMSI 001 01 0892685599"))
			b.until(`location.pathname === "/subscribers/` + congested + `"`)
			b.see("#flow .depth2", "provisioned-data/sm-data")
			b.until(`!` + element("#flow .lanes") + `.textContent.includes("SCP")`)
			b.click("#flow .failed .wire")
			b.see("h1", "/nchf-convergedcharging")
			b.see(".facts", "NF_CONGESTION")

			b.visit(s.url + "/subscribers/" + congested)
			b.click("#relays")
			b.see("#flow .lanes", "SCP")
			b.until(`[...document.querySelectorAll("#flow :is(.lanes a, .asked)")]` +
				`.every((e) => e.scrollWidth <= e.clientWidth)`)
			b.click("#first-failed")
			b.see(".facts", "SYSTEM_FAILURE")

			b.visit(s.url + "/services")
			b.click(`th a[href*="sort=p99"]`)
			b.see(`[aria-sort="descending"]`, "99th")
			b.click("#compare summary")
			b.click("#compare .primary")
			b.see(".services .before", "before")
			b.until(`((e) => e.scrollWidth <= e.clientWidth)(` + element(".scroll") + `)`)
		})
	}
}

func (s *site) exportedSubscriber(id string) []*analyze.Trace {
	path := filepath.Join(s.t.TempDir(), "subscriber.pcapng")
	check(s.t, os.WriteFile(path, s.get("/api/v1/subscribers/"+id+"/pcapng").body, 0o600))
	traces := analyse(s.t.(*testing.T), path)
	slices.SortFunc(traces, func(a, b *analyze.Trace) int { return a.Start.Compare(b.Start) })
	return traces
}

func TestASubscriberExportsAsOneFile(t *testing.T) {
	s := serve(t, sqliteWith(t, example("five-faults.pcap.zst")), Config{})
	page, err := s.store.Subscriber(t.Context(), store.SubscriberQuery{IDs: []string{congested}, Whole: true})
	check(t, err)
	// Which leg joins which may differ in a file that has no other traffic to learn from.
	messages := func(traces []*analyze.Trace) (all []string) {
		for _, trace := range traces {
			for _, l := range trace.Legs {
				all = append(all, fmt.Sprintf("%v %d %s %d %s",
					l.Src, l.Stream, l.Request.Body, l.Status, l.Response.Body))
			}
		}
		slices.Sort(all)
		return all
	}
	want := messages(page.Traces)
	if diff := cmp.Diff(want, messages(s.exportedSubscriber(congested))); diff != "" || len(want) < 12 {
		t.Errorf("%d exchanges (-want +got):\n%s", len(want), diff)
	}
}

// regularsCapture has 330 requests of imsi-…042, each on a new connection between the same ports. The UDM's
// answers give it one number of its own, and one that imsi-…041 has too.
func regularsCapture(t *testing.T) string {
	wire, start := traffic.New(), time.Date(2026, 3, 1, 10, 0, 0, 0, time.UTC)
	for i := range 331 {
		at, supi := start.Add(time.Duration(i)*10*time.Second), "imsi-001010000000042"
		body := `{"gpsis":["msisdn-4915112345678","msisdn-4915100000000"]}`
		if i == 330 {
			supi, body = "imsi-001010000000041", `{"gpsis":["msisdn-4915100000000"]}`
		}
		conn := wire.Dial(at, netip.MustParseAddrPort("10.0.0.1:40000"), netip.MustParseAddrPort("10.0.0.2:80"))
		stream := conn.Request(at, traffic.Headers(":method", "GET", ":scheme", "http", ":authority", "udm.example.org",
			":path", "/nudm-sdm/v2/"+supi+"/am-data"), nil)
		conn.Respond(at.Add(time.Millisecond), stream, traffic.Headers(":status", "200"), []byte(body))
		conn.Close(at.Add(time.Second))
	}
	return saveCapture(t, "regulars.pcap", wire)
}

func TestASubscriberIsFoundAsTyped(t *testing.T) {
	path := regularsCapture(t)
	s := serve(t, sqliteWith(t, path), Config{})
	search := func(s *site, text string) answer { return s.get("/subscribers?id=" + url.QueryEscape(text)) }
	for _, text := range []string{"001010000000042", "+49 (151) 1234-5678", "49151/12345678"} {
		wantPage(t, search(s, text), 200, ">imsi-001010000000042</h1>", "100 of 330 requests", "10s later",
			"msisdn-4915112345678", "!msisdn-4915100000000")
	}
	wantPage(t, s.get("/subscribers/001010000000042?cursor=300"), 200, "30 of 330", `!rel="next"`)
	wantPage(t, s.get("/subscribers?id=001010000000042&to=2026-03-01T10:00:25"), 200, "<dd>3</dd>", "pcapng?to=")
	wantPage(t, search(s, "+4915100000000"), 200, "several subscribers", "/subscribers/imsi-001010000000041")
	wantPage(t, search(s, "001019999999999"), 200, "No request about imsi-001019999999999", "Check its digits")
	wantPage(t, search(s, "0151/"), 200, "No request about 0151/", "Give an IMSI")
	wantPage(t, search(s, ""), 200, "Follow a subscriber")
	wantPage(t, search(s, markup), 200, "!<xss>")
	wantPage(t, s.get("/subscribers/001010000000042?cursor=x"), 400, "cursor")
	as[problem](t, s.get("/api/v1/subscribers/+4915100000000"), http.StatusConflict)
	as[problem](t, s.get("/api/v1/subscribers/001019999999999/pcapng"), http.StatusNotFound)
	if got := s.exportedSubscriber("+4915112345678"); len(got) != 330 {
		t.Errorf("the export has %d of 330 requests", len(got))
	}

	key, masked := []byte(strings.Repeat("k", 32)), sqliteWith(t)
	job := ingest.Job{Paths: []string{path}, Options: pipeline.Options{MaskKey: key}}
	_, err := ingest.Files(t.Context(), masked, job)
	check(t, err)
	wantPage(t, search(serve(t, masked, Config{MaskKey: key}), "+4915112345678"), 200, "of 330", "!001010000000042")
	wantPage(t, search(serve(t, masked, Config{}), "+4915112345678"), 200, "give the pseudonym")
}
