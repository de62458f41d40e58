package report

import (
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"sbiscope/analyze"
	"sbiscope/internal/sbi"
	"sbiscope/internal/words"
)

// mostListed keeps a section to a few lines.
const mostListed = 3

// Text writes the diagnosis for people: the verdict, the incidents, and what limits them.
func Text(w io.Writer, r analyze.Report, quality analyze.Quality, style Style) error {
	p := newPage(style)
	p.shortenNames(namesIn(&r))
	verdict, severity := VerdictOn(&r, &quality)
	p.paragraph(plain, "", 0, colourOf(severity), verdict)
	if r.Summary.Traces > 0 {
		p.paragraph(plain, "", 0, dim, scope(r.Summary))
	}
	notices := slices.IndexFunc(r.Incidents, func(in analyze.Incident) bool { return in.Severity == analyze.SeverityNotice })
	if notices < 0 {
		notices = len(r.Incidents)
	}
	p.incidents(r.Incidents[:notices])
	p.notices(r.Incidents[notices:])
	if severity != analyze.SeverityError || p.All {
		p.routes(r.Routes)
	}
	p.relays(r)
	p.load(r.Nodes)
	p.quality(quality)
	return p.writeTo(w)
}

// namesIn lists the nodes of a report, and the hosts of its targets.
func namesIn(r *analyze.Report) (nodes []*analyze.Node, targets []string) {
	for i := range r.Nodes {
		nodes = append(nodes, &r.Nodes[i].Node)
	}
	for _, f := range r.Forwarding {
		if host := sbi.Host(f.Target); strings.Contains(host, ".") {
			targets = append(targets, host)
		}
	}
	return nodes, targets
}

func scope(s analyze.Summary) string {
	text := fmt.Sprintf("%s in %s, %s.", words.Count(s.Traces, "request"), words.Count(s.Exchanges, "exchange"), period(s.First, s.Last))
	if s.StatusUnknown > 0 {
		text += fmt.Sprintf(" The capture lacks the status of %s.", words.Number(s.StatusUnknown))
	}
	return text
}

func period(first, last time.Time) string {
	const day, clock = "2006-01-02 15:04:05", "15:04:05"
	switch from := first.Format(day); {
	case from == last.Format(day):
		return from + " UTC"
	case first.YearDay() == last.YearDay() && first.Year() == last.Year():
		return from + " to " + last.Format(clock) + " UTC"
	default:
		return from + " to " + last.Format(day) + " UTC"
	}
}

// section writes a heading and the first few of its items.
func (p *page) section(heading string, items []string) {
	if len(items) == 0 {
		return
	}
	p.blank()
	for i, item := range items {
		if i == mostListed && len(items) > mostListed+1 && !p.All {
			p.paragraph(plain, "", labelWidth, dim, fmt.Sprintf("… and %s more; --all shows them.", words.Number(len(items)-i)))
			return
		}
		p.paragraph(bold, heading, labelWidth, plain, item)
		heading = ""
	}
}

// notices gives each node one line, and under --all each notice its message.
func (p *page) notices(incidents []analyze.Incident) {
	var order, lines []string
	kinds, counts := map[string][]string{}, map[[2]string]int64{}
	for i := range incidents {
		in := &incidents[i]
		node := in.Node.String()
		if kinds[node] == nil {
			order = append(order, node)
		}
		if counts[[2]string{node, in.Kind}] += in.Requests; !slices.Contains(kinds[node], in.Kind) {
			kinds[node] = append(kinds[node], in.Kind)
		}
		if p.All {
			p.block(in, nil)
		}
	}
	for _, node := range order {
		for i, kind := range kinds[node] {
			kinds[node][i] = fmt.Sprintf("%s ×%s", kind, words.Number(counts[[2]string{node, kind}]))
		}
		lines = append(lines, node+": "+strings.Join(kinds[node], ", "))
	}
	if !p.All {
		p.section("Notices", lines)
	}
}
