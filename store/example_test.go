package store_test

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"sbiscope/analyze"
	"sbiscope/store"
	"sbiscope/store/sqlite"
)

func Example() {
	ctx := context.Background()
	folder, _ := os.MkdirTemp("", "example")
	defer func() { _ = os.RemoveAll(folder) }()
	st, err := sqlite.Open(ctx, filepath.Join(folder, "sbiscope.db"))
	if err != nil {
		panic(err)
	}
	defer func() { _ = st.Close() }()

	batch := &store.Batch{Source: "lab", Seq: 1, Traces: []*analyze.Trace{
		{ID: "00000000000000a1", Start: time.Now(), Path: "/nudm-sdm/v2/imsi-001010000000001/am-data", Status: 200},
		{ID: "00000000000000a2", Start: time.Now(), Path: "/nausf-auth/v1/ue-authentications", Status: 504},
	}}
	if err := st.Write(ctx, batch); err != nil {
		panic(err)
	}
	page, err := st.Traces(ctx, store.Query{Status: &[2]int{500, 599}})
	if err != nil {
		panic(err)
	}
	for _, t := range page.Traces {
		fmt.Println(t.Status, t.Path)
	}
	// Output: 504 /nausf-auth/v1/ue-authentications
}
