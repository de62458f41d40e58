package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"github.com/spf13/cobra"

	"sbiscope/internal/service/ingest"
	"sbiscope/internal/service/tap"
	"sbiscope/store"
)

func init() { commands = append(commands, newTapCommand) }

type tapCommand struct {
	common  commonFlags
	store   storeFlags
	live    tapFlags
	metrics string
}

func newTapCommand() *cobra.Command {
	var c tapCommand
	cmd := &cobra.Command{
		Use:   "tap --interface NAME",
		Short: "Watch a mirror port, and store its traces",
		Long: `Tap captures on network interfaces, logs each loop while it goes on, and stores
the traces. It needs Linux and CAP_NET_RAW, and never sends on the tapped link.

While the store is away, traces wait in a spool on disk. SIGTERM or Ctrl-C flushes.`,
		Example: `  sbiscope tap --interface eth1
  sbiscope tap -i eth1 -i eth2 --port 7777 --sample 0.1 --metrics 127.0.0.1:9464 \
    --store clickhouse://db.example.org/sbiscope --retention 14d`,
		Args: func(cmd *cobra.Command, args []string) error {
			if len(args) > 0 || !c.live.wanted() {
				return fmt.Errorf("name each interface with --interface, and give files to 'sbiscope ingest'; see '%s --help'", cmd.CommandPath())
			}
			return nil
		},
		RunE: c.run,
	}
	c.common.register(cmd)
	c.store.register(cmd, defaultStore)
	c.live.register(cmd)
	cmd.Flags().StringVar(&c.metrics, "metrics", "", "serve Prometheus metrics at `ADDRESS`, such as 127.0.0.1:9464")
	return cmd
}

func (c *tapCommand) run(cmd *cobra.Command, _ []string) (err error) {
	options, err := c.common.options(cmd)
	if err != nil {
		return err
	}
	retention, err := c.store.newRetention(cmd)
	if err != nil {
		return err
	}
	config, err := c.live.config(cmd, c.store.dsn(defaultStore), options)
	if err != nil {
		return err
	}
	if c.metrics != "" {
		listener, err := new(net.ListenConfig).Listen(cmd.Context(), "tcp", c.metrics)
		if err != nil {
			return fmt.Errorf("--metrics %s: %w", c.metrics, err)
		}
		registry := prometheus.NewRegistry()
		config.Metrics = registry
		config.Started = func() { config.Log.Info("serving metrics", "url", "http://"+listener.Addr().String()+"/metrics") }
		defer serveMetrics(listener, registry, config.Log)()
	}

	retention.Warn = func(warning string) { config.Log.Warn(warning) }
	var st store.Store
	err = tap.RunOpening(cmd.Context(), func(ctx context.Context) (_ store.Store, err error) {
		st, err = c.openStore(ctx, retention)
		return st, err
	}, config)
	if st != nil {
		err = errors.Join(err, st.Close())
	}
	return err
}

// openStore is called when the tap has its interfaces and its spool, so the retention need not wait.
func (c *tapCommand) openStore(ctx context.Context, retention ingest.Retention) (store.Store, error) {
	st, err := c.store.open(ctx, defaultStore)
	if err != nil {
		return nil, err
	}
	if retention, err = retention.Prepare(ctx, st); err == nil {
		err = retention.Commit(ctx, st)
	}
	if err != nil {
		return nil, errors.Join(err, st.Close())
	}
	return st, nil
}

// serveMetrics serves the registry, with the metrics of the process, until stop.
func serveMetrics(listener net.Listener, registry *prometheus.Registry, log *slog.Logger) (stop func()) {
	registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	routes := http.NewServeMux()
	routes.Handle("GET /metrics", promhttp.HandlerFor(registry, promhttp.HandlerOpts{MaxRequestsInFlight: 8}))
	routes.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprintln(w, "ok") })
	server := &http.Server{
		Handler: routes, ErrorLog: slog.NewLogLogger(log.Handler(), slog.LevelWarn),
		ReadTimeout: 10 * time.Second, WriteTimeout: 30 * time.Second, IdleTimeout: 5 * time.Minute,
	}
	done := make(chan struct{})
	go func() {
		defer close(done)
		if err := server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
			log.Error("the metrics are no longer served", "error", err)
		}
	}()
	return func() {
		_ = server.Close() // a scrape that is cut off at exit is of no consequence
		<-done
	}
}
