package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"sbiscope/capture"
	"sbiscope/decode"
	"sbiscope/internal/testkit/chtest"
	"sbiscope/internal/testkit/markers"
	"sbiscope/internal/traffic"
)

func noError(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// leakTest is a capture with markers, and the flags under which none may come out.
type leakTest struct {
	*testing.T
	*markers.Planted
	path        string
	subscribers bool
}

func newLeakTest(t *testing.T, seed uint64, subscribers bool) leakTest {
	t.Setenv(maskKeyVariable, "key")
	planted := markers.Plant(seed, time.Date(2026, 3, 1, 10, 0, 0, 0, time.UTC))
	var file bytes.Buffer
	noError(t, traffic.WritePcap(&file, planted.Packets))
	path := filepath.Join(t.TempDir(), "markers.pcap")
	noError(t, os.WriteFile(path, file.Bytes(), 0o600))
	return leakTest{t, planted, path, subscribers}
}

func (l leakTest) search(name string, output []byte) {
	l.Helper()
	l.WantNone(l, name, output, l.subscribers)
}

// run searches both outputs of a command.
func (l leakTest) run(command string, args ...string) {
	l.Helper()
	var output bytes.Buffer
	root := newRoot()
	root.SetArgs(append([]string{command, l.path, fmt.Sprint("--mask-subscribers=", l.subscribers)}, args...))
	root.SetOut(&output)
	root.SetErr(&output)
	if status := run(l.Context(), root); status != 0 {
		l.Fatalf("%s %q: status %d: %.1000s", command, args, status, &output)
	}
	l.search(fmt.Sprint(command, args), output.Bytes())
}

// messages decodes a capture, since HPACK would hide its markers from a search.
func messages(t *testing.T, file []byte) []byte {
	source, err := capture.Open([]string{"-"}, capture.Config{Stdin: bytes.NewReader(file)})
	noError(t, err)
	var text []byte
	decoder := decode.New(decode.Config{}, func(event decode.Event) {
		if event.Exchange == nil {
			return
		}
		for _, m := range []*decode.Message{event.Exchange.Request, event.Exchange.Response} {
			if m != nil {
				text = fmt.Appendf(text, "%v %v %s\n", m.Headers, m.Trailers, m.Body)
			}
		}
	})
	for segment := new(capture.Segment); source.Read(segment) == nil; {
		decoder.Add(segment)
	}
	decoder.Flush()
	noError(t, source.Close())
	return text
}

func TestTheSearchFindsEveryMarkerInTheCapture(t *testing.T) {
	l := newLeakTest(t, 1, true)
	file, err := os.ReadFile(l.path)
	noError(t, err)
	const inBase64 = 5 // the claims of tokens
	if found := l.Find(messages(t, file), true); len(found) != l.Requests-inBase64 {
		t.Errorf("found %d of %d markers", len(found), l.Requests)
	}
}

func TestNoMarkerReachesAReport(t *testing.T) {
	for seed := range uint64(4) {
		l := newLeakTest(t, seed, seed > 0)
		for _, format := range []string{"jsonl", "json", "csv", "html"} {
			l.run("analyze", "--format", format)
		}
		l.run("analyze", "--all")
	}
}

func TestNoMarkerReachesSQLiteOrTheServer(t *testing.T) {
	l, path := newLeakTest(t, 5, true), filepath.Join(t.TempDir(), "test.db")
	l.run("ingest", "--store", path)
	file, err := os.ReadFile(path)
	noError(t, err)
	l.search("the file", file)
	l.searchServer(path)
}

func TestNoMarkerReachesClickHouse(t *testing.T) {
	l, server := newLeakTest(t, 6, true), chtest.Start(t)
	l.run("ingest", "--store", server.DSN("leaks"))
	for table := range strings.FieldsSeq(server.Query("SHOW TABLES FROM leaks")) {
		l.search(table, []byte(server.Query("SELECT * FROM leaks."+table+" FORMAT TSVRawWithNames")))
	}
	// The chunks are compressed. This route reads all that they hold but the messages, which are the same in SQLite.
	site := startServe(t, nil, "--store", server.DSN("leaks"))
	_, traces := fetch(t, http.DefaultClient, site+"/api/v1/traces?limit=1000")
	l.search("the traces", []byte(traces))
}

// searchServer reads every list, and the page, the JSON and the export of every trace.
func (l leakTest) searchServer(dsn string) {
	site, outputs := startServe(l.T, nil, "--store", dsn), map[string][]byte{}
	get := func(path string) []byte {
		status, body := fetch(l.T, http.DefaultClient, site+path)
		if status != http.StatusOK {
			l.Fatalf("%s: status %d", path, status)
		}
		return []byte(body)
	}
	for _, path := range strings.Fields(`/?incidents=all /topology /nodes /sources /traces?limit=1000 /metrics
		/api/v1/traces.csv /api/v1/incidents /api/v1/nodes /api/v1/topology /api/v1/originators /api/v1/sources`) {
		outputs[path] = get(path)
	}
	var page struct{ Traces []struct{ ID string } }
	noError(l.T, json.Unmarshal(get("/api/v1/traces?limit=1000"), &page))
	if len(page.Traces) < l.Requests {
		l.Errorf("the store has %d traces of %d requests", len(page.Traces), l.Requests)
	}
	for _, trace := range page.Traces {
		path := "/traces/" + url.PathEscape(trace.ID)
		export := get("/api/v1" + path + "/pcapng")
		outputs["the traces' pages"] = append(outputs["the traces' pages"], get(path)...)
		outputs["the traces"] = append(outputs["the traces"], get("/api/v1"+path)...)
		outputs["the exports"] = append(append(outputs["the exports"], export...), messages(l.T, export)...)
	}
	for name, output := range outputs {
		l.search(name, output)
	}
}
