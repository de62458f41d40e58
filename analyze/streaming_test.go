package analyze_test

import (
	"bytes"
	"errors"
	"io"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"sbiscope/analyze"
	"sbiscope/capture"
	"sbiscope/decode"
	"sbiscope/internal/service/pipeline"
	"sbiscope/internal/traffic"
)

// play feeds the stages by hand and never flushes. now follows the capture's time.
func play(t *testing.T, c hops, config analyze.Config, now *time.Time, emit func(*analyze.Trace)) {
	t.Helper()
	src, err := capture.Open([]string{"-"}, capture.Config{Stdin: bytes.NewReader(pcapOf(t, c.packets()))})
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = src.Close() }()
	decoder := decode.New(decode.Config{}, analyze.New(config, emit).Add)
	for segment := new(capture.Segment); ; decoder.Add(segment) {
		if err := src.Read(segment); errors.Is(err, io.EOF) {
			return
		} else if err != nil {
			t.Fatal(err)
		}
		*now = time.Unix(0, segment.Time)
	}
}

func TestTracesComeOutWhileTheCaptureGoesOn(t *testing.T) {
	var all hops
	for i := range 300 {
		all = append(all, chain(float64(100*i), amf, scp1, udm1)...) // the same request, so its bucket is never quiet
	}
	var now time.Time
	count := 0
	play(t, all, analyze.Config{}, &now, func(trace *analyze.Trace) {
		if count++; now.Sub(trace.Start) > 6*time.Second || len(trace.Legs) != 2 {
			t.Errorf("a trace with %d legs came out after %s", len(trace.Legs), now.Sub(trace.Start))
		}
	})
	if count < 240 {
		t.Errorf("%d of 300 traces came out before the end", count)
	}
}

func TestAnEndlessLoopIsToldOnceAndSoonAndCutIntoParts(t *testing.T) {
	endless := longLoop(2500).each(func(h *hop) { h.start, h.status = 100*h.start, 0 }) // 50 seconds
	var now time.Time
	var told []time.Duration
	var parts []*analyze.Trace
	config := analyze.Config{Live: true, OnLoop: func(trace *analyze.Trace) {
		if told = append(told, now.Sub(epoch)); spell(trace.Findings[0].Cycle...) != "11 12" {
			t.Errorf("got %+v", trace.Findings)
		}
	}}
	play(t, endless, config, &now, func(trace *analyze.Trace) { parts = append(parts, trace) })
	if len(told) != 1 || told[0] > 2*time.Second {
		t.Errorf("the loop was told after %v", told)
	}
	if len(parts) != 2 || !slices.Contains(parts[1].Related, analyze.Related{ID: parts[0].ID, Relation: "continues"}) {
		t.Fatalf("got %d parts", len(parts))
	}
}

func TestAShortLoopIsToldOnce(t *testing.T) {
	told := 0
	play(t, viaLoop().and(chain(1500, amf, udm1)), analyze.Config{Live: true, OnLoop: func(*analyze.Trace) { told++ }}, new(time.Time), nil)
	if told != 1 {
		t.Errorf("the loop was told %d times", told)
	}
}

// fieldsOf lists the header fields of each message by its time.
func fieldsOf(o outcome) map[time.Time][]decode.Field {
	all := map[time.Time][]decode.Field{}
	for _, trace := range o.traces {
		for _, l := range trace.Legs {
			for _, m := range []*analyze.Message{l.Request, l.Response} {
				if m != nil {
					all[m.Time] = m.Headers
				}
			}
		}
	}
	return all
}

func TestTheNeighbouringLegRevealsEntriesFromBeforeTheCapture(t *testing.T) {
	request := func(start float64) hops {
		return chain(start, amf, scp1, udm1).with("accept", "application/json").with("x-site", "north").with("x-rack", "7")
	}
	// The first link is older than the capture, and the second is not.
	all := request(0)[:1].with(":path", "/").with("user-agent", "SMF").without(targetHeader, hopsHeader)
	for i := range 10 {
		all = all.and(request(float64(100+10*i)).with("x-turn", string(rune('a'+i))).with("x-twice", string(rune('A'+i))))
	}
	packets := all.packets()
	truth := fieldsOf(analyse(t, pcapOf(t, packets), pipeline.Options{}))
	late := slices.DeleteFunc(packets, func(p traffic.Packet) bool { return p.Time.Before(at(50)) })
	o := analyse(t, pcapOf(t, late), pipeline.Options{})
	recovered := map[string]int{}
	for when, got := range fieldsOf(o) {
		for i, f := range got {
			want := truth[when][i]
			if (f.Marks&decode.NameUnknown == 0 && f.Name != want.Name) || (f.Marks&decode.ValueUnknown == 0 && f.Value != want.Value) {
				t.Errorf("got %+v, want %+v", f, want)
			}
			if f.Marks == decode.Inferred|decode.ValueInferred {
				recovered[f.Name]++
			}
		}
	}
	if len(o.traces) != 10 || recovered["x-site"] != 10 || recovered["x-rack"] != 10 || recovered[":authority"] != 0 || o.Quality.FieldsInferred == 0 {
		t.Errorf("got %d traces, and recovered %v", len(o.traces), recovered)
	}
}

func TestALoopIsFoundInACaptureThatBeginsInsideIt(t *testing.T) {
	packets := slices.DeleteFunc(longLoop(20).each(func(h *hop) { h.body = `{"supi":"` + supi + `"}` }).packets(), func(p traffic.Packet) bool { return p.Time.Before(at(1.05)) })
	o := analyse(t, pcapOf(t, packets), pipeline.Options{})
	// The 11 legs that began before the capture have only an error, which other requests may have too.
	whole := func(t *analyze.Trace) bool { return len(t.Legs) >= 30 }
	if loops := o.findings("loop"); len(loops) != 1 || !slices.ContainsFunc(o.traces, whole) {
		t.Errorf("got %d loops on the routes %q", len(loops), o.routes())
	}
}

func TestTheExamplesGiveTheirKnownAnswers(t *testing.T) {
	for name, want := range map[string]map[string]int64{
		"healthy-chain":     {"traces": 18, "hop_budget_low": 9},
		"nghttp2-proxy":     {"traces": 300, "failed": 5},
		"via-loop":          {"traces": 9, "failed": 4, "loop": 4},
		"via-stripped":      {"traces": 7, "failed": 2, "loop": 2, "hop_exhaustion": 2, "via_stripped": 2},
		"redirect-loop":     {"traces": 16, "redirect_loop": 2},
		"error-originators": {"traces": 10, "failed": 6, "error_without_server": 2, "overloaded": 2, "unreachable": 3},
		"open5gs-loop":      {"traces": 8, "failed": 4, "loop": 4, "hop_not_decremented": 1, "error_without_server": 4, "relay_without_via": 4},
	} {
		file, err := os.ReadFile("../examples/" + name + ".pcap")
		if err != nil {
			t.Fatal(err)
		}
		summary := analyse(t, file, pipeline.Options{}).Summary
		if summary.Findings["traces"] = summary.Traces; summary.Failed > 0 {
			summary.Findings["failed"] = summary.Failed
		}
		if diff := cmp.Diff(want, summary.Findings); diff != "" {
			t.Errorf("%s: %s", name, diff)
		}
	}
}

func TestALoopIsFoundInACaptureThatEndsOnItsFirstLap(t *testing.T) {
	const other = "imsi-001010000000002"
	fromPod := func(h *hop) {
		if h.from == scp2 {
			h.from.source = "192.0.2.212"
		}
	}
	cut := longLoop(1).about(other).each(func(h *hop) { h.start, h.status = h.start+9000, 0 })
	cut[2].start += 30 // from a far site
	o := longLoop(8).and(cut).each(fromPod).analyse(t)
	if loops := o.findings("loop"); len(loops) != 2 {
		t.Errorf("got %d loops on the routes %q", len(loops), o.routes())
	}
}
