package clickhouse

import (
	"database/sql"
	"fmt"
	"strconv"
	"time"

	"sbiscope/store/internal/engine"
)

type dialect struct{ database string }

// Bind uses the server's query parameters, so no value passes through the parser of SQL.
func (dialect) Bind(n int, value any) (string, any) {
	name, form := "p"+strconv.Itoa(n), "{%s:String}"
	switch v := value.(type) {
	case longList:
		return name, sql.Named(name, v)
	case time.Time:
		form, value = "fromUnixTimestamp64Nano({%s:Int64}, 'UTC')", v.UnixNano()
	case int64:
		form = "{%s:Int64}"
	case []string:
		form = "{%s:Array(String)}"
	case []int64:
		form = "{%s:Array(Int64)}"
	}
	return fmt.Sprintf(form, name), sql.Named(name, value)
}

func (d dialect) Table(name string) string    { return d.Unmerged(name) + " FINAL" }
func (d dialect) Unmerged(name string) string { return "`" + d.database + "`." + name }
func (dialect) Nanos(column string) string    { return "toUnixTimestamp64Nano(" + column + ")" }
func (dialect) In(column, list string) string { return column + " IN " + list }

// mostHas is the most items for which one "has" each beats a lambda.
const mostHas = 4

func (dialect) HasAny(q *engine.SQL, column string, items []string) string {
	if len(items) > mostHas {
		return "arrayExists(item -> item IN " + q.Value(items) + ", " + column + ")"
	}
	conditions := make([]string, len(items))
	for i, item := range items {
		conditions[i] = "has(" + column + ", " + q.Value(item) + ")"
	}
	return engine.AnyOf(conditions)
}

func (dialect) HasPart(q *engine.SQL, column, text string) string {
	return "arrayExists(item -> position(item, " + q.Value(text) + ") > 0, " + column + ")"
}

// Names looks up pairs of source and ID where a condition for each group would be too many.
func (dialect) Names(q *engine.SQL, column engine.NodeColumn, groups []engine.Group) string {
	if engine.Few(groups) {
		return engine.EachGroup(q, column, groups)
	}
	pairs := engine.Pairs(groups, func(source, id string) string { return source + "\x00" + id })
	list := string(column)
	if !column.IsList() {
		list = "[" + list + "]"
	}
	return "arrayExists(item -> concat(source, char(0), item) IN " + q.Value(longList(pairs)) + ", " + list + ")"
}

func (dialect) Contains(q *engine.SQL, column, text string) string {
	return "position(lower(" + column + "), lower(" + q.Value(text) + ")) > 0"
}

// Scanning reads forwards and sorts. To read text columns backwards takes five times as long where little matches.
func (dialect) Scanning() string { return " SETTINGS optimize_read_in_order = 0" }

func (dialect) GroupID(columns string) string { return "toString(cityHash64(" + columns + "))" }

// Latencies hashes the columns before it unfolds the buckets. Repeating their texts for each takes many times as long.
func (d dialect) Latencies(table, columns, where string) string {
	return "SELECT toString(id), micros, sum(n) FROM (SELECT cityHash64(" + columns + ") AS id, latency_us FROM " +
		d.Table(table) + " WHERE " + where + ")" +
		" ARRAY JOIN mapKeys(latency_us) AS micros, mapValues(latency_us) AS n GROUP BY id, micros"
}

func (dialect) CountDistinct(column string) string {
	return "uniqExactIf(cityHash64(" + column + "), " + column + " != '')"
}

func (dialect) FirstStarts(_ string, count int, _ string) string {
	return fmt.Sprintf("arrayStringConcat(groupArraySorted(%d)(toUnixTimestamp64Nano(start)), ',')", count)
}

// Earliest takes the least of numbers that hold the time above the value, which is faster than comparing tuples.
func (d dialect) Earliest(value, time string) string {
	return "toInt64(min(bitShiftLeft(toInt128(" + d.Nanos(time) + "), 64) + " + value + "))"
}
