//go:build linux || darwin || freebsd

package sqlite

import (
	"os"

	"golang.org/x/sys/unix"
)

const unlockedVFS = "unix-none"

// freeSpace tells how many bytes this user may still write in a folder.
func freeSpace(folder string) (bytes int64, known bool) {
	var disk unix.Statfs_t
	if unix.Statfs(folder, &disk) != nil || disk.Blocks == 0 { // some network file systems give no size
		return 0, false
	}
	blocks := int64(disk.Bavail)
	if os.Geteuid() == 0 {
		blocks = int64(disk.Bfree)
	}
	return blocks * int64(disk.Bsize), true //nolint:unconvert // the type differs between systems
}
