package network

import (
	"cmp"
	"maps"
	"slices"
)

// record is the writer's note on one thing that it knows.
type record struct {
	key      key
	lastSeen int64
	changed  bool
}

func (r *record) note() *record { return r }

type noted interface {
	comparable
	note() *record
}

// table holds the writer's records of one kind, and lists those that the next snapshot must take in.
type table[R noted] struct {
	records map[key]R
	changed []R
}

func (t *table[R]) put(k key, r R) {
	if t.records == nil {
		t.records = map[key]R{}
	}
	r.note().key = k
	t.records[k] = r
}

func (t *table[R]) touch(r R) {
	if note := r.note(); !note.changed {
		note.changed = true
		t.changed = append(t.changed, r)
	}
}

// publish calls write with each record that has changed, and reports whether there was one.
func (t *table[R]) publish(write func(R)) bool {
	for _, r := range t.changed {
		r.note().changed = false
		write(r)
	}
	published := len(t.changed) > 0
	clear(t.changed)
	t.changed = t.changed[:0]
	return published
}

// forget drops the records that were last seen before a time. Past the limit it drops the idlest too, a tenth more
// than it must so that it seldom has to, and returns how many of those.
func (t *table[R]) forget(before int64, limit int, drop func(R)) (evicted int64) {
	for k, r := range t.records {
		if r.note().lastSeen < before {
			delete(t.records, k)
			drop(r)
		}
	}
	if len(t.records) <= limit {
		return 0
	}
	byAge := slices.SortedFunc(maps.Values(t.records), func(a, b R) int {
		return cmp.Or(cmp.Compare(a.note().lastSeen, b.note().lastSeen), cmp.Compare(a.note().key, b.note().key))
	})
	idlest := byAge[:len(byAge)-limit*9/10]
	for _, r := range idlest {
		delete(t.records, r.note().key)
		drop(r)
	}
	return int64(len(idlest))
}
