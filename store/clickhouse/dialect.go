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
func (dialect) Once(key string) string        { return "LIMIT 1 BY " + key }
func (dialect) Nanos(column string) string    { return "toUnixTimestamp64Nano(" + column + ")" }
func (dialect) In(column, list string) string { return column + " IN " + list }

func (dialect) HasAny(q *engine.SQL, column string, items []string) string {
	if len(items) == 1 {
		return "has(" + column + ", " + q.Value(items[0]) + ")"
	}
	return "arrayExists(item -> item IN " + q.Value(items) + ", " + column + ")"
}

func (dialect) Contains(q *engine.SQL, column, text string) string {
	return "positionCaseInsensitive(" + column + ", " + q.Value(text) + ") > 0"
}

func (d dialect) Latencies(table string) (from, micros, count string) {
	return d.Table(table) + " ARRAY JOIN mapKeys(latency_us) AS micros, mapValues(latency_us) AS n", "micros", "n"
}

func (d dialect) Incidents(where string, limit int) string {
	return fmt.Sprintf(`
		SELECT incident, requests, subscribers, extra, certain, toUnixTimestamp64Nano(last), toUnixTimestamp64Nano(e.1), e.2, e.3, e.4
		FROM (
			SELECT incident, count() AS requests, uniqExactIf(subscriber, subscriber != '') AS subscribers, sum(extra_messages) AS extra,
				max(confidence = 'certain') AS certain, max(start) AS last, groupArraySorted(5)((start, trace_id, source, chunk)) AS examples
			FROM %s WHERE %s GROUP BY incident ORDER BY min(severity_rank), requests DESC, incident LIMIT %d
		) ARRAY JOIN examples AS e`, d.Table("findings"), where, limit)
}
