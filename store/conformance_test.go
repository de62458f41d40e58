package store_test

import (
	"net/netip"
	"path/filepath"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"sbiscope/analyze"
	"sbiscope/internal/testkit/chtest"
	"sbiscope/store"
	"sbiscope/store/clickhouse"
	"sbiscope/store/sqlite"
)

// conformance is what every engine must do. Each case gets an empty store, and opens it as often as it likes.
var conformance = map[string]func(*subject){
	"Empty": testEmpty, "Queries": testQueries, "Sources": testSources, "Repeats": testRepeats, "Identity": testIdentity,
	"Related": testRelated, "Sampling": testSampling, "Retention": testRetention, "OddValues": testOddValues, "ManyWriters": testManyWriters,
	"Drafts": testDrafts, "RivalDrafts": testRivalDrafts,
	"ManyIncidents": testManyIncidents, "ManyNodes": testManyNodes,
	"DescribedIncidents": testDescribedIncidents,
	"LookBack":           testLookBack, "FactsBySource": testFactsBySource, "Connections": testConnections,
	"AgreesWithReport": testAgreesWithReport,
	"Services":         testServices, "CountlessOperations": testCountlessOperations, "Ties": testTies,
}

func conform(t *testing.T, open func(t *testing.T, name string) (store.Store, error)) {
	for name, test := range conformance {
		t.Run(name, func(t *testing.T) {
			test(&subject{T: t, connect: func() (store.Store, error) { return open(t, name) }})
		})
	}
}

func TestSQLite(t *testing.T) {
	folder := t.TempDir()
	conform(t, func(t *testing.T, name string) (store.Store, error) {
		return sqlite.Open(t.Context(), filepath.Join(folder, name+" #1 %41.db"))
	})
}

func TestClickHouse(t *testing.T) {
	t.Parallel()
	servers := chtest.StartCluster(t, 2)
	for way, dsn := range map[string]func(string) string{"native": servers[0].DSN, "http": servers[1].HTTPDSN, "cluster": servers[0].DSN} {
		t.Run(way, func(t *testing.T) {
			t.Parallel()
			var config clickhouse.Config
			if way == "cluster" {
				config.Cluster = chtest.Cluster
			}
			conform(t, func(t *testing.T, name string) (store.Store, error) {
				return clickhouse.Open(t.Context(), dsn(way+"_"+name), config)
			})
		})
	}
}

// subject is a test with its store.
type subject struct {
	*testing.T
	store.Store
	connect func() (store.Store, error)
}

// open replaces the store by a new connection to the same data.
func (s *subject) open() {
	s.Helper()
	st, err := s.connect()
	s.check(err)
	s.Store = st
	s.Cleanup(func() { s.check(st.Close()) })
}

func (s *subject) check(err error) {
	s.Helper()
	if err != nil {
		s.Fatal(err)
	}
}

func (s *subject) write(all ...*store.Batch) {
	s.Helper()
	for _, batch := range all {
		s.check(s.Write(s.Context(), batch))
	}
}

func (s *subject) equal(what string, got, want any) {
	s.Helper()
	if diff := cmp.Diff(want, got, cmpopts.EquateEmpty(), cmpopts.EquateComparable(netip.AddrPort{})); diff != "" {
		s.Errorf("%s (-want +got):\n%.3000s", what, diff)
	}
}

// all follows the cursor to the last page.
func (s *subject) all(query store.Query) (traces []*analyze.Trace) {
	s.Helper()
	for range 100 {
		page, err := s.Traces(s.Context(), query)
		s.check(err)
		if traces = append(traces, page.Traces...); page.Next == "" {
			return traces
		}
		s.equal("size of a page that is not the last", len(page.Traces), query.Limit)
		query.Cursor = page.Next
	}
	s.Fatal("the pages don't end")
	return nil
}

func (s *subject) trace(id string) *analyze.Trace {
	s.Helper()
	t, err := s.Trace(s.Context(), id)
	s.check(err)
	return t
}

func ids(traces []*analyze.Trace) (ids []string) {
	for _, t := range traces {
		ids = append(ids, t.ID)
	}
	return ids
}
