package clickhouse

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"sbiscope/analyze"
	"sbiscope/internal/summary"
	"sbiscope/internal/testkit/chtest"
	"sbiscope/store"
	"sbiscope/store/internal/engine"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func connected(t *testing.T, dsn string, config Config) store.Store {
	t.Helper()
	st, err := Open(t.Context(), dsn, config)
	check(t, err)
	t.Cleanup(func() { check(t, st.Close()) })
	return st
}

func refused(t *testing.T, dsn string, config Config, want string) error {
	t.Helper()
	_, err := Open(t.Context(), dsn, config)
	if err == nil || !strings.Contains(err.Error(), want) {
		t.Fatalf("got %v, want an error with %q", err, want)
	}
	return err
}

func wantRows(t *testing.T, server *chtest.Server, query, want string) {
	t.Helper()
	if got := server.Query(query); got != want {
		t.Errorf("%s: got %q, want %q", query, got, want)
	}
}

// failures makes a batch of failed traces, one a millisecond.
func failures(start time.Time, count int) *store.Batch {
	batch, from, to := &store.Batch{Source: "a", Seq: uint64(start.Unix())}, &analyze.Node{ID: "from"}, &analyze.Node{ID: "to"}
	for i := range count {
		batch.Traces = append(batch.Traces, &analyze.Trace{
			ID: fmt.Sprintf("%016x", i), Start: start.Add(time.Duration(i) * time.Millisecond), Status: 500, Route: []*analyze.Node{from, to}, Originator: to,
			Legs: []analyze.Leg{{From: from, To: to, RouteIndex: 1}}, Findings: []analyze.Finding{{Kind: "unanswered", Incident: "i", Node: to}},
			Facts: []summary.Fact{{Key: summary.Key{Kind: summary.Failed, Incident: "i"}}},
		})
	}
	batch.Connections = []*analyze.Trace{{ID: "c", Start: start, Findings: batch.Traces[0].Findings}}
	return batch
}

var epoch = time.Date(2026, 3, 1, 10, 0, 0, 0, time.UTC)

// wantCount checks that every query counts that many of the failures.
func wantCount(t *testing.T, st store.Store, want int64) {
	t.Helper()
	ctx, all := t.Context(), store.Scope{}
	page, err1 := st.Traces(ctx, store.Query{Limit: int(want)})
	fine, err2 := st.Timeline(ctx, store.Scope{From: epoch, To: epoch.Add(900 * time.Millisecond)}, 1)
	coarse, err3 := st.Timeline(ctx, store.Scope{From: epoch, To: epoch.Add(time.Hour)}, 1)
	topology, err4 := st.Topology(ctx, all)
	edge, err5 := st.Topology(ctx, store.Scope{To: epoch.Add(900 * time.Millisecond)})
	incidents, err6 := st.Incidents(ctx, all)
	originators, err7 := st.Originators(ctx, all)
	check(t, errors.Join(err1, err2, err3, err4, err5, err6, err7))
	got := []int64{
		int64(len(slices.Compact(page.Traces))), fine.Points[0].Requests, coarse.Points[0].Requests,
		topology.Links[0].Requests, edge.Links[0].Requests, incidents[0].Requests, originators[0].Requests,
		incidents[0].Failed,
	}
	if slices.Min(got) != want || slices.Max(got) != want || page.Next != "" || len(incidents[0].Examples) != 5 {
		t.Errorf("got the counts %v, the cursor %q and the examples %v; want %d each", got, page.Next, incidents[0].Examples, want)
	}
}

func TestOneServer(t *testing.T) {
	t.Parallel()
	server := chtest.Start(t)
	for name, test := range map[string]func(*testing.T, *chtest.Server){
		"CutOffBatch": testCutOffBatch, "UnmergedRepeats": testUnmergedRepeats, "Versions": testVersions,
		"ManySources": testManySources, "Expiry": testExpiry, "Passwords": testPasswords, "TLS": testTLS,
		"Deduplication": testDeduplication, "OldServer": testOldServer, "CutOffDeletion": testCutOffDeletion,
	} {
		t.Run(name, func(t *testing.T) { test(t, server) })
	}
}

// testCutOffBatch makes a write fail at each table in turn. Even a query without FINAL then finds each row once.
func testCutOffBatch(t *testing.T, server *chtest.Server) {
	st, batch := connected(t, server.DSN("cut"), Config{}), failures(epoch, 20)
	for _, table := range engine.Tables {
		server.Query("ALTER TABLE cut." + table.Name + " ADD CONSTRAINT closed CHECK source = ''")
		server.Query("SYSTEM STOP MERGES cut." + table.Name)
	}
	for _, table := range engine.Tables {
		isEmpty := table.Name == "relations" || table.Name == "ties"
		err := st.Write(t.Context(), batch)
		if !isEmpty && (err == nil || !strings.Contains(err.Error(), "write "+table.Name)) {
			t.Fatalf("while %s refuses rows: got %v", table.Name, err)
		}
		server.Query("ALTER TABLE cut." + table.Name + " DROP CONSTRAINT closed")
	}
	check(t, errors.Join(st.Write(t.Context(), batch), st.Write(t.Context(), batch)))
	wantRows(t, server, "SELECT table, sum(rows) FROM system.parts WHERE database = 'cut' AND table NOT IN ('nodes', 'settings') GROUP BY 1 ORDER BY 1",
		"chunks\t2\nconnections\t1\nerrors_1s\t1\nfacts_1m\t1\nfacts_1s\t1\n"+
			"findings\t20\nlegs\t20\nlinks_1m\t1\nlinks_1s\t1\n"+
			"services_1m\t1\nservices_1s\t1\ntraces\t20\ntraffic_1s\t1")
	wantCount(t, st, 20)
}

// testUnmergedRepeats has every row several times, as after writers that raced each other.
func testUnmergedRepeats(t *testing.T, server *chtest.Server) {
	st := connected(t, server.DSN("repeats"), Config{})
	check(t, st.Write(t.Context(), failures(epoch, 20)))
	for _, table := range engine.Tables {
		name := "repeats." + table.Name
		server.Query("SYSTEM STOP MERGES " + name)
		server.Query("INSERT INTO " + name + " SELECT * FROM " + name)
	}
	wantRows(t, server, "SELECT count() FROM repeats.traces", "40")
	wantCount(t, st, 20)
}

// testManySources needs a condition for each source, since each has other SCPs. HTTP limits a query's values most.
func testManySources(t *testing.T, server *chtest.Server) {
	st, batch := connected(t, server.HTTPDSN("many"), Config{}), failures(epoch, 20)
	batch.Nodes = []analyze.NodeInfo{{Node: analyze.Node{ID: "to", Type: "SCP"}}}
	check(t, st.Write(t.Context(), batch))
	batch.Source, batch.Nodes = "0", nil
	check(t, st.Write(t.Context(), batch))
	server.Query(`INSERT INTO many.nodes (source, id, info)
		SELECT toString(number % 1500), concat('192.0.2.1:', toString(number)) AS id, concat('{"type":"SCP","id":"', id, '"}') FROM numbers(3000)`)
	page, err := st.Traces(t.Context(), store.Query{Node: "SCP", Originator: "SCP"})
	if err != nil || len(page.Traces) != 20 {
		t.Errorf("got %d traces, want the 20 of the source in which the node is an SCP: %.500v", len(page.Traces), err)
	}
}

func testVersions(t *testing.T, server *chtest.Server) {
	dsn := server.DSN("versions")
	check(t, connected(t, dsn, Config{}).Write(t.Context(), failures(epoch, 20)))
	const addColumn = `ALTER TABLE {{local "traces"}} ADD COLUMN IF NOT EXISTS next String DEFAULT 'new';` + "\n"
	version := "SELECT value FROM versions.settings FINAL WHERE name = 'schema_version'"

	if _, err := open(t.Context(), dsn, Config{}, append(slices.Clone(migrations), addColumn+"BROKEN;\n")); err == nil {
		t.Error("a broken migration passed")
	}
	wantRows(t, server, version, fmt.Sprint(len(migrations)))
	later, err := open(t.Context(), dsn, Config{}, append(slices.Clone(migrations), addColumn))
	check(t, err)
	check(t, later.Close())
	wantRows(t, server, "SELECT next, count() FROM versions.traces GROUP BY 1", "new\t20")
	if err := refused(t, dsn, Config{}, "upgrade sbiscope"); !errors.Is(err, store.ErrNewer) {
		t.Errorf("got %v, want ErrNewer", err)
	}

	server.Query("CREATE DATABASE theirs")
	server.Query("CREATE TABLE theirs.traces (span String) ENGINE = Memory")
	_ = refused(t, server.DSN("theirs"), Config{}, "theirs.traces belongs to another program")
	wantRows(t, server, "SHOW TABLES FROM theirs", "traces")

	check(t, connected(t, server.DSN(""), Config{}).Write(t.Context(), failures(epoch, 1)))
	wantRows(t, server, "SELECT count() FROM traces", "1")
}

func testExpiry(t *testing.T, server *chtest.Server) {
	st := connected(t, server.DSN("expiry"), Config{})
	check(t, errors.Join(st.Write(t.Context(), failures(time.Now().Add(-72*time.Hour), 7)), st.Write(t.Context(), failures(time.Now(), 1))))
	check(t, st.SetRetention(t.Context(), time.Hour))
	for _, table := range []string{
		"traces", "legs", "findings", "chunks", "traffic_1s", "links_1s", "links_1m", "errors_1s",
		"facts_1s", "facts_1m", "connections", "services_1s", "services_1m",
	} {
		server.Query("OPTIMIZE TABLE expiry." + table + " FINAL")
		wantRows(t, server, "SELECT uniqExact(batch) FROM expiry."+table, "1")
	}
}

func TestCluster(t *testing.T) {
	t.Parallel()
	shards, config := chtest.StartCluster(t, 2), Config{Cluster: chtest.Cluster}
	_ = refused(t, shards[0].DSN("wide"), Config{Cluster: "other"}, `has no cluster "other"`)
	_ = refused(t, shards[0].DSN("wide"), Config{Cluster: "a'b"}, "only letters")
	connected(t, shards[0].DSN("narrow"), Config{})
	_ = refused(t, shards[0].DSN("narrow"), config, "made without a cluster")

	first := connected(t, shards[0].HTTPDSN("wide"), config)
	check(t, first.Write(t.Context(), failures(epoch, 100)))
	for _, shard := range shards {
		wantRows(t, shard, "SELECT count() BETWEEN 25 AND 75 FROM wide.traces_local", "1")
		wantRows(t, shard, "SELECT count() FROM wide.legs_local WHERE trace_id NOT IN (SELECT id FROM wide.traces_local)", "0")
	}
	// Any shard serves the whole store, and knows the cluster by itself.
	second := connected(t, shards[1].DSN("wide"), Config{})
	check(t, second.Write(t.Context(), failures(epoch, 100)))
	wantRows(t, shards[1], "SELECT count() FROM wide.traces", "100")
	wantCount(t, second, 100)
	_ = refused(t, shards[1].DSN("wide"), Config{Cluster: "other"}, "sharded over the cluster "+chtest.Cluster)

	// A shard that is missing fails a query, and never gives half an answer.
	shards[1].Stop()
	if _, err := first.Incidents(t.Context(), store.Scope{}); err == nil {
		t.Error("got an answer without one shard")
	}
	connected(t, shards[0].DSN("wide"), config)
	shards[1].Start()
	check(t, second.DeleteSource(t.Context(), "a"))
	wantRows(t, shards[0], "SELECT count() FROM wide.traces", "0")

	// A new shard gets the tables and the retention.
	check(t, first.SetRetention(t.Context(), time.Hour))
	shards[1].Query("DROP DATABASE wide SYNC")
	connected(t, shards[0].DSN("wide"), config)
	wantRows(t, shards[1], "SELECT engine_full LIKE '% TTL %' FROM system.tables WHERE database = 'wide' AND name = 'traces_local'", "1")

	// Replication needs Keeper, so only the syntax of its tables can be checked.
	statements, err := (&database{dialect: dialect{"wide"}, cluster: chtest.Cluster}).statements(schema1, true)
	check(t, err)
	for _, statement := range statements {
		if parsed := shards[0].Query("EXPLAIN AST " + statement); !strings.Contains(parsed, "ReplicatedReplacingMergeTree") && !strings.Contains(parsed, "Distributed") {
			t.Errorf("not replicated: %s", statement)
		}
	}
}

// TestACutOffMigration fails on each shard in turn. No shard may then claim the new version, so any finishes it.
func TestACutOffMigration(t *testing.T) {
	t.Parallel()
	shards := chtest.StartCluster(t, 2)
	for i, broken := range shards {
		name, other := fmt.Sprint("cut", i), shards[1-i]
		old, err := open(t.Context(), other.DSN(name), Config{Cluster: chtest.Cluster}, migrations[:1])
		check(t, err)
		check(t, errors.Join(old.set(t.Context(), old.server, "retention_seconds", "315360000"), old.Close()))
		broken.Query("RENAME TABLE " + name + ".traffic_1s_local TO " + name + ".away")
		_ = refused(t, other.DSN(name), Config{}, "migrate to schema version 2")
		broken.Query("RENAME TABLE " + name + ".away TO " + name + ".traffic_1s_local")

		st := connected(t, other.DSN(name), Config{})
		check(t, st.Write(t.Context(), failures(epoch, 20)))
		wantCount(t, st, 20)
		wantRows(t, broken, "SELECT engine_full LIKE '% TTL %' FROM system.tables WHERE name = 'facts_1s_local' "+
			"AND database = '"+name+"'", "1")
	}
}
