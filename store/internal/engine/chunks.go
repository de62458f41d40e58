package engine

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"runtime"
	"slices"
	"sync"
	"time"

	"github.com/zeebo/xxh3"
	"golang.org/x/sync/errgroup"

	"sbiscope/analyze"
	"sbiscope/internal/codec"
	"sbiscope/store"
)

// Whole traces are kept in chunks. Neighbours repeat most of each other's headers,
// so a few dozen compress far better than one, and still decode in well under a millisecond.
const (
	chunkTraces = 32
	chunkBytes  = 256 << 10
)

type chunk struct {
	id     int64
	latest time.Time
	traces []*analyze.Trace
}

// chunker packs the traces of a batch.
type chunker struct {
	batch  *store.Batch
	chunks []*chunk
}

// pack puts traces into chunks of their own, and tells each its chunk.
func (p *chunker) pack(traces []*analyze.Trace) []traceRow {
	rows := make([]traceRow, len(traces))
	firstID := int64(xxh3.HashStringSeed(p.batch.Source, p.batch.Seq) >> 2)
	var c *chunk
	size := 0
	for i, t := range traces {
		weight := codec.Weight(t)
		size += weight
		if c == nil || size > chunkBytes || len(c.traces) == chunkTraces {
			c, size = &chunk{id: firstID + int64(len(p.chunks))}, weight
			p.chunks = append(p.chunks, c)
		}
		c.traces = append(c.traces, t)
		rows[i] = traceRow{t, stored(t.Start), c.id}
		if rows[i].start.After(c.latest) {
			c.latest = rows[i].start
		}
	}
	return rows
}

func (p *chunker) table() Table {
	f := fillBatch(p.batch, "chunks", p.chunks)
	column(f, "id", func(c *chunk) int64 { return c.id })
	column(f, "time", func(c *chunk) time.Time { return c.latest })
	column(f, "data", func(c *chunk) []byte { return codec.Encode(&store.Batch{Traces: c.traces}) })
	return f.Table
}

// place tells where a trace is kept.
type place struct {
	start      int64
	id, source string
	chunk      int64
}

// decoder is codec.Decode or codec.DecodeOutline.
type decoder func([]byte) (*store.Batch, error)

// mostListed keeps the list of a query within what a URL can hold.
const mostListed = 2000

// readChunks decodes chunks on all cores, and hands on each of their traces once, one at a time and in no order.
func (s *snapshot) readChunks(
	ctx context.Context, ids []int64, decode decoder, visit func(place, *analyze.Trace),
) (err error) {
	var (
		p        place
		data     []byte
		seen     = map[place]bool{}
		decoders errgroup.Group
		visiting sync.Mutex
	)
	decoders.SetLimit(runtime.GOMAXPROCS(0))
	unpack := func(p place, data []byte) error {
		chunk, err := decode(data)
		if err != nil {
			return fmt.Errorf("chunk %d of source %s: %w", p.chunk, p.source, err)
		}
		visiting.Lock()
		defer visiting.Unlock()
		for _, t := range chunk.Traces {
			visit(place{stored(t.Start).UnixNano(), clean(t.ID), p.source, p.chunk}, t)
		}
		return nil
	}
	row := func() error {
		if p, data := p, bytes.Clone(data); !seen[p] {
			seen[p] = true
			decoders.Go(func() error { return unpack(p, data) })
		}
		return ctx.Err()
	}
	for some := range slices.Chunk(ids, mostListed) {
		q := s.sql()
		query := "SELECT id, source, data FROM " + q.Unmerged("chunks") + " WHERE " + q.In("id", q.Value(some))
		if err = q.each(ctx, query, row, &p.chunk, &p.source, &data); err != nil {
			break
		}
	}
	return cmp.Or(decoders.Wait(), err)
}

// readSpans hands on the outline of each trace that a table lists in spans of less than a second.
func (s *snapshot) readSpans(
	ctx context.Context, table string, spans []span, visit func(place, *analyze.Trace),
) error {
	var (
		id  int64
		ids []int64
	)
	q := s.sql()
	query := "SELECT DISTINCT chunk FROM " + q.Unmerged(table) + " WHERE " + q.within("start", spans...)
	err := q.each(ctx, query, func() error {
		ids = append(ids, id)
		return nil
	}, &id)
	if err != nil {
		return err
	}
	return s.readChunks(ctx, ids, codec.DecodeOutline, func(p place, t *analyze.Trace) {
		if slices.ContainsFunc(spans, func(in span) bool { return in.holds(p.start) }) {
			visit(p, t)
		}
	})
}

// load returns the traces at those places, with the latest identity of their nodes.
// It leaves out any that has been removed meanwhile.
func (s *snapshot) load(ctx context.Context, places []place, decode decoder) (map[place]*analyze.Trace, error) {
	if len(places) == 0 {
		return nil, nil
	}
	wanted, ids, sources := make(map[place]bool, len(places)), make([]int64, len(places)), make([]string, len(places))
	for i, p := range places {
		wanted[p], ids[i], sources[i] = true, p.chunk, p.source
	}
	r, err := s.roster(ctx, sources...)
	if err != nil {
		return nil, err
	}
	slices.Sort(ids)
	traces := make(map[place]*analyze.Trace, len(places))
	err = s.readChunks(ctx, slices.Compact(ids), decode, func(p place, t *analyze.Trace) {
		if wanted[p] {
			r.directory(p.source).UpdateTrace(t)
			traces[p] = t
		}
	})
	return traces, err
}
