package web

import (
	"context"
	"path/filepath"

	"sbiscope/analyze"
	"sbiscope/store"
)

// listing is the store as the reading of an upload sees it. It tells when the
// source is first listed, and keeps the temporary folder out of all that is stored.
type listing struct {
	store.Store
	id       string
	delivery *delivery
	listed   chan store.Source
	job      *job
}

func (l *listing) PutSource(ctx context.Context, source store.Source) error {
	source.Quality.Warnings, source.Error = l.delivery.warnings(source.Quality), l.delivery.explain(source.Error)
	if err := l.Store.PutSource(ctx, source); err != nil {
		return err
	}
	if source.ID != l.id {
		l.job.replaced.Store(&source.Progress)
	}
	source.ID = l.id
	select {
	case l.listed <- source:
	default:
	}
	return nil
}

func (l *listing) Write(ctx context.Context, batch *store.Batch) error {
	for _, t := range batch.Traces {
		for i := range t.Legs {
			for _, m := range [...]*analyze.Message{t.Legs[i].Request, t.Legs[i].Response} {
				if m != nil && m.File != "" {
					m.File = filepath.Base(m.File)
				}
			}
		}
	}
	return l.Store.Write(ctx, batch)
}

// withUploads is the store as the routes see it. The store hides the new copy of a source
// until it is whole, and a client that sent it must still see the source running until then.
type withUploads struct {
	store.Store
	uploads *uploads
}

func (w withUploads) Sources(ctx context.Context) ([]store.Source, error) {
	replacing := w.uploads.replacing() // first, so that the old copy never passes for the new one
	sources, err := w.Store.Sources(ctx)
	for i := range sources {
		if progress, ok := replacing[sources[i].ID]; ok {
			sources[i].State, sources[i].Progress = "running", progress
		}
	}
	return sources, err
}
