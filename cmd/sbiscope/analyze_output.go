package main

import (
	"errors"
	"fmt"
	"io"
	"strings"

	"sbiscope/analyze"
	"sbiscope/internal/render/report"
	"sbiscope/internal/service/pipeline"
)

// output writes one format.
type output struct {
	hooks pipeline.Hooks
	// flush is set where the hooks write, and not only end. It writes what they hold back.
	flush func() error
	end   func(pipeline.Result) error
}

func (a *analysis) newOutput(w io.Writer) output {
	switch {
	case a.trace != "":
		return a.oneTrace(w)
	case a.subscriberIDs != nil:
		return a.oneSubscriber(w)
	case a.format == "text":
		return output{end: func(r pipeline.Result) error { return report.Text(w, r.Report, r.Quality, a.style) }}
	case a.format == "json":
		return output{end: func(r pipeline.Result) error { return report.JSON(w, r, "  ") }}
	default:
		return a.rows(w)
	}
}

// rows writes a line for each trace as soon as it is over.
func (a *analysis) rows(w io.Writer) output {
	if a.format == "csv" {
		table := report.NewCSV(w)
		hooks := pipeline.Hooks{Trace: table.Write, Detail: func(*analyze.Trace) bool { return false }}
		return output{hooks, table.Flush, func(pipeline.Result) error { return table.Flush() }}
	}
	lines := report.NewLines(w)
	return output{pipeline.Hooks{Trace: lines.Write}, lines.Flush, func(pipeline.Result) error { return lines.Flush() }}
}

// oneTrace waits for the end of the input, which may tell more about the trace's nodes.
func (a *analysis) oneTrace(w io.Writer) output {
	var found *analyze.Trace
	matches := 0
	wanted := func(t *analyze.Trace) bool { return strings.HasPrefix(t.ID, a.trace) }
	keep := func(t *analyze.Trace) error {
		if wanted(t) {
			found, matches = t, matches+1
		}
		return nil
	}
	return output{hooks: pipeline.Hooks{Trace: keep, Detail: wanted}, end: func(r pipeline.Result) error {
		if matches == 0 {
			return fmt.Errorf("no trace has an ID that starts with %q; --format csv lists them all", a.trace)
		} else if matches > 1 {
			return fmt.Errorf("%d traces have an ID that starts with %q; give more of it", matches, a.trace)
		}
		analyze.NewDirectory(r.Nodes).UpdateTrace(found)
		switch a.format {
		case "text":
			return report.Trace(w, found, a.style)
		case "json":
			return report.JSON(w, found, "  ")
		default:
			rows := a.rows(w)
			return errors.Join(rows.hooks.Trace(found), rows.end(r))
		}
	}}
}
