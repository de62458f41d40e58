package view

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"sbiscope/analyze"
	"sbiscope/internal/rollup"
	"sbiscope/internal/words"
	"sbiscope/store"
)

// running reports whether something is still writing the source.
func running(s store.Source) bool { return s.State == "running" }

// Sources is the page that adds, lists and deletes sources.
type Sources struct {
	Links
	Sources   []rollup.Listed
	MaxUpload int64
	ReadOnly  bool
	Retention time.Duration
}

func (Sources) head() (string, string, string) { return "sources", "sources", "Sources" }

// Listed gives a page of the sources.
func (s Sources) Listed() Paged[rollup.Listed] { return paged(s.Links, "page", longPage, s.Sources) }

// State gives a source's state as the page words it.
func (Sources) State(s rollup.Listed) string {
	switch {
	case s.State != "running":
		return s.State
	case s.Kind == "file":
		return "reading"
	default:
		return "live"
	}
}

// Figures lists what a source held and what could not be read. It leaves out the faults that did not occur.
func (Sources) Figures(q analyze.Quality) []Option {
	figures := []Option{
		{words.Number(q.Capture.Used) + " of " + words.Number(q.Capture.Packets), "Packets used"},
		{words.Number(q.Decode.HTTP2Connections), "HTTP/2 connections"},
	}
	add := func(count int64, label string) {
		if count > 0 {
			figures = append(figures, Option{words.Number(count), label})
		}
	}
	add(q.Decode.LateConnections, "Begun before the capture")
	add(q.Decode.OneWayConnections, "Seen in one direction")
	add(q.Decode.DecryptedConnections, "Decrypted connections")
	add(q.Decode.EncryptedConnections, "Encrypted, not read")
	add(q.Decode.HTTP1Requests, "HTTP/1.1 requests, not read")
	add(q.Decode.Holes, "Holes")
	add(q.Decode.Duplicates, "Duplicate segments")
	add(q.Capture.Truncated, "Cut by the snap length")
	add(q.Capture.KernelDrops, "Dropped by the kernel")
	figures = append(figures, Option{words.Share(q.FieldsUnknown, q.Fields), "Header fields unknown"})
	add(q.FieldsInferred, "Header fields inferred")
	for _, why := range slices.Sorted(maps.Keys(q.Capture.Skipped)) {
		add(q.Capture.Skipped[why], fmt.Sprintf("Packets skipped (%s)", why))
	}
	for _, limit := range slices.Sorted(maps.Keys(q.Limits)) {
		add(q.Limits[limit], fmt.Sprintf("Limit reached (%s)", limit))
	}
	return figures
}
