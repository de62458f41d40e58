package sqlite

import (
	"encoding/json"
	"fmt"
	"strconv"
	"strings"
	"time"

	"sbiscope/store/internal/engine"
)

type dialect struct{}

func (dialect) Bind(n int, value any) (string, any) {
	switch v := value.(type) {
	case time.Time:
		value = v.UnixNano()
	case []string, []int64:
		list, _ := json.Marshal(v) // never fails for these
		value = string(list)
	}
	return "?" + strconv.Itoa(n), value
}

func (dialect) Table(name string) string    { return name }
func (dialect) Unmerged(name string) string { return name }
func (dialect) Nanos(column string) string  { return column }

func (dialect) In(column, list string) string {
	return column + " IN (SELECT value FROM json_each(" + list + "))"
}

var (
	itemEscaper = strings.NewReplacer("|", "%7C", "%", "%25")
	likeEscaper = strings.NewReplacer(`\`, `\\`, "%", `\%`, "_", `\_`)
)

// listText writes a list between bars, which is searched several times faster than JSON.
func listText(items ...string) string {
	if len(items) == 0 {
		return ""
	}
	var text strings.Builder
	for _, item := range items {
		text.WriteByte('|')
		text.WriteString(itemEscaper.Replace(item))
	}
	text.WriteByte('|')
	return text.String()
}

func (dialect) HasAny(q *engine.SQL, column string, items []string) string {
	conditions := make([]string, len(items))
	for i, item := range items {
		conditions[i] = "instr(" + column + ", " + q.Value(listText(item)) + ")"
	}
	return engine.AnyOf(conditions)
}

func (dialect) HasPart(q *engine.SQL, column, text string) string {
	return "instr(" + column + ", " + q.Value(text) + ")"
}

// Names looks up pairs of source and ID where a condition for each ID would be too many.
func (d dialect) Names(q *engine.SQL, column engine.NodeColumn, groups []engine.Group) string {
	if engine.Few(groups) {
		return engine.EachGroup(q, column, groups)
	}
	if !column.IsList() {
		pairs := engine.Pairs(groups, func(source, id string) string { return source + "|" + id })
		return d.In("source || '|' || "+string(column), q.Value(pairs))
	}
	pairs := engine.Pairs(groups, func(source, id string) string { return source + "|" + itemEscaper.Replace(id) })
	items := `json_each('[' || replace(json_quote(` + string(column) + `), '|', '","') || ']') AS item`
	return "EXISTS (SELECT 1 FROM " + items + " WHERE " + d.In("source || '|' || item.value", q.Value(pairs)) + ")"
}

func (dialect) Contains(q *engine.SQL, column, text string) string {
	return column + " LIKE " + q.Value("%"+likeEscaper.Replace(text)+"%") + ` ESCAPE '\'`
}

func (dialect) Scanning() string { return "" }

func (dialect) GroupID(columns string) string { return "json_array(" + columns + ")" }

func (d dialect) Latencies(table, columns, where string) string {
	return "SELECT " + d.GroupID(columns) + ", bucket.key, sum(bucket.value) FROM " + table +
		", json_each(latency_us) AS bucket WHERE " + where + " GROUP BY " + columns + ", bucket.key"
}

func (dialect) CountDistinct(column string) string {
	return "count(DISTINCT nullif(" + column + ", ''))"
}

func (dialect) FirstStarts(table string, count int, where string) string {
	earliest := "SELECT start FROM " + table + " WHERE incident = f.incident AND " + where + " ORDER BY start"
	return fmt.Sprintf("(SELECT group_concat(start) FROM (%s LIMIT %d))", earliest, count)
}

// Earliest takes the least of texts that hold the time, padded to the digits of any int64, and then the value.
func (dialect) Earliest(value, time string) string {
	return "CAST(substr(min(printf('%019d%019d', " + time + ", " + value + ")), 20) AS INTEGER)"
}
