package web

import (
	"bytes"
	"html"
	"net/http"
	"os"
	"regexp"
	"strings"
	"testing"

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
		{empty.get("/nodes"), 200, "Add a capture"},
		{full.get("/?to=2001-01-01"), 200, "Show all time"},
		{full.get("/?source=deleted"), 200, "Show all time and all sources"},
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

// BenchmarkPages times each page on SQLite, with the capture that $SBISCOPE_BENCH_CAPTURE names or else a small one.
func BenchmarkPages(b *testing.B) {
	path := os.Getenv("SBISCOPE_BENCH_CAPTURE")
	if path == "" {
		path = crowdCapture(b)
	}
	s := serve(b, sqliteWith(b, path), Config{})
	trace := s.traces(store.Query{Status: &[2]int{400, 599}})[0]
	for _, page := range [][2]string{
		{"overview", "/"}, {"range", "/?to=" + trace.Start.Format("2006-01-02T15:04:05.000")},
		{"incident", "/incidents/" + trace.Diagnoses()[0].Incident}, {"topology", "/topology"}, {"traces", "/traces"},
		{"search", "/traces?q=nothing"}, {"trace", "/traces/" + trace.ID}, {"nodes", "/nodes"}, {"sources", "/sources"},
	} {
		b.Run(page[0], func(b *testing.B) {
			for b.Loop() {
				if got := s.get(page[1]); got.status != http.StatusOK {
					b.Fatalf("status %d", got.status)
				}
			}
		})
	}
}
