package main

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"sbiscope/analyze"
	"sbiscope/capture"
	"sbiscope/internal/render/report"
	"sbiscope/internal/service/pipeline"
)

func init() { commands = append(commands, newAnalyze) }

// formats holds the output formats that other files add.
var formats = map[string]func(ctx context.Context, w io.Writer, paths []string, options pipeline.Options) (pipeline.Result, error){}

var formatNames = []string{"text", "json", "jsonl", "csv", "html"}

// analysis is one run of the analyze command.
type analysis struct {
	commonFlags
	format, trace, failOn string
	all                   bool
	// subscriber is as it was typed, and subscriberIDs what it may mean.
	subscriber    string
	subscriberIDs []string

	out    *bufio.Writer
	style  report.Style
	errors io.Writer
}

func newAnalyze() *cobra.Command {
	a := &analysis{}
	cmd := &cobra.Command{
		Use:     "analyze FILE...",
		Aliases: []string{"analyse"},
		Short:   "Say why requests fail in a capture, and where",
		Long: `Analyze rebuilds the route of each request in the captures, and reports loops, errors
and broken rules with the node at fault. FILE is a capture, a folder of captures, or -.`,
		Example: `  sbiscope analyze core.pcap
  sbiscope analyze core.pcap --trace 9f2c41d0
  sbiscope analyze core.pcap --subscriber 001010000000042
  sbiscope analyze --format jsonl --keylog keys.log captures/`,
		Args: needFiles,
		RunE: a.run,
	}
	a.register(cmd)
	cmd.Flags().StringVarP(&a.format, "format", "f", "text", "write `FORMAT`: "+strings.Join(formatNames, ", "))
	cmd.Flags().StringVar(&a.trace, "trace", "", "show only the trace whose `ID` starts so; as text, draw it as a ladder")
	cmd.Flags().StringVar(&a.subscriber, "subscriber", "",
		"show only the requests about `ID`, an IMSI, a SUCI or an MSISDN; as text, draw them as one ladder")
	cmd.Flags().StringVar(&a.failOn, "fail-on", "", "exit with status 1 on a finding of `SEVERITY` or worse: error, warning")
	cmd.Flags().BoolVar(&a.all, "all", false, "as text, go beyond one screen: every incident, route and relay, or a trace's every lap and message")
	// These fail only for a flag that does not exist.
	_ = cmd.RegisterFlagCompletionFunc("format", cobra.FixedCompletions(formatNames, cobra.ShellCompDirectiveNoFileComp))
	_ = cmd.RegisterFlagCompletionFunc("fail-on", cobra.FixedCompletions([]string{"error", "warning"}, cobra.ShellCompDirectiveNoFileComp))
	return cmd
}

func (a *analysis) check(bySubscriber bool) error {
	a.trace = strings.ToLower(a.trace)
	switch {
	case !slices.Contains(formatNames, a.format):
		return fmt.Errorf("--format %q is none of %s", a.format, strings.Join(formatNames, ", "))
	case a.failOn != "" && a.failOn != string(analyze.SeverityError) && a.failOn != string(analyze.SeverityWarning):
		return fmt.Errorf("--fail-on %q is neither error nor warning", a.failOn)
	case a.trace != "" && a.format == "html":
		return errors.New("--trace does not go with --format html; 'sbiscope serve' shows any trace")
	case bySubscriber && a.trace != "":
		return errors.New("--subscriber does not go with --trace; give one of them")
	case bySubscriber && a.format == "html":
		return errors.New("--subscriber does not go with --format html; 'sbiscope serve' finds a subscriber's traces")
	default:
		return nil
	}
}

func (a *analysis) run(cmd *cobra.Command, paths []string) error {
	bySubscriber := cmd.Flags().Changed("subscriber")
	if err := a.check(bySubscriber); err != nil {
		return err
	}
	options, err := a.options(cmd)
	if err != nil {
		return err
	}
	if bySubscriber {
		a.subscriberIDs, err = parseSubscriber(a.subscriber, options.MaskKey)
		if err != nil {
			return err
		}
	}
	preferHugePages()
	width := terminalWidth(cmd.OutOrStdout())
	a.style = report.Style{Width: width, Colour: width > 0 && os.Getenv("NO_COLOR") == "", All: a.all}
	a.out, a.errors = bufio.NewWriterSize(cmd.OutOrStdout(), 1<<16), cmd.ErrOrStderr()

	write := formats[a.format]
	if write == nil {
		write = a.write
	}
	result, err := write(cmd.Context(), a.out, paths, options)
	if flushErr := a.out.Flush(); err == nil {
		err = flushErr
	}
	warn(a.errors, result.Quality.Warnings...)
	if errors.Is(err, context.Canceled) {
		return errors.New("interrupted; the output covers what was read until then")
	}
	if err == nil && a.failOn != "" && slices.ContainsFunc(result.Incidents, a.isGraveEnough) {
		return errMatched
	}
	return err
}

func (a *analysis) isGraveEnough(in analyze.Incident) bool {
	return in.Severity.Rank() <= analyze.Severity(a.failOn).Rank()
}

// write analyses the inputs, and writes all that was readable even where one of them fails.
func (a *analysis) write(ctx context.Context, w io.Writer, paths []string, options pipeline.Options) (pipeline.Result, error) {
	src, err := capture.Open(paths, capture.Config{})
	if err != nil {
		return pipeline.Result{}, err
	}
	defer func() { _ = src.Close() }() // it was only read

	bar := &progress{w: a.errors, label: "reading"}
	output := a.newOutput(w)
	output.hooks.Tick = func(p pipeline.Progress) error {
		if output.flush == nil || a.style.Width == 0 { // else the bar would get between the lines
			bar.show(p.Quality.Capture.BytesRead, p.Quality.Capture.BytesTotal)
		}
		if output.flush == nil {
			return nil
		}
		return cmp.Or(output.flush(), a.out.Flush())
	}
	result, err := pipeline.Run(ctx, src, options, output.hooks)
	bar.clear()
	if endErr := output.end(result); err == nil {
		err = endErr
	}
	return result, err
}
