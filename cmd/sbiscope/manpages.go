//go:build manpages

package main

import (
	"github.com/spf13/cobra"
	"github.com/spf13/cobra/doc"
)

// The build tag keeps this command, which only 'make dist' needs, out of the program.
func init() {
	commands = append(commands, func() *cobra.Command {
		return &cobra.Command{
			Use: "manpages FOLDER", Hidden: true, Args: cobra.ExactArgs(1),
			RunE: func(cmd *cobra.Command, args []string) error {
				root := cmd.Root()
				root.DisableAutoGenTag, root.CompletionOptions.HiddenDefaultCmd = true, true
				return doc.GenManTree(root, &doc.GenManHeader{Section: "1", Source: "sbiscope " + buildVersion(), Manual: "sbiscope manual"}, args[0])
			},
		}
	})
}
