package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"sbiscope/internal/ingest"
	"sbiscope/internal/words"
	"sbiscope/store"
)

func init() { commands = append(commands, newSourcesCommand) }

func newSourcesCommand() *cobra.Command {
	var (
		flags  storeFlags
		asJSON bool
	)
	cmd := &cobra.Command{
		Use:   "sources",
		Short: "List the captures and taps in a store",
		Args:  cobra.NoArgs,
		RunE: flags.withExisting(func(cmd *cobra.Command, st store.Store, _ []string) error {
			sources, err := st.Sources(cmd.Context())
			if err != nil {
				return err
			}
			if asJSON {
				return json.NewEncoder(cmd.OutOrStdout()).Encode(map[string]any{"sources": sources})
			}
			retention, err := st.Retention(cmd.Context())
			if err != nil {
				return err
			}
			return printSources(cmd.OutOrStdout(), sources, retention)
		}),
	}
	flags.registerStore(cmd, defaultStore)
	cmd.Flags().BoolVar(&asJSON, "json", false, "write the list as JSON")
	cmd.AddCommand(&cobra.Command{
		Use:   "delete ID...",
		Short: "Remove sources with all their traces",
		Args:  cobra.MinimumNArgs(1),
		RunE:  flags.withExisting(deleteSources),
	})
	return cmd
}

// withExisting runs a command on the store, and does not create a file for a mistyped path.
func (f *storeFlags) withExisting(run func(*cobra.Command, store.Store, []string) error) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, args []string) error {
		if dsn := f.dsn(defaultStore); ingest.IsPath(dsn) {
			if _, err := os.Stat(dsn); errors.Is(err, os.ErrNotExist) {
				return fmt.Errorf("there is no store %s; name one with --store or $%s", dsn, storeVariable)
			}
		}
		st, err := f.open(cmd.Context(), cmd, defaultStore)
		if err != nil {
			return err
		}
		return errors.Join(run(cmd, st, args), st.Close())
	}
}

func deleteSources(cmd *cobra.Command, st store.Store, ids []string) error {
	var errs []error
	for _, id := range ids {
		err := st.DeleteSource(cmd.Context(), id)
		if errs = append(errs, err); err == nil {
			fmt.Fprintf(cmd.OutOrStdout(), "Deleted source %s.\n", words.Printable(id))
		}
	}
	return errors.Join(errs...)
}

// silentAfter is far longer than a running source goes without an update.
const silentAfter = time.Minute

func printSources(w io.Writer, sources []store.Source, retention time.Duration) error {
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	if len(sources) == 0 {
		fmt.Fprintln(table, "The store holds no source.")
	} else {
		fmt.Fprintln(table, "ID\tKIND\tSTATE\tTRACES\tEXCHANGES\tUPDATED\tNAME")
	}
	for _, s := range sources {
		if s.State == "running" && time.Since(s.Updated) > silentAfter {
			s.State = "cut off"
		}
		fmt.Fprintf(table, "%s\t%s\t%s\t%s\t%s\t%s\t%s\n", words.Printable(s.ID), words.Printable(s.Kind), words.Printable(s.State),
			words.Number(s.Traces), words.Number(s.Exchanges), s.Updated.Format(time.RFC3339), words.Printable(s.Name))
	}
	if retention > 0 {
		fmt.Fprintf(table, "Traces are kept for %s after their start. The counts include those that have expired.\n", ingest.FormatRetention(retention))
	}
	return table.Flush()
}
