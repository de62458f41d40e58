package view

import (
	"slices"
	"strings"

	"sbiscope/analyze"
	"sbiscope/decode"
	"sbiscope/internal/render/diagram"
	"sbiscope/internal/sbi"
)

// Panel is one request or response, beside the one from which its sender made it.
type Panel struct {
	*analyze.Message // nil where the capture lacks it
	Leg              *analyze.Leg
	Response         bool
	From, To         *analyze.Node
	// RequestHref and ResponseHref lead to the two messages of the leg.
	RequestHref, ResponseHref string

	// Compared tells that the message before it is known. Guessed tells that only timing ties the two.
	Compared, Guessed bool
	Fields, Trailing  []field
	BodyChanged       bool
	Parts             []bodyPart
}

// field is a header field with what its hop did to it.
type field struct {
	decode.Field
	Change string // "added", "changed", "dropped" or ""
	Was    string // the value before a change
}

// Panel gives the selected message, and nil for a trace without legs.
func (t Trace) Panel() *Panel {
	if len(t.Trace.Legs) == 0 {
		return nil
	}
	index := t.Selected.Leg
	leg, href := &t.Trace.Legs[index], t.options(nil).Href
	p := &Panel{
		Message: leg.Request, Leg: leg, Response: t.Selected.Response, From: leg.From, To: leg.To,
		RequestHref: href(diagram.Message{Leg: index}), ResponseHref: href(diagram.Message{Leg: index, Response: true}),
	}
	if p.Response {
		p.Message, p.From, p.To = leg.Response, leg.To, leg.From
	}
	if p.Message == nil {
		return p
	}
	before, join := predecessor(t.Trace, t.Selected)
	p.Compared, p.Guessed = before != nil, join == "timing"
	p.Fields, p.Trailing = compare(before, p.Message), plain(p.Trailers)
	p.BodyChanged = before != nil && !before.BodyCut && !p.BodyCut && string(before.Body) != string(p.Body)
	p.Parts = bodyParts(p.Message)
	return p
}

// predecessor finds the message that the sender of m passed on as m, and what ties their legs.
func predecessor(t *analyze.Trace, m diagram.Message) (*analyze.Message, string) {
	leg := &t.Legs[m.Leg]
	if !m.Response {
		if leg.Parent == nil {
			return nil, ""
		}
		return t.Legs[*leg.Parent].Request, leg.Join
	}
	for _, child := range slices.Backward(t.Legs) {
		if child.Parent != nil && *child.Parent == m.Leg && (child.RouteIndex >= 0 || leg.RouteIndex < 0) {
			if child.OffsetMS+child.DurationMS > leg.OffsetMS+leg.DurationMS && child.Status != leg.Status {
				break // it came too late to be passed on
			}
			return child.Response, child.Join
		}
	}
	return nil, ""
}

func plain(fields []decode.Field) []field {
	all := make([]field, len(fields))
	for i, f := range fields {
		all[i].Field = f
	}
	return all
}

// compare marks how now differs from before, and lists the dropped fields last.
// An unknown field may be any field, so it calls one added or dropped only
// where the other message is known whole.
func compare(before, now *analyze.Message) []field {
	fields := plain(now.Headers)
	if before == nil {
		return fields
	}
	left, matched := slices.DeleteFunc(plain(before.Headers), field.NameUnknown), make([]bool, len(fields))
	pair := func(fits func(old, f field) bool, found func(old field, f *field)) {
		for i, f := range fields {
			if matched[i] || f.NameUnknown() {
				continue
			}
			if at := slices.IndexFunc(left, func(old field) bool { return old.Name == f.Name && fits(old, f) }); at >= 0 {
				found(left[at], &fields[i])
				left, matched[i] = slices.Delete(left, at, at+1), true
			}
		}
	}
	pair(func(old, f field) bool { return old.Value == f.Value }, func(field, *field) {})
	pair(func(field, field) bool { return true }, func(old field, f *field) {
		// Of a field that may come several times, the old value may hide in an unknown one.
		if !old.ValueUnknown() && !f.ValueUnknown() && (f.Name != "via" || diagram.Whole(before) && diagram.Whole(now)) {
			f.Change, f.Was = "changed", old.Value
			f.Marks |= old.Marks & decode.Inferred
		}
	})
	if diagram.Whole(before) {
		for i := range fields {
			if !matched[i] && !fields[i].NameUnknown() {
				fields[i].Change = "added"
			}
		}
	}
	if diagram.Whole(now) {
		for _, old := range left {
			old.Change = "dropped"
			fields = append(fields, old)
		}
	}
	return fields
}

// Changes counts the fields that the hop touched in that way.
func (p *Panel) Changes(change string) (count int) {
	for _, f := range p.Fields {
		if f.Change == change {
			count++
		}
	}
	return count
}

// Outcome says how an exchange without a response ended.
func (p *Panel) Outcome() string { return diagram.Outcome(p.Leg.Outcome) }

func (f field) NameUnknown() bool  { return f.Marks&decode.NameUnknown != 0 }
func (f field) ValueUnknown() bool { return f.Marks&decode.ValueUnknown != 0 }
func (f field) Inferred() bool     { return f.Marks&decode.Inferred != 0 }
func (f field) Masked() bool       { return f.Marks&decode.Masked != 0 }

type parsedHeader struct {
	Params    sbi.Params
	Malformed string
}

// Parsed gives the parts of a 3gpp-Sbi header, where they say more than its text shows at a glance.
func (f field) Parsed() (parsed parsedHeader) {
	if f.ValueUnknown() || f.Masked() || f.Change == "dropped" || !strings.HasPrefix(f.Name, sbi.Prefix) {
		return parsed
	}
	params, err := sbi.ParseHeader(f.Name, f.Value)
	if err != nil {
		parsed.Malformed = err.Error()
	}
	if len(params) > 1 && f.Name != sbi.TargetAPIRoot && f.Name != sbi.MaxForwardHops {
		parsed.Params = params
	}
	return parsed
}
