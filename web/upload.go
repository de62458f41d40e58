package web

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/gin-gonic/gin"

	"sbiscope/capture"
	"sbiscope/internal/rollup"
	"sbiscope/internal/service/ingest"
	"sbiscope/internal/service/pipeline"
	"sbiscope/internal/words"
	"sbiscope/store"
)

// maxUploads bounds the disk that uploads take. Further ones wait.
const maxUploads = 4

// uploads keeps track of the uploads that are being received or read.
type uploads struct {
	ctx    context.Context // ends when the server closes
	stop   context.CancelFunc
	slots  chan struct{}
	memory *uploadMemory

	mu      sync.Mutex
	reading map[string]*job // by source
	closing sync.Once
}

type job struct {
	cancel context.CancelCauseFunc
	done   chan struct{}
	// replaced is the progress, where the job writes a new copy of a stored source.
	replaced atomic.Pointer[float64]
}

func newUploads(maxMemory int64) *uploads {
	u := &uploads{slots: make(chan struct{}, maxUploads), reading: map[string]*job{}}
	u.memory = newUploadMemory(maxMemory)
	u.ctx, u.stop = context.WithCancel(context.Background())
	return u
}

var errClosing = &problem{Status: http.StatusServiceUnavailable, Detail: "the server is shutting down"}

func (u *uploads) close() {
	u.closing.Do(func() {
		u.stop()
		for range maxUploads {
			u.slots <- struct{}{}
		}
	})
}

// claim stops the reading of a source, and keeps all others off it until release is called.
func (u *uploads) claim(id string) (ctx context.Context, mine *job, release func()) {
	ctx, cancel := context.WithCancelCause(u.ctx)
	mine = &job{cancel: cancel, done: make(chan struct{})}
	u.mu.Lock()
	before := u.reading[id]
	u.reading[id] = mine
	u.mu.Unlock()
	if before != nil {
		before.cancel(nil)
		<-before.done
	}
	return ctx, mine, func() {
		u.mu.Lock()
		defer u.mu.Unlock()
		if u.reading[id] == mine {
			delete(u.reading, id)
		}
		cancel(nil)
		close(mine.done)
	}
}

// replacing gives the progress of the uploads that replace a source, by its ID.
func (u *uploads) replacing() map[string]float64 {
	u.mu.Lock()
	defer u.mu.Unlock()
	all := map[string]float64{}
	for id, job := range u.reading {
		if progress := job.replaced.Load(); progress != nil {
			all[id] = *progress
		}
	}
	return all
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
	if body, ok := c.Request.Body.(*steadyBody); ok {
		body.pause()
	}
	select {
	case s.uploads.slots <- struct{}{}:
	case <-s.uploads.ctx.Done():
		return errClosing
	case <-c.Request.Context().Done():
		return c.Request.Context().Err()
	}
	d, releaseMemory := new(delivery), func() {}
	discard := func() {
		releaseMemory()
		_ = os.RemoveAll(d.folder) // at worst it stays in the temporary folder
		<-s.uploads.slots
	}
	c.Request.Body = http.MaxBytesReader(c.Writer, c.Request.Body, s.config.MaxUpload)
	if err := d.take(c.Request, name); err != nil {
		discard()
		return err
	}
	release, err := s.uploads.memory.reserve(c.Request.Context(), d)
	if err != nil {
		discard()
		return err
	}
	releaseMemory = release
	work, err := s.prepare(d, name)
	if err != nil {
		discard()
		return err
	}

	listing := &listing{Store: s.store, id: work.ID, delivery: d, listed: make(chan store.Source, 1)}
	failed := make(chan error, 1)
	go func() {
		defer discard()
		if err := s.read(work, listing); err != nil {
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

// read stores an upload.
func (s *Server) read(work ingest.Job, listing *listing) error {
	ctx, job, release := s.uploads.claim(work.ID)
	defer release()
	listing.job = job
	work.OnProgress = func(pipeline.Progress) {
		if err := s.uploads.memory.check(); err != nil {
			job.cancel(err)
		}
	}
	_, err := ingest.Files(ctx, listing, work)
	if err != nil && !errors.Is(err, context.Canceled) { // else it was deleted, sent again, or the server stops
		cause := listing.delivery.explain(err.Error())
		s.config.Logger.Warn("an upload was not stored whole", "source", work.Name, "error", cause)
	}
	return err
}

// take receives the files of a request into a new folder.
func (d *delivery) take(r *http.Request, name string) (err error) {
	if d.folder, err = os.MkdirTemp("", "sbiscope-upload-"); err != nil {
		return noRoom(err)
	}
	if err := d.receive(r, name); err != nil {
		return err
	}
	if len(d.captures) == 0 {
		return badParameter("file", "the upload holds no capture; send a key log together with its capture")
	}
	return nil
}

// prepare refuses the files that can't be read.
func (s *Server) prepare(d *delivery, name string) (work ingest.Job, err error) {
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

func (s *Server) deleteSource(c *gin.Context) error {
	if err := newParams(c.Request.URL).strict(); err != nil {
		return err
	}
	_, _, release := s.uploads.claim(c.Param("id"))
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
