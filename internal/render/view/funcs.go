package view

import (
	"fmt"
	"html/template"
	"net/url"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/dustin/go-humanize"

	"sbiscope/analyze"
	"sbiscope/internal/kind"
	"sbiscope/internal/render/diagram"
	"sbiscope/internal/sbi"
	"sbiscope/internal/words"
)

var funcs = template.FuncMap{
	"number":      func(n any) string { return words.Number(reflect.ValueOf(n).Int()) },
	"count":       func(n any, noun string) string { return words.Count(reflect.ValueOf(n).Int(), noun) },
	"bytes":       func(n int64) string { return humanize.IBytes(uint64(max(n, 0))) },
	"millis":      words.Millis,
	"printable":   words.Printable,
	"clip":        func(most int, text string) string { return words.Clip(text, most) },
	"afterDots":   func(name string) []string { return strings.SplitAfter(name, ".") },
	"share":       words.Share,
	"percent":     func(share float64) string { return fmt.Sprintf("%.0f%%", 100*share) },
	"spaced":      func(word string) string { return strings.ReplaceAll(word, "_", " ") },
	"sentence":    sentence,
	"join":        strings.Join,
	"list":        func(items ...string) []string { return items },
	"reason":      sbi.StatusText,
	"day":         func(t time.Time) string { return t.UTC().Format(time.DateOnly) },
	"clock":       func(t time.Time) string { return t.UTC().Format("15:04:05.000") },
	"second":      func(t time.Time) string { return t.UTC().Format(time.TimeOnly) },
	"period":      period,
	"host":        func(target string) string { return strings.Replace(target, ".3gppnetwork.org", "", 1) },
	"stamp":       func(t time.Time) string { return t.UTC().Format("2006-01-02 15:04:05.000 UTC") },
	"describe":    diagram.Describe,
	"timeline":    diagram.Timeline,
	"route":       foldRoute,
	"markedRoute": TraceRow.markedRoute,
	"example":     Card.exampleRoute,
	"frames":      frames,
	"serverPorts": serverPorts,
	"listed":      words.List,
	"doubt":       doubt,
	"length":      length,
	"splitPath":   splitPath,
}

// doubt gives the word that goes before what the capture suggests and does not prove.
func doubt(confidence string) string {
	if kind.Likely.Is(confidence) {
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

// period spells a stretch of time, with its dates where it crosses midnight.
func period(from, to time.Time) string {
	from, to = from.UTC(), to.UTC()
	layout := time.TimeOnly
	if from.Format(time.DateOnly) != to.Format(time.DateOnly) {
		layout = "Jan 2 15:04:05"
	}
	return strings.Join(slices.Compact([]string{from.Format(layout), to.Format(layout)}), " – ")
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
	if len(numbers) == 1 {
		return "Frame " + texts[0]
	}
	return "Frames " + words.List(texts)
}

// serverPorts lists the ports that Wireshark must take for HTTP/2 to show a trace.
func serverPorts(t *analyze.Trace) (texts []string) {
	var ports []uint16
	for i := range t.Legs {
		ports = append(ports, t.Legs[i].Dst.Port())
	}
	slices.Sort(ports)
	for _, port := range slices.Compact(ports) {
		texts = append(texts, fmt.Sprint(port))
	}
	return texts
}
