package main

import (
	"bufio"
	"bytes"
	"context"
	"crypto/x509"
	"encoding/pem"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"
)

const loopExample = "../../examples/via-loop.pcap"

// startServe runs serve on a free port until the test ends, when it must stop cleanly and leave no temporary file.
func startServe(t *testing.T, stdin io.Reader, args ...string) (url string) {
	t.Helper()
	temp := t.TempDir()
	t.Setenv("TMPDIR", temp)
	t.Setenv(storeVariable, "")
	out, stdout := io.Pipe()
	root := newRoot()
	root.SetArgs(append([]string{"serve", "--listen", "127.0.0.1:0"}, args...))
	root.SetIn(stdin)
	root.SetOut(stdout)
	root.SetErr(t.Output())
	ctx, stop := context.WithCancel(t.Context())
	status := make(chan int, 1)
	go func() {
		status <- run(ctx, root)
		_ = stdout.Close()
	}()
	t.Cleanup(func() {
		stop()
		if got := <-status; got != 0 {
			t.Errorf("exit status %d", got)
		}
		if left, _ := os.ReadDir(temp); len(left) > 0 {
			t.Errorf("serve left %v behind", left)
		}
	})
	line, err := bufio.NewReader(out).ReadString('\n')
	if err != nil {
		t.Fatal("serve printed no URL")
	}
	return strings.TrimSpace(strings.TrimPrefix(line, "Serving on "))
}

func fetch(t *testing.T, client *http.Client, url string) (status int, body string) {
	t.Helper()
	response, err := client.Get(url)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = response.Body.Close() }()
	content, err := io.ReadAll(response.Body)
	if err != nil {
		t.Fatal(err)
	}
	return response.StatusCode, string(content)
}

func awaitPage(t *testing.T, client *http.Client, url, text string) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); ; time.Sleep(50 * time.Millisecond) {
		if _, body := fetch(t, client, url); strings.Contains(body, text) {
			return
		} else if time.Now().After(deadline) {
			t.Fatalf("%s never held %q:\n%s", url, text, body)
		}
	}
}

func TestServeHasTheFileWhenItPrintsTheURL(t *testing.T) {
	url := startServe(t, nil, loopExample, "--mask-subscribers")
	for path, want := range map[string]string{"/": "4 of 9 requests went in circles", "/healthz": "ok", "/metrics": "go_goroutines"} {
		if status, body := fetch(t, http.DefaultClient, url+path); status != http.StatusOK || !strings.Contains(body, want) {
			t.Errorf("%s: status %d, want 200 and %q", path, status, want)
		}
	}
	if _, body := fetch(t, http.DefaultClient, url+"/api/v1/traces"); strings.Contains(body, "imsi-001010818397991") {
		t.Error("a subscriber is not masked")
	}
}

func TestServeFollowsAStream(t *testing.T) {
	stdin, feed := io.Pipe()
	url := startServe(t, stdin, "-") // before the first byte
	content, err := os.ReadFile(loopExample)
	if err != nil {
		t.Fatal(err)
	}
	_, _ = feed.Write(content)
	_ = feed.Close()
	awaitPage(t, http.DefaultClient, url, "4 of 9 requests")
}

func TestServeWithTLSAndAPassword(t *testing.T) {
	donor := httptest.NewTLSServer(nil) // for its certificate, and a client that trusts it
	defer donor.Close()
	key, err := x509.MarshalPKCS8PrivateKey(donor.TLS.Certificates[0].PrivateKey)
	if err != nil {
		t.Fatal(err)
	}
	args := []string{"--store", filepath.Join(t.TempDir(), "kept.db")}
	for flag, content := range map[string][]byte{
		"tls-cert":      pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: donor.Certificate().Raw}),
		"tls-key":       pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key}),
		"password-file": []byte("sesame\r\n"),
	} {
		path := filepath.Join(t.TempDir(), flag)
		if err := os.WriteFile(path, content, 0o600); err != nil {
			t.Fatal(err)
		}
		args = append(args, "--"+flag, path)
	}
	host, secure := strings.CutPrefix(startServe(t, nil, args...), "https://")
	if !secure {
		t.Fatalf("the URL is %s", host)
	}
	for url, want := range map[string]int{host + "/": 401, host + "/healthz": 200, "me:sesame@" + host + "/": 200} {
		if status, _ := fetch(t, donor.Client(), "https://"+url); status != want {
			t.Errorf("%s: status %d, want %d", url, status, want)
		}
	}
}

// The flags are checked without listening, so that the test opens nothing to the network.
func TestAnOpenAddressNeedsAPasswordOrAnOptOut(t *testing.T) {
	for address, open := range map[string]bool{"127.0.0.1:1": false, "[::1]:1": false, "localhost:1": false, ":1": true, "0.0.0.0:1": true, "[::]:1": true, "192.0.2.1:1": true} {
		t.Setenv(passwordVariable, "")
		if _, err := (&listenFlags{address: address}).check(); (err != nil) != open {
			t.Errorf("%s without a password: %v", address, err)
		}
		if e, err := (&listenFlags{address: address, noPassword: true}).check(); err != nil || (e.warning != "") != open || slices.Contains(e.hosts, "*") {
			t.Errorf("%s with the opt-out: %+v, %v", address, e, err)
		}
		t.Setenv(passwordVariable, "sesame")
		if e, err := (&listenFlags{address: address}).check(); err != nil || e.password != "sesame" || slices.Contains(e.hosts, "*") != open {
			t.Errorf("%s with a password: %+v, %v", address, e, err)
		}
	}
}

func TestServeRefusesBadUsage(t *testing.T) {
	taken := httptest.NewServer(nil)
	defer taken.Close()
	temp := t.TempDir()
	t.Setenv("TMPDIR", temp)
	t.Setenv(storeVariable, "")
	for arguments, want := range map[string]string{
		"missing.pcap":                    "missing.pcap",
		"serve_test.go":                   "serve_test.go",
		"--listen 8080":                   "--listen",
		"--listen " + taken.URL[7:]:       "port 0 picks a free one",
		"--port 9000":                     "use --listen",
		"--sample 0.5":                    "--sample needs --interface",
		"--interface span0 --sample 7":    "--sample 7",
		"--max-upload lots":               "--max-upload",
		"--query-timeout 0":               "--query-timeout",
		"--tls-cert serve_test.go":        "go together",
		"--password-file " + os.DevNull:   "is empty",
		"--password-file missing.txt":     "missing.txt",
		"--tls-cert a.pem --tls-key b.ky": "a.pem",
	} {
		var out, stderr bytes.Buffer
		root := newRoot()
		root.SetArgs(append([]string{"serve", "--listen", "127.0.0.1:0"}, strings.Fields(arguments)...))
		root.SetOut(&out)
		root.SetErr(&stderr)
		ctx, stop := context.WithTimeout(t.Context(), time.Minute)
		if status := run(ctx, root); status != 2 || out.Len() > 0 || !strings.Contains(stderr.String(), want) {
			t.Errorf("serve %s: status %d, %q and %q; want 2 and %q", arguments, status, out.String(), stderr.String(), want)
		}
		stop()
	}
	if left, _ := os.ReadDir(temp); len(left) > 0 {
		t.Errorf("serve left %v behind", left)
	}
}

func TestServeReadOnly(t *testing.T) {
	url := startServe(t, nil, loopExample, "--read-only")
	response, err := http.Post(url+"/api/v1/sources", "application/octet-stream", nil)
	if err != nil {
		t.Fatal(err)
	}
	if err := response.Body.Close(); err != nil || response.StatusCode != http.StatusForbidden {
		t.Errorf("an upload gets status %d: %v", response.StatusCode, err)
	}
	awaitPage(t, http.DefaultClient, url+"/", "4 of 9 requests")
}
