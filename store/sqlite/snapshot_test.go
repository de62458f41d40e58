package sqlite

import (
	"context"
	"database/sql"
	"errors"
	"strings"
	"testing"
	"time"

	"sbiscope/analyze"
	"sbiscope/store"
	"sbiscope/store/internal/engine"
)

// interrupted makes a change once, between a query's look at the traces and its look at their chunks.
type interrupted struct {
	*database
	change func()
}

func (i *interrupted) Query(ctx context.Context, query string, args ...any) (*sql.Rows, error) {
	if change := i.change; change != nil && strings.Contains(query, "FROM chunks") {
		i.change = nil
		change()
	}
	return i.database.Query(ctx, query, args...)
}

func TestAQueryDuringAReplacementGivesOneCopy(t *testing.T) {
	db, _ := opened(t)
	writer, ctx := engine.New(db), t.Context()
	fill := func(id, path string) {
		batch := &store.Batch{Source: id, Traces: []*analyze.Trace{{ID: "1", Start: time.Unix(1, 0), Path: path}}}
		check(t, errors.Join(writer.Write(ctx, batch), writer.PutSource(ctx, store.Source{ID: id, State: "done"})))
	}
	fill("a", "/old")
	reader := engine.New(&interrupted{db, func() {
		draft, err := writer.Draft(ctx, "a")
		check(t, err)
		fill(draft, "/new")
		check(t, writer.Sweep(ctx))
	}})
	page, err := reader.Traces(ctx, store.Query{})
	if err != nil || len(page.Traces) != 1 || page.Traces[0].Path != "/new" {
		t.Errorf("got %+v, %v", page.Traces, err)
	}
}
