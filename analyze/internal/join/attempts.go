package join

import (
	"slices"

	"sbiscope/analyze/internal/leg"
	"sbiscope/analyze/internal/tree"
	"sbiscope/internal/sbi"
)

// maxOpenAttempts bounds the failed requests among which the one before a further attempt is looked for.
const maxOpenAttempts = 64

// linkAttempts chains the attempts of a relay whose incoming link was not captured. They are one request.
func (j *joiner) linkAttempts() {
	var failed []*tree.Span
	for _, s := range j.spans {
		if s.Parent != nil {
			continue
		}
		for i, earlier := range slices.Backward(failed[max(len(failed)-maxOpenAttempts, 0):]) {
			if isNextAttempt(earlier, s) {
				if j.attempts == nil {
					j.attempts = map[*tree.Span]bool{}
				}
				earlier.NextSibling, j.attempts[s] = s, true
				at := max(len(failed)-maxOpenAttempts, 0) + i
				failed = slices.Delete(failed, at, at+1)
				break
			}
		}
		if s.Status >= 400 || s.Aborted() {
			failed = append(failed, s)
		}
	}
}

// isNextAttempt reports whether a relay sent the request to another producer because the earlier leg failed. A client
// that retries has made a new request, so the relay must say so, or must have kept the time stamp or an ID.
func isNextAttempt(earlier, s *tree.Span) bool {
	if s.Ends.From != earlier.Ends.From || s.Start < earlier.Done-jitter || s.Start-earlier.Done > grace {
		return false
	}
	same, changed := leg.Compare(s.Leg, earlier.Leg)
	if changed&^leg.Stamp != 0 || !mayBeSamePath(s, earlier) || !leavesRelay(s) || hasSameTarget(s, earlier) {
		return false
	}
	if s.Request.AllKnown && earlier.Request.AllKnown && !slices.Equal(s.Request.Via, earlier.Request.Via) {
		return false
	}
	if saysRetransmitted(s) {
		return !saysRetransmitted(earlier) || same&(leg.Stamp|leg.RequestID) != 0
	}
	return same&(leg.Stamp|leg.RequestID) != 0 && s.Request.AllKnown && earlier.Request.AllKnown
}

func saysRetransmitted(s *tree.Span) bool { return s.Request.Flag(sbi.RequestInfo, "retrans") }

// leavesRelay reports whether a leg's sender is a relay, or its header block is too damaged to show a client.
func leavesRelay(s *tree.Span) bool {
	if len(s.Request.Via) > 0 || s.Ends.CarriesRelayed() || (s.Ends.AddressRelays && !s.Ends.Shared) {
		return true
	}
	return s.UserAgent == "" && !s.Request.AllKnown && s.Ends.Listener == nil
}

func hasSameTarget(a, b *tree.Span) bool {
	if a.Target != nil && b.Target != nil {
		return a.Target.Authority == b.Target.Authority
	}
	for a.LastChild != nil {
		a = a.LastChild
	}
	for b.LastChild != nil {
		b = b.LastChild
	}
	return a.To == b.To && !a.To.IsRelay()
}
