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
func (dialect) Once(string) string          { return "" }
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

func (dialect) Contains(q *engine.SQL, column, text string) string {
	return column + " LIKE " + q.Value("%"+likeEscaper.Replace(text)+"%") + ` ESCAPE '\'`
}

func (dialect) Latencies(table string) (from, micros, count string) {
	return table + ", json_each(latency_us) AS bucket", "bucket.key", "bucket.value"
}

func (dialect) Incidents(where string, limit int) string {
	return fmt.Sprintf(`
		SELECT i.*, f.start, f.trace_id, f.source, f.chunk
		FROM (
			SELECT incident, count(*), count(DISTINCT nullif(subscriber, '')), sum(extra_messages), max(confidence = 'certain'), max(start)
			FROM findings WHERE %[1]s GROUP BY incident ORDER BY min(severity_rank), count(*) DESC, incident LIMIT %[2]d
		) AS i
		CROSS JOIN findings AS f ON f.incident = i.incident AND (f.start, f.trace_id, f.source) IN (
			SELECT start, trace_id, source FROM findings WHERE incident = i.incident AND %[1]s ORDER BY start, trace_id LIMIT 5
		)`, where, limit)
}
