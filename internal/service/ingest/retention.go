package ingest

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"sbiscope/internal/words"
	"sbiscope/store"
)

const (
	day              = 24 * time.Hour
	longestRetention = 10 * 366 * day
)

// Forever is the retention that lifts an earlier limit.
const Forever time.Duration = -1

// Retention is a change of a store's retention. The zero value changes nothing.
type Retention struct {
	// Keep is the new retention, or Forever.
	Keep time.Duration
	// DeleteOlder allows a retention that removes stored traces.
	DeleteOlder bool
	// Warn, if set, is told what was removed.
	Warn func(string)
}

// Prepare refuses a change that would remove traces without leave, and makes one that
// only keeps them longer. What is left, a shorter retention, it returns for Commit.
func (r Retention) Prepare(ctx context.Context, st store.Store) (left Retention, err error) {
	if r.Keep == 0 {
		return Retention{}, nil
	}
	current, err := st.Retention(ctx)
	switch wanted := max(r.Keep, 0); {
	case err != nil || wanted == current:
		return Retention{}, err
	case wanted == 0 || (current > 0 && wanted > current):
		return Retention{}, st.SetRetention(ctx, wanted)
	case r.DeleteOlder:
		return r, nil
	}
	traces, connections, err := r.countOlder(ctx, st)
	if err == nil && traces+connections > 0 {
		err = fmt.Errorf("a retention of %s would delete the store's %s from before %s; add --delete-older to do that, or use another store",
			FormatRetention(r.Keep), amount(traces, connections, ""), oldestKept(r.Keep).UTC().Format(time.RFC3339))
	}
	return r, err
}

// Commit makes the change that Prepare left. It can't be undone, so it comes when a command has proved to work.
func (r Retention) Commit(ctx context.Context, st store.Store) error {
	if r.Keep == 0 {
		return nil
	}
	traces, connections, err := r.countOlder(ctx, st)
	if err == nil {
		err = st.SetRetention(ctx, r.Keep)
	}
	if err == nil && traces+connections > 0 && r.Warn != nil {
		r.Warn(fmt.Sprintf("the new retention of %s deleted %s from the store",
			FormatRetention(r.Keep), amount(traces, connections, "older ")))
	}
	return err
}

func (r Retention) countOlder(ctx context.Context, st store.Store) (traces, connections int64, err error) {
	scope := store.Scope{To: oldestKept(r.Keep)}
	timeline, err := st.Timeline(ctx, scope, 1)
	if err != nil {
		return 0, 0, err
	}
	for _, point := range timeline.Points {
		traces += point.Requests
	}
	page, err := st.FindIncidents(ctx, store.IncidentQuery{Scope: scope, Limit: 1})
	for _, in := range slices.Concat(page.Incidents, page.Others) {
		connections += in.Connections
	}
	return traces, connections, err
}

// amount words a number of traces and of failed connections, each after the adjective, and leaves out one that is 0.
func amount(traces, connections int64, adjective string) string {
	var parts []string
	if traces > 0 {
		parts = append(parts, words.Count(traces, adjective+"trace"))
	}
	if connections > 0 {
		parts = append(parts, words.Count(connections, adjective+"failed connection"))
	}
	return words.List(parts)
}

// oldestKept is the earliest start that a store shows now.
func oldestKept(retention time.Duration) time.Time {
	return time.Now().Add(-retention).Truncate(time.Minute)
}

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
