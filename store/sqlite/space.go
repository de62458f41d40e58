package sqlite

import (
	"context"
	"crypto/rand"
	"database/sql"
	"errors"
	"os"
	"path/filepath"

	codes "modernc.org/sqlite/lib"
)

// SQLite logs a change before it makes it, so even a deletion needs space. Two things keep
// some: writes stop short of a full disk, and a file holds a reserve against other programs.
const (
	reserveSuffix = "-reserve"
	// reserveSize holds the log of a few dozen pages, which is enough for the first steps of a deletion.
	reserveSize = 1 << 20
	// lowSpace is several times the largest batch. Below it the log is emptied before each write,
	// since a write that fills the disk would leave no room to move the earlier ones into the file.
	lowSpace = 256 << 20
)

var (
	errFull           = errors.New("its disk is full; delete a source, or free some space")
	errNoRoomToDelete = errors.New("its disk is full, and even a deletion needs 1 MiB; free that much")
)

func isFull(err error) bool {
	return hasCode(err, codes.SQLITE_FULL, codes.SQLITE_IOERR_SHMSIZE, codes.SQLITE_IOERR_SHMOPEN)
}

// checkRoom refuses a change that the log could take and the file could not.
// Such a log can never be emptied, and no deletion could follow it.
func (db *database) checkRoom(ctx context.Context, tx *sql.Tx) error {
	size, err := contentSize(ctx, tx)
	if err != nil {
		return err
	}
	info, err := os.Stat(db.file)
	if err != nil {
		return err
	}
	// New pages are written twice: to the log, and from there to the file.
	if growth := size - info.Size(); growth > 0 && !db.hasRoom(2*growth+reserveSize) {
		return errFull
	}
	return nil
}

// contentSize is the size that the file has once its log is emptied.
func contentSize(ctx context.Context, db querier) (size int64, err error) {
	err = db.QueryRowContext(ctx, "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size").Scan(&size)
	return size, err
}

func (db *database) hasRoom(bytes int64) bool {
	free, known := freeSpace(filepath.Dir(db.file))
	return !known || free >= bytes
}

// keepReserve makes the reserve where it is missing. The store works without one, so a failure is no error.
func (db *database) keepReserve() {
	if _, err := os.Stat(db.file); err != nil || !db.hasRoom(2*reserveSize) {
		return
	}
	file, err := os.OpenFile(db.file+reserveSuffix, os.O_CREATE|os.O_EXCL|os.O_WRONLY, 0o600)
	if err != nil {
		return
	}
	filler := make([]byte, reserveSize)
	_, _ = rand.Read(filler) // zeros take no space where the file system compresses
	_, err = file.Write(filler)
	if errors.Join(err, file.Close()) != nil {
		db.releaseReserve()
	}
}

// releaseReserve reports whether there was a reserve to give up.
func (db *database) releaseReserve() bool { return os.Remove(db.file+reserveSuffix) == nil }
