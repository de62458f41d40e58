package main

import (
	"cmp"
	"context"
	"errors"
	"os"
	"time"

	"github.com/spf13/cobra"

	"sbiscope/internal/service/ingest"
	"sbiscope/store"
)

const (
	storeVariable = "SBISCOPE_STORE"
	defaultStore  = "sbiscope.db"
)

// storeFlags are the flags of every command that uses a store.
type storeFlags struct {
	// flag has no default, since help would show the password of one from the environment.
	flag        string
	retention   retentionValue
	deleteOlder bool
	cluster     string
}

// register adds the flags. fallback tells the help what is used without a store, such as defaultStore.
func (f *storeFlags) register(cmd *cobra.Command, fallback string) {
	f.registerStore(cmd, fallback)
	cmd.Flags().Var(&f.retention, "retention", "from now on keep the store's traces for `TIME` after their start: 36h, 7d or forever")
	cmd.Flags().BoolVar(&f.deleteOlder, "delete-older", false, "let a shorter --retention delete the stored traces that are older")
	cmd.Flags().StringVar(&f.cluster, "cluster", "", "shard a new ClickHouse store over the cluster `NAME`")
}

func (f *storeFlags) registerStore(cmd *cobra.Command, fallback string) {
	cmd.PersistentFlags().StringVar(&f.flag, "store", "",
		"the store's `DSN`: a SQLite file or clickhouse://USER:PASSWORD@HOST/DATABASE (default $"+storeVariable+", or "+fallback+")")
}

// dsn is the store that the flag or the environment names, or else the fallback. It may hold a password: never show it.
func (f *storeFlags) dsn(fallback string) string {
	return cmp.Or(f.flag, os.Getenv(storeVariable), fallback)
}

func (f *storeFlags) open(ctx context.Context, fallback string) (store.Store, error) {
	return ingest.OpenStore(ctx, f.dsn(fallback), ingest.StoreOptions{Cluster: f.cluster})
}

// newRetention gives the change that the flags ask for. It warns on standard error.
func (f *storeFlags) newRetention(cmd *cobra.Command) (ingest.Retention, error) {
	if f.deleteOlder && f.retention == 0 {
		return ingest.Retention{}, errors.New("--delete-older needs --retention")
	}
	return ingest.Retention{
		Keep: time.Duration(f.retention), DeleteOlder: f.deleteOlder,
		Warn: func(warning string) { warn(cmd.ErrOrStderr(), warning) },
	}, nil
}

type retentionValue time.Duration

func (r *retentionValue) Type() string { return "duration" }

func (r *retentionValue) String() string {
	if *r == 0 {
		return ""
	}
	return ingest.FormatRetention(time.Duration(*r))
}

func (r *retentionValue) Set(text string) error {
	retention, err := ingest.ParseRetention(text)
	*r = retentionValue(retention)
	return err
}
