package ingest_test

import (
	"bytes"
	"context"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"sbiscope/internal/rollup"
	"sbiscope/internal/service/ingest"
	"sbiscope/internal/service/pipeline"
	"sbiscope/internal/testkit/chtest"
	"sbiscope/store"
)

// wantKept runs a job that must fail with those words, and leave the store as it was.
func wantKept(ctx context.Context, t *testing.T, st store.Store, job ingest.Job, says ...string) {
	t.Helper()
	before := totals(t, st)
	_, err := ingest.Files(ctx, st, job)
	wantText(t, err, says...)
	if retention, err := st.Retention(t.Context()); err != nil || retention != 0 || totals(t, st) != before {
		t.Errorf("the store went from %+v to %+v, with a retention of %v: %v", before, totals(t, st), retention, err)
	}
}

func listed(t *testing.T, st store.Store, id string) rollup.Listed {
	t.Helper()
	all, err := ingest.Sources(t.Context(), st)
	check(t, err)
	for _, source := range all {
		if source.ID == id {
			return source
		}
	}
	t.Fatalf("no source %s in %+v", id, all)
	return rollup.Listed{}
}

func TestRetentionDeletesOnlyWithLeaveAndOnSuccess(t *testing.T) {
	st, old, later := fresh(t), writeCapture(t, 5), examples+"via-loop.pcap"
	id := files(t, st, ingest.Job{Paths: []string{old}}).Source.ID
	var warning string
	// It ends between the two captures.
	retention := ingest.Retention{Keep: time.Since(epoch.Add(time.Hour)), Warn: func(text string) { warning = text }}
	wantKept(t.Context(), t, st, ingest.Job{Paths: []string{later}, Retention: retention}, "would delete the store's 5 traces", "--delete-older")

	retention.DeleteOlder = true
	content, err := os.ReadFile(old)
	check(t, err)
	for _, path := range []string{old, writeCapture(t, 6), "-"} {
		job := ingest.Job{Paths: []string{path}, Stdin: bytes.NewReader(content), Retention: retention}
		wantKept(t.Context(), t, st, job, "nothing of", "leaves out", "--retention forever")
	}

	files(t, st, ingest.Job{Paths: []string{later}, Retention: retention})
	wantText(t, warning, "deleted 5 older traces")
	both := files(t, st, ingest.Job{Paths: []string{old, later}}).Source
	wantText(t, strings.Join(both.Quality.Warnings, "\n"), "leaves out 5 traces")
	if got := listed(t, st, both.ID); got.Kept() != 9 || got.Expired != 0 || got.State != "done" {
		t.Errorf("of both captures: %+v", got)
	}

	// The lifting of the limit brings nothing back, until the capture is read again.
	files(t, st, ingest.Job{Paths: []string{later}, Retention: ingest.Retention{Keep: ingest.Forever}})
	if got := listed(t, st, id); got.Expired != 5 || got.State != "expired" {
		t.Errorf("the expired source: %+v", got)
	}
	files(t, st, ingest.Job{Paths: []string{old}})
	if got := listed(t, st, id); got.Kept() != 5 || got.State != "done" {
		t.Errorf("read again: %+v", got)
	}
}

func TestADecryptedCopyIsNotReplacedByLess(t *testing.T) {
	st, keys := fresh(t), examples+"via-loop-tls13.keylog"
	job := ingest.Job{Paths: []string{examples + "via-loop-tls13.pcap"}, Options: pipeline.Options{KeyLog: keys}}
	id := files(t, st, job).Source.ID
	content, err := os.ReadFile(keys)
	check(t, err)
	half := filepath.Join(t.TempDir(), "half.keylog")
	check(t, os.WriteFile(half, content[:len(content)/2], 0o600))
	for _, job.Options.KeyLog = range []string{"", half} {
		wantKept(t.Context(), t, st, job, "the stored copy was kept", "9 traces", "add its key log, or first delete source "+id)
	}
	if got := listed(t, st, id); got.State != "done" || got.Traces != 9 {
		t.Errorf("the source: %+v", got)
	}
}

// watched is a store that tells when its sources are listed.
type watched struct {
	store.Store
	listed func()
}

func (w watched) Sources(ctx context.Context) ([]store.Source, error) {
	defer w.listed()
	return w.Store.Sources(ctx)
}

func TestAnEarlyInterruptKeepsTheStoredCopy(t *testing.T) {
	st, job := fresh(t), ingest.Job{Paths: []string{writeCapture(t, 8000)}}
	id := files(t, st, job).Source.ID
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	wantKept(ctx, t, watched{st, cancel}, job, "the stored copy was kept")
	if got := listed(t, st, id); got.State != "done" || got.Traces != 8000 {
		t.Errorf("the source: %+v", got)
	}
}

func TestASourceIsDeletedOnceItsWriterIsGone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		st := fresh(t)
		check(t, st.PutSource(t.Context(), store.Source{ID: "a", Kind: "file", State: "running"}))
		if err := ingest.DeleteSource(t.Context(), st, "a"); !errors.Is(err, ingest.ErrRunning) || listed(t, st, "a").State != "running" {
			t.Errorf("deleting a running source: %v", err)
		}
		time.Sleep(61 * time.Second)
		if got := sources(t, st)[0].State; got != "stalled" {
			t.Errorf("a minute after its writer's end, the source is %s", got)
		}
		check(t, ingest.DeleteSource(t.Context(), st, "a"))
	})
}

func TestAMistypedDatabaseIsNotCreated(t *testing.T) {
	server := chtest.Start(t)
	_, err := ingest.OpenStore(t.Context(), server.HTTPDSN("typo"), ingest.StoreOptions{MustExist: true})
	if made := server.Query("SELECT count() FROM system.databases WHERE name = 'typo'"); !errors.Is(err, store.ErrNotFound) || made != "0" {
		t.Errorf("got %v, and %s such databases", err, made)
	}
}
