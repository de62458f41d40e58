// Package engine holds what the stores share: the rows that a batch becomes, and
// the queries over them. An engine adds its schema, its writes and its dialect of SQL.
package engine

import (
	"context"
	"database/sql"
	"fmt"
	"time"

	"sbiscope/store"
	"sbiscope/store/internal/seal"
)

// Engine is a database with the tables of Tables, "sources" and "settings".
type Engine interface {
	Dialect
	// Query runs a SELECT. Ping and Close are those of store.Store.
	Query(ctx context.Context, query string, args ...any) (*sql.Rows, error)
	Ping(ctx context.Context) error
	Close() error
	// Outdated reports whether the store still has schema version 1, since this process may only read it.
	Outdated(ctx context.Context) (bool, error)

	// Insert stores rows, table by table. A row replaces the one with its key; in
	// "nodes" and "sources", only where its version is not lower.
	Insert(ctx context.Context, rows *Rows) error
	// Delete hides copies by the rows for "sources" in marks, which may be nil. Then it removes each
	// copy in turn from Tables, last to first, and from "sources". It needs no free space on the disk.
	Delete(ctx context.Context, marks *Rows, keys []string) error
	// SetRetention records the setting "retention_seconds". From then on the
	// engine may remove rows whose time is older than that and Grace.
	SetRetention(ctx context.Context, seconds int64) error
	// Expire removes the rows whose time is before oldest.
	Expire(ctx context.Context, oldest time.Time) error
}

// Dialect writes the pieces of SQL that differ between engines.
type Dialect interface {
	// Bind returns the placeholder and the argument for value number n, from 1:
	// a string, an int64, a time.Time, a []string, an []int64, or a type of the dialect's own.
	Bind(n int, value any) (placeholder string, arg any)
	// Table names a table in which each key has one row. Unmerged is faster, and may repeat a row.
	Table(name string) string
	Unmerged(name string) string
	// Nanos gives a time column as nanoseconds since the Unix epoch.
	Nanos(column string) string
	// In is true where the column is in the bound list.
	In(column, list string) string
	// HasAny is true where a list column holds one of the items.
	HasAny(q *SQL, column string, items []string) string
	// HasPart is true where an item of a list column holds the text, which has only letters, digits, dots and colons.
	HasPart(q *SQL, column, text string) string
	// Names is true where the column names a node of the group that has the row's source. See EachGroup.
	Names(q *SQL, column NodeColumn, groups []Group) string
	// Contains is true where the column holds the text, in any case of ASCII.
	Contains(q *SQL, column, text string) string
	// Scanning ends a query for the newest rows whose conditions read free text.
	Scanning() string
	// GroupID is a text that stands for the values of some text columns, given with commas between.
	GroupID(columns string) string
	// Latencies is a query over the rows of a roll-up that meet a condition. For each GroupID of the columns it gives
	// that, the microseconds of each bucket of latency, and its count.
	Latencies(table, columns, where string) string
	// CountDistinct counts the values of a text column that are not empty.
	CountDistinct(column string) string
	// FirstStarts is an aggregate over one incident's rows of a table that meet the condition, read
	// under the name "f": their earliest starts in nanoseconds, with commas between.
	FirstStarts(table string, count int, where string) string
	// Earliest is an aggregate: the value in the row with the earliest time, and of several the lowest.
	// The values are not negative.
	Earliest(value, time string) string
}

// Grace is how long rows outlive the retention, so that a roll-up outlives its traces.
const Grace = 2 * time.Minute

// Newer returns the error for a store whose schema this release does not know.
func Newer(found, known int) error {
	return fmt.Errorf("%w: its schema has version %d, and this release knows up to %d; upgrade sbiscope", store.ErrNewer, found, known)
}

// New returns the store that an engine backs.
func New(e Engine) store.Store { return &sqlStore{engine: e} }

type sqlStore struct {
	seal.Mark
	engine Engine
}

func (s *sqlStore) Ping(ctx context.Context) error { return s.engine.Ping(ctx) }

func (s *sqlStore) Close() error { return s.engine.Close() }

func (s *sqlStore) Write(ctx context.Context, batch *store.Batch) error {
	all, err := s.catalog(ctx)
	if err != nil {
		return err
	}
	id := clean(batch.Source)
	if all.current[id].state == stateDeleting {
		if err := s.Sweep(ctx); err != nil {
			return err
		}
		all = catalog{}
	}
	keyed := *batch
	keyed.Source = all.key(id)
	rows, err := newRows(&keyed)
	if err != nil {
		return err
	}
	return s.engine.Insert(ctx, rows)
}

func (s *sqlStore) SetRetention(ctx context.Context, retention time.Duration) error {
	if retention < 0 {
		return fmt.Errorf("the retention %v is negative", retention)
	}
	// Tables expire at their own pace. A longer retention must not uncover a trace that some have lost.
	if earlier, err := s.Retention(ctx); err != nil {
		return err
	} else if earlier > 0 && (retention == 0 || retention > earlier) {
		if err := s.engine.Expire(ctx, oldestKept(earlier)); err != nil {
			return err
		}
	}
	seconds := int64(retention / time.Second)
	if retention%time.Second != 0 {
		seconds++
	}
	return s.engine.SetRetention(ctx, seconds)
}

func (s *sqlStore) Retention(ctx context.Context) (time.Duration, error) {
	var seconds int64
	q := s.sql()
	err := q.each(ctx, "SELECT value FROM "+q.Table("settings")+" WHERE name = 'retention_seconds'", nil, &seconds)
	return time.Duration(seconds) * time.Second, err
}
