package clickhouse

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
)

// local names the table that holds a host's own rows.
func (db *database) local(table string) string {
	if db.cluster != "" {
		table += "_local"
	}
	return db.Unmerged(table)
}

// eachHost runs a change on every host of the cluster, and on the server of the DSN
// last. It connects to each by itself: ON CLUSTER would need Keeper, which sharding does not.
// replicated tells that the host's shard leaves the copying of rows to its tables.
func (db *database) eachHost(ctx context.Context, change func(host *server, replicated bool) error) error {
	if db.cluster == "" {
		return change(db.server, false)
	}
	hosts, err := pairs[bool](ctx, db.server, `
		SELECT concat(host_name, ' ', toString(port)), coalesce(internal_replication, 0) AND count() OVER (PARTITION BY shard_num) > 1
		FROM system.clusters WHERE cluster = {cluster:String}`, sql.Named("cluster", db.cluster))
	if err != nil {
		return err
	}
	if len(hosts) == 0 {
		return db.named(fmt.Errorf("has no cluster %q in its remote_servers; see SELECT DISTINCT cluster FROM system.clusters", db.cluster))
	}
	for _, address := range slices.Sorted(maps.Keys(hosts)) {
		name, port, _ := strings.Cut(address, " ")
		host := db.peer(name, port)
		if err := errors.Join(change(host, hosts[address]), host.pool.Close()); err != nil {
			return fmt.Errorf("cluster %s: %w", db.cluster, err)
		}
	}
	return change(db.server, false)
}
