package ingest_test

import (
	"bytes"
	"compress/gzip"
	"database/sql"
	"errors"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"
	"time"

	"sbiscope/internal/service/ingest"
	"sbiscope/store"
)

const namespaceVariable = "SBISCOPE_TEST_MOUNTS"

// onSmallDisk runs the test again in a mount namespace of its own, and there gives it an empty file system.
func onSmallDisk(t *testing.T, size string, test func(folder string)) {
	if os.Getenv(namespaceVariable) != "" {
		folder := t.TempDir()
		check(t, syscall.Mount("tmpfs", folder, "tmpfs", 0, "size="+size))
		t.Cleanup(func() { check(t, syscall.Unmount(folder, syscall.MNT_DETACH)) })
		test(folder)
		return
	}
	self, err := os.Executable()
	check(t, err)
	child := exec.CommandContext(t.Context(), self, "-test.run=^"+t.Name()+"$")
	child.Env = append(os.Environ(), namespaceVariable+"=1")
	child.SysProcAttr = &syscall.SysProcAttr{Unshareflags: syscall.CLONE_NEWNS}
	out, err := child.CombinedOutput()
	if errors.Is(err, syscall.EPERM) && os.Getenv("CI") != "true" {
		t.Skip("a mount namespace needs root")
	}
	if err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
}

// using opens a store for one command.
func using(t *testing.T, path string, command func(store.Store)) {
	t.Helper()
	st, err := ingest.OpenStore(t.Context(), path, ingest.StoreOptions{})
	check(t, err)
	command(st)
	check(t, st.Close())
}

func fillDisk(t *testing.T, folder string) {
	t.Helper()
	err := os.WriteFile(filepath.Join(folder, "filler"), make([]byte, 64<<20), 0o600)
	if !errors.Is(err, syscall.ENOSPC) {
		t.Fatalf("the disk should be full: %v", err)
	}
}

func TestADiskThatOthersFill(t *testing.T) {
	onSmallDisk(t, "60m", func(folder string) {
		path, id := filepath.Join(folder, "test.db"), ""
		job := ingest.Job{Paths: []string{writeCapture(t, copyRequests)}, Patience: time.Nanosecond}
		using(t, path, func(st store.Store) {
			id = files(t, st, job).Source.ID
			files(t, st, ingest.Job{Paths: []string{examples + "via-loop.pcap"}})
		})
		fillDisk(t, folder)
		using(t, path, func(st store.Store) { wantKept(t.Context(), t, st, job, "its disk is full") })
		using(t, path, func(st store.Store) {
			check(t, ingest.DeleteSource(t.Context(), st, id))
			if got := totals(t, st).Requests; got != 9 {
				t.Errorf("%d traces are left, want the 9 of the other source", got)
			}
			files(t, st, ingest.Job{Paths: []string{writeCapture(t, 1000)}})
		})
	})
}

func TestADiskThatTheStoreFills(t *testing.T) {
	onSmallDisk(t, "24m", func(folder string) {
		path := filepath.Join(folder, "test.db")
		using(t, path, func(st store.Store) {
			job := ingest.Job{Paths: []string{writeCapture(t, 40_000)}, Patience: time.Nanosecond}
			_, err := ingest.Files(t.Context(), st, job)
			wantText(t, err, "its disk is full; delete a source")
		})
		fillDisk(t, folder)
		using(t, path, func(st store.Store) {
			source := sources(t, st)[0]
			if source.State != "failed" || source.Traces == 0 || source.Traces != totals(t, st).Requests {
				t.Errorf("the source: %+v", source)
			}
			check(t, ingest.DeleteSource(t.Context(), st, source.ID))
		})
	})
}

func TestAStoreOnAReadOnlyMount(t *testing.T) {
	onSmallDisk(t, "60m", func(folder string) {
		view, job := t.TempDir(), ingest.Job{Paths: []string{examples + "via-loop.pcap"}}
		check(t, syscall.Mount(folder, view, "", syscall.MS_BIND, ""))
		t.Cleanup(func() { check(t, syscall.Unmount(view, syscall.MNT_DETACH)) })
		check(t, syscall.Mount("", view, "", syscall.MS_BIND|syscall.MS_REMOUNT|syscall.MS_RDONLY, ""))
		wantTraces := func(when string, st store.Store, want int64) {
			if got := totals(t, st).Requests; got != want {
				t.Errorf("%s: got %d traces, want %d", when, got, want)
			}
		}
		using(t, filepath.Join(folder, "test.db"), func(st store.Store) { files(t, st, job) })

		reader := open(t, filepath.Join(view, "test.db"), ingest.StoreOptions{})
		wantTraces("without a log", reader, 9)
		_, ingestErr := ingest.Files(t.Context(), reader, job)
		for _, err := range []error{ingestErr, ingest.DeleteSource(t.Context(), reader, sources(t, reader)[0].ID)} {
			wantText(t, err, "test.db: can only be read")
			if !errors.Is(err, fs.ErrPermission) {
				t.Errorf("got %v, want fs.ErrPermission", err)
			}
		}

		using(t, filepath.Join(folder, "test.db"), func(st store.Store) {
			files(t, st, ingest.Job{Paths: []string{writeCapture(t, 5)}})
			wantTraces("beside a writer", reader, 14)
			for name, suffixes := range map[string][]string{"crashed": {"", "-wal", "-shm"}, "copied": {"", "-wal"}} {
				for _, suffix := range suffixes {
					content, err := os.ReadFile(filepath.Join(folder, "test.db"+suffix))
					check(t, errors.Join(err, os.WriteFile(filepath.Join(folder, name+suffix), content, 0o600)))
				}
				wantTraces(name, open(t, filepath.Join(view, name), ingest.StoreOptions{}), 14)
			}
		})
	})
}

func TestRemovedSubscribersLeaveTheFile(t *testing.T) {
	folder := t.TempDir()
	st := open(t, filepath.Join(folder, "test.db"), ingest.StoreOptions{})
	found := func() (count int) {
		for _, suffix := range []string{"", "-wal"} {
			content, err := os.ReadFile(filepath.Join(folder, "test.db"+suffix))
			check(t, err)
			count += bytes.Count(content, []byte("imsi-00101"))
		}
		return count
	}
	// The rows of these two sources share their pages.
	masked := ingest.Job{Paths: []string{writeCapture(t, 3001)}}
	masked.Options.MaskKey = []byte("key")
	files(t, st, masked)
	plain := ingest.Job{Paths: []string{writeCapture(t, 3000)}}
	masked.Paths = plain.Paths
	for way, remove := range map[string]func(id string){
		"deletion":    func(id string) { check(t, ingest.DeleteSource(t.Context(), st, id)) },
		"masked copy": func(string) { files(t, st, masked) },
	} {
		id := files(t, st, plain).Source.ID
		// A writer that does not overwrite what it moves, as the first release, leaves pieces all over the file.
		careless, err := sql.Open("sqlite", filepath.Join(folder, "test.db"))
		check(t, err)
		_, err = careless.ExecContext(t.Context(), "UPDATE traces SET path = path || '?moved'")
		check(t, errors.Join(err, careless.Close()))
		before := found()
		remove(id)
		if after := found(); before == 0 || after > 0 {
			t.Errorf("%s: the file had %d IMSIs, and now has %d", way, before, after)
		}
		_ = ingest.DeleteSource(t.Context(), st, id) // for the other way
	}
}

func TestAVersion1StoreOnAReadOnlyMount(t *testing.T) {
	onSmallDisk(t, "60m", func(folder string) {
		packed, err := os.ReadFile("../../../store/testdata/v1/sqlite.db.gz")
		check(t, err)
		unpacker, err := gzip.NewReader(bytes.NewReader(packed))
		check(t, err)
		saved, err := io.ReadAll(unpacker)
		check(t, errors.Join(err, os.WriteFile(filepath.Join(folder, "test.db"), saved, 0o600)))
		view := t.TempDir()
		check(t, syscall.Mount(folder, view, "", syscall.MS_BIND, ""))
		t.Cleanup(func() { check(t, syscall.Unmount(view, syscall.MNT_DETACH)) })
		check(t, syscall.Mount("", view, "", syscall.MS_BIND|syscall.MS_REMOUNT|syscall.MS_RDONLY, ""))

		reader := open(t, filepath.Join(view, "test.db"), ingest.StoreOptions{})
		counts := func() (incidents, routes int) {
			scope := store.Scope{From: time.Unix(1, 1)}
			found, err1 := reader.Incidents(t.Context(), scope)
			forwarding, err2 := reader.Forwarding(t.Context(), scope)
			_, err3 := reader.Nodes(t.Context(), scope)
			check(t, errors.Join(err1, err2, err3))
			return len(found), len(forwarding)
		}
		if incidents, routes := counts(); incidents == 0 || routes > 0 || totals(t, reader).Requests == 0 {
			t.Errorf("as it is: got %d incidents and %d routes", incidents, routes)
		}
		using(t, filepath.Join(folder, "test.db"), func(st store.Store) {
			files(t, st, ingest.Job{Paths: []string{examples + "via-loop.pcap"}})
		})
		if _, routes := counts(); routes == 0 {
			t.Error("the reader does not see what a writer added after its upgrade")
		}
	})
}
