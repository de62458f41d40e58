package tap

import (
	"strings"
	"testing"

	"sbiscope/analyze"
	"sbiscope/internal/warning"
)

func TestWarningsAreThrottledByKindAndSubject(t *testing.T) {
	r := newRig(t, "")
	o := testObserver(r)
	for count := range int64(20) {
		data := warning.List{
			{Kind: warning.Holes, Count: count + 1},
			{Kind: warning.Truncated, Subject: "eth1", Count: count + 1},
			{Kind: warning.Truncated, Subject: "eth2", Count: count + 1},
		}
		o.report(analyze.Quality{Warnings: data.Strings(), WarningData: data}, 0)
	}
	if log := r.logged(); strings.Count(log, "capture quality") != 3 || !strings.Contains(log, "eth2") {
		t.Errorf("want one line for each of three warnings:\n%s", log)
	}
}
