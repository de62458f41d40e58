package web

import (
	"bytes"
	"encoding/json"
	"io"
	"log/slog"
	"mime/multipart"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"sbiscope/analyze"
	"sbiscope/internal/service/ingest"
	"sbiscope/store"
)

const patience = 60 * time.Second

func example(name string) string { return filepath.Join("..", "examples", name) }

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func readFile(t testing.TB, path string) []byte {
	t.Helper()
	content, err := os.ReadFile(path)
	check(t, err)
	return content
}

// need finds a program. Outside CI, a test that lacks it is skipped.
func need(t testing.TB, names ...string) string {
	t.Helper()
	for _, name := range names {
		if path, err := exec.LookPath(name); err == nil {
			return path
		}
	}
	if os.Getenv("CI") == "true" {
		t.Fatalf("%s is not installed", names[0])
	}
	t.Skipf("%s is not installed", names[0])
	return ""
}

func eventually(t testing.TB, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !done(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

func openStore(t testing.TB, dsn string) store.Store {
	t.Helper()
	st, err := ingest.OpenStore(t.Context(), dsn, ingest.StoreOptions{})
	check(t, err)
	t.Cleanup(func() { check(t, st.Close()) })
	return st
}

// sqliteWith gives a new store with each capture as a source.
func sqliteWith(t testing.TB, paths ...string) store.Store {
	t.Helper()
	st := openStore(t, filepath.Join(t.TempDir(), "test.db"))
	for _, path := range paths {
		_, err := ingest.Files(t.Context(), st, ingest.Job{Paths: []string{path}})
		check(t, err)
	}
	return st
}

// site is a Server on loopback.
type site struct {
	*Server
	t   testing.TB
	url string
}

func serve(t testing.TB, st store.Store, config Config) *site {
	config.Logger = slog.New(slog.NewTextHandler(t.Output(), nil))
	s := New(st, config)
	server := httptest.NewServer(s)
	t.Cleanup(s.Close)
	t.Cleanup(server.Close)
	return &site{s, t, server.URL}
}

type answer struct {
	request *http.Request
	status  int
	header  http.Header
	body    []byte
}

// do sends a request. Its headers are names and values in turn.
func (s *site) do(method, path string, body io.Reader, headers ...string) answer {
	s.t.Helper()
	request, err := http.NewRequestWithContext(s.t.Context(), method, s.url+path, body)
	check(s.t, err)
	for i := 0; i < len(headers); i += 2 {
		request.Header.Set(headers[i], headers[i+1])
	}
	if host := request.Header.Get("Host"); host != "" {
		request.Host = host
	}
	response, err := http.DefaultClient.Do(request)
	check(s.t, err)
	defer func() { _ = response.Body.Close() }()
	content, err := io.ReadAll(response.Body)
	check(s.t, err)
	return answer{request, response.StatusCode, response.Header, content}
}

func (s *site) get(path string, headers ...string) answer {
	s.t.Helper()
	return s.do(http.MethodGet, path, nil, headers...)
}

// as decodes an answer, which must have that status.
func as[T any](t testing.TB, a answer, status int) (value T) {
	t.Helper()
	if a.status != status {
		t.Fatalf("%s %s: status %d, want %d: %s", a.request.Method, a.request.URL, a.status, status, a.body)
	}
	if kind := a.header.Get("Content-Type"); status >= 400 && kind != "application/problem+json" {
		t.Errorf("%s %s: an error of type %q", a.request.Method, a.request.URL, kind)
	}
	check(t, json.Unmarshal(a.body, &value))
	return value
}

type file struct {
	name    string
	content []byte
}

func (s *site) post(files ...file) answer {
	s.t.Helper()
	var body bytes.Buffer
	form := multipart.NewWriter(&body)
	for _, f := range files {
		part, err := form.CreateFormFile("file", f.name)
		check(s.t, err)
		_, _ = part.Write(f.content)
	}
	check(s.t, form.Close())
	return s.do(http.MethodPost, "/api/v1/sources", &body, "Content-Type", form.FormDataContentType())
}

// finished waits until an accepted upload has been read.
func (s *site) finished(accepted answer) store.Source {
	s.t.Helper()
	source := as[store.Source](s.t, accepted, http.StatusAccepted)
	eventually(s.t, source.Name+" is read", func() bool {
		source = as[store.Source](s.t, s.get(accepted.header.Get("Location")), http.StatusOK)
		return source.State != "running"
	})
	return source
}

func (s *site) traces(query store.Query) []*analyze.Trace {
	s.t.Helper()
	page, err := s.store.Traces(s.t.Context(), query)
	check(s.t, err)
	return page.Traces
}
