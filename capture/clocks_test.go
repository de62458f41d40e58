package capture_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"sbiscope/capture"
)

func shifted(frames []frame, by time.Duration) []frame {
	frames = slices.Clone(frames)
	for i := range frames {
		frames[i].time += int64(by)
	}
	return frames
}

func TestClocksAreCorrectedAndReported(t *testing.T) {
	frames, segments := exampleTraffic(t)
	for ahead, warning := range map[time.Duration]string{
		250 * time.Microsecond:   "",
		3 * time.Second:          "is 3s ahead of the other inputs",
		-1500 * time.Millisecond: "is 1.5s behind the other inputs",
		-20000 * time.Hour:       "is 833 days 8h0m0s behind the other inputs",
	} {
		folder := t.TempDir()
		content := slices.Concat(little.file(shifted(frames, ahead)), little.secrets("A 0 1\n"))
		wrong := save(t, folder, "a", zstded(content))
		save(t, folder, "b", gzipped(pcap(frames)))
		save(t, folder, "c", pcap(frames))
		src := open(t, capture.Config{}, folder)
		got, stats := drain(t, src)
		if !slices.IsSortedFunc(got, func(a, b capture.Segment) int { return int(a.Time - b.Time) }) {
			t.Errorf("%v: the segments are not in time order", ahead)
		}
		got = slices.DeleteFunc(got, func(s capture.Segment) bool {
			return src.Inputs()[s.Input] != wrong || !s.IsPacket()
		})
		wantSegments(t, segments, got, "Input", "Tap")
		if warning == "" {
			wantWarning(t, stats)
		} else {
			wantWarning(t, stats, wrong+": ", warning)
		}
		data, err := json.Marshal(stats)
		want := fmt.Sprintf(`"clock_offsets":[{"input":%q,"ahead_ns":%d,"evidence":"packets"}]`, wrong, ahead)
		if err != nil || !strings.Contains(string(data), want) {
			t.Errorf("%s lacks %s: %v", data, want, err)
		}
	}
}

func TestRotatedFilesShareAClockWarning(t *testing.T) {
	frames, _ := exampleTraffic(t)
	folder := t.TempDir()
	for _, name := range []string{"a", "b", "c"} {
		save(t, folder, name, pcap(frames))
	}
	late := shifted(frames, time.Hour)
	first := save(t, folder, "d1", pcap(late[:len(late)/2]))
	save(t, folder, "d2", pcap(late[len(late)/2:]))
	_, stats := drain(t, open(t, capture.Config{}, folder))
	wantWarning(t, stats, first, "1 more file", "1h0m0s ahead")
	if len(stats.ClockOffsets) != 2 {
		t.Errorf("got %+v", stats.ClockOffsets)
	}
}

func TestAStreamKeepsItsClock(t *testing.T) {
	frames, _ := exampleTraffic(t)
	late := shifted(frames, time.Hour)
	config := capture.Config{Stdin: bytes.NewReader(pcap(late))}
	got, stats := drain(t, open(t, config, "-", save(t, t.TempDir(), "a", pcap(frames))))
	if stats.ClockOffsets != nil || got[0].Time != frames[0].time || got[len(got)-1].Time != late[len(late)-1].time {
		t.Errorf("times were moved: %+v", stats.ClockOffsets)
	}
}
