package mend

import (
	"slices"

	"sbiscope/decode"
)

// maxFields keeps the comparison of two messages cheap.
const maxFields = 64

// puzzle is one message with unknown fields, beside the same message on the other side of a relay.
type puzzle struct {
	habits      *habits
	self, other view
	// entries and names hold the entry and the believed name of each field of self that has one.
	entries [maxFields]*entry
	names   [maxFields]string
}

// solve concludes what it can about the entries in self. isOutput tells that the relay sent self.
func (m *Mender) solve(h *habits, self, other view, isOutput bool) {
	if len(self.Headers) > maxFields || len(other.Headers) > maxFields || self.HeadersCut {
		return
	}
	p := puzzle{habits: h, self: self, other: other}
	for i := range self.Headers {
		f := &self.Headers[i]
		p.names[i] = f.Name
		if f.Marks&unknown == 0 {
			continue
		}
		e := m.entryOf(self, f)
		if p.test(e, f); !e.refuted && f.Name == "" {
			p.names[i] = e.name
		}
		p.entries[i] = e
	}
	p.matchHalves()
	if h.keepsOrder() {
		p.align(isOutput)
	}
	p.eliminate()
}

// test gives up a belief that this pair of messages speaks against.
func (p *puzzle) test(e *entry, f *decode.Field) {
	if e.name == "" || !p.habits.keeps(e.name) {
		e.refuted = e.refuted || e.name != ""
		return
	}
	at := indexOf(p.other.Headers, e.name)
	switch {
	case f.Name == "" && p.self.holds(e.name), at < 0 && p.other.AllKnown:
		e.refuted = true
	case at < 0 || !isRead(p.other.Headers[at]):
	case isRead(*f):
		e.refuted = e.refuted || f.Value != p.other.Headers[at].Value
	case e.hasValue:
		e.refuted = e.refuted || e.value != p.other.Headers[at].Value
	}
}

// conclude takes field i of self for the other side's field f.
func (p *puzzle) conclude(i int, f decode.Field) {
	e := p.entries[i]
	p.names[i], e.name = f.Name, f.Name
	if f.Marks&decode.ValueUnknown == 0 &&
		p.self.Headers[i].Marks&decode.ValueUnknown != 0 {
		e.value, e.hasValue = f.Value, true
	}
}

// missing reports whether a field of the other side must be among the unnamed fields of self.
func (p *puzzle) missing(f decode.Field) bool {
	return f.Name != "" && p.habits.keeps(f.Name) && !slices.Contains(p.names[:len(p.self.Headers)], f.Name)
}

// matchHalves completes the fields of which the name or the value is known.
func (p *puzzle) matchHalves() {
	for i, f := range p.self.Headers {
		if p.entries[i] == nil {
			continue
		}
		match, matches := 0, 0
		for j, g := range p.other.Headers {
			byName := p.names[i] != "" && g.Name == p.names[i] && p.habits.keeps(g.Name)
			if byName ||
				(p.names[i] == "" && isRead(f) && g.Marks&decode.ValueUnknown == 0 &&
					g.Value == f.Value && p.missing(g)) {
				match, matches = j, matches+1
			}
		}
		if matches == 1 {
			p.conclude(i, p.other.Headers[match])
		}
	}
}

// blank reports whether nothing is known of field i of self.
func (p *puzzle) blank(i int) bool {
	return p.entries[i] != nil && p.names[i] == "" && p.self.Headers[i].Marks&decode.ValueUnknown != 0
}

// align pairs off the fields between two that both sides show, for a relay that keeps their order.
func (p *puzzle) align(isOutput bool) {
	var blanks []int
	from := 0
	for i := 0; i <= len(p.self.Headers); i++ {
		to, isLast := len(p.other.Headers), i == len(p.self.Headers)
		if !isLast {
			if p.blank(i) {
				blanks = append(blanks, i)
			}
			to = indexOf(p.other.Headers, p.names[i])
			if p.names[i] == "" || p.names[i][0] == ':' || to < from || !p.habits.keeps(p.names[i]) {
				continue
			}
		}
		between := p.other.Headers[from:to]
		wanted := slices.DeleteFunc(
			slices.Clone(between),
			func(f decode.Field) bool { return !p.missing(f) || f.Name[0] == ':' },
		)
		// A relay puts what it adds at the end, but may replace a field in its place.
		replaces := slices.ContainsFunc(
			between,
			func(f decode.Field) bool { return !p.habits.keeps(f.Name) && !p.self.holds(f.Name) },
		)
		if indexOf(between, "") < 0 &&
			(len(wanted) == len(blanks) || (isLast && isOutput && !replaces && len(wanted) < len(blanks))) {
			for j, f := range wanted {
				p.conclude(blanks[j], f)
			}
		}
		blanks, from = blanks[:0], min(to+1, len(p.other.Headers))
	}
}

// eliminate places each missing field that only one blank can hold.
func (p *puzzle) eliminate() {
	for i := range p.self.Headers {
		if p.blank(i) && p.other.AllKnown {
			p.narrow(p.entries[i])
		}
	}
	for _, f := range p.other.Headers {
		if !p.missing(f) || f.Marks&decode.ValueUnknown != 0 {
			continue
		}
		place, places := 0, 0
		for i := range p.self.Headers {
			if e := p.entries[i]; p.blank(i) && (!e.narrowed || slices.Contains(e.options, optionOf(f))) {
				place, places = i, places+1
			}
		}
		if places == 1 {
			p.conclude(place, f)
		}
	}
}

// optionOf leaves out the value of Date, which a relay may write by its own clock.
func optionOf(f decode.Field) pair {
	if f.Name == "date" {
		return pair{name: f.Name}
	}
	return pair{f.Name, f.Value}
}

// narrow drops the options of an entry that the whole other side rules out.
func (p *puzzle) narrow(e *entry) {
	var options []pair
	for _, f := range p.other.Headers {
		if option := optionOf(f); p.missing(f) && (!e.narrowed || slices.Contains(e.options, option)) {
			options = append(options, option)
		}
	}
	e.options, e.narrowed = options, true
}
