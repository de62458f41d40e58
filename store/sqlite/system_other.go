//go:build !linux && !darwin && !freebsd

package sqlite

const unlockedVFS = "win32-none"

func freeSpace(string) (bytes int64, known bool) { return 0, false }
