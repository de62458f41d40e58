package clickhouse

import (
	"bytes"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"testing"

	"sbiscope/internal/testkit/chtest"
	"sbiscope/store"
	"sbiscope/store/internal/engine"
)

// testDeduplication makes the tables remember their inserts, as replicated ones do.
func testDeduplication(t *testing.T, server *chtest.Server) {
	for name, dsn := range map[string]func(string) string{"native": server.DSN, "http": server.HTTPDSN} {
		st := connected(t, dsn("dedup_"+name), Config{})
		for _, table := range append([]engine.TableInfo{{Name: "sources"}}, engine.Tables...) {
			server.Query("ALTER TABLE dedup_" + name + "." + table.Name +
				" MODIFY SETTING non_replicated_deduplication_window = 100")
		}
		for range 2 {
			check(t, st.Write(t.Context(), failures(epoch, 20)))
			wantRows(t, server, "SELECT count() FROM dedup_"+name+".traces", "20")
			wantCount(t, st, 20)
			check(t, st.DeleteSource(t.Context(), "a"))
		}
	}
}

// testOldServer has a proxy put another version into the question for it.
func testOldServer(t *testing.T, server *chtest.Server) {
	claiming := func(version string) string {
		proxy := httptest.NewServer(&httputil.ReverseProxy{Rewrite: func(r *httputil.ProxyRequest) {
			r.SetURL(&url.URL{Scheme: "http", Host: server.HTTP})
			query, _ := io.ReadAll(r.In.Body)
			query = bytes.ReplaceAll(query, []byte("SELECT version()"), []byte("SELECT '"+version+"'"))
			r.Out.Body, r.Out.ContentLength = io.NopCloser(bytes.NewReader(query)), int64(len(query))
			r.Out.Method = http.MethodPost
		}})
		t.Cleanup(proxy.Close)
		return proxy.URL + "/old"
	}
	_ = refused(t, claiming("23.12.4.15"), Config{}, "has version 23.12.4.15, and sbiscope needs 24.2 or later")
	wantRows(t, server, "SHOW DATABASES LIKE 'old'", "")
	connected(t, claiming("24.10.1.1"), Config{})
}

// testCutOffDeletion makes the removal fail half-way, at a table that is away.
func testCutOffDeletion(t *testing.T, server *chtest.Server) {
	st, ctx := connected(t, server.DSN("half"), Config{}), t.Context()
	fill := func(count int) {
		check(t, st.PutSource(ctx, store.Source{ID: "a", State: "done"}))
		check(t, st.Write(ctx, failures(epoch, count)))
	}
	fill(20)
	server.Query("DETACH TABLE half.legs")
	if err := st.DeleteSource(ctx, "a"); err == nil {
		t.Fatal("the deletion should fail")
	}
	server.Query("ATTACH TABLE half.legs")
	sources, err1 := st.Sources(ctx)
	kept, err2 := st.Kept(ctx)
	nodes, err3 := st.Nodes(ctx, store.Scope{})
	if err := errors.Join(err1, err2, err3); err != nil || len(sources)+len(kept)+len(nodes) > 0 {
		t.Errorf("of a half-deleted source, readers see %v, %v, %v: %v", sources, kept, nodes, err)
	}

	fill(10)
	check(t, st.Sweep(ctx))
	wantCount(t, st, 10)
	wantRows(t, server, "SELECT (SELECT count() FROM half.legs), (SELECT count() FROM half.sources FINAL)", "10\t1")
}
