package ingest_test

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"sbiscope/internal/service/ingest"
	"sbiscope/internal/testkit/chtest"
	"sbiscope/store"
)

// crashRequests makes three batches.
const crashRequests = 17_000

// hooked calls before ahead of each Write, and fails the Write with its error.
type hooked struct {
	store.Store
	before func(*store.Batch) error
}

func (h hooked) Write(ctx context.Context, batch *store.Batch) error {
	if err := h.before(batch); err != nil {
		return err
	}
	return h.Store.Write(ctx, batch)
}

const victimVariable = "SBISCOPE_TEST_VICTIM"

// TestMain also serves as the writer that gets killed. It tells when it begins its second batch, and never gets past it.
func TestMain(m *testing.M) {
	if action := os.Getenv(actionVariable); action != "" {
		fmt.Println("ended:", announceSteps(action, os.Args[1], os.Args[2]))
		return
	}
	dsn := os.Getenv(victimVariable)
	if dsn == "" {
		os.Exit(m.Run())
	}
	st, err := ingest.OpenStore(context.Background(), dsn, ingest.StoreOptions{})
	if err == nil {
		_, err = ingest.Files(context.Background(), hooked{st, func(batch *store.Batch) error {
			if batch.Seq == 2 {
				fmt.Println("writing")
			} else if batch.Seq > 2 {
				time.Sleep(5 * time.Minute)
			}
			return nil
		}}, ingest.Job{Paths: os.Args[1:]})
	}
	fmt.Println("not killed:", err)
}

func killWriter(t *testing.T, dsn, path string, after time.Duration) {
	t.Helper()
	self, err := os.Executable()
	check(t, err)
	victim := exec.CommandContext(t.Context(), self, path)
	victim.Env = append(os.Environ(), victimVariable+"="+dsn)
	out, err := victim.StdoutPipe()
	check(t, errors.Join(err, victim.Start()))
	if line, err := bufio.NewReader(out).ReadString('\n'); line != "writing\n" {
		t.Fatalf("the writer said %q: %v", line, err)
	}
	time.Sleep(after)
	check(t, victim.Process.Kill())
	_ = victim.Wait() // reports the kill
}

// wantExact checks the traces and every roll-up against the made-up capture.
func wantExact(t *testing.T, st store.Store) {
	t.Helper()
	const failed = crashRequests / 100
	if got := totals(t, st); got.Requests != crashRequests || got.Exchanges != 2*crashRequests || got.Errors != failed {
		t.Errorf("timeline: %+v", got)
	}
	for _, scope := range []store.Scope{{}, {From: epoch, To: epoch.Add(30 * time.Second)}} {
		topology, err := st.Topology(t.Context(), scope)
		if err != nil || len(topology.Links) != 2 || topology.Links[0].Requests != crashRequests || topology.Links[1].Requests != crashRequests {
			t.Errorf("links: %+v, %v", topology.Links, err)
		}
	}
	if originators, err := st.Originators(t.Context(), store.Scope{}); err != nil || len(originators) != 1 || originators[0].Requests != failed {
		t.Errorf("originators: %+v, %v", originators, err)
	}
	if incidents, err := st.Incidents(t.Context(), store.Scope{}); err != nil || len(incidents) == 0 || incidents[0].Requests != failed {
		t.Errorf("incidents: %+v, %v", incidents, err)
	}
	listed, seen := 0, map[string]bool{}
	for query := (store.Query{Limit: 1000}); listed == 0 || query.Cursor != ""; {
		page, err := st.Traces(t.Context(), query)
		if err != nil || len(page.Traces) == 0 {
			t.Fatalf("an empty page: %v", err)
		}
		for _, trace := range page.Traces {
			listed, seen[trace.ID] = listed+1, true
		}
		query.Cursor = page.Next
	}
	if all := sources(t, st); listed != crashRequests || len(seen) != listed || len(all) != 1 || all[0].State != "done" || all[0].Traces != crashRequests {
		t.Errorf("%d traces, %d distinct, in %+v", listed, len(seen), all)
	}
}

func survivesKills(t *testing.T, dsn string) {
	path, st := writeCapture(t, crashRequests), open(t, dsn, ingest.StoreOptions{})
	for _, after := range []time.Duration{100 * time.Millisecond, 250 * time.Millisecond} {
		killWriter(t, dsn, path, after)
		if got := totals(t, st).Requests; got == 0 || got >= crashRequests {
			t.Fatalf("the kill should leave a part, and left %d traces", got)
		}
	}
	files(t, st, ingest.Job{Paths: []string{path}})
	wantExact(t, st)
}

func TestKilledWriterOfSQLite(t *testing.T) { survivesKills(t, filepath.Join(t.TempDir(), "test.db")) }

func TestKilledWriterOfClickHouse(t *testing.T) { survivesKills(t, chtest.Start(t).DSN("killed")) }

func TestClickHouseRestartsInMidIngest(t *testing.T) {
	path, servers := writeCapture(t, crashRequests), chtest.StartCluster(t, 2)
	for _, c := range []struct {
		name, dsn, cluster string
		victim             *chtest.Server
	}{
		{"native", servers[0].DSN("native"), "", servers[0]},
		{"http", servers[0].HTTPDSN("http"), "", servers[0]},
		{"shard", servers[0].DSN("shard"), chtest.Cluster, servers[1]},
	} {
		t.Log(c.name)
		st := open(t, c.dsn, ingest.StoreOptions{Cluster: c.cluster})
		writing, stopped, failed, done := make(chan bool, 1), make(chan bool), make(chan bool, 1), make(chan error, 1)
		tell := func(news chan bool) {
			select {
			case news <- true:
			default:
			}
		}
		go func() {
			_, err := ingest.Files(t.Context(), hooked{st, func(batch *store.Batch) error {
				if batch.Seq == 2 {
					tell(writing)
				} else if batch.Seq > 2 {
					<-stopped // so that the ingest can't finish first
				}
				return nil
			}}, ingest.Job{Paths: []string{path}, Patience: 3 * time.Minute, OnRetry: func(error) { tell(failed) }})
			done <- err
		}()
		await := func(news chan bool) {
			select {
			case <-news:
			case err := <-done:
				t.Fatalf("the ingest ended early: %v", err)
			}
		}
		await(writing)
		time.Sleep(120 * time.Millisecond)
		c.victim.Stop()
		close(stopped)
		await(failed)
		c.victim.Start()
		check(t, <-done)
		wantExact(t, st)
	}
}

func TestAStoreThatStaysAway(t *testing.T) {
	server, path := chtest.Start(t), writeCapture(t, crashRequests)
	st := open(t, server.DSN("away"), ingest.StoreOptions{})
	job := ingest.Job{Paths: []string{path}, Patience: 200 * time.Millisecond}
	_, err := ingest.Files(t.Context(), hooked{st, func(batch *store.Batch) error {
		if batch.Seq == 2 {
			server.Stop()
		}
		return nil
	}}, job)
	wantText(t, err, "gave up on the store", "ClickHouse at "+server.Native, "(made-up.pcap) holds 8,192 traces with 16,384 exchanges; ingest it again")
	_, err = ingest.Files(t.Context(), st, job)
	wantText(t, err, "nothing of made-up.pcap was stored")

	server.Start()
	if got := totals(t, st).Requests; got != 8192 {
		t.Errorf("the store holds %d traces, which is not what the error said", got)
	}
}

func TestAnInterruptedFileIsMarked(t *testing.T) {
	st := fresh(t)
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	_, err := ingest.Files(ctx, hooked{st, func(*store.Batch) error {
		cancel()
		return nil
	}}, ingest.Job{Paths: []string{writeCapture(t, 40_000)}})
	if s := sources(t, st)[0]; !errors.Is(err, context.Canceled) || s.State != "failed" || s.Traces == 0 || s.Traces != totals(t, st).Requests {
		t.Errorf("got %v and %+v", err, s)
	}
}
