package sqlite_test

import (
	"context"
	"fmt"
	"os"
	"path/filepath"

	"sbiscope/store"
	"sbiscope/store/sqlite"
)

func ExampleOpen() {
	ctx := context.Background()
	folder, _ := os.MkdirTemp("", "example")
	defer func() { _ = os.RemoveAll(folder) }()

	st, err := sqlite.Open(ctx, filepath.Join(folder, "sbiscope.db"))
	if err != nil {
		panic(err)
	}
	defer func() { _ = st.Close() }()
	if err := st.PutSource(ctx, store.Source{ID: "lab", Name: "lab.pcap"}); err != nil {
		panic(err)
	}
	sources, err := st.Sources(ctx)
	fmt.Println(sources[0].Name, err)
	// Output: lab.pcap <nil>
}
