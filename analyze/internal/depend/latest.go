package depend

import (
	"github.com/zeebo/xxh3"

	"sbiscope/analyze/internal/leg"
)

const (
	// maxLatest is a third of a second at 100,000 requests a second, which is longer than a sound answer takes.
	maxLatest = 1 << 15
	// lists is small enough to stay in the processor's cache.
	lists = 1 << 11
)

// latest holds the latest requests that are about a subscriber. Nearly every request passes here, so it is a ring that
// allocates nothing, with the entries of each subscriber on one of a few lists.
type latest struct {
	ring []entry
	// count numbers the entries from 1.
	count uint64
	heads [lists]link
}

// link is the number of an entry, and when its request ended.
type link struct {
	number uint64
	end    int64
}

type entry struct {
	subscriber uint64
	before     link
	own        Record
	// kept takes the place of own once the record has to outlast the entry.
	kept *Record
}

func (e *entry) record() *Record {
	if e.kept != nil {
		return e.kept
	}
	return &e.own
}

func (e *entry) keep() *Record {
	if e.kept == nil {
		kept := e.own
		e.kept = &kept
	}
	return e.kept
}

// add copies a record. kept may be nil.
func (all *latest) add(subscriber string, record, kept *Record) {
	key, end := xxh3.HashString(subscriber), record.Done
	if end == leg.Never {
		end = record.Start
	}
	if all.count == uint64(len(all.ring)) && all.count < maxLatest {
		all.ring = append(all.ring, make([]entry, min(max(len(all.ring)*7, 64), maxLatest-len(all.ring)))...)
	}
	head := &all.heads[key%lists]
	all.ring[all.count%maxLatest] = entry{key, *head, *record, kept}
	all.count++
	*head = link{all.count, max(end, head.end)}
}

// since yields the subscriber's requests that may have ended after that time, the latest first.
func (all *latest) since(subscriber string, when int64) func(func(*entry) bool) {
	return func(yield func(*entry) bool) {
		if subscriber == "" {
			return
		}
		key := xxh3.HashString(subscriber)
		for at := all.heads[key%lists]; at.number > 0 && at.end > when && all.count-at.number < maxLatest; {
			e := &all.ring[(at.number-1)%maxLatest]
			if e.subscriber == key && !yield(e) {
				return
			}
			at = e.before
		}
	}
}
