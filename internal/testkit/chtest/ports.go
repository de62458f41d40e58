package chtest

import (
	"math/rand/v2"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"testing"

	"github.com/gofrs/flock"
)

// reservePort finds an address that stays free for the test, also while its server is stopped.
// It lies below the ports that systems hand out by themselves, and a lock keeps other tests off it.
func reservePort(t testing.TB) string {
	t.Helper()
	const first, count = 21000, 500
	path, _ := library() // has succeeded
	folder := filepath.Join(filepath.Dir(path), "ports")
	if err := os.MkdirAll(folder, 0o700); err != nil {
		t.Fatal(err)
	}
	for _, n := range rand.Perm(count) {
		port := strconv.Itoa(first + n)
		lock := flock.New(filepath.Join(folder, port))
		if locked, _ := lock.TryLock(); !locked {
			continue
		}
		t.Cleanup(func() { _ = lock.Unlock() }) // the process's end would do it too
		if listener, err := net.Listen("tcp", "127.0.0.1:"+port); err == nil && listener.Close() == nil {
			return "127.0.0.1:" + port
		}
	}
	t.Fatal("no free port for ClickHouse")
	return ""
}
