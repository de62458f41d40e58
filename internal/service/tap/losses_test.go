package tap

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"sbiscope/internal/codec"
	"sbiscope/store"
)

func wantLost(t *testing.T, st store.Store, want int64) {
	t.Helper()
	sources, err := st.Sources(t.Context())
	must(t, err)
	if warnings := sources[0].Quality.Warnings; want == 0 || lostIn(warnings) != want {
		t.Errorf("the source warns %q, want %d lost traces", warnings, want)
	}
}

func TestARestartKeepsTheRecordOfLosses(t *testing.T) {
	st, spool := sqlite(t), t.TempDir()
	var lost int64
	for range 2 {
		r := newRig(t, spool)
		r.SpoolSize = diskBlock
		must(t, r.play(away, 0, 1200, nil))
		lost += int64(r.metric("traces_lost_total"))

		must(t, newRig(t, spool).play(opened(st), 0, 10, nil))
		wantLost(t, st, lost)
	}
	r := newRig(t, t.TempDir())
	must(t, r.play(opened(st), 0, 10, nil))
	wantLost(t, st, lost)
	if strings.Contains(r.logged(), "killed") {
		t.Error("a new spool tells of a kill")
	}
}

func TestLossesBeforeAKillAreLoggedAndStored(t *testing.T) {
	// A copy of a spool that is in use is what a kill leaves.
	running, left, st := t.TempDir(), filepath.Join(t.TempDir(), "spool"), sqlite(t)
	fill(t, testSpool(t, running, 1), 1, healthy, healthy, faulty)
	must(t, os.CopyFS(left, os.DirFS(running)))

	for _, want := range []int{1, 0} {
		r := newRig(t, left)
		must(t, r.play(opened(st), 0, 10, nil))
		for _, line := range []string{"the last run was killed", "reason=spool_full healthy=2 "} {
			if got := strings.Count(r.logged(), line); got != want {
				t.Errorf("%q is logged %d times, want %d", line, got, want)
			}
		}
		wantLost(t, st, 2)
	}
}

func TestAnUnreadableBatchStaysInTheSpool(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := testSpool(t, t.TempDir(), 100)
		fill(t, s, 1, faulty, faulty, faulty)
		failing, newer := s.path(s.files[0]), s.path(s.files[1])
		content, err := os.ReadFile(newer)
		must(t, err)
		must(t, errors.Join(os.Rename(failing, failing+".away"), os.Mkdir(failing, 0o700),
			os.WriteFile(newer, append([]byte{200}, content[1:]...), 0o600)))

		_, _, readErr := s.claim()
		_, _, versionErr := s.claim()
		if readErr == nil || !errors.Is(versionErr, codec.ErrNewer) {
			t.Errorf("got %v and %v", readErr, versionErr)
		}
		if p, _, err := s.claim(); err != nil || p.Seq != 3 || s.settle() != nil {
			t.Fatalf("the readable batch does not pass the others: %v", err)
		}
		if _, err := os.Stat(newer); err != nil || s.losses.total() > 0 {
			t.Fatalf("%d traces count as lost: %v", s.losses.total(), err)
		}

		must(t, errors.Join(os.Remove(failing), os.Rename(failing+".away", failing)))
		must(t, os.WriteFile(newer, content, 0o600))
		time.Sleep(firstReadPause)
		wantDrained(t, s, 1, 2)
	})
}
