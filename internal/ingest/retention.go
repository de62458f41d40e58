package ingest

import (
	"errors"
	"strconv"
	"strings"
	"time"
)

const (
	day              = 24 * time.Hour
	longestRetention = 10 * 366 * day
)

// ParseRetention reads "7d", "36h" or "forever".
func ParseRetention(text string) (time.Duration, error) {
	if strings.EqualFold(text, "forever") || text == "0" {
		return Forever, nil
	}
	retention, err := time.ParseDuration(text)
	if number, ok := strings.CutSuffix(text, "d"); ok {
		var days uint64
		days, err = strconv.ParseUint(number, 10, 16)
		retention = time.Duration(days) * day
	}
	if err != nil || retention < time.Minute || retention > longestRetention {
		return 0, errors.New("give a time from 1m to 3660d, such as 36h or 7d, or forever")
	}
	return retention.Round(time.Second), nil
}

// FormatRetention undoes ParseRetention.
func FormatRetention(retention time.Duration) string {
	switch {
	case retention <= 0:
		return "forever"
	case retention%day == 0:
		return strconv.FormatInt(int64(retention/day), 10) + "d"
	case retention%time.Hour == 0:
		return strings.TrimSuffix(retention.String(), "0m0s")
	case retention%time.Minute == 0:
		return strings.TrimSuffix(retention.String(), "0s")
	default:
		return retention.String()
	}
}
