// Package tap runs the pipeline on network interfaces, for months, into a store.
//
// Traces go from the pipeline into a backlog in memory, which a writer empties
// into the store. What waits too long or crowds the memory moves to a spool on
// disk. Backlog and spool are both bounded and shed by class, so the pipeline
// never waits for the store or the disk.
package tap

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/zeebo/xxh3"

	"sbiscope/capture"
	"sbiscope/internal/service/pipeline"
	"sbiscope/internal/words"
	"sbiscope/store"
)

// DefaultSpoolSize is the limit of the spool in bytes.
const DefaultSpoolSize = 1 << 30

// Config is the settings of a tap. Only Capture.Interfaces is required.
type Config struct {
	Capture capture.LiveConfig
	Options pipeline.Options
	// Name tells this tap's source from others in the store. The default is [DefaultName].
	Name string
	// Spool is the folder in which traces wait for the store. Without one they
	// wait in a temporary folder, and what is left at the end is lost.
	Spool     string
	SpoolSize int64
	// Omit is the share of healthy traces that the store only counts, from 0 to 1.
	Omit float64

	Log     *slog.Logger
	Metrics prometheus.Registerer
	// Started is called once packets are being captured.
	Started func()

	tuning tuning
}

// tuning holds the sizes and times that only tests change.
type tuning struct {
	// Of the backlog: the size of a batch, and from where it is spooled, and shed.
	batchBytes, spillBytes, memoryBytes int
	// How long a trace waits for its batch to fill, and before it is spooled.
	batchDelay, spillDelay time.Duration
	firstRetry, lastRetry  time.Duration
	publishEvery           time.Duration
	storeTimeout           time.Duration
	flushTimeout           time.Duration // for all that the store gets at the end
}

var defaultTuning = tuning{
	batchBytes: 40 << 20, spillBytes: 100 << 20, memoryBytes: 200 << 20,
	batchDelay: time.Second, spillDelay: 5 * time.Second,
	firstRetry: 250 * time.Millisecond, lastRetry: 5 * time.Second,
	publishEvery: 2 * time.Second, storeTimeout: 30 * time.Second, flushTimeout: 10 * time.Second,
}

// DefaultName names a tap after its host and its interfaces.
func DefaultName(interfaces []string) string {
	host, _ := os.Hostname() // the interfaces will do without it
	return cmp.Or(host, "tap") + ":" + strings.Join(slices.Compact(slices.Sorted(slices.Values(interfaces))), ",")
}

// SourceID gives the ID of the source with that name, so a restarted tap goes on with its own.
func SourceID(name string) string { return fmt.Sprintf("%016x", xxh3.HashString("tap "+name)) }

// Opener gives the store. It is called until it succeeds. The tap never closes the store.
type Opener func(context.Context) (store.Store, error)

// Run captures until ctx ends, and then flushes. It returns at once if it can't capture.
func Run(ctx context.Context, st store.Store, config Config) error {
	return RunOpening(ctx, func(context.Context) (store.Store, error) { return st, nil }, config)
}

// RunOpening is [Run] for a store that may be away when the tap starts. A store
// that is there and refuses, as for a wrong password, is an error.
func RunOpening(ctx context.Context, open Opener, config Config) error {
	t := newTap(config)
	config.Capture.OnLink = t.link
	src, err := capture.Listen(ctx, config.Capture)
	if err != nil {
		return err
	}
	// The source ends with ctx, after its last packets. The rest goes on until those are stored.
	return errors.Join(t.run(context.WithoutCancel(ctx), src, open), src.Close())
}

type tap struct {
	Config
	metrics *metrics
	losses  losses
	wasDown bool // any link, ever
}

func newTap(config Config) *tap {
	config.Name = cmp.Or(config.Name, DefaultName(config.Capture.Interfaces))
	config.SpoolSize = cmp.Or(config.SpoolSize, DefaultSpoolSize)
	config.Log = cmp.Or(config.Log, slog.Default())
	config.tuning = cmp.Or(config.tuning, defaultTuning)
	config.Options.Live = true
	return &tap{Config: config, metrics: newMetrics()}
}

func (t *tap) link(name string, up bool) {
	if !up {
		t.wasDown = true
		t.metrics.linkUp.WithLabelValues(name).Set(0)
		t.Log.Warn("the link is down; capture goes on when it is back", "interface", name)
		return
	}
	t.metrics.linkUp.WithLabelValues(name).Set(1)
	if t.wasDown {
		t.Log.Info("the link is up", "interface", name)
	}
}

// run sets up the spool and the metrics, and reads src to its end.
func (t *tap) run(ctx context.Context, src capture.Source, open Opener) (err error) {
	folder := t.Spool
	if folder == "" {
		if folder, err = os.MkdirTemp("", "sbiscope-spool-"); err != nil {
			return fmt.Errorf("make the spool: %w; name a folder with --spool", err)
		}
		defer func() { err = errors.Join(err, os.RemoveAll(folder)) }()
	}
	spool, err := openSpool(folder, t.SpoolSize, &t.losses)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, spool.close()) }()

	if t.losses.wasKilled {
		t.Log.Warn("the last run was killed; the traces of its last seconds, which it held in memory, are lost")
	}
	t.losses.logNew(t.Log)

	st, err := firstContact(ctx, open)
	if err != nil {
		return err
	}
	source := store.Source{ID: SourceID(t.Name), Name: t.Name, Kind: "tap", State: "running", Added: time.Now().UTC()}
	source.Masked = t.Options.MaskKey != nil
	w := &writer{
		open: open, store: st, backlog: newBacklog(source.ID, t.tuning, &t.losses), spool: spool,
		source: source, tuning: t.tuning, metrics: t.metrics, log: t.Log,
	}
	if t.Metrics != nil {
		for _, collector := range append(t.metrics.collectors, readings{w, &t.losses}) {
			if err := t.Metrics.Register(collector); err != nil {
				return fmt.Errorf("register the tap's metrics: %w", err)
			}
		}
	}
	spooled, _ := spool.contents()
	t.Log.Info("capturing", "interfaces", strings.Join(src.Inputs(), ","), "name", t.Name, "source", source.ID, "spool", folder, "spooled_traces", spooled)
	if t.Started != nil {
		t.Started()
	}

	result, err := t.pump(ctx, src, w)

	t.losses.logNew(t.Log)
	spooled, _ = spool.contents()
	t.Log.Info("stopped", "packets", result.Quality.Capture.Packets, "kernel_drops", result.Quality.Capture.KernelDrops,
		"exchanges", result.Summary.Exchanges, "traces", result.Summary.Traces, "lost_traces", t.losses.total(), "spooled_traces", spooled)
	if t.Spool == "" && spooled > 0 {
		err = errors.Join(err, fmt.Errorf("%s did not reach the store; name a --spool to keep them for the next run", words.Count(spooled, "trace")))
	}
	return err
}

// firstContact opens the store, or returns nil if it is away. It is brief, since packets already wait.
func firstContact(ctx context.Context, open Opener) (store.Store, error) {
	ctx, cancel := context.WithTimeout(ctx, 2*time.Second)
	defer cancel()
	st, err := open(ctx)
	_, unreachable := errors.AsType[*net.OpError](err)
	if err != nil && (unreachable || ctx.Err() != nil || errors.Is(err, io.EOF)) {
		return nil, nil //nolint:nilerr // the writer tries again, and logs the error
	}
	return st, err
}

// pump runs the pipeline beside the writer and the spiller, and then flushes.
func (t *tap) pump(ctx context.Context, src capture.Source, w *writer) (pipeline.Result, error) {
	writing, giveUp := context.WithCancel(ctx)
	defer giveUp()
	stopWriter := background(func(stop <-chan struct{}) { w.run(writing, stop) })
	stopSpiller := background(w.keepSpilling)

	o := &observer{writer: w, losses: &t.losses, metrics: t.metrics, log: t.Log, sample: 1 - t.Omit}
	result, err := pipeline.Run(ctx, src, t.Options, o.hooks())
	o.report(result.Quality, result.Summary.Exchanges)
	w.nodes.Store(&result.Nodes)

	stopSpiller() // first, or the writer would miss a batch that is on its way to the spool
	defer time.AfterFunc(t.tuning.flushTimeout, giveUp).Stop()
	stopWriter()
	last, cancel := context.WithTimeout(ctx, t.tuning.flushTimeout/2)
	defer cancel()
	w.finish(last, err)
	return result, err
}

// background starts run, and returns a function that tells it to stop and waits for its end.
func background(run func(stop <-chan struct{})) func() {
	stop, done := make(chan struct{}), make(chan struct{})
	go func() {
		defer close(done)
		run(stop)
	}()
	return func() {
		close(stop)
		<-done
	}
}
