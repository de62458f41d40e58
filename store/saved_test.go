package store_test

import (
	"compress/gzip"
	"crypto/sha256"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"sbiscope/analyze"
	"sbiscope/internal/service/ingest"
	"sbiscope/internal/testkit/chtest"
	"sbiscope/store"
)

// Each folder in testdata holds the stores that one schema version wrote, and what they held.
// They never change: every later release must open them. For a new version, add a folder with
//
//	go test ./store -run TestSave -save testdata/v2
var saveTo = flag.String("save", "", "write the stores of the current schema into this new folder")

var restorers = map[string]func(*subject, []byte) string{
	"sqlite.db": restoreSQLite, "clickhouse.sql": restoreClickHouse,
}

func TestSavedStoresOpen(t *testing.T) {
	folders, _ := filepath.Glob("testdata/v*")
	if len(folders) == 0 {
		t.Fatal("no saved stores")
	}
	for _, folder := range folders {
		for engine, restore := range restorers {
			t.Run(filepath.Base(folder)+"/"+engine, func(t *testing.T) {
				s := &subject{T: t}
				s.openDSN(restore(s, s.unpack(filepath.Join(folder, engine+".gz"))))
				want, err := os.ReadFile(filepath.Join(folder, "contents.txt"))
				s.check(err)
				s.equal("contents", s.contents(), strings.ReplaceAll(string(want), "\r", ""))

				traces := sample(1, 30)
				s.write(batches("new", 30, traces)...)
				s.holds(store.Scope{Source: "new"}, traces)
			})
		}
	}
}

func (s *subject) openDSN(dsn string) {
	s.connect = func() (store.Store, error) { return ingest.OpenStore(s.Context(), dsn, ingest.StoreOptions{}) }
	s.open()
}

func restoreSQLite(s *subject, saved []byte) string {
	path := filepath.Join(s.TempDir(), "saved.db")
	s.check(os.WriteFile(path, saved, 0o600))
	return path
}

func restoreClickHouse(s *subject, saved []byte) string {
	server := chtest.Start(s)
	for statement := range strings.Lines(string(saved)) {
		server.Query(statement)
	}
	return server.DSN("saved")
}

// contents lists what a store holds, in terms that don't depend on how a release shows it.
func (s *subject) contents() string {
	var out strings.Builder
	line := func(parts ...any) { fmt.Fprintln(&out, parts...) }
	for _, source := range s.sources() {
		scope := store.Scope{Source: source.ID}
		line("source", source.ID, source.Name, source.State, source.Traces, source.Quality.Capture.Packets)
		for _, listed := range s.all(store.Query{Scope: scope}) {
			t := s.trace(listed.ID)
			line("trace", t.ID, t.Start.UnixNano(), t.Status, t.Cause, t.Path, len(t.Route), len(t.Findings), t.Related, digest(t))
		}
		incidents, err1 := s.Incidents(s.Context(), scope)
		for _, in := range incidents {
			line("incident", in.ID, in.Kind, in.Node.ID, in.Requests, in.Subscribers, in.Examples)
		}
		nodes, err2 := s.Nodes(s.Context(), scope)
		for _, n := range nodes {
			line("node", n.ID, n.Type, n.Name, len(n.Evidence), "passed by", len(s.all(store.Query{Scope: scope, Node: n.ID})))
		}
		topology, err3 := s.Topology(s.Context(), scope)
		for _, l := range topology.Links {
			line("link", l.From, l.To, l.Requests, l.Errors, l.Loops, l.P50MS, l.P99MS)
		}
		originators, err4 := s.Originators(s.Context(), scope)
		for _, o := range originators {
			line("originator", o.Node.ID, o.Status, o.Cause, o.Requests)
		}
		timeline, err5 := s.Timeline(s.Context(), scope, 1)
		s.check(errors.Join(err1, err2, err3, err4, err5))
		line("traffic", timeline.Points[0].Requests, timeline.Points[0].Exchanges, timeline.Points[0].Errors, timeline.Points[0].Loops)
	}
	return out.String()
}

func digest(t *analyze.Trace) string {
	hash := sha256.New()
	for _, leg := range t.Legs {
		fmt.Fprintln(hash, leg.Src, leg.Dst, leg.Stream, leg.DurationMS, leg.Outcome, leg.Via)
		for _, m := range []*analyze.Message{leg.Request, leg.Response} {
			if m == nil {
				continue
			}
			fmt.Fprintf(hash, "%d %d %d\n", m.Frame, m.Time.UnixNano(), m.Body)
			for _, field := range m.Headers {
				fmt.Fprintln(hash, field.Name, field.Value, uint8(field.Marks))
			}
		}
	}
	return fmt.Sprintf("%.6x", hash.Sum(nil))
}

func (s *subject) unpack(path string) []byte {
	packed, err := os.ReadFile(path)
	s.check(err)
	reader, err := gzip.NewReader(strings.NewReader(string(packed)))
	s.check(err)
	content, err := io.ReadAll(reader)
	s.check(err)
	return content
}

func (s *subject) pack(path string, content []byte) {
	file, err := os.Create(path)
	s.check(err)
	writer := gzip.NewWriter(file)
	_, err = writer.Write(content)
	s.check(errors.Join(err, writer.Close(), file.Close()))
}

func (s *subject) ingestExamples(dsn string) {
	s.openDSN(dsn)
	for _, name := range []string{"via-loop", "redirect-loop", "error-originators"} {
		_, err := ingest.Files(s.Context(), s.Store, ingest.Job{Paths: []string{"../examples/" + name + ".pcap"}})
		s.check(err)
	}
}

func TestSave(t *testing.T) {
	if *saveTo == "" {
		t.Skip("only with -save")
	}
	s, path := &subject{T: t}, filepath.Join(t.TempDir(), "saved.db")
	s.check(os.Mkdir(*saveTo, 0o755))
	s.ingestExamples(path)
	s.check(errors.Join(os.WriteFile(filepath.Join(*saveTo, "contents.txt"), []byte(s.contents()), 0o644), s.Close()))
	file, err := os.ReadFile(path)
	s.check(err)
	s.pack(filepath.Join(*saveTo, "sqlite.db.gz"), file)

	server, dump := chtest.Start(t), []string{"CREATE DATABASE saved"}
	s.ingestExamples(server.DSN("saved"))
	for _, table := range strings.Fields(server.Query("SHOW TABLES FROM saved")) {
		dump = append(dump, server.Query("SELECT create_table_query FROM system.tables WHERE database = 'saved' AND name = '"+table+"' FORMAT TSVRaw"))
		if rows := server.Query("SELECT * FROM saved." + table + " FORMAT Values"); rows != "" {
			dump = append(dump, "INSERT INTO saved."+table+" VALUES "+rows)
		}
	}
	s.pack(filepath.Join(*saveTo, "clickhouse.sql.gz"), []byte(strings.Join(dump, "\n")))
}

func TestTheManualsSQL(t *testing.T) {
	s, server := &subject{T: t}, chtest.Start(t)
	s.ingestExamples(server.DSN(""))
	manual, err := os.ReadFile("../docs/store.md")
	s.check(err)
	blocks := regexp.MustCompile("(?s)```sql\n(.*?)```").FindAllStringSubmatch(string(manual), -1)
	if len(blocks) == 0 {
		t.Fatal("the manual has no SQL")
	}
	for _, block := range blocks {
		for query := range strings.SplitSeq(strings.TrimSuffix(block[1], ";\n"), ";\n") {
			if server.Query(query) == "" {
				t.Errorf("no rows for %s", query)
			}
		}
	}
}
