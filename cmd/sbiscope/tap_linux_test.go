package main

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"sbiscope/internal/service/ingest"
	"sbiscope/internal/testkit/veth"
	"sbiscope/internal/traffic"
	"sbiscope/store"
)

// TestTapAsAService runs the command as the systemd unit does: as an ordinary
// user with CAP_NET_RAW alone, until SIGTERM.
func TestTapAsAService(t *testing.T) {
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	lab := veth.New(t)
	wire := lab.Plug("span0")
	const nobody = 65534
	folder, err := os.MkdirTemp("", "tap-service-") // t.TempDir is closed to other users
	check(errors.Join(err, os.Chown(folder, nobody, nobody)))
	t.Cleanup(func() { check(os.RemoveAll(folder)) })

	// Under this name TestMain runs the program. /proc reaches it through folders that the user may not enter.
	cmd := exec.CommandContext(t.Context(), "/proc/self/exe")
	cmd.Args = strings.Fields("sbiscope tap -i span0 --port 7777 --net 127.0.0.0/8 --metrics 127.0.0.1:9464 --log-format json")
	cmd.Dir, cmd.Env = folder, []string{"HOME=" + folder}
	cmd.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: nobody, Gid: nobody}, AmbientCaps: []uintptr{unix.CAP_NET_RAW}}
	stderr, err := cmd.StderrPipe()
	check(err)
	leave := lab.Enter()
	err = cmd.Start()
	leave()
	check(err)
	defer time.AfterFunc(2*time.Minute, func() { _ = cmd.Process.Kill() }).Stop()

	log := bufio.NewScanner(stderr)
	awaitLine := func(message string) map[string]any {
		t.Helper()
		for log.Scan() {
			var line map[string]any
			if err := json.Unmarshal(log.Bytes(), &line); err != nil {
				t.Fatalf("a line of the log is not JSON: %s", log.Text())
			}
			if line["msg"] == message {
				return line
			}
		}
		t.Fatalf("the log ends without %q", message)
		return nil
	}
	send := func(name string) {
		packets, err := traffic.ReadPcap(filepath.Join("..", "..", "examples", name))
		check(err)
		for _, p := range packets {
			wire.Send(p.Data)
			time.Sleep(50 * time.Microsecond)
		}
	}
	awaitLine("capturing")
	send("via-loop.pcap")
	if ring := fmt.Sprint(awaitLine("loop")["ring"]); !strings.Contains(ring, " > SCP ") {
		t.Errorf("the ring is logged as %q", ring)
	}

	leave = lab.Enter()
	conn, err := net.Dial("tcp", "127.0.0.1:9464")
	leave()
	check(err)
	fmt.Fprint(conn, "GET /metrics HTTP/1.0\r\n\r\n")
	page, err := io.ReadAll(conn)
	check(errors.Join(err, conn.Close()))
	for _, want := range []string{"\nsbiscope_tap_loops_total ", `sbiscope_tap_link_up{interface="span0"} 1`, "\ngo_goroutines "} {
		if !strings.Contains(string(page), want) {
			t.Errorf("the metrics lack %q", want)
		}
	}

	send("healthy-chain.pcap") // these traces are still open at the signal
	check(cmd.Process.Signal(syscall.SIGTERM))
	last := awaitLine("stopped")
	check(cmd.Wait())

	st, err := ingest.OpenStore(t.Context(), filepath.Join(folder, defaultStore), ingest.StoreOptions{})
	check(err)
	stored, err := st.Traces(t.Context(), store.Query{Limit: 1000})
	check(errors.Join(err, st.Close()))
	if last["packets"] != 301.0+616 || last["traces"] != float64(len(stored.Traces)) || len(stored.Traces) == 0 {
		t.Errorf("the store has %d traces after %v", len(stored.Traces), last)
	}
}
