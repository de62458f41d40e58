package engine

import (
	"cmp"
	"context"
	"slices"
	"strconv"
	"strings"
	"time"
)

// A source can have several copies, each with a row in "sources" and a key that its rows in
// all tables hold as their source. The first copy's key is the source's ID. A later one adds
// copyMark and the time, so keys sort by age.
//
// Readers see the newest copy that is no draft, unless that is being deleted. So the change
// of one row switches between copies or hides a source, which needs no transaction.
const copyMark = "~copy-"

// The states of the copies that readers don't see.
const (
	stateDraft     = "draft"     // being written beside an earlier copy
	stateAbandoned = "abandoned" // a draft that will never be whole
	stateDeleting  = "deleting"
)

// sourceCopy is what a row of "sources" tells about its copy.
type sourceCopy struct {
	key, state string
	version    int64 // when it was last updated
}

func sourceID(key string) string {
	id, _, _ := strings.Cut(key, copyMark)
	return id
}

func (c sourceCopy) isDraft() bool { return c.state == stateDraft || c.state == stateAbandoned }

// catalog is the copies in a store at one time.
type catalog struct {
	all     []sourceCopy          // by key
	current map[string]sourceCopy // by ID: the newest that is no draft
}

func (s *sqlStore) catalog(ctx context.Context) (catalog, error) {
	var row sourceCopy
	c, q := catalog{current: map[string]sourceCopy{}}, s.sql()
	err := q.each(ctx, "SELECT id, state, version FROM "+q.Table("sources")+" ORDER BY id", func() error {
		c.all = append(c.all, row)
		if !row.isDraft() {
			c.current[sourceID(row.key)] = row
		}
		return nil
	}, &row.key, &row.state, &row.version)
	return c, err
}

// key gives the key of a source's current copy. It leaves alone a key, and the ID of an unknown source.
func (c catalog) key(id string) string { return cmp.Or(c.current[id].key, id) }

// shows reports whether readers see the listed copy with that key.
func (c catalog) shows(key string) bool {
	current := c.current[sourceID(key)]
	return current.key == key && current.state != stateDeleting
}

// newKey sorts after all keys of the source, even where this machine's clock is behind.
func (c catalog) newKey(id string) string {
	const base, width = 36, 10 // enough for microseconds until the year 2085
	stamp := time.Now().UnixMicro()
	for _, other := range c.all {
		if text, ok := strings.CutPrefix(other.key, id+copyMark); ok {
			taken, _ := strconv.ParseInt(text, base, 64)
			stamp = max(stamp, taken+1)
		}
	}
	text := strconv.FormatInt(stamp, base)
	return id + copyMark + strings.Repeat("0", max(width-len(text), 0)) + text
}

// visible is true for the rows that readers see. Those under a plain ID need no row in "sources".
// Those of a later copy do, so a write that comes after its copy was swept stays out of sight.
func (q *SQL) visible() string {
	var hidden, later []string
	for id, current := range q.copies.current {
		if !q.copies.shows(id) {
			hidden = append(hidden, id)
		}
		if current.key != id && q.copies.shows(current.key) {
			later = append(later, current.key)
		}
	}
	first := "instr(source, '" + copyMark + "') = 0"
	if len(hidden) > 0 {
		first += " AND NOT " + q.among("source", hidden)
	}
	if len(later) == 0 {
		return first
	}
	return "(" + q.among("source", later) + " OR (" + first + "))"
}

// among is true where the column holds one of the values, however many they are.
func (q *SQL) among(column string, values []string) string {
	var conditions []string
	for some := range slices.Chunk(values, mostListed) {
		conditions = append(conditions, "("+q.In(column, q.Value(some))+")")
	}
	return AnyOf(conditions)
}
