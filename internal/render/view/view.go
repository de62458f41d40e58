// Package view turns query results into HTML: the pages of the web UI, and the
// one-file report, which uses the same templates, style sheet and diagrams.
package view

import (
	"embed"
	"fmt"
	"io"
	"io/fs"
	"strings"
)

//go:embed templates static
var files embed.FS

// Static holds the style sheet, the script and the icon, under "static/".
var Static fs.FS = files

// Page is the content of one page. The types of this package implement it.
type Page interface {
	// head gives the page's template, its tab in the navigation, and its title.
	head() (template, tab, title string)
}

// reordering spells out the characters with which captured text could reverse the text around it.
var reordering = func() *strings.Replacer {
	var pairs []string
	for _, r := range "\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069" {
		pairs = append(pairs, string(r), fmt.Sprintf(`\u%04x`, r))
	}
	return strings.NewReplacer(pairs...)
}()

// Render writes a page within its frame. It writes nothing where a template fails.
func Render(w io.Writer, frame Frame, page Page) error {
	name, tab, title := page.head()
	content, err := execute(name, page)
	if err != nil {
		return err
	}
	return write(w, "frame", framed{frame, tab, title, content})
}

func write(w io.Writer, name string, data any) error {
	text, err := execute(name, data)
	if err == nil {
		_, err = reordering.WriteString(w, string(text))
	}
	return err
}

// Problem is the page for a request that failed.
type Problem struct {
	Title, Detail, Advice string
}

func (p Problem) head() (string, string, string) { return "problem", "", p.Title }
