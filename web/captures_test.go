package web

import (
	"bytes"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"sbiscope/internal/traffic"
)

// crowdCapture writes traffic among 200 nodes: clients, two tiers of SCPs and producers. Two of the SCPs form a ring.
func crowdCapture(t testing.TB) string {
	t.Helper()
	type node struct {
		name    string
		address netip.Addr
	}
	made := 0
	tier := func(count int, types ...string) (nodes []node) {
		for i := range count {
			made++
			nfType := types[i%len(types)]
			nodes = append(nodes, node{fmt.Sprintf("%s-%s%d.example.org", nfType, strings.ToLower(nfType), made), netip.AddrFrom4([4]byte{10, 0, 0, byte(made)})})
		}
		return nodes
	}
	clients, near, far, producers := tier(90, "AMF", "SMF", "NEF"), tier(6, "SCP"), tier(4, "SCP"), tier(100, "UDM", "AUSF", "PCF", "CHF", "UDR")
	wire, start := traffic.New(), time.Date(2026, 3, 1, 10, 0, 0, 0, time.UTC)
	for i := range 300 {
		producer, status := producers[i%100], "200"
		route := []node{clients[i%90], near[i/7%6], far[i/3%4], producer}
		if i%100 == 0 {
			route, status = []node{route[0], near[0], far[0], near[0]}, "400"
		} else if i%37 == 0 {
			status = "503"
		}
		at := start.Add(time.Duration(i) * 50 * time.Millisecond)
		headers := traffic.Headers(":method", "GET", ":scheme", "http", ":path", fmt.Sprintf("/n%s-x/v1/imsi-00101%010d", strings.ToLower(strings.Split(producer.name, "-")[0]), i), "user-agent", route[0].name)
		for hop, to := range route[1:] {
			conn := wire.Dial(at, netip.AddrPortFrom(route[hop].address, uint16(10000+3*i+hop)), netip.AddrPortFrom(to.address, 80))
			_, host, _ := strings.Cut(to.name, "-")
			stream := conn.Request(at.Add(time.Duration(hop)*300*time.Microsecond), slices.Insert(slices.Clone(headers), 2, traffic.Headers(":authority", host)...), nil)
			conn.Respond(at.Add(time.Duration(9-hop)*300*time.Microsecond), stream, traffic.Headers(":status", status), nil)
			headers = append(headers, traffic.Headers("via", "2.0 "+to.name)...)
		}
	}
	return saveCapture(t, "crowd.pcap", wire)
}

func saveCapture(t testing.TB, name string, wire *traffic.Capture) string {
	t.Helper()
	var out bytes.Buffer
	check(t, traffic.WritePcap(&out, wire.Packets()))
	path := filepath.Join(t.TempDir(), name)
	check(t, os.WriteFile(path, out.Bytes(), 0o600))
	return path
}

// markup would run, or at least add an element, if any page took it for HTML.
const markup = `"'><img/src=x/onerror=document.title=1337><xss></xss>`

// hostileCapture writes a request that loops, with markup in its path, headers, body and cause, and a secret.
func hostileCapture(t testing.TB) string {
	t.Helper()
	const body = `{"note":"</pre><xss></xss>","kausf":"00112233445566778899aabbccddeeff"}`
	hosts := []string{"192.0.2.1", "192.0.2.11", "192.0.2.12", "192.0.2.11"}
	wire, start := traffic.New(), time.Date(2026, 3, 1, 10, 0, 0, 0, time.UTC)
	headers := traffic.Headers(":method", "POST", ":scheme", "http", ":authority", "scp", ":path", "/nudm-sdm/v2/"+markup,
		"user-agent", "AMF-"+markup, "x-"+markup, markup+"\u202e", "content-type", "application/json", "authorization", "Bearer topsecret")
	for hop := range 3 {
		at := start.Add(time.Duration(hop) * 200 * time.Microsecond)
		conn := wire.Dial(start.Add(-time.Millisecond), netip.AddrPortFrom(netip.MustParseAddr(hosts[hop]), uint16(40000+hop)),
			netip.AddrPortFrom(netip.MustParseAddr(hosts[hop+1]), 7777))
		stream := conn.Request(at, headers, []byte(body))
		conn.Respond(start.Add(time.Duration(6-hop)*200*time.Microsecond), stream,
			traffic.Headers(":status", "400", "server", "SCP-"+markup, "content-type", "application/problem+json"),
			[]byte(`{"cause":"<xss></xss>","detail":"<xss></xss>","invalidParams":[{"param":"<xss>"}]}`))
		headers = append(headers, traffic.Headers("via", "2.0 SCP-<xss>"+hosts[hop+1]+".example")...)
	}
	return saveCapture(t, "hostile.pcap", wire)
}
