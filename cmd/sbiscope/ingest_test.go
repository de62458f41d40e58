package main

import (
	"errors"
	"path/filepath"
	"testing"

	"sbiscope/internal/ingest"
	"sbiscope/store"
)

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
