package rollup

import (
	"slices"

	"sbiscope/analyze"
	"sbiscope/decode"
)

// Unanswered reports whether a trace counts as such in an analyze.Summary: the capture proves that its client got
// no response.
func Unanswered(t *analyze.Trace) bool {
	if t.Status != 0 {
		return false
	}
	for i := range slices.Backward(t.Legs) {
		if leg := &t.Legs[i]; leg.Parent == nil {
			return leg.Outcome != "" && leg.Outcome != decode.Unseen && leg.Outcome != decode.Answered
		}
	}
	return false
}
