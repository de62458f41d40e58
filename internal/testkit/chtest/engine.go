package chtest

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"sync"
	"time"

	"github.com/gofrs/flock"
)

// enginePackage is the npm package that holds ClickHouse 26.7 as a library.
const enginePackage = "chdb@3.4.0"

// library finds the engine in the user's cache, and fetches it first where it is not there.
var library = sync.OnceValues(func() (path string, err error) {
	if runtime.GOOS != "linux" && runtime.GOOS != "darwin" {
		return "", fmt.Errorf("%s has no engine for %s", enginePackage, runtime.GOOS)
	}
	cache, err := os.UserCacheDir()
	if err != nil {
		cache = os.TempDir()
	}
	folder := filepath.Join(cache, "sbiscope-test", enginePackage)
	if err := os.MkdirAll(folder, 0o700); err != nil {
		return "", err
	}
	// go test runs several packages at once. One fetches, and the others wait.
	lock := flock.New(filepath.Join(folder, "lock"))
	if err := lock.Lock(); err != nil {
		return "", err
	}
	defer func() { err = errors.Join(err, lock.Unlock()) }()

	path = filepath.Join(folder, "libchdb.so")
	if _, err := os.Stat(path); err == nil {
		return path, nil
	}
	return path, fetch(filepath.Join(folder, "download"), path)
})

// fetch puts the library at path whole, or not at all.
func fetch(scratch, path string) (err error) {
	if err := errors.Join(os.RemoveAll(scratch), os.Mkdir(scratch, 0o700)); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(scratch)) }()
	ctx, cancel := context.WithTimeout(context.Background(), 8*time.Minute)
	defer cancel()
	npm := exec.CommandContext(ctx, "npm", "install", "--ignore-scripts", "--no-audit", "--no-fund", "--prefix", scratch, enginePackage)
	if output, err := npm.CombinedOutput(); err != nil {
		return fmt.Errorf("npm install %s: %w\n%s", enginePackage, err, output)
	}
	found, _ := filepath.Glob(filepath.Join(scratch, "node_modules", "@chdb", "*", "libchdb.*"))
	if len(found) == 0 {
		return fmt.Errorf("%s has no engine for %s/%s", enginePackage, runtime.GOOS, runtime.GOARCH)
	}
	return os.Rename(found[0], path)
}
