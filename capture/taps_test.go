package capture_test

import (
	"fmt"
	"maps"
	"path/filepath"
	"testing"

	"sbiscope/capture"
)

func TestTaps(t *testing.T) {
	type file struct {
		name           string
		host, from, to int // the times in seconds
		tap            int
	}
	for name, files := range map[string][]file{
		"one file":            {{"a", 1, 0, 9, 0}},
		"overlapping":         {{"a", 1, 0, 9, 0}, {"b", 2, 1, 9, 1}, {"c", 1, 8, 12, 2}},
		"one after the other": {{"a", 1, 0, 9, 0}, {"b", 1, 9, 19, 0}, {"c", 2, 4000, 4009, 0}},
		"hosts told by links": {{"1", 1, 0, 8, 0}, {"2", 2, 1, 9, 1}, {"3", 1, 10, 19, 0}, {"4", 2, 11, 19, 1}},
		"hosts told by names": {{"a1", 1, 0, 8, 0}, {"b1", 1, 1, 9, 1}, {"a2", 1, 10, 19, 0}, {"b2", 1, 11, 19, 1}},
		"names after a long gap": {
			{"a1", 1, 0, 8, 0}, {"b1", 2, 1, 9, 1}, {"b2", 2, 4000, 4009, 1}, {"a2", 1, 4001, 4009, 0},
		},
		"a host joins in a pause": {{"a1", 1, 0, 8, 0}, {"b1", 2, 9, 19, 1}, {"a2", 1, 10, 19, 0}},
	} {
		t.Run(name, func(t *testing.T) {
			folder, want, got := t.TempDir(), map[string]int{}, map[string]int{}
			for i, f := range files {
				var frames []frame
				for second := f.from; second <= f.to; second++ {
					packet := tcp(fmt.Sprintf("10.0.%d.1:40000", f.host), "10.0.0.2:7777", u32(i<<20+second), "payload")
					frames = append(frames, frame{time: epoch + int64(second)*1e9, data: plain(packet)})
				}
				save(t, folder, f.name, pcap(frames))
				want[f.name] = f.tap
			}
			src := open(t, capture.Config{}, folder)
			segments, _ := drain(t, src)
			for _, s := range segments {
				got[filepath.Base(src.Inputs()[s.Input])] = s.Tap
			}
			if !maps.Equal(got, want) {
				t.Errorf("got %v, want %v", got, want)
			}
		})
	}
}
