package view

import (
	"cmp"
	"fmt"
	"html/template"
	"net/url"
	"reflect"
	"strings"
	"time"

	"github.com/dustin/go-humanize"

	"sbiscope/analyze"
	"sbiscope/internal/diagram"
	"sbiscope/internal/report"
	"sbiscope/internal/sbi"
	"sbiscope/internal/words"
)

var funcs = template.FuncMap{
	"number":    func(n any) string { return words.Number(reflect.ValueOf(n).Int()) },
	"count":     func(n any, noun string) string { return words.Count(reflect.ValueOf(n).Int(), noun) },
	"bytes":     func(n int64) string { return humanize.IBytes(uint64(max(n, 0))) },
	"millis":    words.Millis,
	"printable": words.Printable,
	"clip":      func(most int, text string) string { return words.Clip(text, most) },
	"share":     words.Share,
	"percent":   func(share float64) string { return fmt.Sprintf("%.0f%%", 100*share) },
	"spaced":    func(word string) string { return strings.ReplaceAll(word, "_", " ") },
	"sentence":  sentence,
	"join":      strings.Join,
	"list":      func(items ...string) []string { return items },
	"reason":    sbi.StatusText,
	"day":       func(t time.Time) string { return t.UTC().Format(time.DateOnly) },
	"clock":     func(t time.Time) string { return t.UTC().Format("15:04:05.000") },
	"stamp":     func(t time.Time) string { return t.UTC().Format("2006-01-02 15:04:05.000 UTC") },
	"short":     diagram.ShortName,
	"describe":  diagram.Describe,
	"ring":      diagram.Ring,
	"timeline":  diagram.Timeline,
	"route":     foldRoute,
	"frames":    frames,
	"doubt":     doubt,
	"length":    length,
	"splitPath": splitPath,
}

// doubt gives the word that goes before what the capture suggests and does not prove.
func doubt(confidence string) string {
	if confidence == "likely" {
		return "likely "
	}
	return ""
}

// sentence gives text a capital and a full stop.
func sentence(text string) string {
	if text == "" {
		return ""
	}
	// A warning may start with a file's name, which must stay as it is.
	if first, _, _ := strings.Cut(text, " "); !strings.ContainsAny(first, "./:_-") && text[0] < 0x80 {
		text = strings.ToUpper(text[:1]) + text[1:]
	}
	return strings.TrimSuffix(text, ".") + "."
}

// splitPath gives a path and its query, which it unescapes for reading. The message has the exact text.
func splitPath(target string) [2]string {
	path, query, _ := strings.Cut(target, "?")
	if plain, err := url.PathUnescape(query); err == nil {
		query = plain
	}
	return [2]string{words.Clip(words.Printable(path), 200), words.Clip(words.Printable(query), 160)}
}

// length spells a duration in the largest unit that it fills.
func length(d time.Duration) string {
	for _, unit := range []struct {
		length time.Duration
		name   string
	}{{24 * time.Hour, "day"}, {time.Hour, "hour"}, {time.Minute, "minute"}, {time.Second, "second"}} {
		if d >= unit.length && d%unit.length == 0 {
			return words.Count(int64(d/unit.length), unit.name)
		} else if d >= unit.length {
			return fmt.Sprintf("%.1f %ss", float64(d)/float64(unit.length), unit.name)
		}
	}
	return fmt.Sprint(d.Milliseconds(), " ms")
}

func frames(numbers []int64) string {
	const most = 12
	var texts []string
	for _, n := range numbers[:min(len(numbers), most)] {
		texts = append(texts, fmt.Sprint(n))
	}
	if len(numbers) > most {
		texts = append(texts, fmt.Sprintf("%d more", len(numbers)-most))
	}
	return words.List(texts)
}

// stretch is a part of a route that comes Times times in a row.
type stretch struct {
	Stops []stop
	Times int
}

type stop struct {
	*analyze.Node
	Mark string // what the node did
}

// Tag gives the shortest text that tells the node from the others of a route.
func (s stop) Tag() string {
	if s.Name == "" || sbi.IsUUID(s.Name) || sbi.IsAddress(s.Name) {
		return diagram.ShortName(s.Node, 16)
	}
	host, _, _ := strings.Cut(s.Name, ".")
	if _, plmn, ok := strings.Cut(s.Name, ".mnc"); ok && strings.EqualFold(host, s.Type) {
		return "mnc" + strings.TrimSuffix(plmn, ".3gppnetwork.org")
	}
	return diagram.ClipMiddle(host, 18)
}

// foldRoute folds a route's laps, and marks the last visit to one node.
func foldRoute(route []*analyze.Node, marked *analyze.Node, mark string) []stretch {
	keys := make([]string, len(route))
	for i, n := range route {
		keys[i] = cmp.Or(n.ID, n.String())
	}
	var stretches []stretch
	var last *stop
	for _, lap := range report.FoldLaps(keys) {
		stops := make([]stop, lap.Length)
		for i := range stops {
			if stops[i].Node = route[lap.Start+i]; diagram.SameNode(stops[i].Node, marked) {
				last = &stops[i]
			}
		}
		stretches = append(stretches, stretch{stops, lap.Times})
	}
	if last != nil {
		last.Mark = mark
	}
	return stretches
}
