package decode

import (
	"bytes"
	"context"
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"sbiscope/capture"
)

// tap turns the bytes of real connections into segments, as the client writes and reads them.
type tap struct {
	mu   sync.Mutex
	wire *wire
	keys bytes.Buffer
}

type tappedConn struct {
	net.Conn
	tap    *tap
	client *end
}

func (p *tap) record(from *end, data []byte) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for part := range slices.Chunk(data, 1400) {
		from.segment(capture.ACK, part)
	}
}

func (c tappedConn) Write(data []byte) (int, error) {
	c.tap.record(c.client, data)
	return c.Conn.Write(data)
}

func (c tappedConn) Read(data []byte) (int, error) {
	size, err := c.Conn.Read(data)
	c.tap.record(c.client.peer, data[:size])
	return size, err
}

func (p *tap) dial(ctx context.Context, network, address string) (net.Conn, error) {
	conn, err := new(net.Dialer).DialContext(ctx, network, address)
	if err != nil {
		return nil, err
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	client, _ := p.wire.dialTCP()
	return tappedConn{conn, p, client}, nil
}

const talkRequests = 6

var longValue = strings.Repeat("long ", 5000) + "end" // needs CONTINUATION

// talk sends requests between Go's client and server on two connections in turn, with TLS unless the configs are nil.
func talk(t *testing.T, clientTLS, serverTLS *tls.Config) (segments []capture.Segment, keys []byte, resumed bool) {
	p := &tap{wire: newWire()}
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		w.Header().Set("Trailer", "X-Done")
		w.WriteHeader(http.StatusCreated)
		_, _ = w.Write(bytes.ToUpper(body))
		w.Header().Set("X-Done", r.URL.Path)
	}))
	protocols := new(http.Protocols)
	protocols.SetHTTP2(true)
	protocols.SetUnencryptedHTTP2(true)
	transport := &http.Transport{DialContext: p.dial, Protocols: protocols, TLSClientConfig: clientTLS}
	server.Config.Protocols = protocols
	if server.TLS, server.EnableHTTP2 = serverTLS, true; serverTLS == nil {
		server.Start()
	} else {
		server.StartTLS()
		clientTLS.RootCAs = server.Client().Transport.(*http.Transport).TLSClientConfig.RootCAs
		clientTLS.ServerName, clientTLS.KeyLogWriter, clientTLS.ClientSessionCache = "example.com", &p.keys, tls.NewLRUClientSessionCache(1)
	}
	defer server.Close()
	for i := range talkRequests {
		request, _ := http.NewRequest(http.MethodPost, fmt.Sprint(server.URL, "/", i), strings.NewReader(strings.Repeat("b", i*i*2000+1)))
		request.Header.Set("X-Long", longValue)
		request.Close = i%3 == 2
		response, err := transport.RoundTrip(request)
		if err != nil {
			t.Fatal(err)
		}
		if _, err := io.Copy(io.Discard, response.Body); err != nil || response.Body.Close() != nil {
			t.Fatal(err)
		}
		resumed = response.TLS != nil && response.TLS.DidResume
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.Clone(p.wire.segments), p.keys.Bytes(), resumed
}

func (r *result) wantTalk() {
	r.t.Helper()
	same(r.t, "exchanges", len(r.exchanges), talkRequests)
	for i, x := range r.exchanges {
		same(r.t, "long header", slices.Contains(x.Request.Headers, Field{Name: "x-long", Value: longValue}), true)
		same(r.t, "bodies", string(x.Request.Body)+string(x.Response.Body), strings.Repeat("b", i*i*2000+1)+strings.Repeat("B", i*i*2000+1))
		same(r.t, "response", text(x.Response.Headers[:1])+" "+text(x.Response.Trailers), fmt.Sprint(":status=201 x-done=/", i))
	}
	same(r.t, "warnings", fmt.Sprint(r.stats.Warnings), "[]")
}

func writeKeyLog(t *testing.T, keys []byte) (*KeyLog, string) {
	path := filepath.Join(t.TempDir(), "keys")
	if err := os.WriteFile(path, keys, 0o600); err != nil {
		t.Fatal(err)
	}
	log, err := OpenKeyLog(path)
	if err != nil {
		t.Fatal(err)
	}
	return log, path
}

func TestGoStacksInTheClear(t *testing.T) {
	segments, _, _ := talk(t, nil, nil)
	run(t, Config{}, segments).wantTalk()
}

func TestGoStacksOverTLS(t *testing.T) {
	version12 := func(suite uint16) *tls.Config {
		return &tls.Config{MaxVersion: tls.VersionTLS12, CipherSuites: []uint16{suite}}
	}
	for name, configs := range map[string][2]*tls.Config{
		"1.3":                   {{}, {}},
		"1.3 HelloRetryRequest": {{}, {CurvePreferences: []tls.CurveID{tls.CurveP384}}},
		"1.2 AES-128":           {version12(tls.TLS_ECDHE_RSA_WITH_AES_128_GCM_SHA256), {}},
		"1.2 AES-256":           {version12(tls.TLS_ECDHE_RSA_WITH_AES_256_GCM_SHA384), {}},
		"1.2 ChaCha20":          {version12(tls.TLS_ECDHE_RSA_WITH_CHACHA20_POLY1305_SHA256), {}},
	} {
		t.Run(name, func(t *testing.T) {
			segments, keys, resumed := talk(t, configs[0], configs[1])
			same(t, "the second connection resumes the first", resumed, true)
			log, _ := writeKeyLog(t, keys)
			r := run(t, Config{KeyLog: log}, segments)
			r.wantTalk()
			same(t, "connection", [2]any{r.exchanges[0].Conn.TLS, r.exchanges[0].Conn.ServerName}, [2]any{true, "example.com"})
			same(t, "decrypted", r.stats.DecryptedConnections, 2)

			run(t, Config{}, append([]capture.Segment{{KeyLog: keys}}, split(segments, 97)...)).wantTalk()
			run(t, Config{}, segments).wantWarning("2 encrypted connections not decoded: give the TLS secrets with --keylog")
		})
	}
}

// TestLossUnderTLS loses each packet of a real capture in turn.
func TestLossUnderTLS(t *testing.T) {
	whole := load(t, "../examples/via-loop-tls13.pcap")
	log, err := OpenKeyLog("../examples/via-loop-tls13.keylog")
	if err != nil {
		t.Fatal(err)
	}
	want := run(t, Config{KeyLog: log}, whole)
	same(t, "exchanges", len(want.exchanges), 31)
	var s score
	for lost := range whole {
		if len(whole[lost].Payload) > 0 {
			s.add(t, fmt.Sprint("without packet ", lost), run(t, Config{KeyLog: log}, slices.Delete(slices.Clone(whole), lost, lost+1)), want, 0)
		}
	}
	same(t, "recovered", s.recovered() > 0.97, true)
}

func TestFollowedKeyLog(t *testing.T) {
	segments, keys, _ := talk(t, &tls.Config{}, &tls.Config{})
	for delay, want := range map[time.Duration]int{time.Second: talkRequests, 3 * time.Second: 0} {
		log, path := writeKeyLog(t, nil)
		d, r := start(t, Config{KeyLog: log, FollowKeyLog: true})
		feed(d, segments)
		d.Add(&capture.Segment{Time: d.now + int64(delay)})
		same(t, "time goes on", r.advanced, d.now)
		if err := os.WriteFile(path, keys, 0o600); err != nil {
			t.Fatal(err)
		}
		d.Add(&capture.Segment{Time: d.now + int64(100*time.Millisecond)})
		same(t, fmt.Sprint("exchanges with secrets after ", delay), len(r.exchanges), want)
		r.finish(d)
	}
}

func TestRecordsWithoutKeysAreBounded(t *testing.T) {
	segments, _, _ := talk(t, &tls.Config{}, &tls.Config{})
	log, _ := writeKeyLog(t, nil)
	d, r := start(t, Config{KeyLog: log, FollowKeyLog: true})
	hello := slices.DeleteFunc(segments[3:5], func(s capture.Segment) bool { return !fromClient(s) })
	feed(d, append(segments[:3], hello...))
	s := hello[len(hello)-1]
	s.Seq += uint32(len(s.Payload))
	s.Payload = append([]byte{23, 3, 3, 0x40, 0}, make([]byte, 1<<14)...)
	for range maxKeyless>>14 + 1 {
		d.Add(&s)
		s.Seq += uint32(len(s.Payload))
	}
	same(t, "bytes held", d.tls.Held, 0)
	same(t, "count", r.finish(d).stats.Limits["records_without_keys"], 1)
}

func TestOpenKeyLogNamesFileAndCause(t *testing.T) {
	for path, cause := range map[string]string{filepath.Join(t.TempDir(), "missing"): "", "testdata": "", "../examples/via-loop.pcap": "no line is a TLS secret"} {
		if _, err := OpenKeyLog(path); err == nil || strings.Count(err.Error(), path) != 1 || !strings.Contains(err.Error(), cause) {
			t.Errorf("%s: error %v", path, err)
		}
	}
}

func TestALongHoleUnderTLS(t *testing.T) {
	for _, version := range []uint16{tls.VersionTLS12, tls.VersionTLS13} {
		segments, keys, _ := talk(t, &tls.Config{MaxVersion: version}, &tls.Config{})
		log, _ := writeKeyLog(t, keys)
		whole := run(t, Config{KeyLog: log}, segments).exchanges
		// Both directions lose all from the end of one exchange to some way into the next.
		from, to := whole[3].EndFrame, whole[4].Request.Frame+10
		r := run(t, Config{KeyLog: log}, slices.Delete(segments, int(from), int(to)))
		last := r.exchanges[len(r.exchanges)-1]
		same(t, "the last response", string(last.Response.Body), string(whole[5].Response.Body))
		same(t, "the last request", string(last.Request.Body), string(whole[5].Request.Body))
	}
}

func TestTLSOnReusedPortsWithoutHandshakes(t *testing.T) {
	segments, keys, _ := talk(t, &tls.Config{}, &tls.Config{})
	log, _ := writeKeyLog(t, keys)
	client := segments[0].Src
	var next [2]uint32 // the second connection goes on a little after the numbers of the first
	var shift [2]uint32
	var reused []capture.Segment
	for _, s := range segments {
		side, end := 0, &s.Src
		if !fromClient(s) {
			side, end = 1, &s.Dst
		}
		if *end == client && shift[0] != 0 {
			continue // the last words of the first
		}
		if *end != client {
			if s.Flags&capture.SYN != 0 {
				shift[side] = next[side] + 1<<20 - s.Seq
			}
			*end, s.Seq, s.Ack = client, s.Seq+shift[side], s.Ack+shift[1-side]
		}
		if next[side] = s.Seq; len(s.Payload) > 0 {
			reused = append(reused, s)
		}
	}
	r := run(t, Config{KeyLog: log}, reused)
	same(t, "exchanges", len(r.exchanges), talkRequests)
	same(t, "decrypted", r.stats.DecryptedConnections, 2)
}
