// Package clickhouse keeps traces in ClickHouse, on one server or sharded over a cluster.
//
// Any number of writers may share a store. docs/store.md describes the tables.
package clickhouse

import (
	"cmp"
	"context"
	"errors"
	"sync/atomic"
	"time"

	driver "github.com/ClickHouse/clickhouse-go/v2"

	"sbiscope/store"
	"sbiscope/store/internal/engine"
)

// Config holds the settings that a DSN does not.
type Config struct {
	// Cluster names the cluster of the server's remote_servers over which a new
	// store is sharded. The store remembers it. Naming it again also prepares new shards.
	Cluster string
	// Password is used where the DSN has none.
	Password string
	// MustExist makes Open fail with store.ErrNotFound where it would create the store.
	MustExist bool
}

// Open connects to a store. It creates the database and its tables where there
// are none, and brings an older schema up to date. An account that may not do so reads the store as it is, and
// each of its writes gives fs.ErrPermission until another has.
//
// The DSN is clickhouse://USER:PASSWORD@HOST:PORT/DATABASE for the native protocol,
// with ?secure=true for TLS, or the same with http:// or https://. The parameter
// ca_file names the PEM file of a private authority; the others are those of
// clickhouse-go. No error holds the password.
func Open(ctx context.Context, dsn string, config Config) (store.Store, error) {
	db, err := open(ctx, dsn, config, migrations)
	if err != nil {
		return nil, err
	}
	return engine.New(db), nil
}

type database struct {
	*server
	dialect
	// inserts takes columns whole, which database/sql can't.
	inserts driver.Conn
	cluster string
	// outdated is set while the store has an older schema, which this client could not change.
	outdated atomic.Bool
}

func open(ctx context.Context, dsn string, config Config, steps []string) (*database, error) {
	options, err := parseDSN(dsn)
	if err != nil {
		return nil, err
	}
	if config.Cluster != "" && !plainName.MatchString(config.Cluster) {
		return nil, errors.New("a cluster may have only letters, digits, _ and - in its name")
	}
	options.Auth.Password = cmp.Or(options.Auth.Password, config.Password)
	db := &database{server: connect(*options), dialect: dialect{options.Auth.Database}, cluster: config.Cluster}
	forInserts := db.options
	if db.inserts, err = driver.Open(&forInserts); err != nil {
		return nil, errors.Join(db.named(err), db.pool.Close())
	}
	// Over HTTP, nothing else would bound the wait for a server that accepts and stays silent.
	greeting, cancel := context.WithTimeout(ctx, options.DialTimeout*time.Duration(len(options.Addr)+1))
	defer cancel()
	if err = db.Ping(greeting); err == nil && db.database == "" {
		err = db.named(db.pool.QueryRowContext(ctx, "SELECT currentDatabase()").Scan(&db.database))
	}
	if err == nil {
		err = db.checkVersion(ctx)
	}
	if err == nil {
		err = db.migrate(ctx, steps, config.MustExist)
	}
	if err != nil {
		return nil, errors.Join(err, db.Close())
	}
	return db, nil
}

func (db *database) Close() error { return db.named(errors.Join(db.pool.Close(), db.inserts.Close())) }
