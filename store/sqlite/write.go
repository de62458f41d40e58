package sqlite

import (
	"context"
	"database/sql"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"time"

	"sbiscope/internal/rollup"
	"sbiscope/store/internal/engine"
)

// expireEvery is how often a writer removes the rows that the retention has ended.
const expireEvery = 10 * time.Minute

func (db *database) Insert(ctx context.Context, rows *engine.Rows) error {
	if db.unwritable == nil && !db.hasRoom(lowSpace) {
		_ = db.emptyLog(ctx) // a disk that fails this fails the write too
	}
	err := db.transact(ctx, func(tx *sql.Tx) error {
		if err := insertAll(ctx, tx, rows); err != nil {
			return err
		}
		if time.Since(db.expired) >= expireEvery {
			if err := db.expire(ctx, tx); err != nil {
				return err
			}
		}
		return db.checkRoom(ctx, tx)
	})
	if isFull(err) {
		err = errFull
	}
	return db.named(err)
}

func insertAll(ctx context.Context, tx *sql.Tx, rows *engine.Rows) error {
	for _, table := range rows.Tables {
		// A context that can end costs a goroutine for each row. The transaction watches ctx.
		if err := insert(context.WithoutCancel(ctx), tx, table); err != nil {
			return fmt.Errorf("write %s: %w", table.Name, err)
		}
	}
	return nil
}

func insert(ctx context.Context, tx *sql.Tx, table engine.Table) error {
	statement, err := tx.PrepareContext(ctx, insertSQL(table))
	if err != nil {
		return err
	}
	defer func() { _ = statement.Close() }() // it ends with the transaction anyway
	cells, args := make([]func(int) any, len(table.Columns)), make([]any, len(table.Columns))
	for i, column := range table.Columns {
		cells[i] = cellsOf(column.Values)
	}
	for row := range table.Len {
		for i, cell := range cells {
			args[i] = cell(row)
		}
		if _, err := statement.ExecContext(ctx, args...); err != nil {
			return err
		}
	}
	return nil
}

func insertSQL(table engine.Table) string {
	names := make([]string, len(table.Columns))
	for i, column := range table.Columns {
		names[i] = column.Name
	}
	list := strings.Join(names, ", ")
	into := "INTO " + table.Name + " (" + list + ") VALUES (?" + strings.Repeat(", ?", len(names)-1) + ")"
	if !slices.Contains(names, "version") {
		return "INSERT OR REPLACE " + into
	}
	return "INSERT " + into + " ON CONFLICT DO UPDATE SET (" + list + ") = (excluded." + strings.Join(names, ", excluded.") + ") WHERE excluded.version >= version"
}

// cellsOf gives each value of a column as the driver takes it.
func cellsOf(values any) func(row int) any {
	switch v := values.(type) {
	case []string:
		return func(i int) any { return v[i] }
	case [][]string:
		return func(i int) any { return listText(v[i]...) }
	case [][]byte:
		return func(i int) any { return v[i] }
	case []time.Time:
		return func(i int) any { return v[i].UnixNano() }
	case []bool:
		return func(i int) any { return v[i] }
	case []float64:
		return func(i int) any { return v[i] }
	case []int16:
		return integers(v)
	case []uint16:
		return integers(v)
	case []int32:
		return integers(v)
	case []uint32:
		return integers(v)
	case []int64:
		return integers(v)
	case []rollup.Histogram:
		return func(i int) any {
			text, _ := json.Marshal(v[i]) // never fails for a map of integers
			return string(text)
		}
	default:
		panic(fmt.Sprintf("no SQLite type for a column of %T", values))
	}
}

func integers[N int16 | uint16 | int32 | uint32 | int64](values []N) func(int) any {
	return func(i int) any { return int64(values[i]) }
}

func (db *database) SetRetention(ctx context.Context, seconds int64) error {
	return db.named(db.transact(ctx, func(tx *sql.Tx) error {
		if _, err := tx.ExecContext(ctx, "INSERT OR REPLACE INTO settings VALUES ('retention_seconds', ?)", seconds); err != nil {
			return err
		}
		return db.expire(ctx, tx)
	}))
}

func (db *database) expire(ctx context.Context, tx *sql.Tx) error {
	db.expired = time.Now()
	var seconds int64
	err := tx.QueryRowContext(ctx, "SELECT coalesce(max(value), 0) FROM settings WHERE name = 'retention_seconds'").Scan(&seconds)
	if err != nil || seconds == 0 {
		return err
	}
	return deleteBefore(ctx, tx, db.expired.Add(-time.Duration(seconds)*time.Second).Add(-engine.Grace))
}

func (db *database) Expire(ctx context.Context, oldest time.Time) error {
	return db.named(db.transact(ctx, func(tx *sql.Tx) error { return deleteBefore(ctx, tx, oldest) }))
}

func deleteBefore(ctx context.Context, tx *sql.Tx, oldest time.Time) error {
	for _, table := range engine.Tables {
		if table.Time == "" {
			continue
		}
		if _, err := tx.ExecContext(ctx, "DELETE FROM "+table.Name+" WHERE "+table.Time+" < ?", oldest.UnixNano()); err != nil {
			return err
		}
	}
	return nil
}
