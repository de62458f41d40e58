package pipeline

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"sbiscope/analyze"
	"sbiscope/internal/breakdown"
	"sbiscope/internal/warning"
	"sbiscope/internal/words"
)

// nothingFound says what an input without HTTP/2 held instead, the connections that failed first.
func nothingFound(q analyze.Quality) warning.Warning {
	var held []string
	add := func(count int64, noun string) {
		if count > 0 {
			held = append(held, words.Count(count, noun))
		}
	}
	failed, other := make(map[string]int64), make(map[string]int64)
	var accepted int64 // the failed connections that may also count as HTTP/2
	for label, count := range q.Decode.OtherConnections {
		switch breakdown.Labelled(label) {
		case 0:
			other[label] = count
		case breakdown.Refused, breakdown.Ignored:
			failed[label] = count
		default:
			failed[label] = count
			accepted += count
		}
	}
	for _, label := range largest(failed) {
		add(failed[label], label+" connection")
	}
	if q.Decode.HTTP2Connections > accepted {
		held = append(held, words.Count(q.Decode.HTTP2Connections, "HTTP/2 connection")+" without a header block")
	}
	add(q.Decode.EncryptedConnections, "encrypted connection")
	for _, kind := range largest(other) {
		add(other[kind], kind+" connection")
	}
	for _, kind := range largest(q.Capture.Skipped) {
		add(q.Capture.Skipped[kind], kind+" packet")
	}
	if len(held) == 0 {
		add(q.Capture.Used, "TCP packet")
	}
	return warning.Warning{Kind: warning.NoSBI, Detail: strings.Join(held, ", ")}
}

// largest returns the keys of the few largest counts.
func largest(counts map[string]int64) []string {
	keys := slices.SortedFunc(maps.Keys(counts), func(a, b string) int {
		return cmp.Or(cmp.Compare(counts[b], counts[a]), cmp.Compare(a, b))
	})
	return keys[:min(len(keys), 4)]
}
