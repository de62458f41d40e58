package view

import (
	"cmp"
	"slices"
	"strings"

	"sbiscope/analyze"
	"sbiscope/internal/kind"
	"sbiscope/internal/render/diagram"
	"sbiscope/internal/render/label"
	"sbiscope/internal/sbi"
	"sbiscope/store"
)

// Traces is the page that searches traces.
type Traces struct {
	Links
	store.Page
	Kinds []string // of finding
}

func (Traces) head() (string, string, string) { return "traces", "traces", "Traces" }

func (t Traces) labels() *label.Set {
	var v inView
	v.addTraces(t.Traces...)
	return v.labels()
}

// minSearchedNumber is the fewest digits that a search takes for a whole IMSI or MSISDN.
const minSearchedNumber = 8

// Sought gives the subscriber that the search is for, with the address of its page as the Value, or nil.
func (t Traces) Sought() *Option {
	typed := cmp.Or(t.filter("subscriber"), t.filter("q"))
	number := strings.Map(func(r rune) rune {
		if strings.ContainsRune("+-(). ", r) {
			return -1
		}
		return r
	}, strings.TrimPrefix(strings.TrimPrefix(typed, "imsi"), "msisdn"))
	isNumber := sbi.IsDigits(number) && len(number) >= minSearchedNumber && len(number) <= sbi.MaxIMSI
	if sbi.KindOf(typed) == "" && (!isNumber || sbi.IsAddress(typed)) {
		return nil
	}
	var found []string
	for _, trace := range t.Traces {
		id := strings.ToLower(trace.Subscriber)
		if strings.Contains(id, typed) || isNumber && strings.Contains(id, number) {
			found = append(found, trace.Subscriber)
		}
	}
	switch found = slices.Compact(found); len(found) {
	case 0: // it may be another name of a subscriber
		typed = cmp.Or(t.Param("subscriber"), t.Param("q"))
		return &Option{t.To("/subscribers", "id", typed), typed}
	case 1:
		return &Option{t.CallFlow(found[0]), found[0]}
	default:
		return nil
	}
}

// Rows gives the page's traces as a table has them.
func (t Traces) Rows() []TraceRow { return rows(t.Links, t.Traces) }

// Export gives the address of all the matching traces as CSV.
func (t Traces) Export() string {
	return address("/api/v1/traces.csv", t.Here.Query(), []string{"cursor", "", "limit", ""})
}

// Option is a value with its label.
type Option struct{ Value, Label string }

// Statuses gives the choices of the status filter, among them the one in force.
func (t Traces) Statuses() []Option {
	options := []Option{
		{"", "Any status"}, {"400-599", "Errors (4xx, 5xx)"}, {"2xx", "2xx"}, {"3xx", "3xx"}, {"4xx", "4xx"}, {"5xx", "5xx"}, {"0", "No status seen"},
	}
	if now := t.Param("status"); !slices.ContainsFunc(options, func(o Option) bool { return o.Value == now }) {
		options = append(options, Option{now, now})
	}
	return options
}

// Chip is a filter in force, with the address that removes it.
type Chip struct{ Name, Value, Remove string }

// Chips gives the filters in force that the form has no field for.
func (t Traces) Chips() (chips []Chip) {
	for _, name := range []string{"node", "originator", "link_from", "link_to", "incident", "cause", "subscriber",
		"operation", "producer", "min_ms"} {
		if value := t.Param(name); value != "" {
			chips = append(chips, Chip{strings.ReplaceAll(name, "_", " "), t.label(value), t.With(name, "")})
		}
	}
	return chips
}

// label gives the name of the node or the incident with that ID, as the listed traces have it, or else the ID.
func (t Traces) label(id string) string {
	for _, trace := range t.Traces {
		if at := slices.IndexFunc(trace.Route, func(n *analyze.Node) bool { return n.ID == id }); at >= 0 {
			return trace.Route[at].String()
		}
		for _, f := range trace.Diagnoses() {
			if f.Incident == id {
				return f.Title
			}
		}
	}
	return id
}

// Filtered reports whether anything but the scope narrows the list.
func (t Traces) Filtered() bool { return len(t.Others("from", "to", "source", "limit")) > 0 }

// TraceRow is one trace in a table.
type TraceRow struct {
	*analyze.Trace
	Href, SubscriberHref string
	// fault, where set, stands in for the nodes that the trace's findings blame.
	fault *diagram.Fault
}

func rows(links Links, traces []*analyze.Trace) []TraceRow {
	all := make([]TraceRow, len(traces))
	for i, t := range traces {
		all[i] = TraceRow{Trace: t, Href: links.To("/traces/" + t.ID), SubscriberHref: links.CallFlow(t.Subscriber)}
	}
	return all
}

// markedRoute gives the route, with the nodes at fault marked, and the one that made the error.
func (r TraceRow) markedRoute() []stretch {
	stretches := foldRoute(r.Route, r.Originator, r.role())
	for _, f := range gravestFirst(r.Findings) {
		node := lastVisit(stretches, f.Node)
		if kind.Loop.Is(f.Kind) && node != nil && node.Tone == "" {
			node.Mark = strings.TrimSuffix(doubt(f.Confidence)+closedRing+", "+node.Mark, ", ")
		}
		if r.fault == nil && blames(f.Kind, f.Severity) {
			markFault(stretches, diagram.Fault{Node: f.Node, Confidence: f.Confidence})
		}
	}
	if r.fault != nil {
		markFault(stretches, *r.fault)
	}
	// A relay that rightly stopped a loop must not look like its cause.
	looped := slices.ContainsFunc(r.Findings, func(f analyze.Finding) bool { return kind.Loop.Is(f.Kind) })
	if origin := lastVisit(stretches, r.Originator); looped && origin != nil && origin.Tone == "" {
		origin.Tone = "blameless"
	}
	return stretches
}

// role says what the originator did.
func (r TraceRow) role() string {
	if r.Failure == nil {
		return madeError
	}
	return doubt(r.Failure.Confidence) + madeError
}

const madeError, closedRing = "made the error", "closed the ring"

// Badges gives one finding of each kind, the gravest first, without the notices.
func (r TraceRow) Badges() (badges []analyze.Finding) {
	for _, f := range gravestFirst(r.Findings) {
		if f.Severity != analyze.SeverityNotice && !slices.ContainsFunc(badges, func(b analyze.Finding) bool { return b.Kind == f.Kind }) {
			badges = append(badges, f)
		}
	}
	return badges
}

func gravestFirst(findings []analyze.Finding) []analyze.Finding {
	return slices.SortedStableFunc(slices.Values(findings), func(a, b analyze.Finding) int { return a.Severity.Rank() - b.Severity.Rank() })
}
