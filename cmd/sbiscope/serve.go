package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"os"
	"os/signal"
	"path/filepath"
	"syscall"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/spf13/cobra"
	"golang.org/x/sync/errgroup"

	"sbiscope/internal/render/report"
	"sbiscope/internal/service/ingest"
	"sbiscope/internal/service/pipeline"
	"sbiscope/internal/service/tap"
	"sbiscope/store"
	"sbiscope/web"
)

func init() { commands = append(commands, newServeCommand) }

// shutdownGrace is how long requests may take to end once the server is told to stop.
const shutdownGrace = 3 * time.Second

type serveCommand struct {
	common    commonFlags
	store     storeFlags
	listen    listenFlags
	live      tapFlags
	maxUpload string
	maxMemory string
	config    web.Config
	retention ingest.Retention
}

func newServeCommand() *cobra.Command {
	var c serveCommand
	cmd := &cobra.Command{
		Use:   "serve [FILE...]",
		Short: "Show captures, a store or a mirror port in the browser",
		Long: `Serve runs the web UI and the HTTP API, and prints their URL. It first reads any FILE
into the store; more captures can be dropped on the page. Without --store it uses a
temporary store, which it removes at exit.`,
		Example: `  sbiscope serve core.pcap
  sbiscope serve --interface eth1
  sbiscope serve --store clickhouse://db.example.org/sbiscope --listen :8080 --password-file password.txt`,
		RunE: c.run,
	}
	c.common.register(cmd)
	c.store.register(cmd, "a temporary one")
	c.listen.register(cmd)
	c.live.register(cmd)
	cmd.Flags().StringVar(&c.maxUpload, "max-upload", "4GiB", "refuse an upload larger than `SIZE`")
	cmd.Flags().StringVar(&c.maxMemory, "max-upload-memory", "1GiB", "read all uploads within `SIZE` of memory")
	cmd.Flags().BoolVar(&c.config.ReadOnly, "read-only", false, "refuse uploads and deletions")
	cmd.Flags().DurationVar(&c.config.QueryTimeout, "query-timeout", web.DefaultQueryTimeout, "give up on a query after `TIME`")
	return cmd
}

// settings checks the flags that are not about listening.
func (c *serveCommand) settings(cmd *cobra.Command) (options pipeline.Options, err error) {
	if cmd.Flags().Changed("port") && !c.live.wanted() {
		return options, errors.New("--port filters what --interface captures; to serve on another port, use --listen 127.0.0.1:PORT")
	}
	for _, name := range []string{"net", "buffer", "sample", "spool", "spool-size", "name"} {
		if cmd.Flags().Changed(name) && !c.live.wanted() {
			return options, fmt.Errorf("--%s needs --interface", name)
		}
	}
	if c.config.QueryTimeout <= 0 {
		return options, errors.New("--query-timeout must be more than 0")
	}
	if c.config.MaxUpload, err = parseByteSize("--max-upload", c.maxUpload, 1<<10, 1<<50); err != nil {
		return options, err
	}
	if c.config.MaxUploadMemory, err = parseByteSize("--max-upload-memory", c.maxMemory, 128<<20, 1<<50); err != nil {
		return options, err
	}
	if c.config.Logger, err = newLog(cmd.ErrOrStderr(), c.live.logFormat); err != nil {
		return options, err
	}
	if c.retention, err = c.store.newRetention(cmd); err != nil {
		return options, err
	}
	options, err = c.common.options(cmd)
	c.config.KeyLog, c.config.Nodes, c.config.MaskKey = options.KeyLog, options.Nodes, options.MaskKey
	return options, err
}

func (c *serveCommand) run(cmd *cobra.Command, paths []string) (err error) {
	options, err := c.settings(cmd)
	if err != nil {
		return err
	}
	c.listen.readOnly = c.config.ReadOnly
	door, err := c.listen.check()
	if err != nil {
		return err
	}
	listener, url, err := door.open()
	if err != nil {
		return err
	}
	defer func() { _ = listener.Close() }() // a server that ran has closed it
	if door.warning != "" {
		warn(cmd.ErrOrStderr(), door.warning)
	}
	ctx := cmd.Context()
	if !signal.Ignored(syscall.SIGHUP) { // a terminal that closes must not leave the temporary store behind
		var stop context.CancelFunc
		ctx, stop = signal.NotifyContext(ctx, syscall.SIGHUP)
		defer stop()
	}
	st, closeStore, err := c.openStore(ctx)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, closeStore()) }()
	return c.serve(ctx, cmd, st, ingest.Job{Paths: paths, Stdin: cmd.InOrStdin(), Options: options}, func(ctx context.Context) error {
		fmt.Fprintf(cmd.OutOrStdout(), "Serving on %s\n", url)
		return serveUntil(ctx, listener, web.New(st, door.guard(c.config)), c.config.Logger)
	})
}

// serve fills the store from the job's files and the interfaces, and runs the server once those have proved to work.
func (c *serveCommand) serve(ctx context.Context, cmd *cobra.Command, st store.Store, job ingest.Job, server func(context.Context) error) error {
	shorter, err := c.retention.Prepare(ctx, st)
	if err != nil {
		return err
	}
	stream := ingest.IsStream(job.Paths)
	if stream || !c.live.wanted() {
		job.Retention = shorter // the job is the last thing that may fail
	}
	if stream {
		shorter = ingest.Retention{} // the server does not wait for its first trace
	}
	metrics := prometheus.NewRegistry()
	metrics.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	c.config.Metrics = metrics
	if len(job.Paths) > 0 && !stream {
		if err := load(ctx, cmd, st, job); err != nil {
			return err
		}
	}

	// What feeds the store runs beside the server, and the first failure ends them all.
	group, ctx := errgroup.WithContext(ctx)
	if c.live.wanted() {
		started := make(chan struct{})
		group.Go(func() error {
			config, err := c.live.config(cmd, c.store.dsn(""), job.Options)
			if err != nil {
				return err
			}
			config.Metrics, config.Started = metrics, func() { close(started) }
			return tap.Run(ctx, st, config)
		})
		select {
		case <-started:
		case <-ctx.Done():
		}
	}
	if stream {
		group.Go(func() error { return load(ctx, cmd, st, job) })
	}
	if !c.config.ReadOnly {
		group.Go(func() error {
			if err := st.Sweep(ctx); err != nil && ctx.Err() == nil && !ingest.IsReadOnly(err) {
				warn(cmd.ErrOrStderr(), ingest.SweepWarning(err))
			}
			return nil
		})
	}
	if ctx.Err() == nil {
		group.Go(func() error {
			if err := shorter.Commit(ctx, st); err != nil {
				return err
			}
			return server(ctx)
		})
	}
	return group.Wait()
}

// openStore opens the named store, or one in a temporary folder that goes when it is closed.
func (c *serveCommand) openStore(ctx context.Context) (st store.Store, closeStore func() error, err error) {
	folder := ""
	if c.store.dsn("") == "" {
		if folder, err = os.MkdirTemp("", "sbiscope-store-"); err != nil {
			return nil, nil, fmt.Errorf("temporary store: %w", err)
		}
	}
	if st, err = c.store.open(ctx, filepath.Join(folder, defaultStore)); err != nil {
		return nil, nil, errors.Join(err, os.RemoveAll(folder))
	}
	return st, func() error { return errors.Join(st.Close(), os.RemoveAll(folder)) }, nil
}

// load stores the files that serve was given. Where one fails half-way, the pages show what was readable, and why no more.
func load(ctx context.Context, cmd *cobra.Command, st store.Store, job ingest.Job) error {
	bar := progress{w: cmd.ErrOrStderr(), label: "reading"}
	if !ingest.IsStream(job.Paths) {
		job.OnProgress = func(p pipeline.Progress) { bar.show(p.Quality.Capture.BytesRead, p.Quality.Capture.BytesTotal) }
	}
	result, err := ingest.Files(ctx, st, job)
	bar.clear()
	warn(cmd.ErrOrStderr(), result.Source.Quality.Warnings...)
	switch {
	case ctx.Err() != nil && (err == nil || errors.Is(err, context.Canceled)):
		return nil
	case err != nil && result.Source.Traces+result.Connections == 0:
		return err
	case err != nil:
		warn(cmd.ErrOrStderr(), err.Error())
	}
	verdict, _ := report.VerdictOn(&result.Report, &result.Quality)
	fmt.Fprintln(cmd.ErrOrStderr(), verdict)
	return nil
}

func serveUntil(ctx context.Context, listener net.Listener, handler *web.Server, logger *slog.Logger) error {
	defer handler.Close()
	server := &http.Server{
		Handler: handler, ReadHeaderTimeout: 10 * time.Second, IdleTimeout: 2 * time.Minute,
		ErrorLog: slog.NewLogLogger(logger.Handler(), slog.LevelWarn),
	}
	failed := make(chan error, 1)
	go func() { failed <- server.Serve(listener) }()
	select {
	case err := <-failed:
		return errors.Join(err, server.Close())
	case <-ctx.Done():
	}
	grace, cancel := context.WithTimeout(context.WithoutCancel(ctx), shutdownGrace)
	defer cancel()
	if server.Shutdown(grace) != nil {
		return server.Close()
	}
	return nil
}
