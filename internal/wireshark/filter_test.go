package wireshark

import (
	"net/netip"
	"os"
	"os/exec"
	"strings"
	"testing"
)

func TestWiresharkFindsJustTheStreams(t *testing.T) {
	if _, err := exec.LookPath("tshark"); err != nil && os.Getenv("CI") != "true" {
		t.Skip("tshark is not installed")
	}
	on := func(port uint16, id uint32) Stream {
		return Stream{netip.AddrPortFrom(netip.IPv4Unspecified(), port), id}
	}
	filter := Filter([]Stream{on(48693, 7), on(50750, 131), on(60658, 131), on(50750, 133), on(60658, 133), on(50750, 135), on(60658, 135)})
	if want := "(tcp.port==48693 && http2.streamid==7) || (tcp.port in {50750,60658} && http2.streamid in {131..135})"; filter != want {
		t.Errorf("got %s, want %s", filter, want)
	}
	out, err := exec.Command("tshark", "-n", "-r", "../../examples/open5gs-loop.pcap", "-d", "tcp.port==7777,http2",
		"-Y", "("+filter+") && http2.headers.method", "-T", "fields", "-e", "http2.headers.method").Output()
	if got := strings.Fields(string(out)); err != nil || len(got) != 7 {
		t.Errorf("tshark found the requests %q: %v", got, err)
	}
}
