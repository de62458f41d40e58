package clickhouse

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"regexp"

	driver "github.com/ClickHouse/clickhouse-go/v2"
)

// The server's codes for a read-only account, for one with allow_ddl = 0, and for a missing grant.
const codeReadOnly, codeProhibited, codeAccessDenied = 164, 392, 497

// deniedOverHTTP finds those codes where the driver has only the server's text.
var deniedOverHTTP = regexp.MustCompile(
	fmt.Sprintf(`Code: (%d|%d|%d)\.`, codeReadOnly, codeProhibited, codeAccessDenied))

func isDenied(err error) bool {
	if refusal, ok := errors.AsType[*driver.Exception](err); ok {
		return refusal.Code == codeReadOnly || refusal.Code == codeProhibited || refusal.Code == codeAccessDenied
	}
	return err != nil && deniedOverHTTP.MatchString(err.Error())
}

// Outdated asks the server until another process has migrated the store.
func (db *database) Outdated(ctx context.Context) (bool, error) {
	if !db.outdated.Load() {
		return false, nil
	}
	found, err := db.readSettings(ctx, db.server, len(migrations))
	if err == nil && found.version == len(migrations) {
		db.outdated.Store(false)
	}
	return db.outdated.Load(), err
}

// checkWritable tries once more to migrate a store that is outdated.
func (db *database) checkWritable(ctx context.Context) error {
	if !db.outdated.Load() {
		return nil
	}
	found, err := db.readSettings(ctx, db.server, len(migrations))
	if err == nil && found.version < len(migrations) {
		err = db.migrateHosts(ctx, migrations, found.retention)
	}
	if err == nil {
		db.outdated.Store(false)
		return nil
	}
	if isDenied(err) {
		err = db.named(fs.ErrPermission)
	}
	return fmt.Errorf("%w; the store has the schema of an earlier release: run sbiscope sources once, with an account "+
		"that may create and alter its tables, from where every shard can be reached", err)
}
