package engine

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"sbiscope/store"
)

// silence is how long a running source may go without an update before its writer counts as gone.
const silence = time.Minute

func (s *sqlStore) Sources(ctx context.Context) ([]store.Source, error) { return s.sources(ctx, "") }

// sources reads the source with that ID, or all where it is empty.
func (s *sqlStore) sources(ctx context.Context, id string) ([]store.Source, error) {
	q := s.sql()
	query := "SELECT id, name, kind, state, error, progress, " + q.Nanos("added") + ", version, traces, exchanges, quality, loops FROM " + q.Table("sources")
	if id != "" {
		query += " WHERE id = " + q.Value(clean(id))
	}
	var (
		row            store.Source
		added, updated int64
		quality, loops []byte
		sources        = []store.Source{}
	)
	err := q.each(ctx, query+" ORDER BY added DESC, id", func() error {
		source := row
		source.Added, source.Updated = at(added), at(updated)
		if source.State == "running" && time.Since(source.Updated) > silence {
			source.State = "stalled"
		}
		if err := json.Unmarshal(quality, &source.Quality); err != nil {
			return fmt.Errorf("the quality of source %s: %w", source.ID, err)
		}
		if source.State == "running" {
			if err := json.Unmarshal(loops, &source.Loops); err != nil {
				return fmt.Errorf("the loops of source %s: %w", source.ID, err)
			}
		}
		sources = append(sources, source)
		return nil
	}, &row.ID, &row.Name, &row.Kind, &row.State, &row.Error, &row.Progress, &added, &updated, &row.Traces, &row.Exchanges, &quality, &loops)
	return sources, err
}

func (s *sqlStore) Kept(ctx context.Context) (map[string]int64, error) {
	p, err := s.span(ctx, store.Scope{})
	if err != nil {
		return nil, err
	}
	var (
		source string
		count  int64
		kept   = map[string]int64{}
	)
	q := s.sql()
	err = q.each(ctx, "SELECT source, sum(requests) FROM "+q.Table("traffic_1s")+" WHERE "+q.within("time", p)+" GROUP BY source", func() error {
		kept[source] = count
		return nil
	}, &source, &count)
	return kept, err
}

func (s *sqlStore) PutSource(ctx context.Context, source store.Source) error {
	if source.ID == "" {
		return errors.New("a source needs an ID")
	}
	quality, err := json.Marshal(source.Quality)
	if err != nil {
		return err
	}
	loops, err := json.Marshal(source.Loops)
	if err != nil {
		return err
	}
	earlier, err := s.sources(ctx, source.ID)
	if err != nil {
		return err
	}
	source.Updated = time.Now()
	added := source.Updated
	if len(earlier) > 0 {
		added = earlier[0].Added
		// The update has to win, even where this machine's clock is behind.
		source.Updated = at(max(source.Updated.UnixNano(), earlier[0].Updated.UnixNano()+1))
	}
	if source.Added.IsZero() {
		source.Added = added
	}
	f := fill("sources", []*store.Source{&source})
	text(f, "id", func(s *store.Source) string { return s.ID })
	text(f, "name", func(s *store.Source) string { return s.Name })
	text(f, "kind", func(s *store.Source) string { return s.Kind })
	text(f, "state", func(s *store.Source) string { return s.State })
	text(f, "error", func(s *store.Source) string { return s.Error })
	column(f, "progress", func(s *store.Source) float64 { return s.Progress })
	column(f, "added", func(s *store.Source) time.Time { return stored(s.Added) })
	column(f, "version", func(s *store.Source) int64 { return s.Updated.UnixNano() })
	column(f, "traces", func(s *store.Source) int64 { return s.Traces })
	column(f, "exchanges", func(s *store.Source) int64 { return s.Exchanges })
	column(f, "quality", func(*store.Source) string { return string(quality) })
	column(f, "loops", func(*store.Source) string { return string(loops) })
	return s.engine.Insert(ctx, &Rows{Tables: []Table{f.Table}})
}

func (s *sqlStore) DeleteSource(ctx context.Context, id string) error {
	// A writer may have gone on after its source was deleted, and left rows without one.
	var found int64
	q := s.sql()
	value := q.Value(clean(id))
	query := "SELECT (SELECT count(*) FROM " + q.Unmerged("sources") + " WHERE id = " + value +
		") + (SELECT count(*) FROM " + q.Unmerged("nodes") + " WHERE source = " + value + ")"
	if err := q.each(ctx, query, nil, &found); err != nil {
		return err
	}
	if found == 0 {
		return fmt.Errorf("source %q: %w", id, store.ErrNotFound)
	}
	return s.engine.Delete(ctx, clean(id))
}
