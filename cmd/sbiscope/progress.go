package main

import (
	"io"
	"os"

	"github.com/schollz/progressbar/v3"
	"golang.org/x/term"
)

// terminalWidth returns the columns of the terminal behind w, and 0 where w is none.
func terminalWidth(w io.Writer) int {
	file, ok := w.(*os.File)
	if !ok || os.Getenv("TERM") == "dumb" {
		return 0
	}
	width, _, _ := term.GetSize(int(file.Fd()))
	return width
}

// progress shows a bar on a terminal, and nothing anywhere else.
type progress struct {
	w     io.Writer
	label string
	bar   *progressbar.ProgressBar
}

// show draws the bar at done of total bytes. A total of 0 is unknown.
// Progress is a courtesy, so a failed write is ignored.
func (p *progress) show(done, total int64) {
	if p.bar == nil {
		if done == 0 || terminalWidth(p.w) == 0 {
			return
		}
		if total == 0 {
			total = -1
		}
		p.bar = progressbar.NewOptions64(total, progressbar.OptionSetWriter(p.w), progressbar.OptionSetDescription(p.label),
			progressbar.OptionShowBytes(true), progressbar.OptionClearOnFinish(), progressbar.OptionSetWidth(24),
			progressbar.OptionSetSpinnerChangeInterval(0))
	}
	_ = p.bar.Set64(done)
}

// clear takes the bar off the screen.
func (p *progress) clear() {
	if p.bar != nil {
		_ = p.bar.Clear()
		p.bar = nil
	}
}
