package clickhouse

import (
	"cmp"
	"context"
	"database/sql"
	_ "embed"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"text/template"

	"sbiscope/store"
	"sbiscope/store/internal/engine"
)

//go:embed schema/1.sql
var schema1 string

//go:embed schema/2.sql
var schema2 string

// migrations[n] takes a store from version n to n+1. A released one never changes: add
// the next. ClickHouse has no transactions, so each statement must bear being run again.
var migrations = []string{schema1, schema2}

// settings is what the table of that name holds. Each host of a cluster has its own.
type settings struct {
	version   int
	cluster   string
	retention int64
}

// readSettings gives version 0 where there is no store yet. It refuses a newer store, and tables of another program.
func (db *database) readSettings(ctx context.Context, host *server, known int) (settings, error) {
	tables, err := pairs[string](ctx, host, "SELECT name, comment FROM system.tables WHERE database = {db:String}", sql.Named("db", db.database))
	if err != nil {
		return settings{}, err
	}
	if tables["settings"] != ownMark {
		for _, table := range append([]engine.TableInfo{{Name: "settings"}, {Name: "sources"}}, engine.Tables...) {
			if _, taken := tables[table.Name]; taken {
				return settings{}, host.named(fmt.Errorf("the table %s.%s belongs to another program; name a database of its own in the DSN", db.database, table.Name))
			}
		}
		return settings{}, nil
	}
	values, err := pairs[string](ctx, host, "SELECT name, value FROM "+db.Table("settings"))
	if err != nil {
		return settings{}, err
	}
	version, versionErr := strconv.Atoi(cmp.Or(values["schema_version"], "0"))
	retention, retentionErr := strconv.ParseInt(cmp.Or(values["retention_seconds"], "0"), 10, 64)
	if err = errors.Join(versionErr, retentionErr); err == nil && version > known {
		err = engine.Newer(version, known)
	}
	return settings{version, values["cluster"], retention}, host.named(err)
}

const ownMark = "sbiscope"

// set records a setting. The server's clock orders the values.
func (db *database) set(ctx context.Context, host *server, name, value string) error {
	return host.exec(ctx, "INSERT INTO "+db.Unmerged("settings")+" (name, value) SELECT {name:String}, {value:String}",
		sql.Named("name", name), sql.Named("value", value))
}

func (db *database) migrate(ctx context.Context, steps []string, mustExist bool) error {
	current, err := db.readSettings(ctx, db.server, len(steps))
	if err != nil {
		return err
	}
	if mustExist && current.version == 0 {
		return db.named(fmt.Errorf("a store in the database %s was %w", db.database, store.ErrNotFound))
	}
	named := db.cluster != ""
	db.cluster = cmp.Or(db.cluster, current.cluster)
	if err := db.checkCluster(db.server, current); err != nil || (current.version == len(steps) && !named) {
		return err
	}
	err = db.migrateHosts(ctx, steps, current.retention)
	switch {
	case current.version == len(steps) && isUnreachable(err):
		return nil // the store is whole, and this client need not reach every shard by itself
	case current.version > 0 && current.version < len(steps) && (isDenied(err) || isUnreachable(err)):
		db.outdated.Store(true)
		return nil
	}
	return err
}

func (db *database) migrateHosts(ctx context.Context, steps []string, retention int64) error {
	err := db.eachHost(ctx, func(host *server, replicated bool) error {
		return db.migrateHost(ctx, host, replicated, steps, retention)
	})
	if err != nil {
		return err
	}
	// A client asks one host for the version, so none may have it before all have the tables.
	return db.eachHost(ctx, func(host *server, _ bool) error { return db.setVersion(ctx, host, len(steps)) })
}

func (db *database) setVersion(ctx context.Context, host *server, version int) error {
	found, err := db.readSettings(ctx, host, version)
	if err != nil || found.version == version {
		return err
	}
	return db.set(ctx, host, "schema_version", strconv.Itoa(version))
}

func (db *database) checkCluster(host *server, found settings) error {
	switch {
	case found.version == 0 || found.cluster == db.cluster:
		return nil
	case found.cluster == "":
		return host.named(fmt.Errorf("the store in %s was made without a cluster; name a new database for a sharded one", db.database))
	default:
		return host.named(fmt.Errorf("the store in %s is sharded over the cluster %s, not %s", db.database, found.cluster, db.cluster))
	}
}

func (db *database) migrateHost(ctx context.Context, host *server, replicated bool, steps []string, retention int64) error {
	if err := host.checkVersion(ctx); err != nil {
		return err
	}
	found, err := db.readSettings(ctx, host, len(steps))
	if err = cmp.Or(err, db.checkCluster(host, found)); err != nil {
		return err
	}
	if found.version == 0 {
		if err := db.create(ctx, host); err != nil {
			return err
		}
	}
	for version := found.version; version < len(steps); version++ {
		statements, err := db.statements(steps[version], replicated)
		for i := 0; err == nil && i < len(statements); i++ {
			err = host.exec(ctx, statements[i])
		}
		if err != nil {
			return fmt.Errorf("migrate to schema version %d: %w", version+1, err)
		}
	}
	if found.version < len(steps) && retention > 0 {
		return db.setRetention(ctx, host, retention) // for a new shard, or a new table
	}
	return nil
}

// create makes the database and its settings. An account may lack the right to create a database that exists.
func (db *database) create(ctx context.Context, host *server) error {
	existing, err := pairs[string](ctx, host, "SELECT name, engine FROM system.databases WHERE name = {db:String}", sql.Named("db", db.database))
	if err == nil && len(existing) == 0 {
		err = host.exec(ctx, "CREATE DATABASE IF NOT EXISTS `"+db.database+"`")
	}
	if err == nil {
		err = host.exec(ctx, "CREATE TABLE IF NOT EXISTS "+db.Unmerged("settings")+
			" (name String, value String, updated DateTime64(9, 'UTC') DEFAULT now64(9)) ENGINE = ReplacingMergeTree(updated) ORDER BY name COMMENT '"+ownMark+"'")
	}
	if err != nil {
		return err
	}
	return db.set(ctx, host, "cluster", db.cluster)
}

// statements fills in a migration for one host.
func (db *database) statements(migration string, replicated bool) ([]string, error) {
	schema, err := template.New("").Funcs(template.FuncMap{
		"local": db.local,
		"table": func(name string) string { return "CREATE TABLE IF NOT EXISTS " + db.local(name) },
		"addColumn": func(table, column string) string {
			var statements string
			for _, name := range slices.Compact([]string{db.local(table), db.Unmerged(table)}) {
				statements += "ALTER TABLE " + name + " ADD COLUMN IF NOT EXISTS " + column + ";\n"
			}
			return statements
		},
		"replacing": func(version string) string {
			if replicated {
				return "ReplicatedReplacingMergeTree(" + strings.TrimSuffix("'/clickhouse/tables/{shard}/{database}/{table}', '{replica}', "+version, ", ") + ")"
			}
			return "ReplacingMergeTree(" + version + ")"
		},
		"shard": func(name, key string) string {
			if db.cluster == "" {
				return ""
			}
			return fmt.Sprintf("CREATE TABLE IF NOT EXISTS %s AS %s ENGINE = Distributed('%s', '%s', '%s_local', cityHash64(%s));\n",
				db.Unmerged(name), db.local(name), db.cluster, db.database, name, key)
		},
	}).Parse(migration)
	if err != nil {
		return nil, err
	}
	var text strings.Builder
	err = schema.Execute(&text, nil)
	var statements []string
	for statement := range strings.SplitSeq(text.String(), ";\n") {
		if statement = strings.TrimSpace(statement); statement != "" {
			statements = append(statements, statement)
		}
	}
	return statements, err
}
