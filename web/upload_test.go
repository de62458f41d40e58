package web

import (
	"bytes"
	"context"
	"io"
	"net/http"
	"os"
	"strings"
	"testing"
	"time"

	"sbiscope/store"
)

// watchTemp gives the server a temporary folder of its own, which must be empty when it has closed.
func watchTemp(t *testing.T) {
	folder := t.TempDir()
	t.Setenv("TMPDIR", folder)
	t.Cleanup(func() {
		if left, _ := os.ReadDir(folder); len(left) > 0 {
			t.Errorf("uploads left %v behind", left)
		}
	})
}

func TestUpload(t *testing.T) {
	watchTemp(t)
	s := serve(t, sqliteWith(t), Config{})
	loop := readFile(t, example("via-loop.pcap"))
	first := s.finished(s.post(file{`..\../a<b>.pcap`, loop}))
	if first.State != "done" || first.Traces != 9 || first.Name != "a_b_.pcap" {
		t.Errorf("got %+v", first)
	}
	again := s.finished(s.do(http.MethodPost, "/api/v1/sources?name=site+a", bytes.NewReader(loop)))
	if again.ID != first.ID || again.Name != "site a" || len(s.traces(store.Query{})) != 9 {
		t.Errorf("the same capture again gave %+v and %d traces", again, len(s.traces(store.Query{})))
	}

	encrypted, keys := file{"same", readFile(t, example("via-loop-tls13.pcap"))}, readFile(t, example("via-loop-tls13.keylog"))
	if got := s.finished(s.post(encrypted)); got.Traces != 0 || len(got.Quality.Warnings) == 0 {
		t.Errorf("without keys: %+v", got)
	}
	got := s.finished(s.post(file{"same", append([]byte("\uFEFF# keys\r\n"), keys...)}, encrypted))
	if len(s.traces(store.Query{Scope: store.Scope{Source: got.ID}, Finding: "loop"})) == 0 {
		t.Errorf("with keys no loop was found: %+v", got)
	}

	both := s.finished(s.post(file{"a.pcap", readFile(t, example("healthy-chain.pcap"))}, file{"a.pcap", readFile(t, example("via-stripped.pcap"))}))
	looped := s.traces(store.Query{Scope: store.Scope{Source: both.ID}, Finding: "loop"})[0]
	if trace := s.get("/api/v1/traces/" + looped.ID); !bytes.Contains(trace.body, []byte(`"file":"(2) a.pcap"`)) {
		t.Errorf("two files with one name gave %.900s", trace.body)
	}

	cut := s.finished(s.post(file{"cut.pcap", loop[:len(loop)-25]}))
	if said := cut.Error + strings.Join(cut.Quality.Warnings, " "); cut.Traces == 0 || !strings.Contains(said, "cut.pcap") || strings.Contains(said, "sbiscope-upload") {
		t.Errorf("a capture that is cut off gave %d traces and %q", cut.Traces, said)
	}
}

func TestUploadsThatAreRefused(t *testing.T) {
	watchTemp(t)
	s := serve(t, sqliteWith(t), Config{MaxUpload: 20_000})
	large := readFile(t, example("via-loop.pcap"))
	for _, c := range []struct {
		answer answer
		status int
		says   string
	}{
		{s.post(file{"notes.txt", []byte("these are not packets, but words")}), 400, "notes.txt"},
		{s.post(file{"empty.pcap", nil}), 400, "empty.pcap"},
		{s.post(), 400, "no capture"},
		{s.post(file{"keys", readFile(t, example("via-loop-tls13.keylog"))}), 400, "no capture"},
		{s.do(http.MethodPost, "/api/v1/sources", strings.NewReader("--b\r\nContent-"), "Content-Type", "multipart/form-data; boundary=b"), 400, ""},
		{s.post(file{"large.pcap", large}), 413, "--max-upload"},
		{s.do(http.MethodPost, "/api/v1/sources", io.MultiReader(bytes.NewReader(large))), 413, "--max-upload"}, // of no stated length
	} {
		if p := as[problem](t, c.answer, c.status); !strings.Contains(p.Detail, c.says) || strings.Contains(p.Detail, "sbiscope-upload") {
			t.Errorf("%q should hold %q and no path", p.Detail, c.says)
		}
	}
	if sources, _ := s.store.Sources(t.Context()); len(sources) > 0 {
		t.Errorf("refused uploads left %v", sources)
	}
}

// gated is a store whose writes wait for a test.
type gated struct {
	store.Store
	open chan struct{}
}

func (g gated) Write(ctx context.Context, batch *store.Batch) error {
	<-g.open
	return g.Store.Write(ctx, batch)
}

func TestDeletingAnUploadThatIsBeingReadLeavesNothing(t *testing.T) {
	st := gated{sqliteWith(t), make(chan struct{})}
	s := serve(t, st, Config{})
	source := as[store.Source](t, s.post(file{"loop.pcap", readFile(t, example("via-loop.pcap"))}), http.StatusAccepted)
	holder := func() *job {
		s.uploads.mu.Lock()
		defer s.uploads.mu.Unlock()
		return s.uploads.reading[source.ID]
	}
	reader := holder()
	go func() {
		defer close(st.open)
		for holder() == reader && t.Context().Err() == nil {
			time.Sleep(time.Millisecond)
		}
	}()
	if got := s.do(http.MethodDelete, "/api/v1/sources/"+source.ID, nil); got.status != http.StatusNoContent {
		t.Fatalf("status %d: %s", got.status, got.body)
	}
	s.Close()
	if sources, _ := st.Sources(t.Context()); len(sources)+len(s.traces(store.Query{})) > 0 {
		t.Errorf("the store still holds %v", sources)
	}
}

func TestALiveSourceIsNotDeleted(t *testing.T) {
	s := serve(t, sqliteWith(t), Config{})
	check(t, s.store.PutSource(t.Context(), store.Source{ID: "tap", Name: "eth1", Kind: "tap", State: "running"}))
	as[problem](t, s.do(http.MethodDelete, "/api/v1/sources/tap", nil), http.StatusConflict)
}

func TestAnUploadWithoutKeysKeepsTheDecryptedCopy(t *testing.T) {
	s, capture := serve(t, sqliteWith(t), Config{}), file{"tls.pcap", readFile(t, example("via-loop-tls13.pcap"))}
	if advice := strings.Join(s.finished(s.post(capture)).Quality.Warnings, " "); !strings.Contains(advice, "both files") || strings.Contains(advice, "--keylog") {
		t.Errorf("the advice is %q", advice)
	}
	s.finished(s.post(capture, file{"keys", readFile(t, example("via-loop-tls13.keylog"))}))
	if p := as[problem](t, s.post(capture), http.StatusConflict); !strings.Contains(p.Detail, "add its key log") || len(s.traces(store.Query{})) != 9 {
		t.Errorf("got %q, and %d traces are left", p.Detail, len(s.traces(store.Query{})))
	}
}
