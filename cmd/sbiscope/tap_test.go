package main

import (
	"bytes"
	"fmt"
	"strings"
	"testing"

	"github.com/spf13/cobra"

	"sbiscope/internal/service/pipeline"
)

func TestTapRejectsBadFlags(t *testing.T) {
	for arguments, want := range map[string]string{
		"":                             "--interface",
		"-i span0 core.pcap":           "sbiscope ingest",
		"-i span0 --sample 10":         "--sample 10: give a share from 0 to 1",
		"-i span0 --sample NaN":        "--sample NaN",
		"-i span0 --port 70000":        "--port 70000",
		"-i span0 --net scp1":          "--net scp1",
		"-i span0 --buffer 64":         "--buffer 64: give a size",
		"-i span0 --spool-size plenty": "--spool-size plenty",
		"-i span0 --log-format xml":    "--log-format xml",
		"-i span0 --metrics 9464":      "--metrics 9464",
	} {
		var out bytes.Buffer
		root := newRoot()
		root.SetArgs(append([]string{"tap", "--spool", t.TempDir(), "--store", "unused.db"}, strings.Fields(arguments)...))
		root.SetErr(&out)
		if status := run(t.Context(), root); status != 2 || !strings.Contains(out.String(), want) {
			t.Errorf("tap %s: status %d and %q, want 2 and %q", arguments, status, out.String(), want)
		}
	}
}

func TestTapFlagsReachTheTap(t *testing.T) {
	var flags tapFlags
	cmd := new(cobra.Command)
	cmd.SetContext(t.Context())
	flags.register(cmd)
	if err := cmd.ParseFlags(strings.Fields("-i a -i b --port 80,7777 --net 10.1.2.3/16 --net 2001:db8::1 --sample 0.25 --buffer 2MiB --spool-size 3GB --spool s")); err != nil {
		t.Fatal(err)
	}
	config, err := flags.config(cmd, "clickhouse://user:secret@192.0.2.9/db", pipeline.Options{})
	live := config.Capture
	got := fmt.Sprint(live.Interfaces, live.Ports, live.Networks, live.Ignore, live.BufferSize, config.Omit, config.SpoolSize)
	if want := "[a b] [80 7777] [10.1.0.0/16 2001:db8::1/128] [192.0.2.9:9000] 2097152 0.75 3000000000"; err != nil || got != want {
		t.Errorf("got %s, %v; want %s", got, err, want)
	}
}
