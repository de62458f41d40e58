package diagram

import (
	"fmt"
	"html/template"
	"time"

	"sbiscope/internal/words"
	"sbiscope/store"
)

// series is one row of the timeline. Each has its own scale, so that one loop shows among a million requests.
type series struct {
	name, class string
	height      float64
	value       func(store.Point) int64
}

var timelineRows = []series{
	{"Requests", "requests", 52, func(p store.Point) int64 { return p.Requests }},
	{"Errors", "errors", 28, func(p store.Point) int64 { return p.Errors }},
	{"Loops", "loops", 28, func(p store.Point) int64 { return p.Loops }},
}

const timelineGap = 10.0

// Timeline draws requests, errors and loops over time. Its labels stand in the page's margin to its left.
func Timeline(t store.Timeline) template.HTML {
	if len(t.Points) == 0 {
		return ""
	}
	step := time.Duration(t.StepMS) * time.Millisecond
	start, span := t.Points[0].Time, step*time.Duration(len(t.Points))
	bottom := 0.0
	for _, row := range timelineRows {
		bottom += row.height + timelineGap
	}

	var c canvas
	c.open("svg", "class", "timeline", "role", "img", "width", "100%", "height", bottom+22,
		"aria-label", "Requests, errors and loops over time",
		"data-start", start.UnixMilli(), "data-step", t.StepMS, "data-steps", len(t.Points))
	timeAxis(&c, start, span, bottom)
	base := 0.0
	for _, row := range timelineRows {
		base += row.height + timelineGap
		row.draw(&c, t.Points, base)
	}
	width := percent(100 / float64(len(t.Points)))
	for i, p := range t.Points {
		c.open("rect", "class", "slot", "x", width*percent(i), "width", width, "height", bottom)
		c.content("title", fmt.Sprintf("%s UTC\nRequests: %s\nErrors: %s\nLoops: %s", p.Time.UTC().Format(clockLayout(step)),
			words.Number(p.Requests), words.Number(p.Errors), words.Number(p.Loops)))
		c.close()
	}
	c.shape("rect", "class", "brush", "width", 0, "height", bottom)
	return c.html()
}

func (s series) draw(c *canvas, points []store.Point, base float64) {
	var peak int64
	for _, p := range points {
		peak = max(peak, s.value(p))
	}
	scale := "none"
	if peak > 0 {
		scale = "peak " + words.Number(peak)
	}
	c.text(-12.0, base-15, "end name", s.name)
	c.text(-12.0, base-2, "end muted", scale)
	c.shape("line", "class", "axis", "x2", "100%", "y1", base, "y2", base)
	width := percent(100 / float64(len(points)))
	for i, p := range points {
		if value := s.value(p); value > 0 {
			height := max(2, s.height*float64(value)/float64(peak))
			c.shape("rect", "class", s.class, "x", width*(percent(i)+0.1), "width", width*0.8, "y", base-height, "height", height)
		}
	}
}

// timeAxis marks round times.
func timeAxis(c *canvas, start time.Time, span time.Duration, bottom float64) {
	tick := tickFor(span)
	c.text(-12.0, bottom+17, "end muted", "UTC")
	for at := start.Truncate(tick).Add(tick); at.Sub(start) < span; at = at.Add(tick) {
		x := percent(100 * float64(at.Sub(start)) / float64(span))
		c.shape("line", "class", "grid", "x1", x, "x2", x, "y1", 4, "y2", bottom+4)
		if x > 3 && x < 96 {
			c.text(x, bottom+17, "middle muted tick", at.UTC().Format(clockLayout(tick)))
		}
	}
}

// tickFor gives a round interval that cuts span into at most eight parts.
func tickFor(span time.Duration) time.Duration {
	const parts, day = 8, 24 * time.Hour
	for _, unit := range []struct {
		length    time.Duration
		multiples []time.Duration
	}{
		{time.Millisecond, []time.Duration{1, 2, 5, 10, 20, 50, 100, 200, 500}},
		{time.Second, []time.Duration{1, 2, 5, 10, 15, 30}},
		{time.Minute, []time.Duration{1, 2, 5, 10, 15, 30}},
		{time.Hour, []time.Duration{1, 2, 3, 6, 12}},
	} {
		for _, multiple := range unit.multiples {
			if tick := multiple * unit.length; span <= parts*tick {
				return tick
			}
		}
	}
	return (span/(parts*day) + 1) * day
}

func clockLayout(step time.Duration) string {
	switch {
	case step < time.Second:
		return "15:04:05.000"
	case step < time.Minute:
		return "15:04:05"
	case step < time.Hour:
		return "15:04"
	case step < 24*time.Hour:
		return "Jan 2 15:04"
	default:
		return time.DateOnly
	}
}
