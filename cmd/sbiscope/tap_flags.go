package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"math"
	"net/netip"
	"os"
	"path/filepath"
	"strings"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"sbiscope/internal/service/pipeline"
	"sbiscope/internal/service/tap"
)

// tapFlags are the flags of the commands that capture on an interface.
type tapFlags struct {
	interfaces, networks   []string
	ports                  []uint
	buffer, spoolSize      string
	sample                 float64
	spool, name, logFormat string
}

func (f *tapFlags) register(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.StringSliceVarP(&f.interfaces, "interface", "i", nil, "capture on the interface `NAME`, or on any (repeatable)")
	flags.UintSliceVar(&f.ports, "port", nil, "keep only the connections with this TCP `PORT`, also inside tunnels (repeatable)")
	flags.Lookup("port").DefValue = "" // pflag would show an empty list as a default
	flags.StringSliceVar(&f.networks, "net", nil, "keep only the connections with an end in this `PREFIX`, also inside tunnels (repeatable)")
	flags.StringVar(&f.buffer, "buffer", "64MiB", "`SIZE` of the kernel's capture ring")
	flags.Float64Var(&f.sample, "sample", 1, "store this `SHARE` of the healthy traces, from 0 to 1; the others are still counted")
	flags.StringVar(&f.spool, "spool", "", "`FOLDER` in which traces wait while the store is away (default: one in the user's cache folder)")
	flags.StringVar(&f.spoolSize, "spool-size", "1GiB", "largest `SIZE` of the spool")
	flags.StringVar(&f.name, "name", "", "`NAME` of this tap among the store's sources (default HOST:INTERFACES)")
	flags.StringVar(&f.logFormat, "log-format", "text", "`FORMAT` of the log on standard error: text or json")
}

func (f *tapFlags) wanted() bool { return len(f.interfaces) > 0 }

// config checks the flags. The dsn is empty for a temporary store, which gets a temporary spool.
func (f *tapFlags) config(cmd *cobra.Command, dsn string, options pipeline.Options) (config tap.Config, err error) {
	config = tap.Config{Options: options, Name: cmp.Or(f.name, tap.DefaultName(f.interfaces)), Spool: f.spool, Omit: 1 - f.sample}
	if !(f.sample >= 0 && f.sample <= 1) { // also NaN
		return config, fmt.Errorf("--sample %v: give a share from 0 to 1, such as 0.1", f.sample)
	}
	if config.Log, err = newLog(cmd.ErrOrStderr(), f.logFormat); err != nil {
		return config, err
	}
	buffer, bufferErr := parseByteSize("--buffer", f.buffer, 1<<20, math.MaxInt32)
	config.SpoolSize, err = parseByteSize("--spool-size", f.spoolSize, 1<<20, 1<<50)
	if err = errors.Join(bufferErr, err, f.filters(&config)); err != nil {
		return config, err
	}
	config.Capture.Interfaces, config.Capture.BufferSize = f.interfaces, int(buffer)
	if config.Spool == "" && dsn != "" {
		cache, err := os.UserCacheDir()
		if err != nil {
			return config, fmt.Errorf("find a place for the spool: %w; name a folder with --spool", err)
		}
		config.Spool = filepath.Join(cache, "sbiscope", "spool", tap.SourceID(config.Name+" "+tap.StoreKey(dsn)))
	}
	if config.Capture.Ignore, err = tap.StoreEnds(cmd.Context(), dsn); err != nil {
		config.Log.Warn("the store's address is unknown, so its traffic is not filtered out", "error", err)
	}
	return config, nil
}

func (f *tapFlags) filters(config *tap.Config) error {
	for _, port := range f.ports {
		if port == 0 || port > math.MaxUint16 {
			return fmt.Errorf("--port %d: a port is from 1 to 65535", port)
		}
		config.Capture.Ports = append(config.Capture.Ports, uint16(port))
	}
	for _, text := range f.networks {
		network, err := netip.ParsePrefix(strings.TrimSpace(text))
		if address, addressErr := netip.ParseAddr(strings.TrimSpace(text)); addressErr == nil {
			network, err = address.Prefix(address.BitLen())
		}
		if err != nil {
			return fmt.Errorf("--net %s: give an address or a prefix, such as 10.20.0.0/16", text)
		}
		config.Capture.Networks = append(config.Capture.Networks, network.Masked())
	}
	return nil
}

func parseByteSize(flag, text string, least, most uint64) (int64, error) {
	size, err := humanize.ParseBytes(text)
	if err != nil || size < least || size > most {
		return 0, fmt.Errorf("%s %s: give a size from %s to %s, such as 256MiB", flag, text, humanize.IBytes(least), humanize.IBytes(most))
	}
	return int64(size), nil
}

func newLog(w io.Writer, format string) (*slog.Logger, error) {
	switch format {
	case "text":
		return slog.New(slog.NewTextHandler(w, nil)), nil
	case "json":
		return slog.New(slog.NewJSONHandler(w, nil)), nil
	}
	return nil, fmt.Errorf("--log-format %s: choose text or json", format)
}
