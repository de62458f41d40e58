package clickhouse

import (
	"context"
	"database/sql"

	driver "github.com/ClickHouse/clickhouse-go/v2"
	"github.com/ClickHouse/clickhouse-go/v2/ext"
)

// longList is a value that may be too long for a parameter: over HTTP, all of those share a URL of 1 MiB.
type longList []string

// sendListsAsTables moves the long lists among a query's arguments into tables that are sent with it.
func sendListsAsTables(ctx context.Context, args []any) (context.Context, []any, error) {
	var (
		others []any
		tables []*ext.Table
	)
	for _, arg := range args {
		named, _ := arg.(sql.NamedArg)
		list, ok := named.Value.(longList)
		if !ok {
			others = append(others, arg)
			continue
		}
		table, err := ext.NewTable(named.Name, ext.Column("value", "String"))
		for i := 0; err == nil && i < len(list); i++ {
			err = table.Append(list[i])
		}
		if err != nil {
			return nil, nil, err
		}
		tables = append(tables, table)
	}
	if len(tables) > 0 {
		ctx = driver.Context(ctx, driver.WithExternalTable(tables...))
	}
	return ctx, others, nil
}
