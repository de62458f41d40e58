// Package internal_test holds the folders under internal to their layers.
package internal_test

import (
	"os/exec"
	"strings"
	"testing"
)

// layers lists each layer's folders, the lowest first. A package may import its own layer and those below it.
var layers = [][]string{
	{"internal/sbi", "internal/words", "internal/wireshark", "internal/traffic", "internal/phrase", "internal/kind"},
	{"internal/warning", "internal/breakdown", "internal/summary"},
	{"capture"},
	{"decode"},
	{"analyze"},
	{"store", "internal/codec", "internal/rollup"},
	{"internal/render"},
	{"internal/service"},
	{"web"},
	{"cmd", "deploy"},
	{"internal/testkit"},
}

func layerOf(t *testing.T, pkg string) int {
	t.Helper()
	for layer, folders := range layers {
		for _, folder := range folders {
			if strings.HasPrefix(pkg+"/", "sbiscope/"+folder+"/") {
				return layer
			}
		}
	}
	t.Fatalf("%s is in no layer", pkg)
	return 0
}

func TestImportsPointDownwards(t *testing.T) {
	const format = `{{range .Imports}}{{$.ImportPath}} {{.}}{{"\n"}}{{end}}`
	out, err := exec.Command("go", "list", "-f", format, "sbiscope/...").Output()
	if err != nil {
		t.Fatal(err)
	}
	checked := 0
	for line := range strings.Lines(string(out)) {
		pkg, imported, _ := strings.Cut(strings.TrimSpace(line), " ")
		if !strings.HasPrefix(imported, "sbiscope/") {
			continue
		}
		checked++
		if layerOf(t, imported) > layerOf(t, pkg) {
			t.Errorf("%s imports %s, which is in a higher layer", pkg, imported)
		}
	}
	if checked == 0 {
		t.Error("go list showed no import of this module")
	}
}
