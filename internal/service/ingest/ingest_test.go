package ingest_test

import (
	"bytes"
	"context"
	"errors"
	"io"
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
	"sbiscope/store"
)

const examples = "../../../examples/"

func fresh(t *testing.T) store.Store {
	return open(t, filepath.Join(t.TempDir(), "test.db"), ingest.StoreOptions{})
}

func files(t *testing.T, st store.Store, job ingest.Job) ingest.Result {
	t.Helper()
	result, err := ingest.Files(t.Context(), st, job)
	check(t, err)
	return result
}

func sources(t *testing.T, st store.Store) []store.Source {
	t.Helper()
	all, err := st.Sources(t.Context())
	check(t, err)
	return all
}

// totals is the one point of a timeline over the whole store.
func totals(t *testing.T, st store.Store) store.Point {
	t.Helper()
	timeline, err := st.Timeline(t.Context(), store.Scope{}, 1)
	check(t, err)
	return append(timeline.Points, store.Point{})[0]
}

func wantText(t *testing.T, got any, parts ...string) {
	t.Helper()
	text, _ := got.(string)
	if err, ok := got.(error); ok {
		text = err.Error()
	}
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("got %q, want it to hold %q", text, part)
		}
	}
}

func TestTheStoreAgreesWithTheReport(t *testing.T) {
	captures, _ := filepath.Glob(examples + "*.pcap")
	if len(captures) == 0 {
		t.Fatal("no examples")
	}
	st := fresh(t)
	for _, path := range captures {
		result := files(t, st, ingest.Job{Paths: []string{path}})
		scope := store.Scope{Source: result.Source.ID}
		if s := result.Source; s.State != "done" || s.Progress != 1 || s.Traces != result.Summary.Traces || s.Name != filepath.Base(path) {
			t.Errorf("%s: source %+v for %+v", path, s, result.Summary)
		}
		incidents, err := st.Incidents(t.Context(), scope)
		check(t, err)
		type outline struct {
			ID, Kind, Confidence, Node   string
			Requests, Subscribers, Extra int64
			First, Last                  time.Time
		}
		outlines := func(all []analyze.Incident) (list []outline) {
			for _, in := range all {
				list = append(list, outline{in.ID, in.Kind, in.Confidence, in.Node.String(), in.Requests, in.Subscribers, in.ExtraMessages, in.First, in.Last})
			}
			return list
		}
		if diff := cmp.Diff(outlines(result.Incidents), outlines(incidents)); diff != "" {
			t.Errorf("%s: incidents (-report +store):\n%s", path, diff)
		}
		nodes, err := st.Nodes(t.Context(), scope)
		check(t, err)
		labels := func(all []analyze.NodeInfo) (list []string) {
			for _, n := range all {
				list = append(list, n.ID+" "+n.String())
			}
			return slices.Compact(slices.Sorted(slices.Values(list)))
		}
		for _, in := range result.Incidents {
			if in.Connections > 0 { // the store also lists an address that took no connection
				result.Nodes = append(result.Nodes, analyze.NodeInfo{Node: *in.Node})
			}
		}
		if diff := cmp.Diff(labels(result.Nodes), labels(nodes)); diff != "" {
			t.Errorf("%s: nodes (-report +store):\n%s", path, diff)
		}
	}
}

func TestAgainWithOtherOptionsReplaces(t *testing.T) {
	st, job := fresh(t), ingest.Job{Paths: []string{examples + "via-loop-tls13.pcap"}}
	withKeys := pipeline.Options{KeyLog: examples + "via-loop-tls13.keylog"}
	masked := pipeline.Options{KeyLog: withKeys.KeyLog, MaskKey: []byte("key")}
	for i, options := range []pipeline.Options{{}, withKeys, withKeys, masked} {
		job.Options = options
		result := files(t, st, job)
		if got := totals(t, st).Requests; got != result.Summary.Traces || (got == 0) != (i == 0) || result.Replaced != (i > 0) || len(sources(t, st)) != 1 {
			t.Errorf("run %d: the store holds %d traces of %d; replaced: %v", i, got, result.Summary.Traces, result.Replaced)
		}
	}
	page, err := st.Traces(t.Context(), store.Query{Text: "imsi-00101"})
	if err != nil || len(page.Traces) > 0 {
		t.Errorf("%d traces from before masking are left: %v", len(page.Traces), err)
	}

	job.Options = withKeys
	wantKept(t.Context(), t, st, job, "the stored copy was kept", "add --mask-subscribers, or first delete source")
	unmarked := sources(t, st)[0] // as the first release stored it
	if !unmarked.Masked {
		t.Errorf("the source is not marked as masked: %+v", unmarked)
	}
	unmarked.Masked = false
	check(t, st.PutSource(t.Context(), unmarked))
	wantKept(t.Context(), t, st, job, "add --mask-subscribers")

	before := totals(t, st)
	job.Options.KeyLog = "missing.keylog"
	if _, err := ingest.Files(t.Context(), st, job); err == nil || totals(t, st) != before {
		t.Errorf("a bad option should fail and leave the store alone: %v", err)
	}
}

func TestNoSecretReachesTheStore(t *testing.T) {
	st := fresh(t)
	files(t, st, ingest.Job{Paths: []string{writeCapture(t, 3)}})
	page, err := st.Traces(t.Context(), store.Query{})
	check(t, err)
	trace, err := st.Trace(t.Context(), page.Traces[0].ID)
	check(t, err)
	request, err := trace.Legs[0].Request.MarshalJSON()
	if err != nil || bytes.Contains(request, []byte(secret)) || !bytes.Contains(request, []byte("authorization")) {
		t.Errorf("stored request: %s, %v", request, err)
	}
}

func TestSourceIDFollowsTheContent(t *testing.T) {
	folder := t.TempDir()
	put := func(name string, content []byte) string {
		path := filepath.Join(folder, name)
		check(t, errors.Join(os.MkdirAll(filepath.Dir(path), 0o700), os.WriteFile(path, content, 0o600)))
		return path
	}
	id := func(paths ...string) string {
		id, err := ingest.SourceID(paths)
		check(t, err)
		return id
	}
	content := make([]byte, 3<<20)
	a, copied := put("in/a", content), put("copy", content)
	content[len(content)/2]++
	b := put("in/deep/b", content)
	put("in/.hidden", nil)
	put("in/sbiscope.db-wal", nil)
	if id(a) != id(copied) || id(a, b) != id(b, copied, a) || id(a, b) != id(filepath.Join(folder, "in")) {
		t.Error("the same content has several IDs")
	}
	if id(a) == id(b) || id(a) == id(a, b) || id("-") == id(a, "-") {
		t.Error("different content shares an ID")
	}
	_, err := ingest.SourceID([]string{a, "missing.pcap"})
	wantText(t, err, "missing.pcap: ")
}

func TestAStreamIsStoredWhileItRuns(t *testing.T) {
	path, st := writeCapture(t, 20_000), fresh(t)
	content, err := os.ReadFile(path)
	check(t, err)
	in, out := io.Pipe()
	defer func() { check(t, out.Close()) }()
	ctx, stop := context.WithCancel(t.Context())
	done := make(chan error, 1)
	go func() {
		_, err := ingest.Files(ctx, st, ingest.Job{Paths: []string{"-"}, Stdin: in})
		done <- err
	}()
	// Far less than a batch, so only the clock can have it stored.
	_, err = out.Write(content[:len(content)/4])
	check(t, err)
	for deadline := time.Now().Add(time.Minute); totals(t, st).Requests == 0; time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("nothing was stored")
		}
	}
	stop()
	check(t, <-done)
	if s := sources(t, st)[0]; s.Kind != "stream" || s.State != "done" || s.Name != "standard input" || s.Traces != totals(t, st).Requests {
		t.Errorf("source: %+v", s)
	}

	result := files(t, st, ingest.Job{Paths: []string{path}})
	wantText(t, strings.Join(result.Source.Quality.Warnings, "\n"), "(standard input) holds some of the same traces")
}

func TestRetentionText(t *testing.T) {
	for _, text := range []string{"7d", "36h", "1h30m", "1m30s", "forever"} {
		if retention, err := ingest.ParseRetention(text); err != nil || ingest.FormatRetention(retention) != text {
			t.Errorf("%s: got %v, %v", text, retention, err)
		}
	}
	for _, text := range []string{"", "7", "-1h", "0d", "5s", "1.5d", "4000d", "213504d", "week"} {
		if retention, err := ingest.ParseRetention(text); err == nil {
			t.Errorf("%q: got %v", text, retention)
		}
	}
}

func TestAMistypedURLMakesNoFile(t *testing.T) {
	t.Chdir(t.TempDir())
	for _, dsn := range []string{"clickhouse:/me:hunter2@127.0.0.1/db", "me:hunter2@127.0.0.1:9000", "postgres://me:hunter2@127.0.0.1", "127.0.0.1?password=hunter2"} {
		_, err := ingest.OpenStore(t.Context(), dsn, ingest.StoreOptions{})
		if made, _ := os.ReadDir("."); err == nil || strings.Contains(err.Error(), "hunter2") || len(made) > 0 {
			t.Errorf("%s: got %v and the files %v", dsn, err, made)
		}
	}
	for _, path := range []string{"a.db", `C:\me@work\a.db`, "run 10:15.db", "/srv/a:b/me@work.db"} {
		if !ingest.IsPath(path) {
			t.Errorf("%s is a path", path)
		}
	}
	_, err := ingest.OpenStore(t.Context(), "a.db", ingest.StoreOptions{Cluster: "main"})
	wantText(t, err, "--cluster needs a ClickHouse store")
}
