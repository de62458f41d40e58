package report

import (
	"sbiscope/analyze"
	"sbiscope/internal/wireshark"
)

// Filter gives the Wireshark display filter for the streams of a trace.
func Filter(t *analyze.Trace) string {
	streams := make([]wireshark.Stream, len(t.Legs))
	for i := range t.Legs {
		streams[i] = wireshark.Stream{Client: t.Legs[i].Src, ID: t.Legs[i].Stream}
	}
	return wireshark.Filter(streams)
}
