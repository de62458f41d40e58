package ingest

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"

	"sbiscope/store"
	"sbiscope/store/clickhouse"
	"sbiscope/store/sqlite"
)

// PasswordVariable names the environment variable with the password for a DSN that has none.
const PasswordVariable = "SBISCOPE_STORE_PASSWORD"

// StoreOptions are the settings of a store.
type StoreOptions struct {
	// Cluster names the ClickHouse cluster over which a new store is sharded.
	Cluster string
	// MustExist gives store.ErrNotFound in place of a new store.
	MustExist bool
}

// OpenStore opens the store that a DSN names: ClickHouse for a URL, and SQLite for a path.
func OpenStore(ctx context.Context, dsn string, options StoreOptions) (store.Store, error) {
	switch {
	case dsn == "":
		return nil, errors.New("no store is named")
	case !IsPath(dsn):
		return clickhouse.Open(ctx, dsn, clickhouse.Config{Cluster: options.Cluster, Password: os.Getenv(PasswordVariable), MustExist: options.MustExist})
	case options.Cluster != "":
		return nil, fmt.Errorf("--cluster needs a ClickHouse store, and %s is a SQLite file", dsn)
	}
	if _, err := os.Stat(dsn); options.MustExist && errors.Is(err, os.ErrNotExist) {
		return nil, fmt.Errorf("the store %s was %w", dsn, store.ErrNotFound)
	}
	return sqlite.Open(ctx, dsn)
}

// IsPath reports whether a DSN names a SQLite file. A mistyped URL does not, since its password would become a file's name.
func IsPath(dsn string) bool {
	return !strings.Contains(dsn, "://") && !strings.HasPrefix(strings.ToLower(dsn), "clickhouse:") &&
		!strings.Contains(dsn, "password=") && !hasUserInfo(dsn)
}

// hasUserInfo finds "user:password@", but not a Windows drive before a folder with an @.
func hasUserInfo(dsn string) bool {
	user, rest, _ := strings.Cut(dsn, ":")
	return len(user) > 1 && !strings.ContainsAny(user, `/\`) && strings.Contains(rest, "@")
}
