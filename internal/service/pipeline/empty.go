package pipeline

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"sbiscope/analyze"
	"sbiscope/internal/warning"
	"sbiscope/internal/words"
)

// nothingFound says what an input without HTTP/2 held instead.
func nothingFound(q analyze.Quality) warning.Warning {
	var held []string
	add := func(count int64, noun string) {
		if count > 0 {
			held = append(held, words.Count(count, noun))
		}
	}
	add(q.Decode.HTTP2Connections, "HTTP/2 connection")
	if len(held) > 0 {
		held[0] += " without a header block"
	}
	add(q.Decode.EncryptedConnections, "encrypted connection")
	for _, kind := range largest(q.Decode.OtherConnections) {
		add(q.Decode.OtherConnections[kind], kind+" connection")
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
