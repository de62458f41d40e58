package main

import (
	"bytes"
	"cmp"
	"context"
	"io"
	"os"
	"path/filepath"

	"sbiscope/analyze"
	"sbiscope/capture"
	"sbiscope/internal/render/report"
	"sbiscope/internal/render/view"
	"sbiscope/internal/service/pipeline"
	"sbiscope/internal/words"
	"sbiscope/store"
)

func init() { formats["html"] = writeHTML }

// writeHTML analyses the inputs into the one-file report. It reports all that was readable even where one of them fails.
func writeHTML(ctx context.Context, w io.Writer, paths []string, options pipeline.Options) (pipeline.Result, error) {
	src, err := capture.Open(paths, capture.Config{})
	if err != nil {
		return pipeline.Result{}, err
	}
	defer func() { _ = src.Close() }() // it was only read

	var content view.Report
	bar := &progress{w: os.Stderr, label: "reading"}
	result, err := pipeline.Run(ctx, src, options, pipeline.Hooks{
		Detail: content.Wants,
		Trace:  func(t *analyze.Trace) error { content.Add(t); return nil },
		Tick: func(p pipeline.Progress) error {
			bar.show(p.Quality.Capture.BytesRead, p.Quality.Capture.BytesTotal)
			return nil
		},
	})
	bar.clear()

	source := store.Source{Name: "standard input", Quality: result.Quality}
	if paths[0] != "-" {
		source.Name = filepath.Base(paths[0])
	}
	if len(paths) > 1 {
		source.Name += " and " + words.Number(len(paths)-1) + " more"
	}
	if err != nil {
		source.Error = err.Error()
	}
	content.Forwarding = result.Forwarding
	var page bytes.Buffer
	err = cmp.Or(err, content.Write(&page, source, result.Incidents, result.Nodes))
	return result, cmp.Or(err, report.HTML(w, page.Bytes()))
}
