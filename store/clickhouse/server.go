package clickhouse

import (
	"context"
	"database/sql"
	"errors"
	"net"
	"strings"

	driver "github.com/ClickHouse/clickhouse-go/v2"
)

// server is a pool of connections to the addresses of one DSN, or to one host of a cluster.
type server struct {
	options driver.Options
	pool    *sql.DB
}

const mostConnections = 16

// connect leaves the database out of the handshake, since it may not exist yet. Statements name it instead.
func connect(options driver.Options) *server {
	options.Auth.Database = ""
	s := &server{options: options}
	options.MaxOpenConns, options.MaxIdleConns, options.ConnMaxLifetime = 0, 0, 0 // OpenDB refuses them
	s.pool = driver.OpenDB(&options)
	s.pool.SetMaxOpenConns(mostConnections)
	s.pool.SetMaxIdleConns(mostConnections / 2)
	return s
}

// serverError names the server, and keeps the password out of what the driver or a proxy says.
type serverError struct {
	text  string
	cause error
}

func (e *serverError) Error() string { return e.text }
func (e *serverError) Unwrap() error { return e.cause }

func (s *server) named(err error) error {
	if err == nil {
		return nil
	}
	text := strings.TrimSpace(err.Error())
	if password := s.options.Auth.Password; password != "" {
		text = strings.ReplaceAll(text, password, "***")
	}
	return &serverError{"ClickHouse at " + strings.Join(s.options.Addr, ",") + ": " + text, err}
}

func (s *server) Query(ctx context.Context, query string, args ...any) (*sql.Rows, error) {
	ctx, args, err := sendListsAsTables(ctx, args)
	if err != nil {
		return nil, s.named(err)
	}
	rows, err := s.pool.QueryContext(ctx, query, args...)
	return rows, s.named(err)
}

func (s *server) Ping(ctx context.Context) error { return s.named(s.pool.PingContext(ctx)) }

func (s *server) exec(ctx context.Context, statement string, args ...any) error {
	_, err := s.pool.ExecContext(ctx, statement, args...)
	return s.named(err)
}

// pairs reads a result of two columns.
func pairs[V any](ctx context.Context, s *server, query string, args ...any) (map[string]V, error) {
	rows, err := s.Query(ctx, query, args...)
	if err != nil {
		return nil, err
	}
	defer func() { _ = rows.Close() }() // Err tells all that matters
	found := map[string]V{}
	for rows.Next() {
		var (
			key   string
			value V
		)
		if err := rows.Scan(&key, &value); err != nil {
			return nil, s.named(err)
		}
		found[key] = value
	}
	return found, s.named(rows.Err())
}

// peer connects to another host with the same account. A cluster lists only ports of the native protocol.
func (s *server) peer(host, port string) *server {
	options := s.options
	options.Addr = []string{net.JoinHostPort(host, port)}
	if options.Protocol != driver.Native {
		options.Protocol, options.Compression = driver.Native, nil
	}
	return connect(options)
}

func isUnreachable(err error) bool {
	failure, ok := errors.AsType[*net.OpError](err)
	return ok && failure.Op == "dial"
}
