package tap

import (
	"cmp"
	"context"
	"errors"
	"net"
	"net/netip"
	"net/url"
	"path/filepath"
	"strings"
	"time"
)

// remote is what may be shown of the DSN of a store on the network.
type remote struct {
	servers, database, defaultPort string
}

// parseRemote fails for a file, and for a DSN in which the password can't be told from the rest.
func parseRemote(dsn string) (r remote, ok bool) {
	scheme, rest, isURL := strings.Cut(dsn, "://")
	rest, rawQuery, _ := strings.Cut(rest, "?")
	authority, database, _ := strings.Cut(rest, "/")
	query, err := url.ParseQuery(rawQuery)
	if !isURL || err != nil || strings.Contains(database+rawQuery, "@") {
		return r, false
	}
	ports := [2]string{"9000", "9440"}
	if !strings.EqualFold(scheme, "clickhouse") {
		ports = [2]string{"8123", "8443"}
	}
	r = remote{servers: authority[strings.LastIndex(authority, "@")+1:], database: database, defaultPort: ports[0]}
	if strings.EqualFold(scheme, "https") || query.Has("ca_file") || query.Has("secure") && query.Get("secure") != "false" {
		r.defaultPort = ports[1]
	}
	return r, true
}

// StoreKey tells one store from another, whatever password or options its DSN has today.
func StoreKey(dsn string) string {
	if r, ok := parseRemote(dsn); ok {
		return r.servers + "/" + r.database
	}
	if path, err := filepath.Abs(dsn); err == nil {
		return path
	}
	return dsn
}

// StoreEnds resolves the servers of a DSN, so that a tap can leave its own traffic out.
func StoreEnds(ctx context.Context, dsn string) (ends []netip.AddrPort, err error) {
	r, ok := parseRemote(dsn)
	if !ok {
		return nil, nil
	}
	ctx, cancel := context.WithTimeout(ctx, 5*time.Second)
	defer cancel()
	for server := range strings.SplitSeq(r.servers, ",") {
		at := url.URL{Host: server}
		port, portErr := net.DefaultResolver.LookupPort(ctx, "tcp", cmp.Or(at.Port(), r.defaultPort))
		addresses, hostErr := net.DefaultResolver.LookupNetIP(ctx, "ip", at.Hostname())
		err = errors.Join(err, portErr, hostErr)
		for _, address := range addresses {
			ends = append(ends, netip.AddrPortFrom(address.Unmap().WithZone(""), uint16(port)))
		}
	}
	return ends, err
}
