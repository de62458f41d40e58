package web_test

import (
	"context"
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"

	"sbiscope/store/sqlite"
	"sbiscope/web"
)

func Example() {
	folder, err := os.MkdirTemp("", "example")
	if err != nil {
		log.Fatal(err)
	}
	st, err := sqlite.Open(context.Background(), filepath.Join(folder, "traces.db"))
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _, _ = st.Close(), os.RemoveAll(folder) }()

	server := web.New(st, web.Config{})
	defer server.Close()

	answer := httptest.NewRecorder()
	server.ServeHTTP(answer, httptest.NewRequest(http.MethodGet, "http://localhost/api/v1/traces?finding=loop", nil))
	fmt.Println(answer.Code, answer.Body)
	// Output: 200 {"traces":[],"next":""}
}
