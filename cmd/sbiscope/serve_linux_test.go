package main

import (
	"bufio"
	"context"
	"net"
	"net/http"
	"os"
	"os/exec"
	"os/signal"
	"strings"
	"syscall"
	"testing"
	"time"

	"sbiscope/internal/testkit/veth"
	"sbiscope/internal/traffic"
)

func TestServeShowsAnInterface(t *testing.T) {
	lab := veth.New(t)
	wire, temp := lab.Plug("span0"), t.TempDir()
	packets, err := traffic.ReadPcap(loopExample)
	if err != nil {
		t.Fatal(err)
	}
	ctx, cancel := context.WithTimeout(t.Context(), 3*time.Minute)
	defer cancel()
	cmd := exec.CommandContext(ctx, "sbiscope", "serve", "--interface", "span0")
	cmd.Env, cmd.Stderr = []string{"TMPDIR=" + temp}, t.Output()
	stdout, _ := cmd.StdoutPipe()
	// Under nohup a child would inherit that SIGHUP is ignored, unless this process handles it.
	hangUps := make(chan os.Signal, 1)
	signal.Notify(hangUps, syscall.SIGHUP)
	defer signal.Stop(hangUps)
	leave := lab.Enter()
	err = cmd.Start()
	leave()
	if err != nil {
		t.Fatal(err)
	}
	const url = "http://127.0.0.1:8080" // the default, inside the test's own network namespace
	if line, _ := bufio.NewReader(stdout).ReadString('\n'); !strings.Contains(line, url) {
		t.Fatalf("serve printed %q", line)
	}
	for _, p := range packets {
		wire.Send(p.Data)
		time.Sleep(50 * time.Microsecond)
	}

	client := &http.Client{Transport: &http.Transport{DisableKeepAlives: true, DialContext: func(_ context.Context, network, address string) (net.Conn, error) {
		defer lab.Enter()()
		return net.Dial(network, address)
	}}}
	awaitPage(t, client, url, "1 routing loop")
	awaitPage(t, client, url+"/sources", `data-state="live"`)
	awaitPage(t, client, url+"/metrics", "sbiscope_tap_")

	_ = cmd.Process.Signal(syscall.SIGHUP) // as when its terminal closes
	if err := cmd.Wait(); err != nil {
		t.Error(err)
	}
	if left, _ := os.ReadDir(temp); len(left) > 0 {
		t.Errorf("serve left %v behind", left)
	}
}
