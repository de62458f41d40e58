package clock

import (
	"cmp"
	"iter"
	"slices"
	"time"
)

const (
	// copyTime is the most that lies between the copies of a packet in one
	// file, as a mirror port or a bridge makes them. A retransmission takes longer.
	copyTime = int64(5 * time.Millisecond)
	// maxCopies bounds the work for one packet or body. What is seen more often than that repeats.
	maxCopies = 32
	// agreementsPerConflict allows for a sender that cut a retransmission anew.
	agreementsPerConflict = 20
)

// pair is two files.
type pair struct{ a, b int }

// match is one packet or body in both files of a pair.
type match struct {
	lead     int64 // its time in b, less its time in a
	link     uint32
	toServer bool
	relayed  bool // the host that received it in one file sends it in the other
	sameSeq  bool
	views    *views
}

// views is what two connections in two files have in common. They are one
// connection unless they have different bytes under the same sequence numbers,
// as made-up captures do after the same handshake and SETTINGS.
type views struct{ agreements, conflicts int }

func (m match) refuted() bool { return m.views.conflicts*agreementsPerConflict > m.views.agreements }

// matcher finds the sightings that two files share.
type matcher struct {
	matches map[pair][]match
	views   map[connection]map[connection]*views
}

func newMatcher() *matcher {
	return &matcher{map[pair][]match{}, map[connection]map[connection]*views{}}
}

func matchPackets(samples []*sample) map[pair][]match {
	m, all := newMatcher(), sorted(samples, func(s *sample) *reservoir { return &s.packets })
	for copies := range runs(all, sameBytes) {
		m.addMatches(copies)
	}
	for sameNumbers := range runs(all, func(a, b *sighting) bool { return a.key == b.key }) {
		m.addConflicts(sameNumbers)
	}
	return m.matches
}

func matchBodies(samples []*sample) map[pair][]match {
	m, all := newMatcher(), sorted(samples, func(s *sample) *reservoir { return &s.bodies })
	for copies := range runs(all, sameBytes) {
		if len(copies) <= maxCopies && !sentAgain(copies) {
			m.addMatches(copies)
		}
	}
	for files, matches := range m.matches { // one packet in both files is judged as a packet
		m.matches[files] = slices.DeleteFunc(matches, func(m match) bool { return m.sameSeq })
	}
	return m.matches
}

// addMatches pairs the sightings of one packet or body, in the files where it is unique.
func (m *matcher) addMatches(copies []sighting) {
	if len(copies) > maxCopies {
		return
	}
	unique := make([]sighting, 0, maxCopies)
	for i, a := range copies {
		first := i == 0 || copies[i-1].file != a.file
		repeats := func(b sighting) bool { return b.file == a.file && b.time-a.time > copyTime }
		if first && !slices.ContainsFunc(copies[i:], repeats) {
			unique = append(unique, a)
		}
	}
	for i, a := range unique {
		for _, b := range unique[i+1:] {
			both, files := m.viewsOf(a.connection, b.connection), pair{int(a.file), int(b.file)}
			both.agreements++
			m.matches[files] = append(m.matches[files], match{
				lead: b.time - a.time, link: a.link, toServer: a.toServer,
				relayed: a.dst == b.src || b.dst == a.src, sameSeq: a.seq == b.seq, views: both,
			})
		}
	}
}

func (m *matcher) viewsOf(a, b connection) *views {
	if m.views[a] == nil {
		m.views[a] = map[connection]*views{}
	}
	if m.views[a][b] == nil {
		m.views[a][b] = new(views)
	}
	return m.views[a][b]
}

// addConflicts counts where two connections that matched have different bytes.
func (m *matcher) addConflicts(sameNumbers []sighting) {
	if sameNumbers[0].content == sameNumbers[len(sameNumbers)-1].content {
		return
	}
	contents := map[connection]uint32{}
	for _, s := range sameNumbers {
		contents[s.connection] = s.content
	}
	for a, content := range contents {
		for b, both := range m.views[a] {
			if other, seen := contents[b]; seen && other != content {
				both.conflicts++
			}
		}
	}
}

// sentAgain reports whether a body crossed one link twice, in whichever files.
// So it is a heartbeat, a retry or a test that was run again, and marks no moment.
func sentAgain(copies []sighting) bool {
	for i, a := range copies {
		if slices.ContainsFunc(copies[:i], func(b sighting) bool { return a.link == b.link && a.seq != b.seq }) {
			return true
		}
	}
	return false
}

func sameBytes(a, b *sighting) bool { return a.key == b.key && a.content == b.content }

// sorted returns the sightings of all files by key, content, file and time.
func sorted(samples []*sample, of func(*sample) *reservoir) []sighting {
	var parts [][]sighting
	for _, s := range samples {
		parts = append(parts, of(s).pinned, of(s).sampled)
	}
	all := slices.Concat(parts...)
	slices.SortFunc(all, func(a, b sighting) int {
		if a.key != b.key {
			return cmp.Compare(a.key, b.key)
		}
		return cmp.Or(cmp.Compare(a.content, b.content), cmp.Compare(a.file, b.file), cmp.Compare(a.time, b.time))
	})
	return all
}

// runs yields each run of two or more neighbours that are the same.
func runs(all []sighting, same func(a, b *sighting) bool) iter.Seq[[]sighting] {
	return func(yield func([]sighting) bool) {
		for rest := all; len(rest) > 0; {
			n := 1
			for n < len(rest) && same(&rest[0], &rest[n]) {
				n++
			}
			if n > 1 && !yield(rest[:n]) {
				return
			}
			rest = rest[n:]
		}
	}
}
