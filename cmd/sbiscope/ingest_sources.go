package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"sbiscope/internal/rollup"
	"sbiscope/internal/service/ingest"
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
			sources, err := ingest.Sources(cmd.Context(), st)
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

// withExisting runs a command on the store, and does not create one for a mistyped name.
func (f *storeFlags) withExisting(run func(*cobra.Command, store.Store, []string) error) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, args []string) error {
		st, err := ingest.OpenStore(cmd.Context(), f.dsn(defaultStore), ingest.StoreOptions{MustExist: true})
		if errors.Is(err, store.ErrNotFound) {
			return fmt.Errorf("%w; name one with --store or $%s", err, storeVariable)
		}
		if err != nil {
			return err
		}
		return errors.Join(run(cmd, st, args), st.Close())
	}
}

func deleteSources(cmd *cobra.Command, st store.Store, ids []string) error {
	var errs []error
	for _, id := range ids {
		err := ingest.DeleteSource(cmd.Context(), st, id)
		if errs = append(errs, err); err == nil {
			fmt.Fprintf(cmd.OutOrStdout(), "Deleted source %s.\n", words.Printable(id))
		}
	}
	return errors.Join(errs...)
}

func printSources(w io.Writer, sources []rollup.Listed, retention time.Duration) error {
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	if len(sources) == 0 {
		fmt.Fprintln(table, "The store holds no source.")
	} else {
		fmt.Fprintln(table, "ID\tKIND\tSTATE\tTRACES\tEXCHANGES\tUPDATED\tNAME")
	}
	for _, s := range sources {
		traces, exchanges := words.Number(s.Traces), words.Number(s.Exchanges)
		if s.Expired > 0 {
			traces, exchanges = words.Number(s.Kept())+" of "+traces, "-"
		}
		fmt.Fprintf(table, "%s\t%s\t%s\t%s\t%s\t%s\t%s\n", words.Printable(s.ID), words.Printable(s.Kind), words.Printable(s.State),
			traces, exchanges, s.Updated.Format(time.RFC3339), words.Printable(s.Name))
	}
	if retention > 0 {
		fmt.Fprintf(table, "Traces are kept for %s after their start.\n", ingest.FormatRetention(retention))
	}
	return table.Flush()
}
