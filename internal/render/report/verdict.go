// Package report writes results for people and for other programs: text, ladders and CSV.
package report

import (
	"fmt"
	"slices"
	"strings"

	"sbiscope/analyze"
	"sbiscope/internal/kind"
	"sbiscope/internal/warning"
	"sbiscope/internal/words"
)

// maxNamed is how many root causes the verdict names. The list below it has the others.
const maxNamed = 3

// IsRootCause reports whether an incident is one of those to read: no consequence, no background and no notice.
func IsRootCause(in *analyze.Incident) bool {
	return in.CausedBy == "" && !in.Background && in.Severity != analyze.SeverityNotice
}

// Verdict names the root causes among incidents, which are in the order of a report, and says how many of the requests
// failed. It gives the gravest severity that it speaks of: "" where there is no root cause.
func Verdict(requests, failed int64, incidents []analyze.Incident) (string, analyze.Severity) {
	var roots []*analyze.Incident
	for i := range incidents {
		if IsRootCause(&incidents[i]) {
			roots = append(roots, &incidents[i])
		}
	}
	all := words.Count(requests, "request")
	cost := fmt.Sprintf("%s of %s failed.", words.Number(failed), all)
	switch {
	case requests == 0 && len(roots) == 0:
		return "No SBI traffic was found.", ""
	case requests == 0:
		cost = "No request was sent."
	case failed == 0 && len(roots) == 0:
		return fmt.Sprintf("No loop and no error seen in %s.", all), ""
	case failed == 0:
		cost = fmt.Sprintf("No failure was seen in %s.", all)
	}
	if len(roots) == 0 {
		return fmt.Sprintf("No loop and no fault seen. %s", cost), ""
	}
	severity := roots[0].Severity
	others := slices.DeleteFunc(slices.Clone(roots), func(in *analyze.Incident) bool { return kind.Loop.Is(in.Kind) })
	if len(others) == len(roots) {
		text := fmt.Sprintf("%s: %s. %s", words.Count(len(roots), "root cause"), nameAll(roots), cost)
		if count, _ := Tally(incidents, string(kind.RedirectLoop)); requests > 0 && count == 0 {
			text += " No loop seen."
		}
		return text, severity
	}
	text := loopVerdict(all, roots)
	if len(others) > 0 {
		text += fmt.Sprintf(" %s: %s.", words.Count(len(others), "more root cause"), nameAll(others))
	} else if _, circled := Tally(incidents, string(kind.Loop)); circled == failed {
		return text, severity
	}
	return text + " " + cost, severity
}

// VerdictOn is the Verdict on an analysis. Where its report was full, there may be root causes that it lacks.
func VerdictOn(r *analyze.Report, quality *analyze.Quality) (string, analyze.Severity) {
	text, severity := Verdict(r.Summary.Traces, r.Summary.Failed+r.Summary.Unanswered, r.Incidents)
	if severity != "" && quality.Limits[string(warning.Incidents)] > 0 {
		text = "At least " + text
	}
	return text, severity
}

// loopVerdict sums up the loops among root causes, and names their culprits.
func loopVerdict(requests string, roots []*analyze.Incident) string {
	var culprits []string
	count, circled, noun, verb := 0, int64(0), "likely routing loop", "seemed to go"
	for _, in := range roots {
		if !kind.Loop.Is(in.Kind) {
			continue
		}
		count, circled = count+1, circled+in.Requests
		if kind.Certain.Is(in.Confidence) {
			noun, verb = "routing loop", "went"
		}
		if in.Culprit != nil && len(culprits) < maxNamed && !slices.Contains(culprits, in.Culprit.String()) {
			culprits = append(culprits, in.Culprit.String())
		}
	}
	text := fmt.Sprintf("%s: %s of %s %s in circles", words.Count(count, noun), words.Number(circled), requests, verb)
	if len(culprits) > 0 {
		text += ", by a wrong route at " + words.List(culprits)
	}
	return text + "."
}

func nameAll(roots []*analyze.Incident) string {
	var names []string
	for i, in := range roots {
		if i == maxNamed && len(roots) > maxNamed+1 {
			return strings.Join(names, "; ") + "; and " + words.Number(len(roots)-i) + " more"
		}
		names = append(names, title(Fault(in), in.Confidence))
	}
	return strings.Join(names, "; ")
}

// Fault says in a few words what is wrong, and where.
func Fault(in *analyze.Incident) string {
	node := in.Node.String()
	if in.Culprit != nil {
		node = in.Culprit.String()
	}
	switch kind.Kind(in.Kind) {
	case kind.Loop:
		if in.Culprit != nil {
			return "a routing loop from a wrong route at " + node
		}
		if len(in.Cycle) == 0 {
			return "a routing loop"
		}
		if len(in.Cycle) > maxNamed {
			return "a routing loop through " + words.Count(len(in.Cycle), "relay")
		}
		return "a routing loop through " + words.List(words.Strings(in.Cycle))
	case kind.RedirectLoop:
		return "a redirect loop at " + node
	case kind.HopExhaustion:
		return "hop exhaustion at " + node
	default:
		return in.Title
	}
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
