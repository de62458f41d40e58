package ingest

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"time"

	"sbiscope/internal/words"
	"sbiscope/store"
	"sbiscope/store/clickhouse"
	"sbiscope/store/sqlite"
)

// PasswordVariable names the environment variable with the password for a DSN that has none.
const PasswordVariable = "SBISCOPE_STORE_PASSWORD"

// Forever is the retention that lifts an earlier limit.
const Forever time.Duration = -1

// StoreOptions are the settings of a store.
type StoreOptions struct {
	// Retention replaces the store's retention, unless it is 0.
	Retention time.Duration
	// Cluster names the ClickHouse cluster over which a new store is sharded.
	Cluster string
	// Warn, if set, is told what a shorter retention removes.
	Warn func(string)
}

// OpenStore opens the store that a DSN names: ClickHouse for a URL, and SQLite for a path.
func OpenStore(ctx context.Context, dsn string, options StoreOptions) (store.Store, error) {
	st, err := openEngine(ctx, dsn, options.Cluster)
	if err != nil {
		return nil, err
	}
	if err := applyRetention(ctx, st, options); err != nil {
		return nil, errors.Join(err, st.Close())
	}
	return st, nil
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

func openEngine(ctx context.Context, dsn, cluster string) (store.Store, error) {
	switch {
	case dsn == "":
		return nil, errors.New("no store is named")
	case !IsPath(dsn):
		return clickhouse.Open(ctx, dsn, clickhouse.Config{Cluster: cluster, Password: os.Getenv(PasswordVariable)})
	case cluster != "":
		return nil, fmt.Errorf("--cluster needs a ClickHouse store, and %s is a SQLite file", dsn)
	default:
		return sqlite.Open(ctx, dsn)
	}
}

func applyRetention(ctx context.Context, st store.Store, options StoreOptions) error {
	if options.Retention == 0 {
		return nil
	}
	wanted := max(options.Retention, 0)
	if current, err := st.Retention(ctx); err != nil || current == wanted {
		return err
	}
	var lost int64
	if wanted > 0 {
		timeline, err := st.Timeline(ctx, store.Scope{To: oldestKept(wanted)}, 1)
		if err != nil {
			return err
		}
		for _, point := range timeline.Points {
			lost += point.Requests
		}
	}
	if err := st.SetRetention(ctx, wanted); err != nil {
		return err
	}
	if lost > 0 && options.Warn != nil {
		options.Warn(fmt.Sprintf("the new retention of %s removes %s from the store", FormatRetention(wanted), words.Count(lost, "older trace")))
	}
	return nil
}

// oldestKept is the earliest start that a store shows now.
func oldestKept(retention time.Duration) time.Time {
	return time.Now().Add(-retention).Truncate(time.Minute)
}
