package report

import (
	"cmp"
	"fmt"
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

const (
	// maxOutlined root causes fit the first screen, below the verdict.
	maxOutlined = 10
	// blocksEnd is the line after which no further root cause is told in full, so that the report stays near one screen.
	blocksEnd = 30
	// shortID is enough digits to tell apart the traces of a large capture.
	shortID = 10
)

// incidents lists the root causes, tells the first of them in full, and gives the background one line.
func (p *page) incidents(incidents []analyze.Incident) {
	var roots, background []*analyze.Incident
	consequences := map[string][]*analyze.Incident{}
	for i := range incidents {
		switch in := &incidents[i]; {
		case in.CausedBy != "":
			consequences[in.CausedBy] = append(consequences[in.CausedBy], in)
		case in.Background:
			background = append(background, in)
		default:
			roots = append(roots, in)
		}
	}
	if len(roots) > 1 {
		p.outline(roots)
	}
	if p.All {
		roots = append(roots, background...)
	}
	for i, root := range roots {
		if i > 0 && len(p.lines) > blocksEnd && !p.All {
			p.blank()
			more := words.Count(len(roots)-i, "more root cause")
			p.paragraph(plain, "", labelWidth, dim, fmt.Sprintf("… and %s; --all tells them in full.", more))
			break
		}
		p.block(root, consequences[root.ID])
		for _, in := range consequences[root.ID] {
			if p.All {
				p.block(in, nil)
			}
		}
	}
	if len(background) > 0 && !p.All {
		p.section("Background", []string{"Steady errors about single subscribers: " + tallyAlike(background) + "."})
	}
}

// outline gives each root cause one line: its start, what is wrong where, and what it cost.
func (p *page) outline(roots []*analyze.Incident) {
	p.blank()
	for i, in := range roots {
		if i == maxOutlined && !p.All {
			return
		}
		cost := words.Number(in.Failed) + " failed"
		if in.Failed == 0 {
			cost = size(in)
		}
		if len(in.Examples) > 0 {
			cost += "; --trace " + in.Examples[0][:min(len(in.Examples[0]), shortID)]
		}
		p.paragraph(colourOf(in.Severity), heading(in.Severity), labelWidth, plain,
			fmt.Sprintf("%s %s: %s", in.First.Format(time.TimeOnly), title(capitalised(Fault(in)), in.Confidence), cost))
	}
}

// capitalised leaves a host name as it is.
func capitalised(fault string) string {
	for _, start := range []string{"a ", "hop "} {
		if strings.HasPrefix(fault, start) {
			return strings.ToUpper(fault[:1]) + fault[1:]
		}
	}
	return fault
}

func (p *page) block(in *analyze.Incident, consequences []*analyze.Incident) {
	p.blank()
	head := heading(in.Severity)
	if in.CausedBy != "" {
		head = "  led to"
	}
	p.paragraph(colourOf(in.Severity), head, labelWidth, bold, title(in.Title, in.Confidence))
	if len(in.Cycle) > 0 {
		p.field("Ring", strings.Join(words.Strings(append(slices.Clone(in.Cycle), in.Cycle[0])), arrow))
	} else if in.Requests > 0 && !isOffRoute(in) {
		p.field("Route", rollup.RouteText(in.Route, arrow))
	}
	p.blame(in)
	p.field("What", in.Message)
	p.field("Requests", operations(in.Operations, p.All))
	p.field("Impact", impact(in))
	if len(consequences) > 0 && !p.All {
		p.field("Led to", tallyAlike(consequences))
	}
	evidence := frames(in.Frames)
	if len(in.Examples) > 0 {
		evidence += "; --trace " + in.Examples[0]
	}
	p.field("Evidence", evidence)
	p.verbatim("Wireshark", in.Filter)
	p.field("Advice", fmt.Sprintf("%s (TS 29.500 clause %s)", in.Advice, in.Clause))
}

// isOffRoute reports whether a relay left the incident's node for another, to which the route then leads.
func isOffRoute(in *analyze.Incident) bool {
	isIt := func(n *analyze.Node) bool { return n.ID == in.Node.PoolOrSelf().ID }
	last := in.Route[len(in.Route)-1]
	return last.Type != "" && last.Type == in.Node.Type && !slices.ContainsFunc(in.Route, isIt)
}

// blame names the node to fix, and says why where the message does not.
func (p *page) blame(in *analyze.Incident) {
	node := in.Culprit
	if node == nil && in.CausedBy == "" && in.Severity.Rank() > analyze.SeverityError.Rank() && in.Status == 0 {
		node = in.Node // it broke a rule, or is thought to have
	}
	switch {
	case node == nil:
	case kind.Likely.Is(in.Confidence) || (in.Culprit == nil && in.Severity != analyze.SeverityNotice):
		p.inFull(dim, "  Suspect", labelWidth, plain, withAddress(node))
	default:
		p.inFull(dim, "  At fault", labelWidth, plain, withAddress(node))
	}
	if in.Culprit == nil || in.Culprit.ID != in.Node.ID || kind.Loop.Is(in.Kind) {
		p.field("Why", in.Evidence)
	}
}

func operations(names []string, all bool) string {
	if more := len(names) - mostListed; more > 0 && !all {
		return strings.Join(names[:mostListed], ", ") + " and others"
	}
	return strings.Join(names, ", ")
}

// tallyAlike lists incidents with their requests, the largest first, and as one those that differ only in their node.
func tallyAlike(incidents []*analyze.Incident) string {
	type group struct {
		first    *analyze.Incident
		nodes    map[string]bool
		requests int64
	}
	var groups []*group
	byLook := map[string]*group{}
	for _, in := range incidents {
		look := fmt.Sprint(in.Kind, in.Status, in.Cause, in.Node.Type)
		if byLook[look] == nil {
			byLook[look] = &group{first: in, nodes: map[string]bool{}}
			groups = append(groups, byLook[look])
		}
		byLook[look].nodes[in.Node.PoolOrSelf().ID] = true
		byLook[look].requests += in.Requests
	}
	slices.SortStableFunc(groups, func(a, b *group) int { return cmp.Compare(b.requests, a.requests) })
	var texts []string
	for i, g := range groups {
		if i == mostListed && len(groups) > mostListed+1 {
			return strings.Join(texts, "; ") + fmt.Sprintf("; and %d more kinds, which --all shows", len(groups)-i)
		}
		text := g.first.Title
		if len(g.nodes) > 1 {
			text = symptom(g.first) + " " + words.Count(len(g.nodes), cmp.Or(g.first.Node.Type, "node"))
		}
		texts = append(texts, fmt.Sprintf("%s ×%s", text, words.Number(g.requests)))
	}
	return strings.Join(texts, "; ")
}

// symptom says what an incident is, up to the nodes that show it.
func symptom(in *analyze.Incident) string {
	switch kind.Kind(in.Kind) {
	case kind.Failure:
		return strings.TrimSpace(fmt.Sprint(in.Status, " ", words.Clip(in.Cause, 60))) + " from"
	case kind.Unanswered:
		return "no answer from"
	case kind.Overloaded:
		return "overload at"
	default:
		return strings.ReplaceAll(in.Kind, "_", " ") + " at"
	}
}

// size counts an incident's own requests and connections.
func size(in *analyze.Incident) string {
	var parts []string
	if in.Requests > 0 {
		parts = append(parts, words.Count(in.Requests, "request"))
	}
	if in.Connections > 0 {
		parts = append(parts, words.Count(in.Connections, "connection"))
	}
	return strings.Join(parts, ", ")
}

func impact(in *analyze.Incident) string {
	text := size(in)
	if in.Subscribers > 0 {
		text += ", " + words.Count(in.Subscribers, "subscriber")
	}
	if in.ExtraMessages > 0 {
		text += ", " + words.Count(in.ExtraMessages, "extra message")
	}
	if in.Failed > in.Requests {
		text += fmt.Sprintf("; %s failed in all", words.Count(in.Failed, "request"))
	}
	return text + "; " + period(in.First, in.Last)
}

func heading(severity analyze.Severity) string { return strings.ToUpper(string(severity)) }

func title(text, confidence string) string {
	if kind.Likely.Is(confidence) {
		return text + " (likely)"
	}
	return text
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
