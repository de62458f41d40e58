package engine

import (
	"context"
	"fmt"
	"math"
	"slices"
	"time"

	"sbiscope/store"
)

// finalVersion is that of a mark, which no writer's update can undo.
const finalVersion = math.MaxInt64

// marks gives the rows that put copies into a state in which readers don't see them.
func marks(state string, keys ...string) (*Rows, error) {
	if len(keys) == 0 {
		return nil, nil
	}
	sources := make([]store.Source, len(keys))
	for i, key := range keys {
		sources[i] = store.Source{ID: key, State: state}
	}
	return sourceRows(finalVersion, sources...)
}

func (s *sqlStore) Sweep(ctx context.Context) error {
	copies, err := s.catalog(ctx)
	if err != nil {
		return err
	}
	var silent, unused []string
	for _, c := range copies.all { // by age, so a deleted source's mark goes after its older copies
		current := copies.current[sourceID(c.key)]
		switch {
		case c.state == stateDraft && (c.key < current.key || time.Since(at(c.version)) > silence):
			silent, unused = append(silent, c.key), append(unused, c.key)
		case c.state != stateDraft && !copies.shows(c.key):
			unused = append(unused, c.key)
		}
	}
	if len(unused) == 0 {
		return nil
	}
	abandoned, err := marks(stateAbandoned, silent...)
	if err != nil {
		return err
	}
	return s.engine.Delete(ctx, abandoned, unused)
}

func (s *sqlStore) DeleteSource(ctx context.Context, id string) error {
	id = clean(id)
	copies, err := s.catalog(ctx)
	if err != nil {
		return err
	}
	var keys []string
	for _, c := range copies.all {
		if sourceID(c.key) == id {
			keys = append(keys, c.key)
		}
	}
	// A writer may have gone on after its source was deleted, and left rows without one.
	var unlisted int64
	q := s.sql()
	query := "SELECT count(*) FROM " + q.Unmerged("nodes") + " WHERE source = " + q.Value(id)
	if err := q.each(ctx, query, nil, &unlisted); err != nil {
		return err
	}
	if unlisted > 0 && !slices.Contains(keys, id) {
		keys = slices.Insert(keys, 0, id)
	}
	if len(keys) == 0 || sourceID(id) != id {
		return fmt.Errorf("source %q: %w", id, store.ErrNotFound)
	}
	deleting, err := marks(stateDeleting, keys...)
	if err == nil {
		err = s.engine.Delete(ctx, deleting, keys)
	}
	if err != nil {
		return err
	}
	return s.Sweep(ctx)
}
