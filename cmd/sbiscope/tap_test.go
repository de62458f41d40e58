package main

import (
	"bytes"
	"strings"
	"testing"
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
