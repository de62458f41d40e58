package pipeline

import (
	"bytes"
	"encoding/json"
	"errors"
	"maps"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"sbiscope/analyze"
	"sbiscope/capture"
	"sbiscope/decode"
	"sbiscope/internal/traffic"
	"sbiscope/internal/warning"
)

func wantKinds(t *testing.T, q analyze.Quality, want ...warning.Kind) {
	t.Helper()
	var got []warning.Kind
	for _, w := range q.WarningData {
		got = append(got, w.Kind)
	}
	if !slices.Equal(got, want) || !slices.Equal(q.Warnings, q.WarningData.Strings()) {
		t.Errorf("got %v as %q, want %v", got, q.Warnings, want)
	}
}

func TestWarningsAreOrderedByKindAndNotByText(t *testing.T) {
	read := warning.List{{Kind: warning.OtherFiles, Count: 2}, {Kind: warning.CutOff, Subject: "skipped calls.pcap"}}
	decoded := warning.List{{Kind: warning.Holes, Count: 1}}
	analysed := warning.List{{Kind: warning.OpaqueRelay, Count: 9, Subject: "scp1"}}
	q := mergeQuality(
		capture.Stats{Warnings: read.Strings(), WarningData: read},
		decode.Stats{Warnings: decoded.Strings(), WarningData: decoded},
		analyze.Quality{Warnings: append(analysed.Strings(), "only a sentence"), WarningData: analysed},
	)
	wantKinds(t, q, warning.CutOff, warning.Holes, warning.OpaqueRelay, warning.Text, warning.OtherFiles)
}

func TestLimitsOfAllStagesAreMerged(t *testing.T) {
	q := mergeQuality(
		capture.Stats{Limits: map[string]int64{"a": 1}}, decode.Stats{Limits: map[string]int64{"b": 2}},
		analyze.Quality{Limits: map[string]int64{"c": 3}},
	)
	if want := map[string]int64{"a": 1, "b": 2, "c": 3}; !maps.Equal(q.Limits, want) {
		t.Errorf("got %v, want %v", q.Limits, want)
	}
}

// pcap holds one connection that starts at some time.
func pcap(t *testing.T, start time.Time, requests int) []byte {
	t.Helper()
	c := traffic.New()
	conn := c.Dial(start, netip.MustParseAddrPort("10.0.0.1:40000"), netip.MustParseAddrPort("10.0.0.2:7777"))
	for n := range requests {
		at := start.Add(time.Duration(n+1) * time.Second)
		stream := conn.Request(at, traffic.Headers(":method", "GET", ":scheme", "http", ":path", "/nudm-sdm/v2/x"), nil)
		conn.Respond(at.Add(time.Millisecond), stream, traffic.Headers(":status", "200"), nil)
	}
	var out bytes.Buffer
	if err := traffic.WritePcap(&out, c.Packets()); err != nil {
		t.Fatal(err)
	}
	return out.Bytes()
}

func runOn(t *testing.T, files map[string][]byte) Result {
	t.Helper()
	folder := t.TempDir()
	for name, content := range files {
		if err := os.WriteFile(filepath.Join(folder, name), content, 0o600); err != nil {
			t.Fatal(err)
		}
	}
	src, err := capture.Open([]string{folder}, capture.Config{})
	if err != nil {
		t.Fatal(err)
	}
	result, err := Run(t.Context(), src, Options{}, Hooks{})
	if err := errors.Join(err, src.Close()); err != nil {
		t.Fatal(err)
	}
	return result
}

var noon = time.Date(2024, 5, 1, 12, 0, 0, 0, time.UTC)

func TestRunReportsAWrongClock(t *testing.T) {
	result := runOn(t, map[string][]byte{
		"a.pcap": pcap(t, noon, 5), "b.pcap": pcap(t, noon.Add(time.Hour), 5), "notes.txt": []byte("text"),
	})
	wantKinds(t, result.Quality, warning.ClockOffset, warning.OtherFiles)
	if s := result.Summary; s.Exchanges != 5 || s.Last.Sub(noon) > time.Minute {
		t.Errorf("got %d exchanges until %v, want each once and on the first file's clock", s.Exchanges, s.Last)
	}
}

func TestRunSaysWhatItFoundInstead(t *testing.T) {
	q := runOn(t, map[string][]byte{"a.pcap": pcap(t, noon, 0)}).Quality
	wantKinds(t, q, warning.NoSBI)
	if !strings.Contains(strings.Join(q.Warnings, ""), "holds 1 HTTP/2 connection without a header block") {
		t.Errorf("got %q", q.Warnings)
	}
}

func TestJSONHasOnlyTheSentences(t *testing.T) {
	whole := pcap(t, noon, 2)
	for want, content := range map[string][]byte{`"warnings":[]`: whole, "cut off after": whole[:len(whole)-1]} {
		data, err := json.Marshal(runOn(t, map[string][]byte{"a.pcap": content}).Quality)
		if err != nil || !bytes.Contains(data, []byte(want)) || bytes.Contains(data, []byte(warning.CutOff)) {
			t.Errorf("got %s, %v; want %s", data, err, want)
		}
	}
}
