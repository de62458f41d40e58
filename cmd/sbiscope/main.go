// Command sbiscope finds routing loops and their culprits in 5G SBI traffic.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"runtime"
	"runtime/debug"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"sbiscope/internal/words"
)

// version is set by the linker in release builds.
var version string

// commands holds the constructor of each subcommand. Each file adds its own.
var commands []func() *cobra.Command

// errMatched ends the program with status 1 and no message.
var errMatched = errors.New("--fail-on matched")

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // the first signal flushes, a second one kills
	// The live heap is small and turns over fast, so the collector would run all
	// the time. It counts the ballast as live, though no page of it is ever touched.
	ballast := make([]byte, 48<<20)
	status := run(ctx, newRoot())
	runtime.KeepAlive(ballast)
	os.Exit(status)
}

func run(ctx context.Context, root *cobra.Command) (status int) {
	switch err := root.ExecuteContext(ctx); {
	case err == nil:
		return 0
	case errors.Is(err, errMatched):
		return 1
	default:
		for line := range strings.Lines("sbiscope: " + err.Error()) {
			fmt.Fprintln(root.ErrOrStderr(), words.Printable(strings.ReplaceAll(strings.TrimSuffix(line, "\n"), "\t", "  ")))
		}
		return 2
	}
}

func newRoot() *cobra.Command {
	root := &cobra.Command{
		Use:   "sbiscope",
		Short: "Find routing loops, and the node at fault, in 5G SBI traffic",
		Long: `sbiscope reads captures or a mirror port of a 5G core, rebuilds the path of each
HTTP/2 request through SCPs and SEPPs, and says which node makes requests fail.`,
		Version:       buildVersion(),
		SilenceUsage:  true,
		SilenceErrors: true,
	}
	root.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error {
		return fmt.Errorf("%w; see '%s --help'", err, cmd.CommandPath())
	})
	for _, command := range commands {
		root.AddCommand(command())
	}
	return root
}

func buildVersion() string {
	if version != "" {
		return version
	}
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" && info.Main.Version != "(devel)" {
		return info.Main.Version
	}
	return "development build"
}
