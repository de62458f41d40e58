package rollup

import (
	"slices"

	"sbiscope/analyze"
	"sbiscope/decode"
)

// Unanswered reports whether a trace counts as such in an analyze.Summary: the capture proves that its client got
// no response, and a finding says so. One that crossed a graceful GOAWAY and was sent again has none.
func Unanswered(t *analyze.Trace) bool {
	isGrave := func(f analyze.Finding) bool { return f.Severity != analyze.SeverityNotice }
	if t.Status != 0 || !slices.ContainsFunc(t.Findings, isGrave) {
		return false
	}
	for i := range slices.Backward(t.Legs) {
		if leg := &t.Legs[i]; leg.Parent == nil {
			return leg.Outcome != "" && leg.Outcome != decode.Unseen && leg.Outcome != decode.Answered
		}
	}
	return false
}
