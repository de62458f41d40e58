// Package diagram draws traces, rings, timelines and topologies as SVG.
//
// A drawing holds shapes and class names only. Its colours come from the page's
// style sheet, so it follows the theme and needs no style attribute, which the
// Content-Security-Policy forbids.
package diagram

import (
	"fmt"
	"html"
	"html/template"
	"math"
	"strconv"
	"strings"

	"sbiscope/internal/words"
)

// percent is a horizontal position as a share of the drawing's width. Drawings
// that use it stretch with the page while their text keeps its size.
type percent float64

type point struct{ x, y float64 }

func (p point) String() string { return number(p.x) + " " + number(p.y) }

// polar gives the point at a distance from p. The angle runs clockwise from the right.
func (p point) polar(distance, angle float64) point {
	return point{p.x + distance*math.Cos(angle), p.y + distance*math.Sin(angle)}
}

// canvas writes SVG. It escapes every attribute and text, so captured text stays text.
type canvas struct {
	out  strings.Builder
	tags []string
}

// open starts an element. Its attributes are names and values in turn; empty ones are left out.
func (c *canvas) open(tag string, attributes ...any) {
	c.out.WriteString("<" + tag)
	for i := 0; i+1 < len(attributes); i += 2 {
		if value := attribute(attributes[i+1]); value != "" {
			fmt.Fprintf(&c.out, ` %s="%s"`, attributes[i], escape(value))
		}
	}
	c.out.WriteByte('>')
	c.tags = append(c.tags, tag)
}

// close ends the innermost open element.
func (c *canvas) close() {
	last := len(c.tags) - 1
	c.out.WriteString("</" + c.tags[last] + ">")
	c.tags = c.tags[:last]
}

// link opens a link, or a plain group where there is nowhere to go.
func (c *canvas) link(href, tooltip string, attributes ...any) {
	if href == "" {
		c.open("g", attributes...)
	} else {
		c.open("a", append(attributes, "href", href, "aria-label", tooltip)...)
	}
	c.content("title", tooltip)
}

func (c *canvas) shape(tag string, attributes ...any) { c.content(tag, "", attributes...) }

func (c *canvas) content(tag, text string, attributes ...any) {
	c.open(tag, attributes...)
	c.out.WriteString(escape(text))
	c.close()
}

// text writes one line. x is a float64 or a percent.
func (c *canvas) text(x any, y float64, class, text string) {
	if text != "" {
		c.content("text", text, "x", x, "y", y, "class", class)
	}
}

// anchor opens a group whose origin stretches with the drawing while its shapes don't.
func (c *canvas) anchor(x percent, y float64) { c.open("svg", "x", x, "y", y, "overflow", "visible") }

// arrowhead draws a tip that points along the angle.
func (c *canvas) arrowhead(tip point, angle float64) {
	const length, spread = 9, 0.45
	left, right := tip.polar(-length, angle-spread), tip.polar(-length, angle+spread)
	c.shape("path", "class", "tip", "d", fmt.Sprintf("M%vL%vL%vZ", tip, left, right))
}

// html ends all open elements and returns the drawing.
func (c *canvas) html() template.HTML {
	for len(c.tags) > 0 {
		c.close()
	}
	return template.HTML(c.out.String())
}

// escape keeps line breaks, which tooltips have, and spells out all else that can't be shown.
func escape(text string) string {
	lines := strings.Split(text, "\n")
	for i, line := range lines {
		lines[i] = words.Printable(line)
	}
	return html.EscapeString(strings.Join(lines, "\n"))
}

func attribute(value any) string {
	switch v := value.(type) {
	case percent:
		return number(float64(v)) + "%"
	case float64:
		return number(v)
	default:
		return fmt.Sprint(v)
	}
}

func number(v float64) string { return strconv.FormatFloat(math.Round(v*100)/100, 'f', -1, 64) }

// when gives a class name, with a space before it, if the condition holds.
func when(condition bool, class string) string {
	if condition {
		return " " + class
	}
	return ""
}
