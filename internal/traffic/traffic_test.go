package traffic_test

import (
	"bytes"
	"net/netip"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"golang.org/x/net/http2"

	"sbiscope/internal/traffic"
)

func at(ms int) time.Time {
	return time.Unix(1_700_000_000, 0).Add(time.Duration(ms) * time.Millisecond)
}

// scenario makes its calls out of time order, with a header block and a body of several frames.
func scenario(client, server string) *traffic.Capture {
	c := traffic.New()
	from, to := netip.MustParseAddrPort(client), netip.MustParseAddrPort(server)
	conn := c.Dial(at(0), from, to)
	first := conn.Request(at(1), traffic.Headers(":method", "GET", ":path", "/first", "x-big", strings.Repeat("~", 20000)), nil)
	conn.Respond(at(9), first, traffic.Headers(":status", "503", "server", "SCP-a"), nil)
	second := conn.Request(at(2), traffic.Headers(":method", "POST", ":path", "/second"), make([]byte, 40000))
	conn.Respond(at(3), second, traffic.Headers(":status", "201", "server", "SCP-a"), []byte("{}"))
	third := conn.Request(at(4), traffic.Headers(":method", "GET", ":path", "/third"), nil)
	conn.Reset(at(5), third, traffic.Client, http2.ErrCodeCancel)
	conn.Close(at(10))
	c.Refuse(at(11), netip.AddrPortFrom(from.Addr(), 1234), to)
	return c
}

func tshark(t *testing.T, file []byte, filter string, fields ...string) []string {
	t.Helper()
	if _, err := exec.LookPath("tshark"); err != nil && os.Getenv("CI") != "true" {
		t.Skip("tshark is not installed")
	}
	args := []string{"-n", "-r", "-", "-d", "tcp.port==7777,http2", "-Y", filter, "-T", "fields",
		"-o", "tcp.check_checksum:TRUE", "-o", "ip.check_checksum:TRUE"}
	for _, field := range fields {
		args = append(args, "-e", field)
	}
	cmd := exec.Command("tshark", args...)
	cmd.Stdin = bytes.NewReader(file)
	out, err := cmd.Output()
	if err != nil {
		t.Fatal(err)
	}
	return strings.Fields(string(out))
}

func TestWiresharkReadsItWithoutComplaint(t *testing.T) {
	var file bytes.Buffer
	packets := append(scenario("192.0.2.1:40000", "192.0.2.2:7777").Packets(),
		scenario("[2001:db8::1]:40000", "[2001:db8::2]:7777").Packets()...)
	if err := traffic.WritePcapng(&file, packets, "made up"); err != nil {
		t.Fatal(err)
	}
	if !bytes.Contains(file.Bytes(), []byte("made up")) {
		t.Error("the comment is missing")
	}
	got := tshark(t, file.Bytes(), "http2", "http2.headers.path", "http2.headers.status", "http2.headers.server", "http2.rst_stream.error")
	want := []string{"/first", "/second", "201", "SCP-a", "/third", "8", "503", "SCP-a"}
	if diff := cmp.Diff(append(want, want...), got); diff != "" {
		t.Error(diff)
	}
	if bad := tshark(t, file.Bytes(), "_ws.malformed || tcp.analysis.flags || tcp.checksum.status != 1 || ip.checksum.status != 1", "frame.number"); len(bad) > 0 {
		t.Errorf("tshark objects to frames %v", bad)
	}
}

func TestDrainingInPartsGivesTheSameFile(t *testing.T) {
	var whole, parts bytes.Buffer
	if err := traffic.WritePcap(&whole, scenario("192.0.2.1:40000", "192.0.2.2:7777").Packets()); err != nil {
		t.Fatal(err)
	}
	c, w := scenario("192.0.2.1:40000", "192.0.2.2:7777"), traffic.NewPcapWriter(&parts)
	for ms := range 13 {
		packets := c.Drain(at(ms))
		if n := len(packets); n > 0 && !packets[n-1].Time.Before(at(ms)) {
			t.Errorf("Drain(%d ms) gave a packet of %v", ms, packets[n-1].Time)
		}
		if err := w.Write(packets); err != nil {
			t.Fatal(err)
		}
	}
	if !bytes.Equal(whole.Bytes(), parts.Bytes()) {
		t.Error("the files differ")
	}
}
