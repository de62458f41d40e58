package clickhouse

import (
	"context"
	"fmt"
	"slices"
)

// oldestVersion is the first with groupArraySorted, which the list of incidents needs.
var oldestVersion = []int{24, 2}

// checkVersion refuses a server that would take traces and then fail to give them back.
func (s *server) checkVersion(ctx context.Context) error {
	var text string
	if err := s.pool.QueryRowContext(ctx, "SELECT version()").Scan(&text); err != nil {
		return s.named(err)
	}
	version := make([]int, 2)
	_, err := fmt.Sscanf(text, "%d.%d", &version[0], &version[1])
	if err == nil && slices.Compare(version, oldestVersion) >= 0 {
		return nil
	}
	return s.named(fmt.Errorf("has version %s, and sbiscope needs %d.%d or later",
		text, oldestVersion[0], oldestVersion[1]))
}
