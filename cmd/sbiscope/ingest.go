package main

import (
	"errors"
	"fmt"
	"io"
	"sync"
	"time"

	"github.com/spf13/cobra"

	"sbiscope/internal/render/report"
	"sbiscope/internal/service/ingest"
	"sbiscope/internal/service/pipeline"
	"sbiscope/internal/words"
)

func init() { commands = append(commands, newIngestCommand) }

type ingestCommand struct {
	common commonFlags
	store  storeFlags
	job    ingest.Job
}

func newIngestCommand() *cobra.Command {
	var c ingestCommand
	cmd := &cobra.Command{
		Use:   "ingest FILE...",
		Short: "Put captures into a store",
		Long: `Ingest analyses captures and stores their traces as one source, for serve and for SQL.

The same files again replace that source in one step, when the new copy is whole,
so each trace is stored once. With - it reads a stream, and stores traces as they end.`,
		Example: `  sbiscope ingest core.pcapng
  sbiscope ingest captures/ --store clickhouse://db.example.org/sbiscope --retention 14d
  tcpdump -i eth1 -U -w - | sbiscope ingest - --name site-a`,
		Args: needFiles,
		RunE: c.run,
	}
	c.common.register(cmd)
	c.store.register(cmd, defaultStore)
	cmd.Flags().StringVar(&c.job.Name, "name", "", "show the source as `NAME` (default: the first file's name)")
	cmd.Flags().DurationVar(&c.job.Patience, "retry-for", ingest.DefaultPatience, "try a failed write again for `TIME`")
	return cmd
}

func (c *ingestCommand) run(cmd *cobra.Command, paths []string) (err error) {
	job := c.job
	job.Paths, job.Stdin, job.Patience = paths, cmd.InOrStdin(), max(job.Patience, time.Nanosecond)
	if job.Options, err = c.common.options(cmd); err != nil {
		return err
	}
	if job.Retention, err = c.store.newRetention(cmd); err != nil {
		return err
	}
	// This also finds a mistyped file before the store is created or changed.
	if job.ID, err = ingest.SourceID(paths); err != nil {
		return err
	}
	st, err := c.store.open(cmd.Context(), defaultStore)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, st.Close()) }()

	var screen sync.Mutex
	bar := progress{w: cmd.ErrOrStderr(), label: "ingesting"}
	job.OnProgress = func(p pipeline.Progress) {
		screen.Lock()
		defer screen.Unlock()
		bar.show(p.Quality.Capture.BytesRead, p.Quality.Capture.BytesTotal)
	}
	job.OnRetry = func(err error) {
		screen.Lock()
		defer screen.Unlock()
		bar.clear()
		warn(cmd.ErrOrStderr(), fmt.Sprintf("%v; trying again for up to %v", err, job.Patience))
	}
	began := time.Now()
	result, err := ingest.Files(cmd.Context(), st, job)
	bar.clear()
	warn(cmd.ErrOrStderr(), result.Source.Quality.Warnings...)
	if err != nil {
		return err
	}
	return printIngested(cmd.OutOrStdout(), result, time.Since(began))
}

func printIngested(w io.Writer, result ingest.Result, took time.Duration) error {
	source, replaced := result.Source, ""
	if result.Replaced {
		replaced = ", in place of the earlier copy"
	}
	verdict, _ := report.VerdictOn(&result.Report, &result.Quality)
	stored := fmt.Sprintf("%s (%s)", words.Count(source.Traces, "trace"), words.Count(source.Exchanges, "exchange"))
	if result.Connections > 0 {
		stored += " and " + words.Count(result.Connections, "failed connection")
	}
	_, err := fmt.Fprintf(w, "Stored %s of %s in %s as source %s%s.\n%s\n", stored,
		words.Printable(source.Name), words.Millis(took.Seconds()*1000), source.ID, replaced, verdict)
	return err
}
