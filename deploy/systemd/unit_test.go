package systemd_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

// TestTheInterfaceKeepsItsName has systemd fill in the unit, which it then shows at its debug level.
func TestTheInterfaceKeepsItsName(t *testing.T) {
	analyze, err := exec.LookPath("systemd-analyze")
	if err != nil && os.Getenv("CI") != "true" {
		t.Skip(err)
	}
	unit, err := os.ReadFile("sbiscope-tap@.service")
	if err != nil {
		t.Fatal(err)
	}
	for _, name := range []string{"br-5gc", "eth1.100"} {
		path := filepath.Join(t.TempDir(), "sbiscope-tap@"+name+".service")
		if err := os.WriteFile(path, unit, 0o600); err != nil {
			t.Fatal(err)
		}
		cmd := exec.CommandContext(t.Context(), analyze, "verify", "--man=no", path)
		cmd.Env = append(os.Environ(), "SYSTEMD_LOG_LEVEL=debug")
		out, _ := cmd.CombinedOutput() // it fails where sbiscope is not installed
		want := "sbiscope tap --interface " + name + " --spool /var/lib/sbiscope/" + name + "/spool"
		if !strings.Contains(string(out), want) {
			t.Errorf("systemd does not run %q:\n%s", want, out[max(len(out)-3000, 0):])
		}
	}
}
