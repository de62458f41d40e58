package main

import (
	"bytes"
	"net/netip"
	"os/exec"
	"strings"
	"testing"
	"time"

	"sbiscope/internal/traffic"
)

func TestRefusedConnectionsAloneMatchFailOn(t *testing.T) {
	recording := traffic.New()
	recording.Refuse(time.Date(2026, 3, 1, 10, 0, 0, 0, time.UTC),
		netip.MustParseAddrPort("192.0.2.1:40000"), netip.MustParseAddrPort("192.0.2.2:7777"))
	var file bytes.Buffer
	if err := traffic.WritePcap(&file, recording.Packets()); err != nil {
		t.Fatal(err)
	}
	cmd := exec.CommandContext(t.Context(), "sbiscope", "analyze", "--fail-on", "error", "-")
	cmd.Stdin = &file
	out, _ := cmd.Output() // its status is what is tested
	const verdict = "1 root cause: 192.0.2.2:7777 can't be reached (likely). No request was sent."
	if status := cmd.ProcessState.ExitCode(); status != 1 || !strings.HasPrefix(string(out), verdict) {
		t.Errorf("got status %d:\n%s", status, out)
	}
}
