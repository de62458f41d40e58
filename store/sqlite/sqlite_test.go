package sqlite

import (
	"bytes"
	"database/sql"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"sbiscope/analyze"
	"sbiscope/store"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func opened(t *testing.T) (*database, string) {
	db := &database{path: filepath.Join(t.TempDir(), "test.db")}
	check(t, db.open(t.Context()))
	t.Cleanup(func() { check(t, db.Close()) })
	return db, db.path
}

func number(t *testing.T, db *database, query string) (n int) {
	t.Helper()
	check(t, db.readers.QueryRowContext(t.Context(), query).Scan(&n))
	return n
}

func TestVersions(t *testing.T) {
	db, path := opened(t)
	const addTable = "CREATE TABLE next (x);"
	if err := db.migrate(t.Context(), append(slices.Clone(migrations), addTable+"BROKEN;")); err == nil || number(t, db, "PRAGMA user_version") != len(migrations) {
		t.Errorf("a broken migration should fail and change nothing: %v", err)
	}
	check(t, db.migrate(t.Context(), append(slices.Clone(migrations), addTable)))
	number(t, db, "SELECT count(*) FROM next")
	if _, err := Open(t.Context(), path); !errors.Is(err, store.ErrNewer) || !strings.Contains(err.Error(), path) {
		t.Errorf("got %v, want ErrNewer with the file", err)
	}
}

func TestOtherFilesAreLeftAlone(t *testing.T) {
	folder := t.TempDir()
	theirs, capture := filepath.Join(folder, "theirs.db"), filepath.Join(folder, "core.pcap")
	other, err := sql.Open("sqlite", theirs)
	check(t, err)
	_, err = other.ExecContext(t.Context(), "CREATE TABLE accounts (name)")
	check(t, errors.Join(err, other.Close(), os.WriteFile(capture, bytes.Repeat([]byte("packet"), 1000), 0o600)))

	for path, want := range map[string]string{theirs: "another program", capture: "not a database", folder: "is a folder", filepath.Join(folder, "no", "a.db"): ""} {
		before, _ := os.ReadFile(path)
		_, err := Open(t.Context(), path)
		if after, _ := os.ReadFile(path); err == nil || !strings.Contains(err.Error(), want) || !strings.Contains(err.Error(), path) || !bytes.Equal(before, after) {
			t.Errorf("%s: got %v; unchanged: %v", path, err, bytes.Equal(before, after))
		}
	}
}

func TestRemovedRowsLeaveTheFile(t *testing.T) {
	db, path := opened(t)
	st, err := Open(t.Context(), path)
	check(t, err)
	defer func() { check(t, st.Close()) }()
	if info, err := os.Stat(path); err != nil || (info.Mode().Perm() != 0o600 && runtime.GOOS != "windows") {
		t.Errorf("others can read the file: %v, %v", info, err)
	}
	empty := number(t, db, "PRAGMA page_count")
	batch := &store.Batch{Source: "a"}
	for i := range 2000 {
		batch.Traces = append(batch.Traces, &analyze.Trace{ID: fmt.Sprint(i), Start: time.Now().Add(-time.Duration(i) * time.Hour), Path: strings.Repeat("/x", 100)})
	}
	check(t, errors.Join(st.PutSource(t.Context(), store.Source{ID: "a"}), st.Write(t.Context(), batch), st.SetRetention(t.Context(), 90*time.Minute)))
	if got := number(t, db, "SELECT count(*) FROM traces"); got != 2 {
		t.Errorf("the retention left %d traces, want 2", got)
	}
	check(t, st.DeleteSource(t.Context(), "a"))
	if got := number(t, db, "PRAGMA page_count"); got != empty {
		t.Errorf("the file has %d pages, and had %d when it was empty", got, empty)
	}
}
