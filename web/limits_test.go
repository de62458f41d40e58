package web

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/klauspost/compress/zstd"
	"golang.org/x/text/encoding/unicode"

	"sbiscope/analyze"
	"sbiscope/internal/traffic"
	"sbiscope/store"
)

// packed makes a zstd frame that asks for a window of 2 to the power of log bytes, as zstd --long does.
func packed(t *testing.T, content []byte, log byte) []byte {
	var frame bytes.Buffer
	packer, err := zstd.NewWriter(&frame, zstd.WithWindowSize(1<<20))
	check(t, err)
	_, _ = packer.Write(content)
	check(t, packer.Flush()) // so that the frame states a window, and no size
	check(t, packer.Close())
	const windowDescriptor, smallestLog = 5, 10
	frame.Bytes()[windowDescriptor] = (log - smallestLog) << 3
	return frame.Bytes()
}

func TestUploadsThatNeedTooMuchMemoryAreRefused(t *testing.T) {
	watchTemp(t)
	s, capture := serve(t, sqliteWith(t), Config{}), readFile(t, example("via-loop.pcap"))
	for way, content := range map[string][]byte{
		"one frame":     packed(t, capture, 27),
		"a later frame": slices.Concat(packed(t, capture[:9000], 20), packed(t, capture[9000:], 27)),
	} {
		twelve := slices.Repeat([]file{{"long.pcap.zst", content}}, 12)
		p := as[problem](t, s.post(twelve...), http.StatusRequestEntityTooLarge)
		if !strings.Contains(p.Detail, "12 files at once needs 3.1 GiB of memory, and uploads may use 1.0 GiB") {
			t.Errorf("%s: %s", way, p.Detail)
		}
		if got := s.finished(s.post(file{"long.pcap.zst", content})); got.Traces != 9 {
			t.Errorf("%s, alone: %+v", way, got)
		}
	}
}

func TestUploadsWaitForEachOthersMemory(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		memory, admitted := newUploadMemory(baseMemory*3/2), make(chan bool, 1)
		release, err := memory.reserve(t.Context(), new(delivery))
		check(t, err)
		go func() {
			_, err := memory.reserve(t.Context(), new(delivery))
			admitted <- err == nil
		}()
		synctest.Wait()
		if len(admitted) > 0 {
			t.Error("two uploads got room for one")
		}
		release()
		if !<-admitted {
			t.Error("the second upload was refused")
		}
	})
}

func TestAnUploadWhoseTrafficNeedsTooMuchMemoryIsStopped(t *testing.T) {
	// Requests that stay open, each with a body that the wire holds in few bytes once it is compressed.
	c, at := traffic.New(), time.Date(2026, 3, 1, 10, 0, 0, 0, time.UTC)
	conn := c.Dial(at, netip.MustParseAddrPort("192.0.2.1:40000"), netip.MustParseAddrPort("192.0.2.2:7777"))
	for i := range 600 {
		headers := traffic.Headers(":method", "PUT", ":path", fmt.Sprint("/nudr-dr/v2/", i))
		conn.Request(at, headers, make([]byte, 200<<10))
	}
	// Enough further traffic for the reading to look at the memory several times.
	for i := range 30_000 {
		at = at.Add(time.Millisecond)
		stream := conn.Request(at, traffic.Headers(":method", "GET", ":path", fmt.Sprint("/nudm-sdm/v2/", i)), nil)
		conn.Respond(at, stream, traffic.Headers(":status", "204"), nil)
	}
	var capture bytes.Buffer
	check(t, traffic.WritePcap(&capture, c.Packets()))
	upload := packed(t, capture.Bytes(), 20)

	s := serve(t, sqliteWith(t), Config{MaxUploadMemory: 70 << 20})
	accepted := s.post(file{"open.pcap.zst", upload})
	got := s.finished(accepted)
	if got.State != "failed" || !strings.Contains(got.Error, "more than 70 MiB of memory") {
		t.Errorf("got %s: %s", got.State, got.Error)
	}
	if got := s.finished(s.post(file{"small.pcap", readFile(t, example("via-loop.pcap"))})); got.State != "done" {
		t.Errorf("the next upload: %+v", got)
	}
}

// pipeListener hands a server connections in memory, whose deadlines follow synctest's clock.
type pipeListener chan net.Conn

func (l pipeListener) Accept() (net.Conn, error) {
	if conn, ok := <-l; ok {
		return conn, nil
	}
	return nil, net.ErrClosed
}

func (l pipeListener) Close() error   { close(l); return nil }
func (l pipeListener) Addr() net.Addr { return &net.TCPAddr{} }

func TestStalledUploadsTimeOut(t *testing.T) {
	capture := readFile(t, example("via-loop.pcap"))
	for name, c := range map[string]struct {
		config    Config
		perSecond int
		status    int
	}{
		"silent":    {Config{}, 0, http.StatusRequestTimeout},
		"trickling": {Config{}, 1, http.StatusRequestTimeout},
		"slow":      {Config{}, 1000, http.StatusAccepted},
		"refused":   {Config{Password: "x"}, 0, http.StatusUnauthorized},
	} {
		synctest.Test(t, func(t *testing.T) {
			handler, listener := New(sqliteWith(t), c.config), make(pipeListener)
			server := &http.Server{Handler: handler}
			go func() { _ = server.Serve(listener) }()
			client, conn := net.Pipe()
			listener <- conn
			const head = "POST /api/v1/sources HTTP/1.1\r\nHost: localhost\r\nContent-Length: %d\r\n\r\n"
			fmt.Fprintf(client, head, len(capture))
			var sender sync.WaitGroup
			sender.Go(func() {
				for rest := bytes.NewReader(capture); c.perSecond > 0; time.Sleep(time.Second) {
					if _, err := io.CopyN(client, rest, int64(c.perSecond)); err != nil {
						return
					}
				}
			})
			began := time.Now()
			response, err := http.ReadResponse(bufio.NewReader(client), nil)
			check(t, err)
			if took := time.Since(began); response.StatusCode != c.status || (took > maxStall) != (name == "slow") {
				t.Errorf("%s: status %d after %v", name, response.StatusCode, took)
			}
			_, _ = client.Close(), response.Body.Close()
			sender.Wait()
			handler.Close()
			check(t, server.Close())
			time.Sleep(time.Second) // net/http lingers before it closes a connection
		})
	}
}

func TestWrongPasswordsAreSlowedDown(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := New(sqliteWith(t), Config{Password: "right"})
		defer s.Close()
		try := func(client, password string) (status int, took time.Duration) {
			request := httptest.NewRequest(http.MethodGet, "http://localhost/static/icon.svg", nil)
			request.RemoteAddr = client
			request.SetBasicAuth("", password)
			response, began := httptest.NewRecorder(), time.Now()
			s.ServeHTTP(response, request)
			return response.Code, time.Since(began)
		}
		want := func(client, password string, status int, wait time.Duration) {
			t.Helper()
			if got, took := try(client, password); got != status || took != wait {
				t.Errorf("%q from %s: status %d after %v, want %d after %v", password, client, got, took, status, wait)
			}
		}
		for i := range 20 {
			want("192.0.2.1:1", "an old one", http.StatusUnauthorized, 0)
			wait := time.Duration(min(i/5, 1)) * time.Second
			want(fmt.Sprintf("[2001:db8::%x]:1", i+1), fmt.Sprint(i), http.StatusUnauthorized, wait)
		}
		want("192.0.2.1:2", "right", http.StatusOK, 0)
		want("[2001:db8::1]:2", "right", http.StatusOK, time.Second)

		var guesses sync.WaitGroup
		statuses := make([]int, 100)
		for i := range statuses {
			guesses.Go(func() { statuses[i], _ = try("192.0.2.9:1", fmt.Sprint(i)) })
		}
		synctest.Wait()
		want("192.0.2.9:1", "right", http.StatusTooManyRequests, 0)
		guesses.Wait()
		slices.Sort(statuses)
		if answered := slices.Index(statuses, http.StatusTooManyRequests); answered != 10 {
			t.Errorf("of 100 guesses at once, %d were answered", answered)
		}
	})
}

func TestAReadOnlyServer(t *testing.T) {
	s := serve(t, sqliteWith(t, example("via-loop.pcap")), Config{ReadOnly: true})
	sources, err := s.store.Sources(t.Context())
	check(t, err)
	as[problem](t, s.post(file{"a.pcap", readFile(t, example("healthy-chain.pcap"))}), http.StatusForbidden)
	as[problem](t, s.do(http.MethodDelete, "/api/v1/sources/"+sources[0].ID, nil), http.StatusForbidden)
	if got := len(s.traces(store.Query{})); got != 9 {
		t.Errorf("the store has %d traces", got)
	}
	b := openBrowser(t)
	b.visit(s.url + "/sources")
	controls := evaluate[int](b, `document.querySelectorAll("#drop, [data-delete]").length`)
	text := evaluate[string](b, "document.body.innerText")
	if controls > 0 || !strings.Contains(text, "via-loop.pcap") {
		t.Errorf("the page has %d controls, and says %s", controls, text)
	}
}

func TestKeyLogsAreKnownInAnyEncoding(t *testing.T) {
	keys := string(readFile(t, example("via-loop-tls13.keylog")))
	utf16 := func(order unicode.Endianness, mark unicode.BOMPolicy) string {
		text, err := unicode.UTF16(order, mark).NewEncoder().String(strings.ReplaceAll(keys, "\n", "\r\n"))
		check(t, err)
		return text
	}
	for name, content := range map[string]string{
		"UTF-16LE":       utf16(unicode.LittleEndian, unicode.UseBOM),
		"UTF-16BE":       utf16(unicode.BigEndian, unicode.IgnoreBOM),
		"title and tabs": "Keys of Monday\r" + strings.NewReplacer(" ", "\t", "\n", "\r").Replace(keys),
	} {
		s := serve(t, sqliteWith(t), Config{})
		capture := file{"tls.pcap", readFile(t, example("via-loop-tls13.pcap"))}
		got := s.finished(s.post(file{"keys.txt", []byte(content)}, capture))
		if got.Traces != 9 {
			t.Errorf("%s: %+v", name, got)
		}
	}
}

func TestASecondUploadRunsUntilItsCopyIsWhole(t *testing.T) {
	st := gated{sqliteWith(t, example("via-loop.pcap")), make(chan struct{})}
	s := serve(t, st, Config{})
	accepted := s.post(file{"again.pcap", readFile(t, example("via-loop.pcap"))})
	meanwhile := as[store.Source](t, s.get(accepted.header.Get("Location")), http.StatusOK)
	traces := len(s.traces(store.Query{}))
	close(st.open)
	if after := s.finished(accepted); meanwhile.State != "running" || traces != 9 || after.Name != "again.pcap" {
		t.Errorf("meanwhile %s with %d traces, and then %+v", meanwhile.State, traces, after)
	}
}

func TestMoreIncidentsThanAPageHolds(t *testing.T) {
	const count = 1200
	batch := &store.Batch{Source: "a"}
	for i := range count {
		id, node := fmt.Sprintf("%016x", i), &analyze.Node{ID: fmt.Sprint("scp", i), Name: fmt.Sprint("scp", i)}
		batch.Traces = append(batch.Traces, &analyze.Trace{
			ID: id, Start: time.Unix(1772359200+int64(i), 0), Route: []*analyze.Node{node, node},
			Findings: []analyze.Finding{{
				Kind: "loop", Severity: analyze.SeverityError, Confidence: "certain", Incident: id,
				Title: "Loop " + id, Node: node, Cycle: []*analyze.Node{node},
			}},
		})
	}
	s := serve(t, sqliteWith(t), Config{})
	check(t, s.store.Write(t.Context(), batch))
	type page struct {
		Incidents []analyze.Incident
		Total     int
		Next      string
	}
	first := as[page](t, s.get("/api/v1/incidents"), http.StatusOK)
	second := as[page](t, s.get("/api/v1/incidents?cursor="+first.Next), http.StatusOK)
	if len(first.Incidents) != 1000 || first.Total != count || len(second.Incidents) != 200 || second.Next != "" {
		t.Fatalf("pages of %d and %d, of %d", len(first.Incidents), len(second.Incidents), first.Total)
	}
	last := second.Incidents[199].ID
	as[analyze.Incident](t, s.get("/api/v1/incidents/"+last), http.StatusOK)
	for path, texts := range map[string][]string{
		"/": {
			"1,200 routing loops: 1,200 of 1,200 requests", "100 of the 1,200 root causes", "cursor=100",
		},
		"/?cursor=1100":      {"1,200 routing loops", "Loop " + last},
		"/incidents/" + last: {"Loop " + last},
		"/node?id=scp1199":   {"Loop " + last},
	} {
		body := s.get(path).body
		for _, text := range texts {
			if !bytes.Contains(body, []byte(text)) {
				t.Errorf("%s lacks %q", path, text)
			}
		}
	}
}
