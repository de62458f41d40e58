// Package report writes results for people and for other programs: text, ladders and CSV.
package report

import (
	"fmt"
	"slices"

	"sbiscope/analyze"
	"sbiscope/internal/kind"
	"sbiscope/internal/words"
)

// Verdict sums up incidents in one sentence, and gives the gravest severity
// that it speaks of: "" where nothing but notices was found.
func Verdict(requests int64, incidents []analyze.Incident) (string, analyze.Severity) {
	if requests == 0 {
		return "No SBI traffic was found.", ""
	}
	of := func(n int64) string { return words.Number(n) + " of " + words.Count(requests, "request") }
	if count, n := Tally(incidents, "loop"); count > 0 {
		noun, verb := "routing loop", "went"
		if !slices.ContainsFunc(incidents, func(in analyze.Incident) bool { return kind.Loop.Is(in.Kind) && !kind.Likely.Is(in.Confidence) }) {
			noun, verb = "likely routing loop", "seemed to go"
		}
		return fmt.Sprintf("%s: %s %s in circles.", words.Count(count-repeated(incidents), noun), of(n), verb), analyze.SeverityError
	}
	if count, n := Tally(incidents, "redirect_loop"); count > 0 {
		return fmt.Sprintf("%s: %s came back to a node that had sent them away.", words.Count(count, "redirect loop"), words.Count(n, "request")), analyze.SeverityError
	}
	if _, n := Tally(incidents, "hop_exhaustion"); n > 0 {
		return fmt.Sprintf("No loop seen, but %s ran out of SCP hops.", of(n)), analyze.SeverityError
	}
	warnings := 0
	for i := range incidents {
		if incidents[i].Severity == analyze.SeverityWarning {
			warnings++
		}
	}
	_, failed := Tally(incidents, "failure")
	switch {
	case warnings > 0 && failed > 0:
		return fmt.Sprintf("No loop seen. %s failed, and there %s.", of(failed), thereAre(warnings)), analyze.SeverityWarning
	case warnings > 0:
		return fmt.Sprintf("No loop seen in %s, but there %s.", words.Count(requests, "request"), thereAre(warnings)), analyze.SeverityWarning
	case failed > 0:
		return fmt.Sprintf("No loop seen. %s got an error.", of(failed)), analyze.SeverityFailure
	default:
		return fmt.Sprintf("No loop and no error seen in %s.", words.Count(requests, "request")), ""
	}
}

func thereAre(warnings int) string {
	if warnings == 1 {
		return "is 1 warning"
	}
	return "are " + words.Count(warnings, "warning")
}

// Tally counts the incidents of a kind, and their requests.
func Tally(incidents []analyze.Incident, kind string) (count int, requests int64) {
	for i := range incidents {
		if incidents[i].Kind == kind {
			count, requests = count+1, requests+incidents[i].Requests
		}
	}
	return count, requests
}

// repeated counts the loops whose ring was not seen, and whose rejecting relay lies in the ring of another.
func repeated(incidents []analyze.Incident) (count int) {
	inRing := map[string]bool{}
	for i := range incidents {
		for _, n := range incidents[i].Cycle {
			inRing[n.ID] = inRing[n.ID] || (n.ID != "" && kind.Loop.Is(incidents[i].Kind))
		}
	}
	for i := range incidents {
		if in := &incidents[i]; kind.Loop.Is(in.Kind) && len(in.Cycle) == 0 && len(in.Route) > 0 && inRing[in.Route[len(in.Route)-1].ID] {
			count++
		}
	}
	return count
}
