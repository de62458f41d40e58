package clickhouse

import (
	"crypto/tls"
	"encoding/pem"
	"errors"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"sbiscope/internal/testkit/chtest"
)

func TestDSN(t *testing.T) {
	for dsn, want := range map[string]string{
		"clickhouse://db":                        "db:9000",
		"ClickHouse://me:p%40ss@db/x?secure=1":   "db:9440",
		"clickhouse://[::1]/x":                   "[::1]:9000",
		"clickhouse://a:1,b/x?dial_timeout=1s":   "a:1 b:9000",
		"http://db/x":                            "db:8123",
		"https://db?username=me&password=p%23ss": "db:8443",
	} {
		if options, err := parseDSN(dsn); err != nil || strings.Join(options.Addr, " ") != want {
			t.Errorf("%s: got %+v, %v; want %s", dsn, options, err, want)
		}
	}
	for _, dsn := range []string{
		"clickhouse://me:123/hunter2@db", "clickhouse://me:123?hunter2@db", "clickhouse://me:123#hunter2@db", "clickhouse://me:hunter2%zz@db",
		"clickhouse://me:hunter2", "clickhouse://db?dial_timeout=hunter2", "clickhouse://db/hunter2`x", "hunter2://db", "clickhouse://", "http://db?secure=true",
	} {
		if _, err := parseDSN(dsn); err == nil || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%s: got %v", dsn, err)
		}
	}
}

func testPasswords(t *testing.T, server *chtest.Server) {
	account := chtest.User + ":" + chtest.Password + "@"
	connected(t, "clickhouse://"+account+server.Native+"/accounts", Config{Password: "not used"})
	connected(t, "http://"+chtest.User+"@"+server.HTTP+"/accounts", Config{Password: chtest.Password})

	echo := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_, password, _ := r.BasicAuth()
		http.Error(w, "a proxy refuses "+password, http.StatusBadGateway)
	}))
	defer echo.Close()
	closed := httptest.NewServer(nil)
	closed.Close()
	for address, want := range map[string]string{
		"http://me:hunter2@" + server.HTTP:                           "Authentication failed",
		"http://me:hunter2@" + echo.Listener.Addr().String():         "a proxy refuses ***",
		"http://me:hunter2@" + closed.Listener.Addr().String():       "refused",
		"clickhouse://me:hunter2@" + closed.Listener.Addr().String(): "refused",
	} {
		err := refused(t, address+"/accounts", Config{}, want)
		if _, dialing := errors.AsType[*net.OpError](err); strings.Contains(err.Error(), "hunter2") || dialing != (want == "refused") {
			t.Errorf("got %v, which wraps a network error: %v", err, dialing)
		}
	}
}

// testTLS puts TLS in front of the server, since the engine of the tests does not listen with it.
func testTLS(t *testing.T, server *chtest.Server) {
	issuer := httptest.NewTLSServer(nil)
	defer issuer.Close()
	authority := filepath.Join(t.TempDir(), "ca.pem")
	check(t, os.WriteFile(authority, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: issuer.Certificate().Raw}), 0o600))

	for scheme, plain := range map[string]string{"clickhouse": server.Native, "https": server.HTTP} {
		listener, err := tls.Listen("tcp", "127.0.0.1:0", &tls.Config{Certificates: issuer.TLS.Certificates})
		check(t, err)
		t.Cleanup(func() { check(t, listener.Close()) })
		go relay(listener, plain)

		dsn := scheme + "://" + listener.Addr().String() + "/tls_" + scheme
		_ = refused(t, dsn+"?secure=true", Config{}, "certificate")
		st := connected(t, dsn+"?ca_file="+authority, Config{})
		check(t, st.Write(t.Context(), failures(epoch, 20)))
		wantCount(t, st, 20)
	}
}

func relay(listener net.Listener, to string) {
	pass := func(to, from net.Conn) {
		_, _ = io.Copy(to, from)
		_ = to.Close()
	}
	for {
		client, err := listener.Accept()
		if err != nil {
			return
		}
		go func() {
			// The server hears nothing of a client that distrusts the certificate.
			if client.(*tls.Conn).Handshake() != nil {
				_ = client.Close()
			} else if server, err := net.Dial("tcp", to); err == nil {
				go pass(client, server)
				pass(server, client)
			}
		}()
	}
}
