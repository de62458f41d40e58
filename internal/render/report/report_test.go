package report

import (
	"bytes"
	"encoding/csv"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"

	"sbiscope/analyze"
	"sbiscope/decode"
)

const hostile = "\x1b]0;title\a\u009b31m\u202e\r\n"

func hostileTrace() *analyze.Trace {
	client, server := &analyze.Node{ID: "a", Name: hostile}, &analyze.Node{ID: "b", Name: hostile, Type: hostile}
	message := &analyze.Message{Headers: []decode.Field{{Name: hostile, Value: hostile}}, Body: []byte(hostile)}
	finding := analyze.Finding{Kind: "loop", Severity: analyze.SeverityError, Incident: "1", Node: server, Cycle: []*analyze.Node{server}, Title: hostile, Message: hostile, Advice: hostile}
	return &analyze.Trace{
		ID: "1", Method: hostile, Path: hostile, Cause: hostile, Subscriber: hostile, Target: hostile, Status: 200, Route: []*analyze.Node{client, server},
		Findings: []analyze.Finding{finding}, Legs: []analyze.Leg{{From: client, To: server, RouteIndex: 1, Request: message, Response: message}},
	}
}

func TestCapturedTextCannotSteerATerminal(t *testing.T) {
	trace := hostileTrace()
	incident := analyze.NewIncident(trace, &trace.Findings[0])
	incident.Examples = []string{trace.ID}
	whole := analyze.Report{Summary: analyze.Summary{Traces: 1}, Incidents: []analyze.Incident{incident}, Routes: []analyze.RouteCount{{Route: trace.Route}}}
	var out, line bytes.Buffer
	table := NewCSV(&out)
	for _, err := range []error{Text(&out, whole, analyze.Quality{}, Style{All: true}), Trace(&out, trace, Style{All: true}), table.Write(trace), table.Flush(), JSON(&line, trace, ""), HTML(&out, []byte(hostile))} {
		if err != nil {
			t.Fatal(err)
		}
	}
	if strings.ContainsAny(out.String(), "\x1b\a\u009b\u202e\r") || !strings.Contains(out.String(), `\x1b]0;title`) || strings.ContainsAny(line.String(), "\x1b\a\u009b\u202e\r") {
		t.Errorf("got %q and %q", &out, &line)
	}
	var back struct{ Path string }
	if err := json.Unmarshal(line.Bytes(), &back); err != nil || back.Path != hostile {
		t.Errorf("JSON gives back %q, %v", back.Path, err)
	}
}

func TestASpreadsheetRunsNoCell(t *testing.T) {
	var out bytes.Buffer
	table := NewCSV(&out)
	if err := table.Write(&analyze.Trace{Method: "=1+1", Path: "/a;@SUM(A1)", Cause: " -2", Subscriber: "+1", Target: "\t=1"}); err != nil || table.Flush() != nil {
		t.Fatal(err)
	}
	rows, err := csv.NewReader(&out).ReadAll()
	if err != nil || len(rows) != 2 {
		t.Fatal(rows, err)
	}
	for _, want := range []string{"'=1+1", "/a;'@SUM(A1)", "' -2", "'+1", `\t=1`} {
		if !slices.Contains(rows[1], want) {
			t.Errorf("%q lacks %q", rows[1], want)
		}
	}
}

func TestManyIncidentsFitOneScreenAndTheErrorComesFirst(t *testing.T) {
	whole := analyze.Report{Summary: analyze.Summary{Traces: 1000}}
	for i := range 400 {
		n := &analyze.Node{ID: fmt.Sprint(i), Name: fmt.Sprint("node", i), Type: "SCP"}
		in := analyze.Incident{Kind: "unanswered", Node: n, Route: []*analyze.Node{n, n}, Title: "about " + n.Name, Message: strings.Repeat("word ", 40), Requests: 1, Examples: []string{"1"}}
		if in.Severity = []analyze.Severity{analyze.SeverityWarning, analyze.SeverityNotice}[i/200]; i == 0 {
			in.Kind, in.Severity, in.Cycle, in.Confidence = "loop", analyze.SeverityError, []*analyze.Node{n}, "certain"
		}
		whole.Incidents, whole.Routes = append(whole.Incidents, in), append(whole.Routes, analyze.RouteCount{Route: in.Route})
	}
	text := func(style Style) string {
		var out strings.Builder
		if err := Text(&out, whole, analyze.Quality{}, style); err != nil {
			t.Fatal(err)
		}
		return out.String()
	}
	lines := strings.Split(text(Style{Width: 80}), "\n")
	if len(lines) > 55 || !strings.HasPrefix(lines[0], "1 routing loop") || !strings.HasPrefix(lines[slices.Index(lines, "")+1], "ERROR") || slices.ContainsFunc(lines, func(line string) bool { return width(line) > 80 }) {
		t.Errorf("got %d lines:\n%s", len(lines), strings.Join(lines, "\n"))
	}
	if all := text(Style{All: true, Colour: true}); !strings.Contains(all, "about node399") || !strings.HasPrefix(all, "\x1b[1;31m") {
		t.Errorf("--all in colour gives %q…", all[:200])
	}
}

func TestTheVerdictNamesRootCausesAndCountsEveryFailedRequest(t *testing.T) {
	scp := &analyze.Node{ID: "a", Type: "SCP", Name: "scp1"}
	loop := analyze.Incident{ID: "1", Kind: "loop", Confidence: "certain", Node: scp, Culprit: scp, Requests: 2}
	slow := analyze.Incident{ID: "2", Kind: "slow", Node: scp, Title: "UDR udr1 is slow"}
	folded := analyze.Incident{Kind: "loop", Node: scp, CausedBy: "1", Requests: 1}
	usual := analyze.Incident{Kind: "failure", Node: scp, Background: true}
	const circles = "1 routing loop: 2 of 90 requests went in circles, by a wrong route at SCP scp1."
	for want, incidents := range map[string][]analyze.Incident{
		circles + " 70 of 90 requests failed.":                                      {loop, folded, usual},
		circles + " 1 more root cause: UDR udr1 is slow. 70 of 90 requests failed.": {loop, slow},
		"1 root cause: UDR udr1 is slow. 70 of 90 requests failed. No loop seen.":   {slow, usual},
		"No loop and no fault seen. 70 of 90 requests failed.":                      {usual},
	} {
		if got, _ := Verdict(90, 70, incidents); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestALikelyLoopIsNotToldAsAFact(t *testing.T) {
	trace := hostileTrace()
	trace.Findings[0].Confidence = "likely"
	incident := analyze.NewIncident(trace, &trace.Findings[0])
	incident.Examples, incident.Culprit = []string{trace.ID}, incident.Node
	var out bytes.Buffer
	err := Text(&out, analyze.Report{Summary: analyze.Summary{Traces: 1}, Incidents: []analyze.Incident{incident}}, analyze.Quality{}, Style{})
	if text := out.String(); err != nil || !strings.HasPrefix(text, "1 likely routing loop") || strings.Contains(text, "At fault") || !strings.Contains(text, "Suspect") {
		t.Errorf("got %v:\n%s", err, text)
	}
}

func TestAFullReportDoesNotClaimToCountEveryRootCause(t *testing.T) {
	r := analyze.Report{
		Summary:   analyze.Summary{Traces: 9000, Failed: 8000, Unanswered: 1},
		Incidents: []analyze.Incident{{Kind: "failure", Severity: analyze.SeverityFailure, Node: &analyze.Node{}, Title: "500"}},
	}
	got, _ := VerdictOn(&r, &analyze.Quality{Limits: map[string]int64{"incidents": 3000}})
	if want := "At least 1 root cause: 500. 8,001 of 9,000 requests failed."; !strings.HasPrefix(got, want) {
		t.Errorf("got %q", got)
	}
}
