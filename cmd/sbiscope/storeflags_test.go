package main

import (
	"errors"
	"path/filepath"
	"testing"
	"time"

	"sbiscope/internal/service/ingest"
	"sbiscope/store"
)

func TestATapNeedsLeaveToDeleteTraces(t *testing.T) {
	c := tapCommand{store: storeFlags{flag: filepath.Join(t.TempDir(), "test.db")}}
	st, err := c.openStore(t.Context(), ingest.Retention{})
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = st.Close() }()
	source, err := ingest.Files(t.Context(), st, ingest.Job{Paths: []string{loopExample}})
	if err != nil {
		t.Fatal(err)
	}
	for i, want := range []int64{9, 0} {
		leave := i == 1
		opened, err := c.openStore(t.Context(), ingest.Retention{Keep: time.Minute, DeleteOlder: leave})
		if err == nil {
			err = opened.Close()
		}
		if kept, _ := st.Kept(t.Context()); (err == nil) != leave || kept[source.Source.ID] != want {
			t.Errorf("with leave %v: %v, and the store keeps %v", leave, err, kept)
		}
	}
}

func TestARunningSourceIsNotDeleted(t *testing.T) {
	dsn := filepath.Join(t.TempDir(), "test.db")
	st, err := ingest.OpenStore(t.Context(), dsn, ingest.StoreOptions{})
	if err == nil {
		err = errors.Join(st.PutSource(t.Context(), store.Source{ID: "tap", Kind: "tap", State: "running"}), st.Close())
	}
	if err != nil {
		t.Fatal(err)
	}
	cmd := newSourcesCommand()
	cmd.SetArgs([]string{"delete", "tap", "--store", dsn})
	cmd.SilenceErrors, cmd.SilenceUsage = true, true
	if err := cmd.ExecuteContext(t.Context()); !errors.Is(err, ingest.ErrRunning) {
		t.Errorf("got %v", err)
	}
}
