package clickhouse

import (
	"context"
	"crypto/rand"
	"database/sql"
	"fmt"
	"strings"
	"time"

	driver "github.com/ClickHouse/clickhouse-go/v2"

	"sbiscope/internal/rollup"
	"sbiscope/store/internal/engine"
)

// insertSettings make an acknowledged insert a stored one.
func insertSettings() driver.Settings {
	return driver.Settings{
		"async_insert":            0,
		"insert_distributed_sync": 1,
		// A table that deduplicates would take the rows of a deleted source for repeats when they come again.
		// The settings that turn this off differ between versions, while all compare a token in place of the rows.
		"insert_deduplication_token": rand.Text(),
		// A batch has no repeats within itself, and looking for them costs a sixth of the server's time.
		"optimize_on_insert": 0,
		// A thin capture may span more than 100 days.
		"max_partitions_per_insert_block": 0,
	}
}

// Insert is safe to repeat for two reasons. Every table replaces rows by their key, and
// queries read it so. And since people leave out FINAL, a table that has all of the batch is skipped.
func (db *database) Insert(ctx context.Context, rows *engine.Rows) error {
	if err := db.checkWritable(ctx); err != nil {
		return err
	}
	repeated := true // until a table shows that the batch never got so far
	for _, table := range rows.Tables {
		if column := timeColumn(table.Name); column != "" && repeated {
			found, err := db.count(ctx, table.Name, column, rows)
			if err != nil {
				return err
			}
			if repeated = found > 0; found >= table.Len {
				continue
			}
		}
		if err := db.insert(ctx, table); err != nil {
			return db.named(fmt.Errorf("write %s: %w", table.Name, err))
		}
	}
	return nil
}

func timeColumn(table string) string {
	for _, info := range engine.Tables {
		if info.Name == table {
			return info.Time
		}
	}
	return ""
}

// count tells how many rows of a batch a table holds.
func (db *database) count(ctx context.Context, table, column string, rows *engine.Rows) (found int, err error) {
	query := "SELECT count() FROM " + db.Table(table) + " WHERE source = {source:String} AND batch = {batch:Int64} AND " + column +
		" BETWEEN fromUnixTimestamp64Nano({first:Int64}) AND fromUnixTimestamp64Nano({last:Int64})"
	err = db.pool.QueryRowContext(ctx, query, sql.Named("source", rows.Source), sql.Named("batch", rows.Batch),
		sql.Named("first", rows.First.Truncate(time.Minute).UnixNano()), sql.Named("last", rows.Last.UnixNano())).Scan(&found)
	return found, db.named(err)
}

func (db *database) insert(ctx context.Context, table engine.Table) error {
	names := make([]string, len(table.Columns))
	for i, column := range table.Columns {
		names[i] = column.Name
	}
	ctx = driver.Context(ctx, driver.WithSettings(insertSettings()))
	batch, err := db.inserts.PrepareBatch(ctx, "INSERT INTO "+db.Unmerged(table.Name)+" ("+strings.Join(names, ", ")+")")
	if err != nil {
		return err
	}
	defer func() { _ = batch.Abort() }() // does nothing after Send
	for i, column := range table.Columns {
		if err := batch.Column(i).Append(plain(column.Values)); err != nil {
			return err
		}
	}
	return batch.Send()
}

// plain converts the types that the driver does not take for a column.
func plain(values any) any {
	histograms, ok := values.([]rollup.Histogram)
	if !ok {
		return values
	}
	maps := make([]map[uint32]int64, len(histograms))
	for i, histogram := range histograms {
		maps[i] = histogram
	}
	return maps
}
