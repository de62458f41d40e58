package diagram

import (
	"fmt"
	"html/template"
	"slices"
	"time"

	"sbiscope/internal/kind"
	"sbiscope/internal/words"
)

const (
	sparkWidth, sparkHeight = 120.0, 24.0
	maxSparkSteps           = 60 // two pixels each
	spanHeight              = 14.0
	// minSpan keeps an incident of one instant in sight.
	minSpan = percent(1.5)
)

// Step counts the requests of one step of a series, and the errors among them.
type Step struct{ Requests, Errors int64 }

// Sparkline draws a series for a cell of a table: a line for the requests, scaled to their peak, over bars for the
// share of errors, on which the full height is all requests. Many steps are merged into fewer.
func Sparkline(steps []Step) template.HTML {
	if len(steps) == 0 {
		return ""
	}
	var (
		rates, shares []float64
		total         Step
	)
	for chunk := range slices.Chunk(steps, (len(steps)+maxSparkSteps-1)/maxSparkSteps) {
		var sum Step
		for _, s := range chunk {
			sum = Step{sum.Requests + s.Requests, sum.Errors + s.Errors}
		}
		total = Step{total.Requests + sum.Requests, total.Errors + sum.Errors}
		rates = append(rates, float64(sum.Requests)/float64(len(chunk)))
		shares = append(shares, min(float64(sum.Errors)/float64(max(sum.Requests, 1)), 1))
	}
	text := words.Count(total.Requests, "request") + ", " + words.Count(total.Errors, "error")
	var c canvas
	c.open("svg", "class", "sparkline", "role", "img", "aria-label", text, "width", sparkWidth, "height", sparkHeight)
	c.content("title", text)
	width, peak := sparkWidth/float64(len(rates)), slices.Max(rates)
	line, bars := "", ""
	for i, rate := range rates {
		x, y := width*float64(i), sparkHeight-1
		if peak > 0 {
			y -= (sparkHeight - 2) * rate / peak
		}
		if i == 0 {
			line = "M" + point{0, y}.String()
		}
		line += "L" + point{x + width/2, y}.String()
		if shares[i] > 0 {
			height := max(sparkHeight*shares[i], 1.5)
			bars += fmt.Sprintf("M%vh%sV%vH%sZ", point{x, sparkHeight - height}, number(width), sparkHeight, number(x))
		}
	}
	if bars != "" {
		c.shape("path", "class", "errors", "d", bars)
	}
	c.shape("path", "class", "requests", "d", line+"H"+number(sparkWidth))
	return c.html()
}

// Span is a stretch of time.
type Span struct{ From, To time.Time }

// SpanBar draws where an incident lies within a time range, as wide as its place on the page. A certain one is
// solid and a likely one is an outline, in the colour of the text around it. One outside the range has no bar.
func SpanBar(incident, within Span, confidence string) template.HTML {
	likely, layout := kind.Likely.Is(confidence), time.TimeOnly
	if within.To.Sub(within.From) >= 24*time.Hour {
		layout = time.DateTime
	}
	text := incident.From.UTC().Format(layout) + " to " + incident.To.UTC().Format(layout) + " UTC"
	if likely {
		text += ", likely"
	}
	var c canvas
	c.open("svg", "class", "spanbar", "role", "img", "aria-label", text, "width", "100%", "height", spanHeight)
	c.content("title", text)
	c.shape("line", "class", "axis", "x2", "100%", "y1", spanHeight/2, "y2", spanHeight/2)
	if incident.To.Before(within.From) || incident.From.After(within.To) {
		return c.html()
	}
	start, end := percent(0), percent(100)
	if length := within.To.Sub(within.From).Seconds(); length > 0 {
		start = max(percent(100*incident.From.Sub(within.From).Seconds()/length), 0)
		end = min(percent(100*incident.To.Sub(within.From).Seconds()/length), 100)
	}
	width := max(end-start, minSpan)
	c.shape("rect", "class", "during"+when(likely, "likely"), "x", min(start, 100-width), "width", width,
		"y", 2, "height", spanHeight-4, "rx", 2)
	return c.html()
}
