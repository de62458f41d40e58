package web

import (
	"bytes"
	"html"
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"testing"

	"sbiscope/internal/rollup"
	"sbiscope/store"
)

var links = regexp.MustCompile(`(?:href|src)="([^"#]+)"`)

func TestEveryLinkLeadsToAPage(t *testing.T) {
	s := serve(t, sqliteWith(t, example("redirect-loop.pcap"), example("via-stripped.pcap"), example("error-originators.pcap")), Config{})
	// The scope multiplies the pages without adding any, and so does each further message of a trace.
	repeats := regexp.MustCompile(`source=|from=|group=.*%2C|message=[1-9]`)
	queue, seen := []string{"/"}, map[string]bool{"/": true}
	for len(queue) > 0 && len(seen) < 2000 {
		path := queue[0]
		page := s.get(path)
		if queue = queue[1:]; page.status != http.StatusOK || bytes.Contains(page.body, []byte("ZgotmplZ")) {
			t.Fatalf("%s: status %d\n%s", path, page.status, page.body)
		}
		if strings.HasPrefix(path, "/traces?") && bytes.Contains(page.body, []byte("No trace matches")) {
			t.Errorf("%s is linked to and finds nothing", path)
		}
		for _, match := range links.FindAllSubmatch(page.body, -1) {
			link := html.UnescapeString(string(match[1]))
			if !strings.HasPrefix(link, "/") || strings.HasPrefix(link, "//") {
				t.Errorf("%s points away, to %s", path, link)
			} else if !seen[link] && !repeats.MatchString(link) {
				queue, seen[link] = append(queue, link), true
			}
		}
	}
	if len(seen) < 100 || len(queue) > 0 {
		t.Errorf("found %d addresses, and left %d", len(seen), len(queue))
	}
}

func TestEmptyAndErrorStatesSayWhatToDo(t *testing.T) {
	empty, full := serve(t, sqliteWith(t), Config{}), serve(t, sqliteWith(t, example("via-loop.pcap")), Config{})
	id := full.traces(store.Query{})[0].ID
	for _, c := range []struct {
		page   answer
		status int
		says   string
	}{
		{empty.get("/"), 200, "Add a capture"},
		{empty.get("/topology"), 200, "Add a capture"},
		{empty.get("/traces"), 200, "Add a capture"},
		{empty.get("/forwarding"), 200, "Add a capture"},
		{full.get("/forwarding?relay=nothing"), 200, "Clear the filters"},
		{full.get("/forwarding?target=a&target=b"), 400, "only once"},
		{full.get("/nodes?name=nothing"), 200, "Clear the filter"},
		{full.get("/nodes?page=0"), 400, "is not a number"},
		{full.get("/nodes?page=99"), 200, "scp1"},
		{empty.get("/nodes"), 200, "Add a capture"},
		{full.get("/?to=2001-01-01"), 200, "Show all time"},
		{full.get("/?source=deleted"), 404, "There is no source"},
		{full.get("/nodes?source=deleted"), 404, `href="/topology"`},
		{full.get("/sources?source=deleted"), 200, "via-loop.pcap"},
		{full.get("/nowhere"), 404, "Check the address"},
		{full.get("/traces?q=nothing+like+it"), 200, "Clear the filters"},
		{full.get("/?from=soon"), 400, "is not a time"},
		{full.get("/traces?cursor=x"), 400, "cursor"},
		{full.get("/traces/" + id + "?message=99-request"), 400, "no message of this trace"},
		{full.get("/traces/" + id + "?message=-1-request"), 400, "no message of this trace"},
		{full.get("/traces/0000000000000000"), 404, "may have been deleted"},
		{full.get("/incidents/x?from=now-1h"), 404, "in the chosen time range"},
		{full.get("/node?id=x"), 404, "no node"},
	} {
		if c.page.status != c.status || !bytes.Contains(c.page.body, []byte(c.says)) || !strings.HasPrefix(c.page.header.Get("Content-Type"), "text/html") {
			t.Errorf("%s: status %d, want %d and a page with %q", c.page.request.URL.RequestURI(), c.page.status, c.status, c.says)
		}
	}
}

func wantPage(t *testing.T, page answer, status int, texts ...string) {
	t.Helper()
	for _, text := range texts {
		if text, absent := strings.CutPrefix(text, "!"); page.status != status || bytes.Contains(page.body, []byte(text)) == absent {
			t.Errorf("%s: status %d, and holding %q is %v", page.request.URL.RequestURI(), page.status, text, absent)
		}
	}
}

func TestALoopInProgressIsShown(t *testing.T) {
	s, traces := serve(t, sqliteWith(t), Config{}), analyse(t, example("via-loop.pcap"))
	var circling rollup.Circling
	for _, trace := range traces {
		circling.Begin(trace)
	}
	tap := store.Source{ID: "tap", Kind: "tap", State: "running", Loops: circling.Incidents()}
	check(t, s.store.PutSource(t.Context(), tap))
	incident := "/incidents/" + tap.Loops[0].ID
	wantPage(t, s.get("/"), 200, "1 routing loop in progress: 4 requests", "Any relay of the ring",
		"scp3.example.org", incident)
	wantPage(t, s.get(incident), 200, "in progress", `class="ring"`, "No trace is stored yet", "What to check")
	wantPage(t, s.get("/api/v1"+incident), 200, `"requests":4`)
	wantPage(t, s.get("/traces/"+traces[0].ID), 404, "may not be stored yet")
	wantPage(t, s.get("/?to=2001-01-01"), 200, "!in progress")

	check(t, s.store.Write(t.Context(), &store.Batch{Source: "tap", Seq: 1, Traces: traces}))
	wantPage(t, s.get("/"), 200, "1 routing loop: 4 of 9", ">in progress<", "<b>4</b>Looping now")
	tap.State = "done"
	check(t, s.store.PutSource(t.Context(), tap))
	wantPage(t, s.get("/"), 200, "!in progress")
	wantPage(t, s.get("/incidents/x"), 404, "!stored yet", "!keeps traces")
}

func TestPagesTellTheCulpritAndTheEvidence(t *testing.T) {
	s := serve(t, sqliteWith(t, example("via-loop.pcap"), example("redirect-loop.pcap")), Config{})
	loop := s.traces(store.Query{Finding: "loop"})[0]
	wantPage(t, s.get("/traces?finding=loop"), 200, "scp3 <em>closed the ring</em>",
		"scp1 <em>made the error</em>", "marked blameless")
	wantPage(t, s.get("/topology"), 200, "node looped", ">in loop<")
	wantPage(t, s.get("/"), 200, "4 of ", "<b>4</b>Looped", "<b>2</b>In redirect loops")
	for _, path := range []string{"/traces/" + loop.ID, "/incidents/" + loop.Findings[0].Incident} {
		wantPage(t, s.get(path), 200, "TCP port 7777 as HTTP2", "-d tcp.port==7777,http2")
	}
	if got := s.do(http.MethodHead, "/", nil); got.status != http.StatusOK || len(got.body) > 0 {
		t.Errorf("HEAD: status %d with %d bytes", got.status, len(got.body))
	}
}

func TestALinkListsItsOwnTraces(t *testing.T) {
	s := serve(t, sqliteWith(t, example("via-loop.pcap")), Config{})
	page := html.UnescapeString(string(s.get("/topology").body))
	topology := as[store.Topology](t, s.get("/api/v1/topology"), http.StatusOK)
	for _, link := range topology.Links {
		query := strings.ReplaceAll(url.Values{"link_from": {link.From}, "link_to": {link.To}}.Encode(), "%3A", ":")
		got := as[store.Page](t, s.get("/api/v1/traces?"+query), http.StatusOK)
		if int64(len(got.Traces)) != link.Requests || strings.Count(page, `"/traces?`+query+`"`) != 2 {
			t.Errorf("%s lists %d traces of %d, or is not in both the drawing and the table", query, len(got.Traces), link.Requests)
		}
	}
	if len(topology.Links) < 5 {
		t.Errorf("only %d links", len(topology.Links))
	}
}
