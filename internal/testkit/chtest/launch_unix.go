//go:build linux || darwin

package chtest

import (
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"os/signal"
	"strings"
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
	public, inner, _ := strings.Cut(os.Getenv(relayVariable), " ")
	engine, err := purego.Dlopen(path, purego.RTLD_LAZY)
	listener, listenErr := net.Listen("tcp", public)
	if err = errors.Join(err, listenErr); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	go relay(listener, inner)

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
