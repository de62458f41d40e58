package tap

import (
	"os"
	"os/exec"
	"regexp"
	"slices"
	"testing"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/testutil/promlint"
)

const alertsFolder = "../../../deploy/alerts"

func TestMetricsAlertsAndManualAgree(t *testing.T) {
	r := newRig(t, t.TempDir())
	must(t, r.play(away, 0, 10, nil))
	families, err := r.registry.Gather()
	must(t, err)
	if problems, err := promlint.NewWithMetricFamilies(families).Lint(); err != nil || len(problems) > 0 {
		t.Errorf("%v, %v", problems, err)
	}

	descriptions := make(chan *prometheus.Desc, 100)
	r.registry.Describe(descriptions)
	close(descriptions)
	name := regexp.MustCompile(prefix + `[a-z_]+`)
	var exported []string
	for description := range descriptions {
		exported = append(exported, name.FindString(description.String()))
	}
	for path, complete := range map[string]bool{alertsFolder + "/sbiscope.yml": false, "../../../docs/tap.md": true} {
		text, err := os.ReadFile(path)
		must(t, err)
		named := name.FindAllString(string(text), -1)
		for _, metric := range slices.Concat(named, exported) {
			if !slices.Contains(exported, metric) || complete && !slices.Contains(named, metric) {
				t.Errorf("%s and the tap disagree on %s", path, metric)
			}
		}
	}
}

func TestAlertRules(t *testing.T) {
	promtool, err := exec.LookPath("promtool")
	needs(t, err)
	cmd := exec.Command(promtool, "test", "rules", "sbiscope_test.yml")
	cmd.Dir = alertsFolder
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Errorf("%v: %s", err, out)
	}
}
