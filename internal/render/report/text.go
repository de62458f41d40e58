package report

import (
	"fmt"
	"io"
	"net"
	"slices"
	"strconv"
	"strings"
	"time"

	"sbiscope/analyze"
	"sbiscope/internal/kind"
	"sbiscope/internal/rollup"
	"sbiscope/internal/words"
)

// The report fits one screen: incidents get whole blocks up to one line, and single lines up to another.
const (
	blocksEnd, listEnd = 18, 30
	mostListed         = 3
)

// Text writes the diagnosis for people: the verdict, the incidents, and what limits them.
func Text(w io.Writer, r analyze.Report, quality analyze.Quality, style Style) error {
	p := newPage(style)
	verdict, severity := Verdict(r.Summary.Traces, r.Summary.Failed+r.Summary.Unanswered, r.Incidents)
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

func (p *page) incidents(incidents []analyze.Incident) {
	var brief []*analyze.Incident
	for i := range incidents {
		// The hops that a loop used up add nothing to the loop.
		in := &incidents[i]
		if followsLoop := kind.HopExhaustion.Is(in.Kind) && repeatsNode(in.Route); p.All || (len(p.lines) < blocksEnd && !followsLoop) {
			p.block(in)
		} else {
			brief = append(brief, in)
		}
	}
	for i, in := range brief {
		if i == 0 {
			p.blank()
		}
		if len(p.lines) >= listEnd && i < len(brief)-1 {
			p.paragraph(plain, "", labelWidth, dim, fmt.Sprintf("… and %s; --all shows them.", words.Count(len(brief)-i, "more incident")))
			return
		}
		p.paragraph(colourOf(in.Severity), heading(in.Severity), labelWidth, plain,
			fmt.Sprintf("%s: %s; --trace %s", title(in.Title, in.Confidence), words.Count(in.Requests, "request"), in.Examples[0]))
	}
}

func repeatsNode(route []*analyze.Node) bool {
	seen := map[string]bool{}
	return slices.ContainsFunc(route[1:], func(n *analyze.Node) bool {
		again := seen[n.ID]
		seen[n.ID] = n.ID != ""
		return again
	})
}

func heading(severity analyze.Severity) string { return strings.ToUpper(string(severity)) }

func title(text, confidence string) string {
	if kind.Likely.Is(confidence) {
		return text + " (likely)"
	}
	return text
}

func (p *page) block(in *analyze.Incident) {
	p.blank()
	p.paragraph(colourOf(in.Severity), heading(in.Severity), labelWidth, bold, title(in.Title, in.Confidence))
	if len(in.Cycle) > 0 {
		p.field("Ring", strings.Join(words.Strings(append(slices.Clone(in.Cycle), in.Cycle[0])), arrow))
	} else {
		p.field("Route", rollup.RouteText(in.Route, arrow))
	}
	switch {
	case in.Severity == analyze.SeverityFailure:
	case kind.Likely.Is(in.Confidence):
		p.field("Suspect", withAddress(in.Node))
	default:
		p.field("At fault", withAddress(in.Node))
	}
	p.field("What", in.Message)
	p.field("Impact", impact(in))
	p.field("Evidence", fmt.Sprintf("%s; --trace %s", frames(in.Frames), in.Examples[0]))
	p.verbatim("Wireshark", in.Filter)
	p.field("Advice", fmt.Sprintf("%s (TS 29.500 clause %s)", in.Advice, in.Clause))
}

func withAddress(n *analyze.Node) string {
	switch label := n.String(); {
	case n.Inferred && n.Name != "":
		return label + " (named by headers, not seen)"
	case n.Address == "" || strings.HasSuffix(label, ":"+strconv.Itoa(int(n.Port))):
		return label
	case n.Port != 0 && strings.HasSuffix(label, n.Address):
		return fmt.Sprintf("%s, port %d", label, n.Port)
	case n.Port != 0:
		return label + " at " + net.JoinHostPort(n.Address, strconv.Itoa(int(n.Port)))
	case !strings.HasSuffix(label, n.Address):
		return label + " at " + n.Address
	default:
		return label
	}
}

func impact(in *analyze.Incident) string {
	text := words.Count(in.Requests, "request")
	if in.Subscribers > 0 {
		text += ", " + words.Count(in.Subscribers, "subscriber")
	}
	if in.ExtraMessages > 0 {
		text += ", " + words.Count(in.ExtraMessages, "extra message")
	}
	return text + "; " + period(in.First, in.Last)
}

func frames(numbers []int64) string {
	texts := make([]string, len(numbers))
	for i, n := range numbers {
		texts[i] = strconv.FormatInt(n, 10)
	}
	if len(texts) == 1 {
		return "frame " + texts[0]
	}
	return "frames " + strings.Join(texts, ", ")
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
			p.block(in)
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
