package capture

import (
	"time"

	"sbiscope/internal/warning"
)

// Stats tells what became of the packets of a Source.
type Stats struct {
	Packets int64 `json:"packets"`
	// Used counts the packets that gave a TCP segment or a part of one.
	Used int64 `json:"packets_used"`
	// Skipped counts the other packets by what they held, such as "SCTP" or "malformed".
	Skipped map[string]int64 `json:"packets_skipped,omitempty"`
	// Truncated counts the TCP packets that the snap length cut short.
	Truncated int64 `json:"packets_truncated"`
	// KernelDrops counts the packets that a live tap lost before it could read them.
	KernelDrops int64 `json:"kernel_drops,omitempty"`
	// ClockOffsets lists the files whose times were corrected.
	ClockOffsets []ClockOffset `json:"clock_offsets,omitempty"`
	// BufferFill is the share of a live tap's buffer that waits to be read. At 1 the kernel drops packets.
	BufferFill float64 `json:"-"`

	// BytesRead and BytesTotal measure progress. BytesTotal is 0 for a stream.
	BytesRead, BytesTotal int64 `json:"-"`
	// Limits counts how often each limit was reached.
	Limits map[string]int64 `json:"-"`
	// Warnings tell of damage and reached limits, each with its file and what to do.
	Warnings []string `json:"-"`
	// WarningData holds the same warnings as data, for the packages of this module.
	WarningData warning.List `json:"-"`
}

func (s *Stats) setWarnings(warnings warning.List) {
	s.Warnings, s.WarningData = warnings.Strings(), warnings
}

// ClockOffset tells that the clock of a file differs from the one that most inputs agree on.
type ClockOffset struct {
	Input string `json:"input"`
	// Ahead was taken off the file's times. It is negative for a clock that is behind.
	Ahead time.Duration `json:"ahead_ns"`
	// Evidence is what ties the file to another: "packets", "one_way_packets", "bodies" or "rotation".
	Evidence string `json:"evidence"`
}
