package view

import (
	"html/template"
	"maps"
	"net/url"
	"path"
	"slices"
	"strings"
	"time"

	"sbiscope/store"
)

// Links makes the addresses of pages, and carries the time range and the source from each to the next.
// With the zero value, as in the report, every address is empty.
type Links struct {
	Here *url.URL // the page that is being drawn
	// sections holds the IDs of the incidents that the report has.
	sections map[string]bool
}

// To gives the address of another page. Its parameters are names and values in turn.
func (l Links) To(path string, pairs ...string) string {
	if l.Here == nil {
		return ""
	}
	query := l.Here.Query()
	maps.DeleteFunc(query, func(name string, _ []string) bool { return name != "from" && name != "to" && name != "source" })
	return address(path, query, pairs)
}

// With gives the address of this page with other parameters, and from its start. An empty value removes one.
func (l Links) With(pairs ...string) string {
	if l.Here == nil {
		return ""
	}
	query := l.Here.Query()
	query.Del("cursor")
	return address(path.Clean(l.Here.Path), query, pairs)
}

// Param gives a parameter of this page.
func (l Links) Param(name string) string {
	if l.Here == nil {
		return ""
	}
	return l.Here.Query().Get(name)
}

// filter gives a parameter as it is compared with names.
func (l Links) filter(name string) string { return strings.ToLower(strings.TrimSpace(l.Param(name))) }

// CallFlow gives the address of a subscriber's page.
func (l Links) CallFlow(subscriber string) string { return l.To("/subscribers/" + subscriber) }

// Others gives the parameters that a form must carry along beside its own fields.
func (l Links) Others(fields ...string) map[string]string {
	others := make(map[string]string)
	for name, values := range l.Here.Query() {
		if name != "cursor" && values[0] != "" && !slices.Contains(fields, name) {
			others[name] = values[0]
		}
	}
	return others
}

// Narrowed reports whether the page covers a time range or one source only.
func (l Links) Narrowed() bool { return l.Param("from")+l.Param("to")+l.Param("source") != "" }

func address(path string, query url.Values, pairs []string) string {
	for pair := range slices.Chunk(pairs, 2) {
		query.Set(pair[0], pair[1])
	}
	maps.DeleteFunc(query, func(_ string, values []string) bool { return values[0] == "" })
	// Colons are legal in a query, and keep times and addresses readable in a ticket.
	return (&url.URL{Path: path, RawQuery: strings.ReplaceAll(query.Encode(), "%3A", ":")}).String()
}

// Frame is what surrounds every page: the navigation and the scope.
type Frame struct {
	Links
	Scope   store.Scope
	Sources []store.Source
}

type framed struct {
	Frame
	Tab, Title string
	Content    template.HTML
}

// Scoped reports whether the page heeds the time range and the source.
func (f framed) Scoped() bool { return f.Tab != "" && f.Tab != "sources" && !f.fixed() }

// maxOffered is the most sources in the menu. The page of sources has all.
const maxOffered = 30

// Offered gives the newest sources.
func (f framed) Offered() []store.Source { return f.Sources[:min(len(f.Sources), maxOffered)] }

// fixed reports whether the page shows something that new traffic does not change.
func (f framed) fixed() bool { return strings.HasPrefix(f.Here.Path, "/traces/") }

// Refresh gives the seconds after which the page fetches itself again, or 0.
func (f framed) Refresh() int {
	live := slices.ContainsFunc(f.Sources, func(s store.Source) bool {
		return running(s) && (f.Tab == "sources" || f.Scope.Source == "" || f.Scope.Source == s.ID)
	})
	switch {
	case !live || f.fixed() || f.Param("cursor") != "":
		return 0
	case f.Tab == "sources":
		return 1
	default:
		return 3
	}
}

// Range says which time the page covers.
func (f framed) Range() string {
	const layout = "Jan 2 15:04:05"
	from, to := f.Scope.From.UTC(), f.Scope.To.UTC()
	length, relative := strings.CutPrefix(f.Param("from"), "now-")
	switch {
	case from.IsZero() && to.IsZero():
		return "All time"
	case to.IsZero() && relative:
		return "Last " + length
	case to.IsZero():
		return "From " + from.Format(layout) + " UTC"
	case from.IsZero():
		return "Until " + to.Format(layout) + " UTC"
	case to.Sub(from) < 10*time.Second:
		return from.Format(layout+".000") + " – " + to.Format("15:04:05.000") + " UTC"
	case from.Format(time.DateOnly) == to.Format(time.DateOnly):
		return from.Format(layout) + " – " + to.Format(time.TimeOnly) + " UTC"
	default:
		return from.Format(layout) + " – " + to.Format(layout) + " UTC"
	}
}
