package view

import (
	"cmp"
	"fmt"
	"html/template"
	"math"
	"strconv"
	"strings"
	"time"

	"sbiscope/analyze"
	"sbiscope/internal/render/diagram"
	"sbiscope/internal/render/label"
	"sbiscope/internal/rollup"
	"sbiscope/internal/sbi"
	"sbiscope/store"
)

const (
	// minCompared is the fewest requests in each range for which a change is pointed out. Fewer vary by chance.
	minCompared = 10
	// notableRatio is the factor by which a rate or a latency must change, and notableShare the same for a share.
	notableRatio, notableShare = 2, 0.05
)

// Services is the page with the health of each operation at each producer.
type Services struct {
	Links
	store.ServicePage
	Query store.ServiceQuery
}

func (Services) head() (string, string, string) { return "services", "services", "Services" }

// Heading is the head of a column, which sorts by it.
type Heading struct {
	Label, Href string
	// Sorted is "ascending" or "descending" on the column in force.
	Sorted  string
	Numeric bool
}

// Headings gives the heads of the columns that sort.
func (s Services) Headings() []Heading {
	var all []Heading
	for i, column := range [][2]string{
		{"operation", "Operation"}, {"producer", "Producer"}, {"requests", "Requests"}, {"errors", "Errors"},
		{"unanswered", "Unanswered"}, {"p50", "Median"}, {"p99", "99th percentile"}, {"failed", "Trend and failures"},
	} {
		h, sort := Heading{Label: column[1], Numeric: i >= 2}, column[0]
		if cmp.Or(s.Query.Sort, "failed") == sort {
			h.Sorted = "ascending"
			if h.Numeric != s.Query.Reverse {
				h.Sorted = "descending"
			}
			if !s.Query.Reverse {
				sort = "-" + sort
			}
		}
		h.Href = s.With("sort", sort)
		all = append(all, h)
	}
	return all
}

// Uncounted gives the requests of either range that an earlier release stored.
func (s Services) Uncounted() int64 {
	if s.Before == nil {
		return s.Range.Uncounted
	}
	return s.Range.Uncounted + s.Before.Uncounted
}

// Cut reports whether either range has more services than were read.
func (s Services) Cut() bool { return s.Range.Cut || (s.Before != nil && s.Before.Cut) }

// Middle suggests a time at which to split the range.
func (s Services) Middle() string {
	if s.Range.First.IsZero() {
		return ""
	}
	return s.Range.First.Add(s.Range.Last.Sub(s.Range.First) / 2).UTC().Format(time.DateTime)
}

// ServiceRow is one operation at one producer.
type ServiceRow struct {
	store.Service
	Method, Path string
	Name, Href   string // of the producer
	// AtRelay tells that the requests were not seen to get further than a relay.
	AtRelay bool
	// Lines has the figures of the range, after those of the one to compare with.
	Lines []ServiceLine
}

// ServiceLine is the figures of one range, each with the address of its traces.
type ServiceLine struct {
	store.Figures
	IsBefore                                                   bool
	RequestsHref, ErrorsHref, UnansweredHref, P50Href, P99Href string
	// The shifts are set where they are notable.
	RateShift, ErrorsShift, UnansweredShift, P50Shift, P99Shift Shift
}

// Shift is how a figure differs from the one before. Tone is "error" for the worse and "healthy" for the better.
type Shift struct{ Text, Tone string }

// Rows gives the page's services as the table has them.
func (s Services) Rows() []ServiceRow {
	rows, nodes := make([]ServiceRow, len(s.Services)), make([]*analyze.Node, len(s.Services))
	for i := range s.Services {
		nodes[i] = &s.Services[i].Producer
	}
	names := label.ForNodes(nodes)
	for i, one := range s.Services {
		row := ServiceRow{Service: one, Name: names.Node(nodes[i])}
		row.Method, row.Path, _ = strings.Cut(one.Operation, " ")
		row.AtRelay = sbi.IsRelay(one.Producer.Type) && !sbi.IsRelay(sbi.ServiceType(sbi.SplitPath(row.Path).Service))
		if !rollup.IsPlaceholder(one.Producer.ID) && one.Requests > 0 {
			row.Href = s.To("/node", "id", one.Producer.ID)
		}
		line := s.line(one, one.Figures, s.Query.Scope)
		if one.Before != nil {
			before := s.line(one, *one.Before, *s.Query.Before)
			before.IsBefore = true
			line.compare(before.Figures, secondsOf(s.Range), secondsOf(*s.Before))
			row.Lines = append(row.Lines, before)
		}
		row.Lines = append(row.Lines, line)
		rows[i] = row
	}
	return rows
}

func secondsOf(r store.ServiceRange) float64 { return max(r.Last.Sub(r.First), time.Second).Seconds() }

func (s Services) line(one store.Service, figures store.Figures, scope store.Scope) ServiceLine {
	l := ServiceLine{Figures: figures}
	if one.Operation == rollup.OtherOperations { // no filter finds these
		return l
	}
	exact := func(t time.Time) string {
		if t.IsZero() {
			return ""
		}
		return t.UTC().Format(time.RFC3339Nano)
	}
	traces := func(name, value string) string {
		pairs := []string{"operation", one.Operation, "producer", one.Producer.ID, name, value}
		if s.Query.Before != nil {
			pairs = append(pairs, "from", exact(scope.From), "to", exact(scope.To))
		}
		return s.To("/traces", pairs...)
	}
	slowerThan := func(ms float64) string {
		return traces("min_ms", strconv.FormatFloat(rollup.BucketStart(ms), 'f', -1, 64))
	}
	l.RequestsHref = traces("status", "")
	l.ErrorsHref, l.UnansweredHref = traces("status", "400-599"), traces("status", "0")
	l.P50Href, l.P99Href = slowerThan(l.P50MS), slowerThan(l.P99MS)
	return l
}

func (l *ServiceLine) compare(before store.Figures, seconds, secondsBefore float64) {
	switch {
	case before.Requests == 0:
		l.RateShift = Shift{"new", "notice"}
	case l.Requests == 0:
		l.RateShift = Shift{"gone", "notice"}
	case max(l.Requests, before.Requests) >= minCompared:
		l.RateShift = ratioShift(float64(l.Requests)/seconds, float64(before.Requests)/secondsBefore)
		l.RateShift.Tone = "notice"
	}
	if min(l.Requests, before.Requests) < minCompared {
		return
	}
	shareShift := func(count, countBefore int64) Shift {
		rise := float64(count)/float64(l.Requests) - float64(countBefore)/float64(before.Requests)
		switch {
		case math.Abs(rise) < notableShare:
			return Shift{}
		case rise > 0:
			return Shift{fmt.Sprintf("+%.0f points", 100*rise), "error"}
		default:
			return Shift{fmt.Sprintf("−%.0f points", -100*rise), "healthy"}
		}
	}
	l.ErrorsShift, l.UnansweredShift = shareShift(l.Errors, before.Errors), shareShift(l.Unanswered, before.Unanswered)
	l.P50Shift, l.P99Shift = ratioShift(l.P50MS, before.P50MS), ratioShift(l.P99MS, before.P99MS)
}

func ratioShift(now, before float64) Shift {
	factor := func(f float64) string {
		if f >= 10 {
			return fmt.Sprintf("%.0f", f)
		}
		return fmt.Sprintf("%.1f", f)
	}
	switch {
	case now == 0 || before == 0:
		return Shift{}
	case now >= notableRatio*before:
		return Shift{"× " + factor(now/before), "error"}
	case before >= notableRatio*now:
		return Shift{"÷ " + factor(before/now), "healthy"}
	default:
		return Shift{}
	}
}

// Sparkline draws the trend.
func (l ServiceLine) Sparkline() template.HTML {
	steps := make([]diagram.Step, len(l.Trend))
	for i, step := range l.Trend {
		steps[i] = diagram.Step{Requests: step.Requests, Errors: step.Failed}
	}
	return diagram.Sparkline(steps)
}
