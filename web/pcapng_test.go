package web

import (
	"bytes"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"sbiscope/analyze"
	"sbiscope/capture"
	"sbiscope/decode"
	"sbiscope/internal/render/report"
	"sbiscope/internal/service/pipeline"
	"sbiscope/internal/traffic"
	"sbiscope/store"
)

// download gives a whole trace and the path of its export.
func (s *site) download(id string) (*analyze.Trace, string) {
	trace, err := s.store.Trace(s.t.Context(), id)
	check(s.t, err)
	path := filepath.Join(s.t.TempDir(), "trace.pcapng")
	check(s.t, os.WriteFile(path, s.get("/api/v1/traces/"+id+"/pcapng").body, 0o600))
	return trace, path
}

func analyse(t *testing.T, path string) (traces []*analyze.Trace) {
	src, err := capture.Open([]string{path}, capture.Config{})
	check(t, err)
	defer func() { check(t, src.Close()) }()
	_, err = pipeline.Run(t.Context(), src, pipeline.Options{}, pipeline.Hooks{Trace: func(trace *analyze.Trace) error {
		traces = append(traces, trace)
		return nil
	}})
	check(t, err)
	return traces
}

// essence lists all that an export must keep.
func essence(t *analyze.Trace) []string {
	lines := []string{fmt.Sprint(t.Start, t.Status, t.Cause, slices.ContainsFunc(t.Findings, func(f analyze.Finding) bool { return f.Kind == "loop" }))}
	for _, leg := range t.Legs {
		lines = append(lines, fmt.Sprintf("%v > %v stream %d, on the route at %d", leg.Src, leg.Dst.Addr(), leg.Stream, leg.RouteIndex))
		for _, m := range []*analyze.Message{leg.Request, leg.Response} {
			if m == nil {
				continue
			}
			lines = append(lines, string(m.Body))
			for _, f := range m.Headers {
				if f.Name != "content-length" {
					lines = append(lines, f.Name+": "+f.Value)
				}
			}
		}
	}
	return lines
}

func TestExportReadsBackAsTheSameTrace(t *testing.T) {
	s := serve(t, sqliteWith(t, example("via-loop.pcap"), example("error-originators.pcap"), example("open5gs-loop.pcap"), hostileCapture(t)), Config{})
	listed := s.traces(store.Query{Limit: mostTraces})
	if len(listed) < 15 {
		t.Fatalf("only %d traces", len(listed))
	}
	for _, row := range listed {
		want, path := s.download(row.ID)
		got := analyse(t, path)
		if len(got) != 1 {
			t.Fatalf("trace %s reads back as %d traces", row.ID, len(got))
		}
		if diff := cmp.Diff(essence(want), essence(got[0])); diff != "" {
			t.Errorf("trace %s:\n%s", row.ID, diff)
		}
		if content := readFile(t, path); !bytes.Contains(content, []byte("rebuilt")) || bytes.Contains(content, []byte("00112233445566778899")) {
			t.Errorf("trace %s: the file must say that it is rebuilt, and hold no secret", row.ID)
		}
	}
}

func TestWiresharkDecodesAnExportUnaided(t *testing.T) {
	tshark := need(t, "tshark")
	s := serve(t, sqliteWith(t, example("via-loop.pcap")), Config{})
	trace, path := s.download(s.traces(store.Query{Finding: "loop"})[0].ID)
	run := func(filter string) string {
		out, err := exec.CommandContext(t.Context(), tshark, "-n", "-r", path, "-Y", filter,
			"-T", "fields", "-E", "aggregator=|", "-e", "http2.header.value").Output()
		check(t, err)
		return string(out)
	}
	var want []string
	for _, leg := range trace.Legs {
		for _, m := range []*analyze.Message{leg.Request, leg.Response} {
			var values []string
			for _, f := range m.Headers {
				values = append(values, f.Value)
			}
			want = append(want, strings.Join(values, "|"))
		}
	}
	got := strings.Split(strings.TrimSpace(run("http2.type==1 && ("+report.Filter(trace)+")")), "\n")
	slices.Sort(want)
	slices.Sort(got)
	if diff := cmp.Diff(want, got); diff != "" {
		t.Errorf("the header blocks that the trace's own filter finds:\n%s", diff)
	}
	if odd := run("_ws.malformed || tcp.analysis.flags || (tcp.len>0 && !http2)"); odd != "" {
		t.Errorf("%d packets are malformed or not decoded", strings.Count(odd, "\n"))
	}
}

func TestWiresharkDecodesServersThatShareAnAddress(t *testing.T) {
	tshark, trace := need(t, "tshark"), analyse(t, example("healthy-chain.pcap"))[0]
	trace.Legs = slices.Repeat(trace.Legs[:1], len(httpPorts))
	for i := range trace.Legs {
		trace.Legs[i].Dst = netip.AddrPortFrom(trace.Legs[i].Dst.Addr(), uint16(443+i))
	}
	var file bytes.Buffer
	check(t, writePcapng(&file, trace))
	cmd := exec.CommandContext(t.Context(), tshark, "-n", "-r", "-", "-Y", "http2.type==1")
	cmd.Stdin = &file
	out, err := cmd.Output()
	if got := bytes.Count(out, []byte("\n")); err != nil || got != 2*len(httpPorts) {
		t.Errorf("%d header blocks were decoded (%v), want %d:\n%s", got, err, 2*len(httpPorts), out)
	}
}

func TestExportFitsHeadersToTheStoredBodyAndOwnsUpToGaps(t *testing.T) {
	trace := analyse(t, example("healthy-chain.pcap"))[0]
	trace.Legs = trace.Legs[:1]
	trace.Legs[0].Response = &analyze.Message{Body: []byte("inflated"), BodySize: 28, Trailers: []decode.Field{{Name: "grpc-status", Value: "0"}}}
	for _, f := range traffic.Headers(":status", "200", "content-encoding", "gzip", "content-length", "28") {
		trace.Legs[0].Response.Headers = append(trace.Legs[0].Response.Headers, decode.Field{Name: f.Name, Value: f.Value})
	}
	trace.Legs[0].Request.Headers = append(trace.Legs[0].Request.Headers, decode.Field{Value: "lost", Marks: decode.NameUnknown})
	var out bytes.Buffer
	check(t, writePcapng(&out, trace))
	path := filepath.Join(t.TempDir(), "trace.pcapng")
	check(t, os.WriteFile(path, out.Bytes(), 0o600))

	got := analyse(t, path)[0].Legs[0].Response
	want := []decode.Field{{Name: ":status", Value: "200"}, {Name: "content-length", Value: "8"}}
	if !slices.Equal(got.Headers, want) || string(got.Body) != "inflated" || len(got.Trailers) != 1 {
		t.Errorf("got %+v", got)
	}
	if !bytes.Contains(out.Bytes(), []byte("did not show them: 1.")) {
		t.Error("the comment does not tell of the unknown field")
	}
}
