package hpack

import "strings"

const (
	// maxShift is the most entries that lost blocks are taken to have inserted.
	maxShift = 192
	// maxPast bounds the entries that are kept from before a loss.
	maxPast = 512
	// maxAlignFields bounds the fields of one block that are weighed.
	maxAlignFields = 32
	// A shift is used while it has minScore, and leads all others by minLead.
	minScore, minLead = 2, 2
	// The scores of a field under a shift.
	fits, unusual, unlike, impossible = 1, -1, -3, -8
	// noShift stands for a shift that is not known.
	noShift = -1
)

// alignment works out how far lost header blocks have moved the entries before them.
//
// Each shift gives the unknown indexes another meaning. Senders keep their fields in much the
// same order, so under the true shift an entry follows a name that it has followed before.
// The result is a guess. It never enters the table, all that comes from it is marked,
// and later blocks can overturn it.
type alignment struct {
	past     []Field // the table before the loss, newest first
	size     int     // of past
	weighed  int     // entries
	complete bool    // the encoder had no entry beyond past
	scores   [maxShift + 1]int32
	shift    int
}

// tag is a small hash of a name, or 0 for an unknown one.
type tag uint8

// startTag stands for the start of a block.
const startTag tag = 1

func tagOf(name string) tag {
	if name == "" {
		return 0
	}
	size := len(name)
	return startTag + 1 + tag((uint(size)*5+uint(name[size-1])*3+uint(name[size/2]))%29)
}

func (t tag) bit() uint32 { return 1 << (t & 31) }

// newAlignment keeps all that is known of a table that is about to be forgotten, with the guesses of an earlier alignment.
func newAlignment(t *table, earlier *alignment) *alignment {
	oldest := t.inserted - t.kept
	for number := range t.origins {
		oldest = min(oldest, number)
	}
	a := &alignment{complete: t.complete, shift: noShift}
	aligned := earlier != nil && earlier.shift != noShift
	if aligned {
		oldest = min(oldest, -earlier.shift-len(earlier.past))
		a.complete = a.complete || earlier.complete
	}
	for number, size := t.inserted-1, 0; number >= oldest; number-- {
		entry := Field{NoValue: true}
		if t.inserted-number <= t.kept {
			entry = *t.slot(number)
		} else {
			entry.Origin = t.origin(number)
		}
		if aligned {
			earlier.guess(&entry)
		}
		if size += entry.size(); size > t.capacity || len(a.past) == maxPast {
			a.complete = size > t.capacity
			break
		}
		a.past, a.size = append(a.past, entry), size
	}
	return a
}

// entry returns what an unknown entry was under a shift. It returns nil for one
// that a lost block inserted, and also, with beyond, for one older than all of the past.
func (a *alignment) entry(o *Origin, shift int) (entry *Field, beyond bool) {
	at := -1 - o.number - shift
	if at < 0 || at >= len(a.past) {
		return nil, at > 0
	}
	return &a.past[at], false
}

func (a *alignment) name(f *Field, shift int) string {
	if f.Origin == nil {
		return f.Name
	}
	if entry, _ := a.entry(f.Origin, shift); entry != nil {
		return entry.Name
	}
	return ""
}

// likelyName is the name of an entry, be it read or concluded.
func likelyName(entry *Field) string {
	if entry.Origin != nil && !entry.Origin.Disputed {
		return entry.Origin.Name
	}
	return entry.Name
}

// fill weighs the fields of a block, and completes them if the shift is known.
func (a *alignment) fill(fields []Field) {
	weighed := fields[:min(len(fields), maxAlignFields)]
	changed := false
	for i := range weighed {
		// An entry counts once, or one chance fit would add up.
		if o := weighed[i].Origin; o != nil && !o.weighed && a.weighed < maxPast {
			o.weighed, changed = true, true
			a.weighed++
			for shift := range min(-o.number, len(a.scores)) {
				a.scores[shift] += a.score(weighed, i, shift)
			}
		}
	}
	if changed {
		a.choose()
	}
	if a.shift == noShift {
		return
	}
	// A block that speaks against the shift stays as it is.
	for i := range weighed {
		if weighed[i].Origin != nil && a.score(weighed, i, a.shift) <= unlike {
			a.scores[a.shift] += unusual
			a.choose()
			return
		}
	}
	for i := range fields {
		a.guess(&fields[i])
	}
}

func (a *alignment) choose() {
	best := 0
	for shift, score := range a.scores {
		if score > a.scores[best] {
			best = shift
		}
	}
	a.shift = noShift
	for shift, score := range a.scores {
		if shift != best && a.scores[best]-score < minLead {
			return
		}
	}
	if a.scores[best] >= minScore {
		a.shift = best
	}
}

// score tells how well one field fits under one shift.
func (a *alignment) score(fields []Field, i, shift int) int32 {
	f := &fields[i]
	entry, beyond := a.entry(f.Origin, shift)
	if beyond && a.complete {
		return unlike
	}
	if entry == nil {
		return 0
	}
	name := likelyName(entry)
	for j := range fields {
		if j != i && conflict(name, a.name(&fields[j], shift), i < j) {
			return impossible
		}
	}
	before := startTag
	if i > 0 {
		before = tagOf(a.name(&fields[i-1], shift))
	}
	const requestPseudo = 4
	switch {
	case !f.NoValue && !entry.NoValue && look(f.Value) != look(entry.Value):
		return unlike
	case i < requestPseudo && !entry.NoValue && !strings.HasPrefix(name, ":") && name != "host" && isRequest(fields):
		return unlike
	case before == 0 || entry.Name == "":
		return 0
	case entry.follows&before.bit() == 0:
		return unusual
	default:
		return fits
	}
}

func isRequest(fields []Field) bool {
	for i := range fields {
		if fields[i].Name == ":scheme" {
			return true
		}
	}
	return false
}

// conflict reports whether one block can't have both names, in that order or the other (RFC 9113 8.3).
func conflict(name, other string, nameFirst bool) bool {
	if name == "" || other == "" {
		return false
	}
	if name == other {
		return name[0] == ':' || name == "date" || name == "user-agent" || strings.HasPrefix(name, "content-")
	}
	if !nameFirst {
		name, other = other, name
	}
	return name[0] != ':' && other[0] == ':'
}

// look is the same for most values of one header.
func look(value string) (signs [4]bool) {
	if value == "" {
		return signs
	}
	first := value[0]
	return [...]bool{first >= '0' && first <= '9', first >= 'A' && first <= 'Z', strings.Contains(value, "/"), strings.Contains(value, " ")}
}

// guess gives a field that depends on an unknown entry what that entry holds under the shift.
func (a *alignment) guess(f *Field) {
	if f.Origin == nil {
		return
	}
	entry, _ := a.entry(f.Origin, a.shift)
	if entry == nil {
		return
	}
	f.Name, f.Origin, f.GuessedName, f.follows = entry.Name, entry.Origin, true, f.follows|entry.follows
	// An entry without a name has had no part in choosing the shift.
	if f.NoValue && !entry.NoValue && (entry.Origin == nil || a.scores[a.shift] >= 2*minScore) {
		f.Value, f.NoValue, f.GuessedValue = entry.Value, false, true
	}
}
