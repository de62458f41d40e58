//go:build linux || darwin

package chtest

import (
	"fmt"
	"io"
	"os"
	"os/signal"
	"syscall"

	"github.com/ebitengine/purego"
)

// init turns a test binary that Start runs again into the server.
func init() {
	path := os.Getenv(libraryVariable)
	if path == "" {
		return
	}
	signal.Ignore(syscall.SIGPIPE)
	go func() {
		// The test holds the other end, so the server ends with it however it ends.
		_, _ = io.Copy(io.Discard, os.NewFile(3, "lifeline"))
		_ = syscall.Kill(os.Getpid(), syscall.SIGKILL)
	}()
	engine, err := purego.Dlopen(path, purego.RTLD_LAZY)
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	var run func(argc int32, argv []*byte) uintptr
	purego.RegisterLibFunc(&run, engine, "chdb_query_cmdline")
	var message func(result uintptr) string
	purego.RegisterLibFunc(&message, engine, "chdb_result_error")

	argv := make([]*byte, len(os.Args)+1)
	for i, arg := range append([]string{"clickhouse"}, os.Args[1:]...) {
		argv[i] = &append([]byte(arg), 0)[0]
	}
	fmt.Fprintln(os.Stderr, message(run(int32(len(os.Args)), argv)))
	os.Exit(1)
}
