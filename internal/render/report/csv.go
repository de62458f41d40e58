package report

import (
	"encoding/csv"
	"io"
	"strconv"
	"strings"
	"time"

	"sbiscope/analyze"
	"sbiscope/internal/rollup"
	"sbiscope/internal/words"
)

var csvColumns = []string{
	"id", "start", "duration_ms", "method", "path", "service", "operation", "subscriber", "target", "mode",
	"status", "cause", "originator", "route", "legs", "findings",
}

// CSV writes one trace a row, under a row of column names.
type CSV struct {
	w *csv.Writer
}

// NewCSV starts a table on w. Call Flush after the last row.
func NewCSV(w io.Writer) *CSV {
	c := &CSV{csv.NewWriter(w)}
	_ = c.w.Write(csvColumns) // buffered: Flush reports any error
	return c
}

// Write adds the row of one trace.
func (c *CSV) Write(t *analyze.Trace) error {
	originator := ""
	if t.Originator != nil {
		originator = t.Originator.String()
	}
	kinds := make([]string, len(t.Findings))
	for i := range t.Findings {
		kinds[i] = t.Findings[i].Kind
	}
	row := []string{
		t.ID, t.Start.UTC().Format(time.RFC3339Nano), strconv.FormatFloat(t.DurationMS, 'f', 3, 64),
		t.Method, t.Path, t.Service, t.Operation, t.Subscriber, t.Target, t.Mode,
		strconv.Itoa(t.Status), t.Cause, originator, rollup.RouteText(t.Route, " > "),
		strconv.Itoa(len(t.Legs) + t.LegsDropped), strings.Join(kinds, " "),
	}
	for i, cell := range row {
		row[i] = inert(cell)
	}
	return c.w.Write(row)
}

// Flush writes what is buffered.
func (c *CSV) Flush() error {
	c.w.Flush()
	return c.w.Error()
}

// inert keeps a spreadsheet from running a cell as a formula. Where the locale
// splits at semicolons, each of them starts a cell too.
func inert(cell string) string {
	parts := strings.Split(words.Printable(cell), ";")
	for i, part := range parts {
		if text := strings.TrimLeft(part, ` "`); text != "" && strings.ContainsRune("=+-@", rune(text[0])) {
			parts[i] = "'" + part
		}
	}
	return strings.Join(parts, ";")
}
