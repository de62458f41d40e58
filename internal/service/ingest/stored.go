package ingest

import (
	"context"
	"errors"
	"fmt"

	"sbiscope/internal/rollup"
	"sbiscope/internal/words"
	"sbiscope/store"
)

// ErrRunning tells that a source can't be deleted yet.
var ErrRunning = errors.New("still being written; stop its tap or its ingest first, and where that was killed, wait a minute")

// Sources lists a store's sources for people, the newest first.
func Sources(ctx context.Context, st store.Store) ([]rollup.Listed, error) {
	sources, err := st.Sources(ctx)
	if err != nil {
		return nil, err
	}
	kept, err := st.Kept(ctx) // second, so that a running source does not seem to have lost its newest traces
	if err != nil {
		return nil, err
	}
	list := make([]rollup.Listed, len(sources))
	for i, source := range sources {
		list[i] = rollup.Listed{Source: source, Expired: max(source.Traces-kept[source.ID], 0)}
		if source.State != "running" && source.Traces > 0 && kept[source.ID] == 0 {
			list[i].State = "expired"
		}
	}
	return list, nil
}

// DeleteSource removes a source with its traces. It gives ErrRunning while something writes it.
func DeleteSource(ctx context.Context, st store.Store, id string) error {
	source, err := findSource(ctx, st, id)
	if err != nil {
		return err
	}
	if source.State == "running" {
		return fmt.Errorf("source %s (%s) is %w", id, words.Printable(source.Name), ErrRunning)
	}
	err = st.DeleteSource(ctx, id)
	if err != nil && ctx.Err() != nil {
		return fmt.Errorf("the deletion of source %s was interrupted: %w; delete it again to finish", id, ctx.Err())
	}
	return err
}

// findSource gives the zero value for an ID that the store does not list.
func findSource(ctx context.Context, st store.Store, id string) (store.Source, error) {
	sources, err := st.Sources(ctx)
	for _, source := range sources {
		if source.ID == id {
			return source, nil
		}
	}
	return store.Source{}, err
}
