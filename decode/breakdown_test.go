package decode

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/net/http2"

	"sbiscope/capture"
	"sbiscope/internal/breakdown"
	"sbiscope/internal/warning"
)

const (
	settings     = "\x00\x00\x00\x04\x00\x00\x00\x00\x00"
	preface      = http2.ClientPreface + settings
	http1Request = "GET /nnrf-nfm/v1/nf-instances HTTP/1.1\r\nHost: nrf\r\n\r\n"
	unknownCA    = "\x15\x03\x03\x00\x02\x02\x30"
	serverHello  = "\x16\x03\x03\x00\x04\x0e\x00\x00\x00"
)

// failures writes each Failed event with its reason.
func (r *result) failures() string {
	var lines []string
	for _, x := range r.failed {
		b := x.Breakdown
		line := strings.TrimSpace(strings.TrimPrefix(b.Kind.Label(), "failed ") + " " + b.Reason + " " + b.Debug)
		if b.ByClient {
			line += " by the client"
		}
		lines = append(lines, line)
	}
	return strings.Join(lines, "; ")
}

func (r *result) wantNoBlame() {
	r.t.Helper()
	for _, w := range r.stats.WarningData {
		if w.Kind != warning.HTTP1 {
			r.t.Errorf("warning: %s", w)
		}
	}
	for _, x := range r.exchanges {
		if x.Outcome == Unseen {
			r.t.Errorf("stream %d is unseen", x.Stream)
		}
	}
}

// helloConn keeps what is written to it, and has nothing to read.
type helloConn struct {
	net.Conn
	written []byte
}

func (c *helloConn) Read([]byte) (int, error) { return 0, io.EOF }

func (c *helloConn) Write(data []byte) (int, error) {
	c.written = append(c.written, data...)
	return len(data), nil
}

func clientHello(serverName string, protocols ...string) string {
	var conn helloConn
	_ = tls.Client(&conn, &tls.Config{ServerName: serverName, NextProtos: protocols}).Handshake()
	return string(conn.written)
}

// TestBreakdowns goes on from a TCP handshake. Each kind has its near misses behind it.
func TestBreakdowns(t *testing.T) {
	hello := clientHello("nrf.example")
	talk := func(words ...string) func(_ *wire, client, server *end) {
		return func(_ *wire, client, server *end) {
			for i, text := range words {
				if text != "" {
					[]*end{client, server}[i%2].send(text)
				}
			}
			server.fin()
			client.fin()
		}
	}
	for name, c := range map[string]struct {
		then func(w *wire, client, server *end)
		want string
	}{
		"closed on a preface":     {talk(preface), "reset"},
		"closed on a ClientHello": {talk(hello), "reset"},
		"reset on a request": {func(_ *wire, client, server *end) {
			client.send(preface)
			client.get(1)
			server.rst()
		}, "reset"},
		"closed before the preface came": {func(_ *wire, client, server *end) {
			server.fin()
			client.send(preface)
			server.rst()
		}, "reset"},
		"closed on a probe":          {talk(), ""},
		"closed on another protocol": {talk("SSH-2.0-OpenSSH\r\n"), ""},
		"closed after SETTINGS":      {talk(preface, settings), ""},
		"closed after lost SETTINGS": {func(w *wire, client, server *end) {
			client.send(preface)
			w.lose(func() { server.send(settings) })
			server.rst()
		}, ""},
		"the client closes first": {func(_ *wire, client, server *end) {
			client.send(preface)
			client.fin()
			server.fin()
		}, ""},
		"the client's close is lost": {func(w *wire, client, server *end) {
			client.send(preface)
			w.lose(client.fin)
			server.fin()
		}, ""},

		"the server's alert":  {talk(hello, "\x15\x03\x03\x00\x02\x02\x78"), "TLS no_application_protocol"},
		"the client's alert":  {talk(hello, serverHello, unknownCA), "TLS unknown_ca by the client"},
		"a warning alert":     {talk(hello, "\x15\x03\x03\x00\x02\x01\x70"), ""},
		"an alert to a probe": {talk("", unknownCA), ""},
		"an alert to a close": {func(_ *wire, client, server *end) {
			client.send(hello)
			server.send(serverHello)
			client.fin()
			server.send("\x15\x03\x03\x00\x02\x02\x32")
		}, ""},

		"TLS to HTTP/2":                   {talk(hello, settings), "TLS-to-cleartext"},
		"TLS to HTTP/2 that speaks first": {talk("", settings, hello), "TLS-to-cleartext"},
		"TLS to HTTP/1.1": {
			talk(hello, "HTTP/1.1 400 Bad\r\n\r\n"), "TLS-to-cleartext HTTP/1.1 400 Bad",
		},
		"HTTP/2 to TLS":                    {talk(preface, unknownCA), "cleartext-to-TLS unknown_ca"},
		"HTTP/1.1 to TLS":                  {talk(http1Request, unknownCA), "cleartext-to-TLS unknown_ca"},
		"HTTP/1.1 to HTTP/2":               {talk(http1Request, settings), "HTTP/1.1-to-HTTP/2"},
		"HTTP/1.1 to one that spoke first": {talk("", settings, http1Request), "HTTP/1.1-to-HTTP/2"},
		"HTTP/2 to HTTP/1.1": {func(_ *wire, client, server *end) {
			client.send(preface)
			client.get(1)
			server.send("HTTP/1.1 505 No\r\n\r\n")
			server.fin()
		}, "HTTP/2-to-HTTP/1.1 HTTP/1.1 505 No"},
		"HTTP/2 to nginx with TLS": {
			talk(preface, "HTTP/1.1 400 Bad\r\n\r\n<title>400 The plain HTTP request was sent to HTTPS port</title>"),
			"cleartext-to-TLS HTTP/1.1 400 Bad",
		},
		"HTTP/1.1 on both sides": {talk(http1Request, "HTTP/1.1 400 Bad\r\n\r\n"), ""},
		"a tunnel": {
			talk("CONNECT nrf:443 HTTP/1.1\r\n\r\n", "HTTP/1.1 200 OK\r\n\r\n", hello, serverHello), "",
		},
		"an upgrade": {
			talk("GET / HTTP/1.1\r\nUpgrade: h2c\r\n\r\n", "HTTP/1.1 101 OK\r\nUpgrade: h2c\r\n\r\n"+settings,
				preface), "",
		},
		"an upgrade whose answer is lost": {func(w *wire, client, server *end) {
			client.send("GET / HTTP/1.1\r\nUpgrade: h2c\r\n\r\n")
			w.lose(func() { server.send("HTTP/1.1 101 OK\r\nUpgrade: h2c\r\n\r\n") })
			server.send(settings)
		}, ""},

		"the server's GOAWAY, and then the client's": {func(_ *wire, client, server *end) {
			client.greet()
			server.flush(server.WriteGoAway(0, http2.ErrCodeEnhanceYourCalm, []byte("too_many_pings")))
			client.flush(client.WriteGoAway(0, http2.ErrCodeProtocol, nil))
		}, "HTTP/2 ENHANCE_YOUR_CALM too_many_pings"},
		"the client's GOAWAY": {func(_ *wire, client, _ *end) {
			client.greet()
			client.flush(client.WriteGoAway(0, http2.ErrCodeSettingsTimeout, []byte(strings.Repeat("x", 999))))
		}, "HTTP/2 SETTINGS_TIMEOUT " + strings.Repeat("x", breakdown.MaxText) + " by the client"},
		"a graceful GOAWAY": {func(_ *wire, client, server *end) {
			client.greet()
			server.flush(server.WriteGoAway(0, http2.ErrCodeNo, nil))
		}, ""},
		"a GOAWAY to a probe": {func(_ *wire, _, server *end) {
			server.flush(server.WriteSettings(), server.WriteGoAway(0, http2.ErrCodeSettingsTimeout, nil))
		}, ""},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWire()
			client, server := w.dialTCP()
			c.then(w, client, server)
			for _, segments := range [][]capture.Segment{w.segments, split(w.segments, 1)} {
				r := run(t, Config{}, segments)
				same(t, "failures", r.failures(), c.want)
				if c.want != "" && len(r.failed) > 0 {
					r.wantNoBlame()
					same(t, "client", r.failed[0].Conn.Client, client.addr)
				}
			}
		})
	}
}

func TestALateStartInsideATunnelIsNoMismatch(t *testing.T) {
	w := newWire()
	client, server := w.pair()
	server.send("HTTP/1.1 200 OK\r\n\r\n")
	client.send(clientHello("nrf.example"))
	same(t, "failures", w.decode(t).failures(), "")
}

func TestWhatABreakdownShows(t *testing.T) {
	const name3GPP = "sepp.5gc.mnc001.mcc001.3gppnetwork.org"
	for name, c := range map[string]struct {
		speak func(client *end)
		want  string
	}{
		"a 3GPP name": {func(e *end) { e.send(clientHello(name3GPP)) }, "true false " + name3GPP},
		"ALPN":        {func(e *end) { e.send(clientHello("a.example", "http/1.1", "h2")) }, "false true a.example"},
		"other TLS":   {func(e *end) { e.send(clientHello("a.example", "http/1.1")) }, "false false a.example"},
		"only HTTP/2": {func(e *end) { e.send(preface); e.headers(1, true, ":path", "/") }, "false true "},
		"an SBI path": {func(e *end) { e.send(preface); e.get(1) }, "true true "},
		"an SBI field": {
			func(e *end) { e.send(preface); e.headers(1, true, ":path", "/", "3gpp-sbi-callback", "x") }, "true true ",
		},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWire()
			client, server := w.dialTCP()
			server.fin() // the client's words cross it
			c.speak(client)
			w.idle(time.Second)
			d, r := start(t, Config{})
			feed(d, w.segments)
			if len(r.failed) != 1 {
				t.Fatalf("failures before Flush: %q", r.failures())
			}
			x := r.failed[0]
			same(t, "shown", fmt.Sprint(x.Breakdown.ShowsSBI, x.Breakdown.ShowsHTTP2, " ", x.Conn.ServerName), c.want)
			for _, y := range r.finish(d).exchanges {
				same(t, "the Conn of its exchange", y.Conn, x.Conn)
			}
		})
	}
}

// failOnce records one request of Go's client that does not succeed, and the TLS secrets.
func failOnce(t *testing.T, server *httptest.Server, scheme string, transport *http.Transport) (*wire, []byte) {
	p := &tap{wire: newWire()}
	transport.DialContext = p.dial
	if transport.TLSClientConfig != nil {
		transport.TLSClientConfig.KeyLogWriter = &p.keys
	}
	client := http.Client{Transport: transport, Timeout: 10 * time.Second}
	response, err := client.Get(scheme + "://" + server.Listener.Addr().String() + "/nnrf-nfm/v1/nf-instances")
	if err == nil {
		_, err = io.Copy(io.Discard, response.Body)
		if errors.Join(err, response.Body.Close()) == nil && response.StatusCode == http.StatusOK {
			t.Fatal("the request succeeded")
		}
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	return &wire{segments: slices.Clone(p.wire.segments)}, slices.Clone(p.keys.Bytes())
}

func TestGoStacksThatFail(t *testing.T) {
	h2c := new(http.Protocols)
	h2c.SetUnencryptedHTTP2(true)
	distrustful := func(version uint16) *http.Transport {
		return &http.Transport{TLSClientConfig: &tls.Config{MaxVersion: version, RootCAs: x509.NewCertPool()}}
	}
	trustful := func(version uint16) *http.Transport {
		config := &tls.Config{MaxVersion: version, InsecureSkipVerify: true} //nolint:gosec // the test's own server
		return &http.Transport{TLSClientConfig: config}
	}
	for name, c := range map[string]struct {
		server    *tls.Config
		scheme    string
		transport *http.Transport
		want      string
		needsKeys bool
	}{
		"1.2 unknown certificate": {
			&tls.Config{}, "https", distrustful(tls.VersionTLS12), "TLS bad_certificate by the client", false,
		},
		"1.3 unknown certificate": {
			&tls.Config{}, "https", distrustful(tls.VersionTLS13), "TLS bad_certificate by the client", true,
		},
		"1.3 without a client certificate": {
			&tls.Config{ClientAuth: tls.RequireAnyClientCert}, "https", trustful(tls.VersionTLS13),
			"TLS certificate_required", true,
		},
		"no common version": {
			&tls.Config{MinVersion: tls.VersionTLS13}, "https", trustful(tls.VersionTLS12),
			"TLS protocol_version", false,
		},
		"TLS to cleartext": {nil, "https", trustful(0), "TLS-to-cleartext HTTP/1.1 400 Bad Request", false},
		"cleartext to TLS": {
			&tls.Config{}, "http", &http.Transport{}, "cleartext-to-TLS HTTP/1.0 400 Bad Request", false,
		},
		"HTTP/2 to HTTP/1.1": {
			nil, "http", &http.Transport{Protocols: h2c}, "HTTP/2-to-HTTP/1.1 HTTP/1.1 404 Not Found", false,
		},
	} {
		t.Run(name, func(t *testing.T) {
			server := httptest.NewUnstartedServer(http.NotFoundHandler())
			server.Config.ErrorLog, server.TLS = log.New(io.Discard, "", 0), c.server
			if c.server == nil {
				server.Start()
			} else {
				server.StartTLS()
			}
			defer server.Close()
			w, keys := failOnce(t, server, c.scheme, c.transport)
			r := w.decode(t)
			if c.needsKeys {
				same(t, "failures without the secrets", r.failures(), "")
				r.wantWarning("give the TLS secrets")
				r = run(t, Config{}, append([]capture.Segment{{KeyLog: keys}}, w.segments...))
			}
			same(t, "failures", r.failures(), c.want)
			same(t, "encrypted connections", r.stats.EncryptedConnections, 0)
		})
	}
}
