package store_test

import (
	"errors"
	"io/fs"
	"os"
	"strings"
	"sync"
	"testing"

	"sbiscope/internal/service/ingest"
	"sbiscope/internal/testkit/chtest"
	"sbiscope/store"
)

func (s *subject) holdsVersion1() {
	s.Helper()
	want, err := os.ReadFile("testdata/v1/contents.txt")
	s.check(err)
	s.equal("contents", s.contents(), strings.ReplaceAll(string(want), "\r", ""))
	s.checkServicesOfVersion1()
}

func TestSeveralProcessesMigrateAtOnce(t *testing.T) {
	for engine, restore := range restorers {
		t.Run(engine, func(t *testing.T) {
			s := &subject{T: t}
			dsn := restore(s, s.unpack("testdata/v1/"+engine+".gz"))
			var (
				openers sync.WaitGroup
				errs    [4]error
			)
			for i := range errs {
				openers.Go(func() {
					st, err := ingest.OpenStore(t.Context(), dsn, ingest.StoreOptions{})
					if err == nil {
						_, err = st.Forwarding(t.Context(), store.Scope{})
						err = errors.Join(err, st.Close())
					}
					errs[i] = err
				})
			}
			openers.Wait()
			s.check(errors.Join(errs[:]...))
			s.openDSN(dsn)
			s.holdsVersion1()
		})
	}
}

// readsUntilUpgraded takes two names of one store of version 1, of which the first allows no change.
func (s *subject) readsUntilUpgraded(readOnly, writable string) {
	s.openDSN(readOnly)
	s.holdsVersion1()
	s.holds(store.Scope{From: epoch.Add(1), To: epoch.AddDate(0, 0, 1)}, nil)
	traces := sample(1, 30)
	if err := s.Write(s.Context(), batches("new", 30, traces)[0]); !errors.Is(err, fs.ErrPermission) {
		s.Errorf("a write: got %v, want fs.ErrPermission", err)
	}
	writer := &subject{T: s.T}
	writer.openDSN(writable)
	writer.write(batches("new", 30, traces)...)
	s.holds(store.Scope{Source: "new"}, traces)
}

func TestAReadOnlyAccountReadsVersion1(t *testing.T) {
	s, server := &subject{T: t}, chtest.Start(t)
	for statement := range strings.Lines(string(s.unpack("testdata/v1/clickhouse.sql.gz"))) {
		server.Query(statement)
	}
	s.openDSN(server.HTTPDSN("saved") + "?readonly=2")
	s.holdsVersion1()
	s.readsUntilUpgraded(server.DSN("saved")+"?readonly=2", server.DSN("saved"))
}
