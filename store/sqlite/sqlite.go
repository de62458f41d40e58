// Package sqlite keeps traces in one file, with nothing to install.
//
// Several processes on one machine may use the file at once: they write in turn, and read at any time.
package sqlite

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	driver "modernc.org/sqlite"
	codes "modernc.org/sqlite/lib"

	"sbiscope/store"
	"sbiscope/store/internal/engine"
)

// Open opens the store in the file at path. It creates the file, for its owner
// alone, where there is none, and brings an older schema up to date.
// A file that can't be written is read as it is, and each write gives fs.ErrPermission.
func Open(ctx context.Context, path string) (store.Store, error) {
	db := &database{path: path}
	if err := db.open(ctx); err != nil {
		return nil, errors.Join(db.named(err), db.closePools())
	}
	return engine.New(db), nil
}

type database struct {
	dialect
	path string // as the user gave it
	file string // absolute, and without links: SQLite keeps its log beside this
	// writer has one connection, so this process's writes queue up in Go and not on the file's lock.
	writer, readers *sql.DB
	// unwritable is why there is no writer.
	unwritable error
	// expired is when old rows were last removed. Only the holder of the writer's connection touches it.
	expired time.Time
}

const (
	maxReaders = 8
	// secure_delete overwrites what is deleted, since rows name subscribers.
	writerOptions = "&_txlock=immediate&_pragma=synchronous(normal)&_pragma=cache_size(-32768)&_pragma=secure_delete(1)"
	readerOptions = "&_pragma=query_only(1)&_pragma=temp_store(memory)&_pragma=mmap_size(1073741824)"
)

func (db *database) open(ctx context.Context) error {
	absolute, err := filepath.Abs(db.path)
	if err != nil {
		return err
	}
	if err := create(absolute); err != nil {
		return err
	}
	if db.file, err = filepath.EvalSymlinks(absolute); err != nil {
		return err
	}
	err = db.openForWriting(ctx)
	if isFull(err) && db.releaseReserve() {
		err = db.openForWriting(ctx)
	}
	if isFull(err) || errors.Is(asReadOnly(err), readOnlyError{}) || hasCode(err, codes.SQLITE_CANTOPEN) {
		return db.openForReading(ctx, err)
	}
	if err == nil {
		db.keepReserve()
	}
	return err
}

func (db *database) openForWriting(ctx context.Context) (err error) {
	if db.writer, err = sql.Open("sqlite", db.dsn()+writerOptions); err != nil {
		return err
	}
	if db.readers, err = sql.Open("sqlite", db.dsn()+readerOptions); err != nil {
		return err
	}
	db.writer.SetMaxOpenConns(1)
	db.readers.SetMaxOpenConns(maxReaders)
	db.readers.SetMaxIdleConns(maxReaders)
	if err = db.migrate(ctx, migrations); err != nil {
		return errors.Join(err, db.closePools())
	}
	return nil
}

func (db *database) dsn() string {
	name := url.URL{Scheme: "file", Path: "/" + strings.TrimPrefix(filepath.ToSlash(db.file), "/")}
	return name.String() + "?_pragma=busy_timeout(60000)"
}

// hasCode reports whether SQLite failed with one of those primary or extended codes.
func hasCode(err error, wanted ...int) bool {
	failure, ok := errors.AsType[*driver.Error](err)
	return ok && (slices.Contains(wanted, failure.Code()) || slices.Contains(wanted, failure.Code()&0xff))
}

// create makes an empty file where there is none. It never opens one that
// exists, since closing it would drop the locks that this process holds on it.
func create(path string) error {
	file, err := os.OpenFile(path, os.O_CREATE|os.O_EXCL|os.O_WRONLY, 0o600)
	if err == nil {
		return file.Close()
	}
	if info, statErr := os.Stat(path); statErr == nil {
		if info.IsDir() {
			return errors.New("is a folder, not a file")
		}
		return nil
	}
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		return pathErr.Err
	}
	return err
}

func (db *database) named(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("store %s: %w", db.path, err)
}

func (db *database) Query(ctx context.Context, query string, args ...any) (*sql.Rows, error) {
	rows, err := db.readers.QueryContext(ctx, query, args...)
	return rows, db.named(err)
}

func (db *database) Ping(ctx context.Context) error {
	var version int
	return db.named(db.readers.QueryRowContext(ctx, "PRAGMA user_version").Scan(&version))
}

func (db *database) Close() error {
	err := db.closePools()
	if db.unwritable == nil {
		db.keepReserve()
	}
	return err
}

func (db *database) closePools() error {
	var errs []error
	for _, pool := range []*sql.DB{db.readers, db.writer} {
		if pool != nil {
			errs = append(errs, pool.Close())
		}
	}
	return db.named(errors.Join(errs...))
}

// transact makes all of a change or none.
func (db *database) transact(ctx context.Context, change func(*sql.Tx) error) error {
	if db.unwritable != nil {
		return db.unwritable
	}
	tx, err := db.writer.BeginTx(ctx, nil)
	if err != nil {
		return asReadOnly(err)
	}
	if err := change(tx); err != nil {
		_ = tx.Rollback() // fails only where the transaction has ended already
		return errors.Join(asReadOnly(err), ctx.Err())
	}
	return tx.Commit()
}
