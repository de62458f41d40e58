package capture

import (
	"io"
	"slices"
	"time"

	"sbiscope/capture/internal/clock"
	"sbiscope/capture/internal/dissect"
	"sbiscope/capture/internal/format"
	"sbiscope/internal/warning"
)

// alignClocks puts the files among the inputs on one clock, and notes which continues which.
// A stream can't be read twice, and keeps its own.
func alignClocks(inputs []*input, config Config) {
	inputs = slices.DeleteFunc(slices.Clone(inputs), func(in *input) bool { return in.start == beforeAll })
	files := make([]clock.File, len(inputs))
	for i, in := range inputs {
		files[i] = clock.File{Name: in.name, Scan: func(limit int64, add func(int64, *dissect.TCP)) (int64, bool) {
			return scan(in.name, config, limit, add)
		}}
	}
	for i, result := range clock.Compare(files) {
		in := inputs[i]
		in.ahead, in.evidence = result.Ahead, result.Evidence
		if result.Previous >= 0 {
			inputs[result.Previous].next = in
		}
		in.start -= in.ahead
		if in.second != beforeAll {
			in.second -= in.ahead
		}
	}
}

// scan implements clock.File.Scan. It ends at an error, which the merge will meet again and report.
func scan(name string, config Config, limit int64, add func(int64, *dissect.TCP)) (read int64, whole bool) {
	trial := input{name: name}
	defer trial.close()
	unpacked, err := trial.unpack()
	if err != nil {
		return 0, true
	}
	limited := &io.LimitedReader{R: unpacked, N: limit}
	reader, err := format.NewReader(limited, config.MaxPacketSize)
	dissector := dissect.New(config.MaxTunnelDepth, config.MaxFragmentMemory)
	for rec := new(format.Record); err == nil && reader.Next(rec) == nil; {
		if !rec.Secrets && dissector.Dissect(rec.Link, rec.Time, rec.Data, rec.Length) == dissect.None {
			add(rec.Time, &dissector.TCP)
		}
	}
	return limit - limited.N, limited.N > 0
}

// clockOffsets lists the corrections of the inputs' times.
func clockOffsets(inputs []*input) (offsets []ClockOffset) {
	for _, in := range inputs {
		if in.ahead != 0 {
			offsets = append(offsets, ClockOffset{in.name, time.Duration(in.ahead), string(in.evidence)})
		}
	}
	return offsets
}

// clockWarnings has one warning for each clock that is off by more than NTP would leave it.
func clockWarnings(inputs []*input) (warnings warning.List) {
	files := map[int64]int64{}
	for _, in := range inputs {
		files[in.ahead]++
	}
	for _, in := range inputs {
		if max(in.ahead, -in.ahead) > clock.Tolerance && len(warnings) < maxWarnings {
			warnings.AddCounted(warning.Warning{
				Kind: warning.ClockOffset, Subject: in.name, Count: files[in.ahead], Value: in.ahead,
			})
			delete(files, in.ahead)
		}
	}
	return warnings
}
