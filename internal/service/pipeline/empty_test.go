package pipeline

import (
	"bytes"
	"net/netip"
	"strings"
	"testing"
	"time"

	"golang.org/x/net/http2"

	"sbiscope/internal/traffic"
)

func TestRunSaysThatTheConnectionsFailed(t *testing.T) {
	client := func(port uint16) netip.AddrPort { return netip.AddrPortFrom(netip.MustParseAddr("10.0.0.1"), port) }
	server := netip.MustParseAddrPort("10.0.0.2:7777")
	c := traffic.New()
	c.Refuse(noon, client(40001), server)
	c.Refuse(noon, client(40002), server)
	c.Ignore(noon, client(40003), server, 3)
	c.Dial(noon, client(40004), server).GoAway(noon.Add(time.Second), traffic.Server, 0, http2.ErrCodeProtocol, "no")
	var out bytes.Buffer
	if err := traffic.WritePcap(&out, c.Packets()); err != nil {
		t.Fatal(err)
	}
	got := nothingFound(runOn(t, map[string][]byte{"a.pcap": out.Bytes()}).Quality).String()
	const want = "holds 2 refused connections, 1 failed HTTP/2 connection, 1 unanswered connection"
	if !strings.HasSuffix(got, want) {
		t.Errorf("got %q, want it to end in %q", got, want)
	}
}
