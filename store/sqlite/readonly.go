package sqlite

import (
	"context"
	"database/sql"
	sqldriver "database/sql/driver"
	"errors"
	"fmt"
	"io/fs"
	"os"

	driver "modernc.org/sqlite"
	codes "modernc.org/sqlite/lib"
)

// readOnlyError is the answer to a write where the file, its folder or its mount allows none.
type readOnlyError struct{}

func (readOnlyError) Error() string {
	return "can only be read; to change it, its file and its folder must be writable"
}

func (readOnlyError) Unwrap() error { return fs.ErrPermission }

func asReadOnly(err error) error {
	if hasCode(err, codes.SQLITE_READONLY) {
		return readOnlyError{}
	}
	return err
}

// openForReading is for a store beside which SQLite can't make its log, for that cause.
func (db *database) openForReading(ctx context.Context, cause error) error {
	db.writer, db.readers = nil, sql.OpenDB(readOnlyFile{db})
	db.readers.SetMaxOpenConns(maxReaders)
	db.readers.SetMaxIdleConns(0)
	db.unwritable = readOnlyError{}
	if isFull(cause) {
		db.unwritable = errNoRoomToDelete
	}
	version, err := schemaVersion(ctx, db.readers, len(migrations))
	switch {
	case hasCode(err, codes.SQLITE_CANTOPEN):
		return errors.New("can't be opened; check that this user may read it")
	case err == nil && version == 0:
		return fmt.Errorf("is empty, and %w", db.unwritable)
	}
	return err
}

// Outdated asks each time, since a writer may upgrade the file through another mount.
func (db *database) Outdated(ctx context.Context) (bool, error) {
	if db.unwritable == nil {
		return false, nil
	}
	version, err := schemaVersion(ctx, db.readers, len(migrations))
	return version < len(migrations), db.named(err)
}

// readOnlyFile connects to a store without writing anything. The way depends on the
// files beside it, and a writer may come and go through another mount, so each query connects anew.
type readOnlyFile struct{ db *database }

func (readOnlyFile) Driver() sqldriver.Driver { return &driver.Driver{} }

func (f readOnlyFile) Connect(context.Context) (sqldriver.Conn, error) {
	size := func(suffix string) int64 {
		info, err := os.Stat(f.db.file + suffix)
		if err != nil {
			return 0
		}
		return info.Size()
	}
	dsn := f.db.dsn() + "&mode=ro"
	switch {
	case size("-wal") == 0: // the file holds all
		dsn += "&immutable=1"
	case size("-shm") == 0: // a log that was copied without its index, which is then built in memory
		dsn += "&vfs=" + unlockedVFS + "&_pragma=locking_mode(exclusive)"
	}
	return f.Driver().Open(dsn + readerOptions)
}
