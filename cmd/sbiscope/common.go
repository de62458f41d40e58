package main

import (
	"crypto/rand"
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"

	"sbiscope/internal/service/pipeline"
	"sbiscope/internal/words"
)

const maskKeyVariable = "SBISCOPE_MASK_KEY"

// commonFlags are the flags of every command that reads traffic.
type commonFlags struct {
	keyLog, nodes   string
	maskSubscribers bool
}

func (f *commonFlags) register(cmd *cobra.Command) {
	cmd.Flags().StringVar(&f.keyLog, "keylog", "", "decrypt TLS with the key log in `FILE` (SSLKEYLOGFILE format)")
	cmd.Flags().StringVar(&f.nodes, "nodes", "", "name nodes from `FILE`: a CSV of address, port, name and type, or a hosts file")
	cmd.Flags().BoolVar(&f.maskSubscribers, "mask-subscribers", false, "replace SUPI, SUCI, GPSI and PEI by pseudonyms, keyed by $"+maskKeyVariable)
}

// options checks the files that the flags name, and turns the flags into a pipeline's options.
func (f *commonFlags) options(cmd *cobra.Command) (pipeline.Options, error) {
	options := pipeline.Options{KeyLog: f.keyLog, Nodes: f.nodes}
	if f.maskSubscribers {
		key := os.Getenv(maskKeyVariable)
		if key == "" {
			key = rand.Text()
			warn(cmd.ErrOrStderr(), maskKeyVariable+" is not set, so the pseudonyms hold for this run only")
		}
		options.MaskKey = []byte(key)
	}
	return options, options.Check()
}

// needFiles rejects a call without input.
func needFiles(cmd *cobra.Command, args []string) error {
	if len(args) == 0 {
		return fmt.Errorf("name a capture, a folder of captures, or - for standard input; see '%s --help'", cmd.CommandPath())
	}
	return nil
}

func warn(w io.Writer, warnings ...string) {
	for _, warning := range warnings {
		fmt.Fprintln(w, "warning:", words.Printable(warning))
	}
}
