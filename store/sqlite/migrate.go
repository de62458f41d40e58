package sqlite

import (
	"context"
	"database/sql"
	_ "embed"
	"errors"
	"fmt"
	"time"

	codes "modernc.org/sqlite/lib"

	"sbiscope/store/internal/engine"
)

//go:embed schema/1.sql
var schema1 string

//go:embed schema/2.sql
var schema2 string

// migrations[n] takes a store from version n to n+1. A released one never changes: add the next.
var migrations = []string{schema1, schema2}

// applicationID marks the file as ours: "sbis".
const applicationID = 0x73626973

type querier interface {
	QueryRowContext(ctx context.Context, query string, args ...any) *sql.Row
}

// schemaVersion is 0 for an empty file. It refuses a file of another program or of a newer release.
func schemaVersion(ctx context.Context, db querier, known int) (int, error) {
	var application, version, tables int
	err := db.QueryRowContext(ctx, "SELECT application_id, user_version, (SELECT count(*) FROM sqlite_schema) FROM pragma_application_id, pragma_user_version").
		Scan(&application, &version, &tables)
	switch {
	case err != nil:
		return 0, err
	case application != applicationID && (application != 0 || version != 0 || tables > 0):
		return 0, errors.New("is a database of another program")
	case version > known:
		return 0, engine.Newer(version, known)
	}
	return version, nil
}

func (db *database) migrate(ctx context.Context, steps []string) error {
	if version, err := schemaVersion(ctx, db.writer, len(steps)); err != nil || version == len(steps) {
		return err
	}
	if err := db.prepareFile(ctx); err != nil {
		return err
	}
	return db.transact(ctx, func(tx *sql.Tx) error {
		// Another process may have been faster.
		version, err := schemaVersion(ctx, tx, len(steps))
		if err != nil {
			return err
		}
		for ; version < len(steps); version++ {
			if _, err := tx.ExecContext(ctx, steps[version]); err != nil {
				return fmt.Errorf("migrate to schema version %d: %w", version+1, err)
			}
		}
		_, err = tx.ExecContext(ctx, fmt.Sprintf("PRAGMA application_id = %d; PRAGMA user_version = %d", applicationID, version))
		return err
	})
}

// prepareFile makes the settings that the file keeps. To avoid a deadlock, SQLite
// does not wait for another process that changes the journal mode, so this does.
func (db *database) prepareFile(ctx context.Context) error {
	for tries := 1; ; tries++ {
		_, err := db.writer.ExecContext(ctx, "PRAGMA page_size = 16384; PRAGMA auto_vacuum = incremental; PRAGMA journal_mode = wal")
		if !hasCode(err, codes.SQLITE_BUSY) || tries == 200 {
			return err
		}
		time.Sleep(25 * time.Millisecond)
	}
}
