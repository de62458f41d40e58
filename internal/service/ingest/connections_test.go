package ingest_test

import (
	"bytes"
	"context"
	"errors"
	"net/netip"
	"os"
	"path/filepath"
	"testing"
	"time"

	"sbiscope/internal/service/ingest"
	"sbiscope/internal/traffic"
	"sbiscope/store"
)

type refusingWrites struct{ store.Store }

func (refusingWrites) Write(context.Context, *store.Batch) error { return errors.New("no room") }

func TestASourceOfFailedConnectionsAlone(t *testing.T) {
	c := traffic.New()
	for i := range 5 {
		client := netip.AddrPortFrom(netip.MustParseAddr("192.0.2.1"), uint16(40000+i))
		c.Refuse(epoch.Add(time.Duration(i)*time.Second), client, netip.MustParseAddrPort("192.0.2.21:7777"))
	}
	var file bytes.Buffer
	job := ingest.Job{Paths: []string{filepath.Join(t.TempDir(), "refused.pcap")}, Patience: time.Nanosecond}
	check(t, errors.Join(traffic.WritePcap(&file, c.Packets()), os.WriteFile(job.Paths[0], file.Bytes(), 0o600)))
	st := open(t, filepath.Join(t.TempDir(), "test.db"), ingest.StoreOptions{})
	wantStored := func() {
		t.Helper()
		got, err := st.Incidents(t.Context(), store.Scope{})
		if err != nil || len(got) != 1 || got[0].Connections != 5 || got[0].Requests != 0 {
			t.Errorf("got %+v, %v; want one incident of 5 connections", got, err)
		}
	}
	for range 2 {
		if result := files(t, st, job); result.Connections != 5 || len(result.Source.Quality.Warnings) > 0 {
			t.Errorf("stored %d connections, with the warnings %q", result.Connections, result.Source.Quality.Warnings)
		}
		wantStored()
	}
	if _, err := ingest.Files(t.Context(), refusingWrites{st}, job); !errors.Is(err, ingest.ErrKept) {
		t.Errorf("a run that fails: got %v, want ErrKept", err)
	}
	wantStored()

	job.Retention.Keep = time.Minute
	_, err := ingest.Files(t.Context(), st, job)
	wantText(t, err, "would delete the store's 5 failed connections")
	_, err = ingest.Files(t.Context(), open(t, filepath.Join(t.TempDir(), "new.db"), ingest.StoreOptions{}), job)
	wantText(t, err, "leaves out 5 failed connections")
}
