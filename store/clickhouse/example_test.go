package clickhouse_test

import (
	"context"
	"fmt"
	"os"

	"sbiscope/store"
	"sbiscope/store/clickhouse"
)

// This needs a server, so the tests compile it and do not run it.
func ExampleOpen() {
	ctx := context.Background()
	st, err := clickhouse.Open(ctx, "clickhouse://sbiscope@localhost/sbiscope", clickhouse.Config{Password: os.Getenv("SBISCOPE_STORE_PASSWORD")})
	if err != nil {
		panic(err)
	}
	defer func() { _ = st.Close() }()
	incidents, err := st.Incidents(ctx, store.Scope{})
	if err != nil {
		panic(err)
	}
	for _, incident := range incidents {
		fmt.Println(incident.Requests, incident.Title)
	}
}

func ExampleOpen_malformed() {
	// The error tells how to write the DSN, and does not quote the password.
	_, err := clickhouse.Open(context.Background(), "clickhouse://sbiscope:pass/word@localhost", clickhouse.Config{})
	fmt.Printf("%.29s\n", err)
	// Output: the store's DSN is malformed:
}
