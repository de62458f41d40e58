package clickhouse

import (
	"cmp"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"net/url"
	"os"
	"regexp"
	"strings"
	"time"

	driver "github.com/ClickHouse/clickhouse-go/v2"
)

// No error here quotes the DSN: in a malformed one, any part may be the password.
var errDSN = errors.New("the store's DSN is malformed: write clickhouse://USER:PASSWORD@HOST:PORT/DATABASE (or http://, https://), " +
	"with any of @ / ? # % in the password percent-encoded")

// plainName is what a database or a cluster may be called. They become part of statements.
var plainName = regexp.MustCompile(`^[\w-]+$`)

func parseDSN(dsn string) (*driver.Options, error) {
	scheme, rest, _ := strings.Cut(dsn, "://")
	scheme = strings.ToLower(scheme)
	if end := strings.IndexAny(rest, "/?#"); end >= 0 && strings.ContainsAny(rest[end:], "@#") {
		return nil, errDSN
	}
	rest, rawQuery, _ := strings.Cut(rest, "?")
	query, err := url.ParseQuery(rawQuery)
	if err != nil || (scheme != "clickhouse" && scheme != "http" && scheme != "https") {
		return nil, errDSN
	}
	caFile := query.Get("ca_file")
	query.Del("ca_file")
	query.Del("debug") // would print to standard output
	if scheme == "https" || caFile != "" {
		query.Set("secure", "true")
	}
	options, err := driver.ParseDSN(scheme + "://" + rest + "?" + query.Encode())
	if err != nil {
		return nil, errDSN
	}
	if name := options.Auth.Database; name != "" && !plainName.MatchString(name) {
		return nil, errors.New("the database in the store's DSN may have only letters, digits, _ and - in its name")
	}
	setDefaults(options)
	if caFile != "" {
		options.TLS.RootCAs, err = readAuthorities(caFile)
	}
	return options, err
}

func setDefaults(options *driver.Options) {
	ports := [2]string{"9000", "9440"}
	if options.Protocol == driver.HTTP {
		ports = [2]string{"8123", "8443"}
	}
	port := ports[0]
	if options.TLS != nil {
		port = ports[1]
	}
	for i, address := range options.Addr {
		if _, _, err := net.SplitHostPort(address); err != nil {
			options.Addr[i] = net.JoinHostPort(strings.Trim(address, "[]"), port)
		}
	}
	options.DialTimeout = cmp.Or(options.DialTimeout, 10*time.Second)
	// Without a password, the driver would announce a client certificate that it does not have.
	options.HttpHeaders = map[string]string{"X-ClickHouse-SSL-Certificate-Auth": "off"}
	if options.Protocol == driver.Native {
		options.Compression = cmp.Or(options.Compression, &driver.Compression{Method: driver.CompressionLZ4})
	}
}

func readAuthorities(path string) (*x509.CertPool, error) {
	pem, err := os.ReadFile(path)
	if err != nil {
		return nil, fmt.Errorf("ca_file of the store: %w", err)
	}
	pool := x509.NewCertPool()
	if !pool.AppendCertsFromPEM(pem) {
		return nil, fmt.Errorf("ca_file of the store: %s holds no PEM certificate", path)
	}
	return pool, nil
}
