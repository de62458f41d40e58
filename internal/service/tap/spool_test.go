package tap

import (
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"sbiscope/analyze"
	"sbiscope/internal/codec"
	"sbiscope/store"
)

func parcelOf(seq uint64, worth class) parcel {
	p := parcel{Batch: &store.Batch{Seq: seq, Traces: []*analyze.Trace{{ID: fmt.Sprint(seq)}}}}
	p.held[worth] = 1
	return p
}

// testSpool has room for that many small batches.
func testSpool(t *testing.T, folder string, batches int64) *spool {
	t.Helper()
	s, err := openSpool(folder, batches*diskBlock, new(losses))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = s.close() })
	return s
}

// fill puts a batch of each class, numbered from first.
func fill(t *testing.T, s *spool, first uint64, worths ...class) {
	t.Helper()
	for i, worth := range worths {
		if err := s.put(parcelOf(first+uint64(i), worth), queued); err != nil {
			t.Fatal(err)
		}
		if s.size() > s.limit {
			t.Fatalf("the spool takes %d bytes of %d", s.size(), s.limit)
		}
	}
}

func wantDrained(t *testing.T, s *spool, want ...uint64) {
	t.Helper()
	var got []uint64
	for {
		p, found, err := s.claim()
		if err != nil {
			t.Fatal(err)
		}
		if !found {
			break
		}
		if got = append(got, p.Seq); p.Traces[0].ID != fmt.Sprint(p.Seq) || s.settle() != nil {
			t.Fatalf("batch %d holds %+v, or can't be removed", p.Seq, p.Traces[0])
		}
	}
	if !slices.Equal(got, want) || s.size() != 0 {
		t.Errorf("drained %v and left %d bytes, want %v", got, s.size(), want)
	}
}

func TestFullSpoolShedsByClassThenAge(t *testing.T) {
	s := testSpool(t, t.TempDir(), 4)
	fill(t, s, 1, faulty, healthy, failed, healthy, noticed)
	wantDrained(t, s, 1, 3, 5, 4)

	fill(t, s, 1, healthy, faulty, failed, faulty, faulty, healthy, faulty, noticed, faulty)
	wantDrained(t, s, 4, 5, 7, 9)
	if got, want := s.losses.of(lostToFullSpool), (census{healthy: 3, noticed: 1, failed: 1, faulty: 1}); got != want {
		t.Errorf("counted %v as lost, want %v", got, want)
	}
}

func TestOversizedBatchShedsNothingElse(t *testing.T) {
	s := testSpool(t, t.TempDir(), 2)
	fill(t, s, 1, healthy, healthy)
	large := parcelOf(3, faulty)
	for i := range 5000 {
		large.Traces = append(large.Traces, &analyze.Trace{ID: SourceID(fmt.Sprint(i))})
	}
	if err := s.put(large, queued); err != nil || s.losses.of(lostToFullSpool) != large.held {
		t.Errorf("got %v, and %v counted as lost", err, s.losses.of(lostToFullSpool))
	}
	wantDrained(t, s, 1, 2)
}

func TestFullDiskShedsByClass(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("needs /dev/full")
	}
	s := testSpool(t, t.TempDir(), 100)
	fill(t, s, 1, failed, healthy)
	next := &spooled{seq: 3, held: census{faulty: 1}, state: queued}
	if err := os.Symlink("/dev/full", s.path(next)+partialSuffix); err != nil {
		t.Fatal(err)
	}
	fill(t, s, 3, faulty)
	wantDrained(t, s, 3, 1)
}

func TestSpoolAfterACrash(t *testing.T) {
	folder := t.TempDir()
	s := testSpool(t, folder, 100)
	fill(t, s, 1, healthy)
	if _, _, err := s.claim(); err != nil { // the store may have it now
		t.Fatal(err)
	}
	fill(t, s, 2, healthy, faulty, faulty)
	if _, err := openSpool(folder, 1, new(losses)); err == nil || !strings.Contains(err.Error(), "another tap uses the spool") {
		t.Errorf("a second tap got %v", err)
	}
	for name, content := range map[string]string{"5-9-0-0-0.queued" + partialSuffix: "half", "notes.txt": "not ours", "3-0-0-0-1.queued": "\x01rotten"} {
		if err := os.WriteFile(filepath.Join(folder, name), []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	if err := s.close(); err != nil {
		t.Fatal(err)
	}

	s = testSpool(t, folder, 100)
	if p, _, err := s.claim(); err != nil || p.Seq != 1 || s.settle() != nil {
		t.Fatalf("the batch in doubt does not go first: %v", err)
	}
	if _, _, err := s.claim(); err == nil || !strings.Contains(err.Error(), "3-0-0-0-1.queued") {
		t.Errorf("got %v, want the damaged file's name", err)
	}
	wantDrained(t, s, 4, 2)
	if got, want := s.losses.of(lostToDisk), (census{healthy: 9, faulty: 1}); got != want {
		t.Errorf("counted %v as lost, want %v", got, want)
	}
	if left, _ := filepath.Glob(filepath.Join(folder, "*")); len(left) != 3 {
		t.Errorf("want the lock, the ledger and the foreign file left, got %q", left)
	}
}

func FuzzSpoolName(f *testing.F) {
	f.Add("1772359964882113000-12-0-3-1.doubtful")
	f.Fuzz(func(t *testing.T, name string) {
		if file, ours := parseName(name); ours && (filepath.Base(file.name()) != name || file.rank() < healthy) {
			t.Errorf("%q is taken for %+v", name, file)
		}
	})
}

func TestBacklogShedsByClassThenAge(t *testing.T) {
	size := codec.Weight(new(analyze.Trace))
	b := newBacklog("", tuning{batchBytes: 4 * size, spillBytes: 3 * size, memoryBytes: 5 * size}, new(losses))
	for i, worth := range []class{healthy, faulty, healthy, noticed, failed, faulty, healthy} {
		b.add(&analyze.Trace{ID: fmt.Sprint(i)}, worth, asTrace)
	}
	if lost := b.losses.of(lostToOverload); lost != (census{healthy: 2}) {
		t.Errorf("lost %v, want two healthy traces", lost)
	}
	var order []string
	for p, found := b.overflow(time.Hour); found; p, found = b.overflow(time.Hour) {
		order = append(order, "spool", p.Traces[0].ID)
	}
	for _, trace := range b.take().Traces {
		order = append(order, trace.ID)
	}
	if got, want := strings.Join(order, " "), "spool 6 spool 3 1 5 4"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestClassify(t *testing.T) {
	notice, warning := analyze.Finding{Severity: analyze.SeverityNotice}, analyze.Finding{Severity: analyze.SeverityWarning}
	for _, c := range []struct {
		trace analyze.Trace
		want  class
	}{
		{analyze.Trace{Status: 307}, healthy},
		{analyze.Trace{Status: 200, Findings: []analyze.Finding{notice}}, noticed},
		{analyze.Trace{Status: 404, Findings: []analyze.Finding{notice}}, failed},
		{analyze.Trace{}, failed},
		{analyze.Trace{Status: 200, Findings: []analyze.Finding{notice, warning}}, faulty},
	} {
		if got := classify(&c.trace); got != c.want {
			t.Errorf("%+v is %s, want %s", c.trace, classNames[got], classNames[c.want])
		}
	}
}
