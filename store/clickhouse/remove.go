package clickhouse

import (
	"context"
	"database/sql"
	"fmt"
	"slices"
	"strconv"
	"time"

	"sbiscope/store/internal/engine"
)

// remove rewrites the parts that hold such rows, so that these leave the disk and are not only hidden.
func (db *database) remove(ctx context.Context, host *server, table, where string, value any) error {
	placeholder, arg := db.Bind(1, value)
	where = " WHERE " + where + placeholder
	found, err := pairs[bool](ctx, host, "SELECT '', true FROM "+db.local(table)+where+" LIMIT 1", arg)
	if err != nil || len(found) == 0 {
		return err
	}
	return host.exec(ctx, "ALTER TABLE "+db.local(table)+" DELETE"+where+" SETTINGS mutations_sync = 2", arg)
}

func (db *database) Delete(ctx context.Context, marks *engine.Rows, keys []string) error {
	if err := db.checkWritable(ctx); err != nil {
		return err
	}
	if marks != nil {
		if err := db.Insert(ctx, marks); err != nil {
			return err
		}
	}
	for _, key := range keys {
		if err := db.deleteCopy(ctx, key); err != nil {
			return err
		}
	}
	return nil
}

func (db *database) deleteCopy(ctx context.Context, source string) error {
	err := db.eachHost(ctx, func(host *server, _ bool) error {
		for _, table := range slices.Backward(engine.Tables) {
			if err := db.remove(ctx, host, table.Name, "source = ", source); err != nil {
				return err
			}
		}
		return nil
	})
	if err != nil {
		return err
	}
	// Only now, so that a deletion that was cut off can be repeated.
	return db.eachHost(ctx, func(host *server, _ bool) error { return db.remove(ctx, host, "sources", "id = ", source) })
}

func (db *database) Expire(ctx context.Context, oldest time.Time) error {
	if err := db.checkWritable(ctx); err != nil {
		return err
	}
	return db.eachHost(ctx, func(host *server, _ bool) error {
		for _, table := range slices.Backward(engine.Tables) {
			if table.Time == "" {
				continue
			}
			if err := db.remove(ctx, host, table.Name, table.Time+" < ", oldest); err != nil {
				return err
			}
		}
		return nil
	})
}

func (db *database) SetRetention(ctx context.Context, seconds int64) error {
	if err := db.checkWritable(ctx); err != nil {
		return err
	}
	return db.eachHost(ctx, func(host *server, _ bool) error { return db.setRetention(ctx, host, seconds) })
}

func (db *database) setRetention(ctx context.Context, host *server, seconds int64) error {
	limited, err := pairs[bool](ctx, host, "SELECT concat('`', database, '`.', name), engine_full LIKE '% TTL %' FROM system.tables WHERE database = {db:String}",
		sql.Named("db", db.database))
	if err != nil {
		return err
	}
	for _, table := range engine.Tables {
		name := db.local(table.Name)
		switch {
		case table.Time == "":
		case seconds > 0:
			// The parts that exist learn their new end without being rewritten.
			err = host.exec(ctx, fmt.Sprintf("ALTER TABLE %s MODIFY TTL toDateTime(%s) + INTERVAL %d SECOND", name, table.Time, seconds+int64(engine.Grace/time.Second)))
		case limited[name]:
			err = host.exec(ctx, "ALTER TABLE "+name+" REMOVE TTL")
		}
		if err != nil {
			return err
		}
	}
	return db.set(ctx, host, "retention_seconds", strconv.FormatInt(seconds, 10))
}
