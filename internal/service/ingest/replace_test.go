package ingest_test

import (
	"bufio"
	"context"
	"database/sql"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"sbiscope/internal/service/ingest"
	"sbiscope/internal/testkit/chtest"
	"sbiscope/store"
)

const (
	actionVariable = "SBISCOPE_TEST_ACTION"
	// copyRequests makes two batches.
	copyRequests = 8500
)

// announcing is a store that names each change on standard output before it makes it.
type announcing struct{ store.Store }

func (a announcing) Write(ctx context.Context, batch *store.Batch) error {
	fmt.Println("write", batch.Seq)
	return a.Store.Write(ctx, batch)
}

func (a announcing) PutSource(ctx context.Context, source store.Source) error {
	fmt.Println(source.State)
	err := a.Store.PutSource(ctx, source)
	if source.State == "done" {
		fmt.Println("switched")
	}
	return err
}

// announceSteps is the process that gets killed.
func announceSteps(action, dsn, argument string) error {
	ctx := context.Background()
	st, err := ingest.OpenStore(ctx, dsn, ingest.StoreOptions{})
	if err != nil {
		return err
	}
	if action == "delete" {
		fmt.Println("delete")
		return ingest.DeleteSource(ctx, st, argument)
	}
	_, err = ingest.Files(ctx, announcing{st}, ingest.Job{Paths: []string{argument}})
	return err
}

// killAt runs an action in another process, and kills that some time after it has announced a step.
func killAt(t *testing.T, step string, after time.Duration, action, dsn, argument string) {
	t.Helper()
	self, err := os.Executable()
	check(t, err)
	victim := exec.CommandContext(t.Context(), self, dsn, argument)
	victim.Env = append(os.Environ(), actionVariable+"="+action)
	out, err := victim.StdoutPipe()
	check(t, errors.Join(err, victim.Start()))
	last := ""
	for lines := bufio.NewScanner(out); last != step && lines.Scan(); {
		last = lines.Text()
	}
	time.Sleep(after)
	_, _ = victim.Process.Kill(), victim.Wait() // it may have ended by itself
	if last != step {
		t.Fatalf("the victim never came to %q, and said %q", step, last)
	}
}

// wholeOrGone checks the first and the last table that a copy fills and loses, and what lies between.
func wholeOrGone(ctx context.Context, st store.Store, mayBeGone bool) error {
	kept, err1 := st.Kept(ctx)
	incidents, err2 := st.Incidents(ctx, store.Scope{})
	page, err3 := st.Traces(ctx, store.Query{Status: &[2]int{404, 404}, Limit: 1000})
	all, err4 := st.Sources(ctx)
	var counted, listed, failed int64
	for _, count := range kept {
		counted += count
	}
	for _, source := range all {
		if source.State == "done" {
			listed += source.Traces
		}
	}
	if len(incidents) > 0 {
		failed = incidents[0].Requests
	}
	for _, got := range []int64{counted, listed, 100 * failed, 100 * int64(len(page.Traces))} {
		if got != copyRequests && (got != 0 || !mayBeGone) {
			return errors.Join(fmt.Errorf("a reader finds %d traces of %d listed, and %d and %d failures",
				counted, listed, failed, len(page.Traces)), err1, err2, err3, err4)
		}
	}
	return errors.Join(err1, err2, err3, err4)
}

// whileReading runs a change beside a reader, which also looks once after it.
func whileReading(t *testing.T, st store.Store, mayBeGone bool, change func()) {
	t.Helper()
	var reader sync.WaitGroup
	done := make(chan struct{})
	defer reader.Wait()
	defer close(done)
	reader.Go(func() {
		for last := false; !last; {
			select {
			case <-done:
				last = true
			case <-time.After(20 * time.Millisecond):
			}
			if err := wholeOrGone(t.Context(), st, mayBeGone); err != nil {
				t.Error(err)
				return
			}
		}
	})
	change()
}

// keepsOneCopy kills at each step of a replacement and of a deletion. rows counts a table without the store's help.
func keepsOneCopy(t *testing.T, dsn string, rows func(table string) string) {
	random := rand.New(rand.NewPCG(14, 0))
	soon := func() time.Duration { return time.Duration(random.Int64N(int64(120 * time.Millisecond))) }
	st, job := open(t, dsn, ingest.StoreOptions{}), ingest.Job{Paths: []string{writeCapture(t, copyRequests)}}
	id := files(t, st, job).Source.ID
	whileReading(t, st, false, func() {
		for _, step := range []string{"running", "write 1", "write 2", "switched", "done", "write 2"} {
			killAt(t, step, soon(), "ingest", dsn, job.Paths[0])
		}
		files(t, st, job)
	})
	if got := rows("legs") + " " + rows("sources"); got != fmt.Sprint(2*copyRequests, 1) {
		t.Errorf("after the next ingest, the legs and the sources are %s", got)
	}

	whileReading(t, st, true, func() { killAt(t, "delete", soon(), "delete", dsn, id) })
	if err := ingest.DeleteSource(t.Context(), st, id); !errors.Is(err, store.ErrNotFound) {
		check(t, err)
	}
	if got := rows("chunks") + rows("traffic_1s") + rows("sources"); got != "000" {
		t.Errorf("after the next deletion, the rows left are %s", got)
	}
}

func sqliteRows(t *testing.T, path string) func(table string) string {
	db, err := sql.Open("sqlite", path+"?_pragma=busy_timeout(60000)")
	check(t, err)
	t.Cleanup(func() { check(t, db.Close()) })
	return func(table string) (count string) {
		check(t, db.QueryRowContext(t.Context(), "SELECT count(*) FROM "+table).Scan(&count))
		return count
	}
}

func TestKillsLeaveOneWholeCopyInSQLite(t *testing.T) {
	path := filepath.Join(t.TempDir(), "test.db")
	keepsOneCopy(t, path, sqliteRows(t, path))
}

func TestKillsLeaveOneWholeCopyInClickHouse(t *testing.T) {
	server := chtest.Start(t)
	keepsOneCopy(t, server.DSN("copies"), func(table string) string {
		return server.Query("SELECT count() FROM copies." + table + " FINAL")
	})
}

func TestTheDraftOfAKilledWriterIsSweptAfterAMinute(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		path := filepath.Join(t.TempDir(), "test.db")
		st, rows := open(t, path, ingest.StoreOptions{}), sqliteRows(t, path)
		_, err := st.Draft(t.Context(), "a")
		check(t, err)
		for _, want := range []string{"1", "0"} {
			time.Sleep(40 * time.Second)
			check(t, st.Sweep(t.Context()))
			if got := rows("sources"); got != want {
				t.Errorf("got %s drafts, want %s", got, want)
			}
		}
	})
}

func TestAFailedReplacementKeepsTheStoredCopy(t *testing.T) {
	path := filepath.Join(t.TempDir(), "test.db")
	st := open(t, path, ingest.StoreOptions{})
	job := ingest.Job{Paths: []string{writeCapture(t, copyRequests)}, Patience: time.Nanosecond}
	files(t, st, job)
	wantKept(t.Context(), t, hooked{st, func(batch *store.Batch) error {
		if batch.Seq == 2 {
			return errors.New("the disk broke")
		}
		return nil
	}}, job, "the stored copy was kept", "the disk broke")
	if got := sqliteRows(t, path)("traces"); got != fmt.Sprint(copyRequests) {
		t.Errorf("the file has %s traces", got)
	}
}
