package pipeline

import (
	"slices"

	"sbiscope/analyze"
	"sbiscope/capture"
	"sbiscope/decode"
	"sbiscope/internal/warning"
)

// mergeQuality adds what the first two stages report to the quality of the analysis.
func mergeQuality(read capture.Stats, decoded decode.Stats, q analyze.Quality) analyze.Quality {
	q.Capture, q.Decode = read, decoded
	limits := make(map[string]int64)
	for _, stage := range []map[string]int64{read.Limits, decoded.Limits, q.Limits} {
		for name, count := range stage {
			limits[name] += count
		}
	}
	q.Limits = limits

	var first, last warning.List
	for _, w := range slices.Concat(
		read.WarningData.For(read.Warnings), decoded.WarningData.For(decoded.Warnings), q.WarningData.For(q.Warnings),
	) {
		if w.Kind == warning.OtherFiles { // they must not bury what limits the verdict
			last = append(last, w)
		} else {
			first = append(first, w)
		}
	}
	setWarnings(&q, append(first, last...))
	return q
}

// setWarnings never leaves nil, which JSON would show as null.
func setWarnings(q *analyze.Quality, warnings warning.List) {
	q.Warnings, q.WarningData = append([]string{}, warnings.Strings()...), warnings
}
