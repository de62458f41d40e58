package ingest_test

import (
	"bytes"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"testing"
	"time"

	"sbiscope/internal/service/ingest"
	"sbiscope/internal/traffic"
	"sbiscope/store"
)

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func open(t testing.TB, dsn string, options ingest.StoreOptions) store.Store {
	t.Helper()
	st, err := ingest.OpenStore(t.Context(), dsn, options)
	check(t, err)
	t.Cleanup(func() { check(t, st.Close()) })
	return st
}

var epoch = time.Date(2026, 3, 1, 10, 0, 0, 0, time.UTC)

// writeCapture makes a file of requests with two legs each, a millisecond apart. Every hundredth fails.
func writeCapture(t testing.TB, requests int) string {
	t.Helper()
	c, at := traffic.New(), netip.MustParseAddrPort
	conns := []*traffic.Conn{c.Dial(epoch, at("192.0.2.1:40000"), at("192.0.2.11:7777")), c.Dial(epoch, at("192.0.2.11:40000"), at("192.0.2.21:7777"))}
	for i := range requests {
		start, status := epoch.Add(time.Duration(i+1)*time.Millisecond), "200"
		if i%100 == 0 {
			status = "404"
		}
		supi := fmt.Sprintf("imsi-00101%010d", i)
		for hop, conn := range conns {
			delay := time.Duration(hop) * 100 * time.Microsecond
			stream := conn.Request(start.Add(delay), traffic.Headers(":method", "GET", ":scheme", "http", ":authority", "udm1.example.org",
				":path", "/nudm-sdm/v2/"+supi+"/am-data", "user-agent", "AMF", "authorization", "Bearer "+secret), nil)
			conn.Respond(start.Add(500*time.Microsecond-delay), stream, traffic.Headers(":status", status), []byte(`{"supi":"`+supi+`"}`))
		}
	}
	var file bytes.Buffer
	check(t, traffic.WritePcap(&file, c.Packets()))
	path := filepath.Join(t.TempDir(), "made-up.pcap")
	check(t, os.WriteFile(path, file.Bytes(), 0o600))
	return path
}

const secret = "a-token-that-no-store-may-hold"
