package web

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"os"
	"path/filepath"
	"sync"
	"time"

	"github.com/gin-gonic/gin"

	"sbiscope/analyze"
	"sbiscope/capture"
	"sbiscope/internal/rollup"
	"sbiscope/internal/service/ingest"
	"sbiscope/internal/service/pipeline"
	"sbiscope/internal/words"
	"sbiscope/store"
)

// mostUploads bounds the disk and the memory that uploads take. Further ones wait.
const mostUploads = 4

// uploads keeps track of the uploads that are being received or read.
type uploads struct {
	ctx   context.Context // ends when the server closes
	stop  context.CancelFunc
	slots chan struct{}

	mu      sync.Mutex
	reading map[string]*job // by source
	closing sync.Once
}

type job struct {
	cancel context.CancelFunc
	done   chan struct{}
}

func newUploads() *uploads {
	u := &uploads{slots: make(chan struct{}, mostUploads), reading: make(map[string]*job)}
	u.ctx, u.stop = context.WithCancel(context.Background())
	return u
}

var errClosing = &problem{Status: http.StatusServiceUnavailable, Detail: "the server is shutting down"}

func (u *uploads) close() {
	u.closing.Do(func() {
		u.stop()
		for range mostUploads {
			u.slots <- struct{}{}
		}
	})
}

// claim stops the reading of a source, and keeps all others off it until release is called.
func (u *uploads) claim(id string) (ctx context.Context, release func()) {
	ctx, cancel := context.WithCancel(u.ctx)
	mine := &job{cancel, make(chan struct{})}
	u.mu.Lock()
	before := u.reading[id]
	u.reading[id] = mine
	u.mu.Unlock()
	if before != nil {
		before.cancel()
		<-before.done
	}
	return ctx, func() {
		u.mu.Lock()
		defer u.mu.Unlock()
		if u.reading[id] == mine {
			delete(u.reading, id)
		}
		cancel()
		close(mine.done)
	}
}

func (s *Server) upload(c *gin.Context) error {
	p := newParams(c.Request.URL)
	name := p.text("name")
	if err := p.strict(); err != nil {
		return err
	}
	if c.Request.ContentLength > s.config.MaxUpload {
		return tooLarge(s.config.MaxUpload)
	}
	select {
	case s.uploads.slots <- struct{}{}:
	case <-s.uploads.ctx.Done():
		return errClosing
	case <-c.Request.Context().Done():
		return c.Request.Context().Err()
	}
	d := new(delivery)
	discard := func() {
		_ = os.RemoveAll(d.folder) // at worst it stays in the temporary folder
		<-s.uploads.slots
	}
	c.Request.Body = http.MaxBytesReader(c.Writer, patientReader{c.Request.Body, http.NewResponseController(c.Writer)}, s.config.MaxUpload)
	work, err := s.prepare(c.Request, d, name)
	if err != nil {
		discard()
		return err
	}

	listing := &listing{Store: s.store, delivery: d, listed: make(chan store.Source, 1)}
	failed := make(chan error, 1)
	go func() {
		defer discard()
		ctx, release := s.uploads.claim(work.ID)
		defer release()
		if _, err := ingest.Files(ctx, listing, work); err != nil {
			if ctx.Err() == nil { // else it was deleted, sent again, or the server stops
				s.config.Logger.Warn("an upload was not stored whole", "source", work.Name, "error", d.explain(err.Error()))
			}
			failed <- err
		}
	}()
	select {
	case source := <-listing.listed:
		source.Added, source.Updated = time.Now().UTC(), time.Now().UTC()
		c.Header("Location", "/api/v1/sources/"+source.ID)
		c.JSON(http.StatusAccepted, rollup.Listed{Source: source})
		return nil
	case err := <-failed:
		if errors.Is(err, ingest.ErrKept) {
			return &problem{Status: http.StatusConflict, Detail: d.explain(err.Error())}
		}
		return err
	}
}

// prepare receives the files, and refuses those that can't be read.
func (s *Server) prepare(r *http.Request, d *delivery, name string) (work ingest.Job, err error) {
	if d.folder, err = os.MkdirTemp("", "sbiscope-upload-"); err != nil {
		return work, noRoom(err)
	}
	if err := d.receive(r, name); err != nil {
		return work, err
	}
	if len(d.captures) == 0 {
		return work, badParameter("file", "the upload holds no capture; send a key log together with its capture")
	}
	work = ingest.Job{Name: words.Clip(cmp.Or(name, d.name()), 200), Paths: d.captures, Options: pipeline.Options{
		KeyLog: cmp.Or(d.keyLog, s.config.KeyLog), Nodes: s.config.Nodes, MaskKey: s.config.MaskKey,
	}}
	src, err := capture.Open(d.captures, capture.Config{})
	if err == nil {
		err = errors.Join(src.Close(), work.Options.Check())
	}
	if err == nil {
		work.ID, err = ingest.SourceID(d.captures)
	}
	if err != nil {
		return work, &problem{Status: http.StatusBadRequest, Parameter: "file", Detail: d.explain(err.Error())}
	}
	return work, nil
}

// listing is the store as the reading of an upload sees it. It tells when the
// source is first listed, and keeps the temporary folder out of all that is stored.
type listing struct {
	store.Store
	delivery *delivery
	listed   chan store.Source
}

func (l *listing) PutSource(ctx context.Context, source store.Source) error {
	source.Quality.Warnings, source.Error = l.delivery.warnings(source.Quality), l.delivery.explain(source.Error)
	err := l.Store.PutSource(ctx, source)
	if err == nil {
		select {
		case l.listed <- source:
		default:
		}
	}
	return err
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

func (s *Server) deleteSource(c *gin.Context) error {
	if err := newParams(c.Request.URL).strict(); err != nil {
		return err
	}
	_, release := s.uploads.claim(c.Param("id"))
	defer release()
	// Days of traces take longer to delete than a query may, and half a deletion helps nobody.
	switch err := ingest.DeleteSource(s.uploads.ctx, s.store, c.Param("id")); {
	case errors.Is(err, store.ErrNotFound):
		return noSource(c.Param("id"))
	case errors.Is(err, ingest.ErrRunning):
		return &problem{Status: http.StatusConflict, Detail: err.Error()}
	case err != nil:
		return err
	}
	c.Status(http.StatusNoContent)
	return nil
}
