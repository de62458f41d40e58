package main

import (
	"cmp"
	"slices"
	"strings"

	"github.com/zeebo/xxh3"

	"sbiscope/analyze"
	"sbiscope/internal/codec"
	"sbiscope/internal/rollup"
	"sbiscope/internal/sbi"
)

const (
	// maxSelectedBytes bounds the traces of the subscriber. It is room for about 20,000.
	maxSelectedBytes = 128 << 20
	// maxWaitingBytes bounds the traces that may still turn out to be the subscriber's.
	maxWaitingBytes = 64 << 20
	// maxOwners is how many SUPIs of one MSISDN are named.
	maxOwners = 3
	// givenUpBits is the size of a set that has few false members up to a million subscribers.
	givenUpBits = 1 << 24
)

// selection picks one subscriber's traces in one pass. A trace under a SUCI or a GPSI waits, since a later one may
// tie that to the SUPI. Where the SUPI itself is not known yet, every trace with a subscriber waits.
type selection struct {
	asked []string
	// byOtherID tells that what was asked for may be a SUCI or a GPSI.
	byOtherID bool
	// owners lists the SUPIs that it is, or is tied to. More than one means that it names nobody in particular.
	owners []string
	// others holds the SUCIs and GPSIs of the first owner. One that has turned out to be shared is false.
	others map[string]bool

	selected, waiting traceList
	// leftOut counts the subscriber's traces past the limit.
	leftOut int
	// givenUp has a bit for the subscriber of each trace that could wait no longer.
	givenUp []uint64
	auths   rollup.Authentications
}

// candidate is a trace, with the SUCIs and GPSIs that it ties to its SUPI.
type candidate struct {
	*analyze.Trace
	others []string
}

// traceList holds traces up to a weight.
type traceList struct {
	traces       []candidate
	weight, most int
}

func (l *traceList) add(t candidate) {
	l.traces, l.weight = append(l.traces, t), l.weight+codec.Weight(t.Trace)
}

func newSelection(asked []string) *selection {
	return &selection{
		asked: asked, byOtherID: slices.ContainsFunc(asked, rollup.IsOtherID), others: map[string]bool{},
		selected: traceList{most: maxSelectedBytes}, waiting: traceList{most: maxWaitingBytes},
	}
}

// needs reports whether a trace may be the subscriber's, or may show which are.
func (s *selection) needs(t *analyze.Trace) bool {
	if t.Service == rollup.AuthService {
		return true
	}
	return t.Subscriber != "" &&
		(s.byOtherID || rollup.IsOtherID(t.Subscriber) || slices.Contains(s.asked, t.Subscriber))
}

func (s *selection) add(t *analyze.Trace) error {
	if !s.needs(t) {
		return nil
	}
	begunFor := ""
	if t.Service == rollup.AuthService {
		begunFor = s.auths.Follow(t)
	}
	switch id := t.Subscriber; {
	case id == "":
	case rollup.IsOtherID(id):
		if s.others[id] && sbi.KindOf(id) == sbi.GPSI {
			s.others[id] = false // the analysis knows of the tie too, and has found a second owner
		}
		if s.has(id) {
			s.keep(candidate{Trace: t})
		} else {
			s.wait(candidate{Trace: t})
		}
	case s.byOtherID || s.has(id):
		s.addWithSUPI(t, begunFor)
	}
	return nil
}

func (s *selection) addWithSUPI(t *analyze.Trace, begunFor string) {
	others := rollup.OtherIDs(t)
	if rollup.IsOtherID(begunFor) {
		others = append(others, begunFor)
	}
	isAsked := func(id string) bool { return slices.Contains(s.asked, id) }
	isOwner := isAsked(t.Subscriber) || slices.ContainsFunc(others, isAsked)
	isNewOwner := isOwner && len(s.owners) < maxOwners && !slices.Contains(s.owners, t.Subscriber)
	if isNewOwner {
		s.owners = append(s.owners, t.Subscriber)
	}
	if len(s.owners) == 0 {
		s.wait(candidate{t, others})
	}
	if len(s.owners) != 1 || s.owners[0] != t.Subscriber {
		return
	}
	if s.learn(others) || isNewOwner {
		s.adopt()
	}
	s.keep(candidate{Trace: t})
}

// has reports whether an identifier is known to be the subscriber's.
func (s *selection) has(id string) bool {
	return s.others[id] || slices.Contains(s.asked, id) || slices.Contains(s.owners, id)
}

func (s *selection) keep(t candidate) {
	if s.selected.weight < s.selected.most {
		s.selected.add(t)
	} else {
		s.leftOut++
	}
}

func (s *selection) wait(t candidate) {
	w := &s.waiting
	w.add(t)
	for w.weight > w.most {
		oldest := w.traces[0]
		w.traces[0], w.traces, w.weight = candidate{}, w.traces[1:], w.weight-codec.Weight(oldest.Trace)
		if s.givenUp == nil {
			s.givenUp = make([]uint64, givenUpBits/64)
		}
		word, bit := bitOf(oldest.Subscriber)
		s.givenUp[word] |= bit
	}
}

func bitOf(id string) (word int, bit uint64) {
	at := xxh3.HashString(id) % givenUpBits
	return int(at / 64), 1 << (at % 64)
}

// adopt selects the waiting traces that have turned out to be the subscriber's. Those may tie further identifiers.
func (s *selection) adopt() {
	for again := true; again; {
		again = false
		s.waiting.traces = slices.DeleteFunc(s.waiting.traces, func(t candidate) bool {
			if !s.has(t.Subscriber) {
				return false
			}
			s.waiting.weight -= codec.Weight(t.Trace)
			again = s.learn(t.others) || again
			s.keep(t)
			return true
		})
	}
}

// learn notes SUCIs and GPSIs of the owner, and reports whether one is new.
func (s *selection) learn(others []string) (isNew bool) {
	for _, id := range others {
		if _, known := s.others[id]; !known && s.leftOut == 0 {
			s.others[strings.Clone(id)], isNew = true, true
		}
	}
	return isNew
}

// mayLack reports whether a trace under that identifier may have been given up.
func (s *selection) mayLack(id string) bool {
	word, bit := bitOf(id)
	return s.givenUp != nil && s.givenUp[word]&bit != 0
}

// traces returns the subscriber's traces in the order in which they began.
func (s *selection) traces() []*analyze.Trace {
	var traces []*analyze.Trace
	for _, t := range s.selected.traces {
		if s.has(t.Subscriber) {
			traces = append(traces, t.Trace)
		}
	}
	slices.SortStableFunc(traces, func(a, b *analyze.Trace) int {
		return cmp.Or(a.Start.Compare(b.Start), cmp.Compare(b.DurationMS, a.DurationMS))
	})
	return traces
}
