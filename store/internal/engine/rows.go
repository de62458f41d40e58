package engine

import (
	"slices"
	"time"

	"sbiscope/analyze"
	"sbiscope/store"
)

// TableInfo names a table, and the column by which its rows expire, if they do.
type TableInfo struct{ Name, Time string }

// Tables lists what a batch fills, in the order of writing: a trace comes after all that reading it needs.
var Tables = []TableInfo{
	{"traffic_1s", "time"}, {"nodes", ""}, {"chunks", "time"}, {"links_1s", "time"}, {"links_1m", "time"},
	{"errors_1s", "time"}, {"facts_1s", "time"}, {"facts_1m", "time"},
	{"services_1s", "time"}, {"services_1m", "time"}, {"ties", "start"},
	{"legs", "start"}, {"relations", "start"}, {"traces", "start"}, {"findings", "start"}, {"connections", "start"},
}

// Rows is one batch, or one source, as the tables that get rows from it.
type Rows struct {
	Source string
	Batch  int64
	// First and Last are the earliest and the latest start of a trace or a connection.
	First, Last time.Time
	Tables      []Table
}

// Table holds rows column by column.
type Table struct {
	Name    string
	Len     int
	Columns []Column
}

// Column holds a slice of string, []string, []byte, time.Time, bool, float64,
// int16, uint16, int32, uint32, int64 or rollup.Histogram.
type Column struct {
	Name   string
	Values any
}

// filling builds a Table from values of type R.
type filling[R any] struct {
	Table
	rows []R
}

func fill[R any](name string, rows []R) *filling[R] {
	return &filling[R]{Table{Name: name, Len: len(rows)}, rows}
}

// fillBatch starts a table whose rows tell their source and batch.
func fillBatch[R any](batch *store.Batch, name string, rows []R) *filling[R] {
	f := fill(name, rows)
	f.Columns = []Column{
		{"source", slices.Repeat([]string{clean(batch.Source)}, len(rows))},
		{"batch", slices.Repeat([]int64{int64(batch.Seq)}, len(rows))},
	}
	return f
}

func column[R, V any](f *filling[R], name string, value func(R) V) {
	values := make([]V, len(f.rows))
	for i, row := range f.rows {
		values[i] = value(row)
	}
	f.Columns = append(f.Columns, Column{name, values})
}

func text[R any](f *filling[R], name string, value func(R) string) {
	column(f, name, func(row R) string { return clean(value(row)) })
}

func newRows(batch *store.Batch) (*Rows, error) {
	chunks := chunker{batch: batch}
	traces, connections := chunks.pack(batch.Traces), chunks.pack(batch.Connections)
	sums, facts := sumUp(batch), sumFacts(batch)
	facts.addNodes(batch, sums.nodes)
	servicesBySecond, servicesByMinute := sumServices(batch, sums.nodes)
	nodes, err := nodeTable(batch, sums.nodes)
	if err != nil {
		return nil, err
	}
	tables := []Table{
		trafficTable(batch, sums.seconds), nodes, chunks.table(),
		linkTable(batch, "links_1s", sums.seconds), linkTable(batch, "links_1m", sums.minutes),
		errorTable(batch, sums.seconds),
		factTable(batch, "facts_1s", facts.seconds), factTable(batch, "facts_1m", facts.minutes),
		serviceTable(batch, "services_1s", servicesBySecond), serviceTable(batch, "services_1m", servicesByMinute),
		tieTable(batch, traces),
		legTable(batch, traces), relationTable(batch, traces), traceTable(batch, traces), findingTable(batch, traces),
		connectionTable(batch, connections),
	}
	rows := &Rows{Source: clean(batch.Source), Batch: int64(batch.Seq)}
	rows.Tables = slices.DeleteFunc(tables, func(t Table) bool { return t.Len == 0 })
	if len(sums.seconds) > 0 {
		rows.First, rows.Last = sums.seconds[0].first, sums.seconds[len(sums.seconds)-1].last
	}
	for _, c := range connections {
		if rows.First.IsZero() || c.start.Before(rows.First) {
			rows.First = c.start
		}
		if c.start.After(rows.Last) {
			rows.Last = c.start
		}
	}
	return rows, nil
}

// traceRow is a trace with the place where it is kept.
type traceRow struct {
	*analyze.Trace
	start time.Time
	chunk int64
}
