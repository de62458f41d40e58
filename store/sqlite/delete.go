package sqlite

import (
	"context"
	"database/sql"
	"fmt"
	"slices"

	codes "modernc.org/sqlite/lib"

	"sbiscope/store/internal/engine"
)

const (
	// maxDeleteStep is the most rows in one transaction: about a second, for which other writers wait.
	maxDeleteStep = 1 << 16
	// maxRewrite is the largest file that a deletion writes anew, well within the minute that other writers wait.
	maxRewrite = 1 << 30
)

func (db *database) Delete(ctx context.Context, marks *engine.Rows, keys []string) error {
	if marks != nil {
		err := db.shrinkBy(ctx, func(tx *sql.Tx) error { return insertAll(ctx, tx, marks) })
		if err != nil {
			return db.named(explainFull(err))
		}
	}
	for _, key := range keys {
		for _, table := range slices.Backward(engine.Tables) {
			if err := db.deleteRows(ctx, table.Name, "source", key); err != nil {
				return db.named(explainFull(err))
			}
		}
	}
	// Before the copies leave the list, so that a sweep repeats what was cut off.
	if err := db.scrub(ctx); err != nil {
		return db.named(err)
	}
	for _, key := range keys {
		if err := db.deleteRows(ctx, "sources", "id", key); err != nil {
			return db.named(explainFull(err))
		}
	}
	err := db.emptyLog(ctx)
	db.keepReserve()
	return db.named(err)
}

func explainFull(err error) error {
	if isFull(err) {
		return errNoRoomToDelete
	}
	return err
}

// deleteRows removes the rows with a value in steps, which are as large as the disk has room to log.
func (db *database) deleteRows(ctx context.Context, table, column, value string) error {
	var key string
	const keyColumns = "SELECT group_concat(name, ', ' ORDER BY pk) FROM pragma_table_info(?) WHERE pk > 0"
	if err := db.readers.QueryRowContext(ctx, keyColumns, table).Scan(&key); err != nil {
		return err
	}
	statement := fmt.Sprintf("DELETE FROM %[1]s WHERE (%[2]s) IN (SELECT %[2]s FROM %[1]s WHERE %[3]s = ? LIMIT ?)",
		table, key, column)
	for step := int64(maxDeleteStep); ; {
		var deleted int64
		err := db.shrinkBy(ctx, func(tx *sql.Tx) error {
			result, err := tx.ExecContext(ctx, statement, value, step)
			if err == nil {
				deleted, err = result.RowsAffected()
			}
			return err
		})
		switch {
		case isFull(err) && step > 1:
			step = max(step/8, 1)
		case err != nil || deleted < step:
			return err
		default:
			step = min(step+step/4+1, maxDeleteStep)
		}
	}
}

// shrinkBy makes a change and gives the free pages back to the file system.
// Where the disk is full, it makes what room it can and tries once more.
func (db *database) shrinkBy(ctx context.Context, change func(*sql.Tx) error) error {
	try := func() error {
		return db.transact(ctx, func(tx *sql.Tx) error {
			if err := change(tx); err != nil {
				return err
			}
			return releasePages(ctx, tx)
		})
	}
	err := try()
	if !isFull(err) {
		return err
	}
	db.releaseReserve()
	if err := db.emptyLog(ctx); err != nil {
		return err
	}
	return try()
}

// releasePages cuts the free pages off the file. The pragma frees one for each row that is read from it.
func releasePages(ctx context.Context, tx *sql.Tx) error {
	rows, err := tx.QueryContext(ctx, "PRAGMA incremental_vacuum")
	if err != nil {
		return err
	}
	for rows.Next() {
		continue
	}
	return rows.Err()
}

// emptyLog moves the log into the file. Until then both hold the old pages, and the file keeps its size.
func (db *database) emptyLog(ctx context.Context) error {
	_, err := db.writer.ExecContext(ctx, "PRAGMA wal_checkpoint(truncate)")
	return err
}

// scrub writes the file anew where there is time and room. Deleted rows are overwritten
// in any case, but pages that the first release wrote keep the bytes of rows that have since moved.
func (db *database) scrub(ctx context.Context) error {
	if err := db.emptyLog(ctx); err != nil {
		return err
	}
	size, err := contentSize(ctx, db.writer)
	if err != nil || size > maxRewrite || !db.hasRoom(size+reserveSize) {
		return err
	}
	// It works in the temporary folder, which may be small or closed.
	_, err = db.writer.ExecContext(ctx, "VACUUM")
	if isFull(err) || hasCode(err, codes.SQLITE_CANTOPEN, codes.SQLITE_IOERR_GETTEMPPATH) {
		return nil
	}
	return err
}
