package engine

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"

	"sbiscope/analyze"
	"sbiscope/store"
)

// silence is how long a running source may go without an update before its writer counts as gone.
const silence = time.Minute

// storedQuality is the column "quality".
type storedQuality struct {
	analyze.Quality
	Masked bool `json:"masked,omitempty"`
}

func (s *snapshot) Sources(ctx context.Context) ([]store.Source, error) {
	sources, err := s.copiesOf(ctx, "")
	sources = slices.DeleteFunc(sources, func(source store.Source) bool { return !s.copies.shows(source.ID) })
	for i := range sources {
		sources[i].ID = sourceID(sources[i].ID)
	}
	return sources, err
}

// copiesOf reads the row of "sources" with that key, or all where it is empty. Their IDs are keys.
func (s *sqlStore) copiesOf(ctx context.Context, key string) ([]store.Source, error) {
	q := s.sql()
	query := "SELECT id, name, kind, state, error, progress, " + q.Nanos("added") +
		", version, traces, exchanges, quality, loops FROM " + q.Table("sources")
	if key != "" {
		query += " WHERE id = " + q.Value(key)
	}
	var (
		row            store.Source
		added, updated int64
		quality, loops []byte
		sources        = []store.Source{}
	)
	add := func() error {
		source := row
		source.Added, source.Updated = at(added), at(updated)
		if source.State == "running" && time.Since(source.Updated) > silence {
			source.State = "stalled"
		}
		var stored storedQuality
		if err := json.Unmarshal(quality, &stored); err != nil {
			return fmt.Errorf("the quality of source %s: %w", source.ID, err)
		}
		source.Quality, source.Masked = stored.Quality, stored.Masked
		if source.State == "running" {
			if err := json.Unmarshal(loops, &source.Loops); err != nil {
				return fmt.Errorf("the loops of source %s: %w", source.ID, err)
			}
		}
		sources = append(sources, source)
		return nil
	}
	err := q.each(ctx, query+" ORDER BY added DESC, id", add, &row.ID, &row.Name, &row.Kind, &row.State, &row.Error,
		&row.Progress, &added, &updated, &row.Traces, &row.Exchanges, &quality, &loops)
	return sources, err
}

func (s *snapshot) Kept(ctx context.Context) (map[string]int64, error) {
	p, err := s.span(ctx, store.Scope{})
	if err != nil {
		return nil, err
	}
	var (
		key   string
		count int64
		kept  = map[string]int64{}
	)
	q := s.sql()
	query := "SELECT source, sum(requests) FROM " + q.Table("traffic_1s") + " WHERE " + q.within("time", p)
	err = q.each(ctx, query+" GROUP BY source", func() error {
		kept[sourceID(key)] = count
		return nil
	}, &key, &count)
	return kept, err
}

var errNoID = errors.New("a source needs an ID")

func (s *sqlStore) Draft(ctx context.Context, id string) (string, error) {
	if id == "" {
		return "", errNoID
	}
	copies, err := s.catalog(ctx)
	if err != nil {
		return "", err
	}
	draft := store.Source{ID: copies.newKey(clean(id)), State: stateDraft}
	return draft.ID, s.put(ctx, draft)
}

func (s *sqlStore) PutSource(ctx context.Context, source store.Source) error {
	id := clean(source.ID)
	if id == "" {
		return errNoID
	}
	copies, err := s.catalog(ctx)
	switch {
	case err != nil:
		return err
	case sourceID(id) != id:
		return s.putDraft(ctx, source, copies)
	case copies.current[id].state == stateDeleting: // what removes the old copy must not meet the new one
		source.ID = copies.newKey(id)
	default:
		source.ID = copies.key(id)
	}
	return s.put(ctx, source)
}

func (s *sqlStore) putDraft(ctx context.Context, draft store.Source, copies catalog) error {
	id := sourceID(draft.ID)
	open := func(c sourceCopy) bool { return c.key == draft.ID && c.state == stateDraft }
	switch {
	case copies.shows(draft.ID): // the switch was made, and its writer did not hear of it
		return nil
	case draft.State == "failed":
		abandoned, err := marks(stateAbandoned, draft.ID)
		if err != nil {
			return err
		}
		return s.engine.Delete(ctx, abandoned, []string{draft.ID})
	case !slices.ContainsFunc(copies.all, open) || copies.key(id) > draft.ID:
		return fmt.Errorf("the new copy of source %s was %w: the source was deleted or ingested meanwhile, "+
			"or this writer was silent for a minute", id, store.ErrNotFound)
	case draft.State != "done":
		draft.State = stateDraft
	}
	return s.put(ctx, draft)
}

// put writes the row of a copy, whose key is the source's ID.
func (s *sqlStore) put(ctx context.Context, source store.Source) error {
	earlier, err := s.copiesOf(ctx, source.ID)
	if err != nil {
		return err
	}
	version := time.Now().UnixNano()
	if len(earlier) > 0 {
		source.Added = cmp.Or(source.Added, earlier[0].Added)
		// The update has to win, even where this machine's clock is behind, but not over a mark.
		version = max(version, min(earlier[0].Updated.UnixNano(), finalVersion-2)+1)
	}
	source.Added = cmp.Or(source.Added, time.Now())
	rows, err := sourceRows(version, source)
	if err != nil {
		return err
	}
	return s.engine.Insert(ctx, rows)
}

func sourceRows(version int64, sources ...store.Source) (*Rows, error) {
	var errs []error
	asJSON := func(value any) string {
		data, err := json.Marshal(value)
		errs = append(errs, err)
		return string(data)
	}
	f := fill("sources", sources)
	text(f, "id", func(s store.Source) string { return s.ID })
	text(f, "name", func(s store.Source) string { return s.Name })
	text(f, "kind", func(s store.Source) string { return s.Kind })
	text(f, "state", func(s store.Source) string { return s.State })
	text(f, "error", func(s store.Source) string { return s.Error })
	column(f, "progress", func(s store.Source) float64 { return s.Progress })
	column(f, "added", func(s store.Source) time.Time { return stored(s.Added) })
	column(f, "version", func(store.Source) int64 { return version })
	column(f, "traces", func(s store.Source) int64 { return s.Traces })
	column(f, "exchanges", func(s store.Source) int64 { return s.Exchanges })
	column(f, "quality", func(s store.Source) string { return asJSON(storedQuality{s.Quality, s.Masked}) })
	column(f, "loops", func(s store.Source) string { return asJSON(s.Loops) })
	return &Rows{Tables: []Table{f.Table}}, errors.Join(errs...)
}
