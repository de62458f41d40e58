package subscriber

import (
	"maps"
	"time"
)

// MaxTies bounds the sessions, contexts, callbacks and other identifiers that are tied to subscribers.
// Past it, those that were used longest ago are forgotten.
const MaxTies = 3_000_000

const (
	// linger is how long an ended or a brief tie is kept. No request stays open, and no authentication takes, so long.
	linger = instant(10 * time.Minute / time.Millisecond)
	// minSweep is the size up to which a table is not worth sweeping.
	minSweep = 1 << 16
	// epochsPerLimit tells how finely last uses are told apart: an epoch ends after that share of the limit was used.
	epochsPerLimit = 64
	// freedShare is the share of the limit that a sweep makes room for at least, so that sweeps stay rare.
	freedShare = 8
)

// instant is a capture time in milliseconds. It wraps after 49 days, so only near ones can be compared.
type instant uint32

func instantOf(nanoseconds int64) instant { return instant(nanoseconds / int64(time.Millisecond)) }

// shortlyBefore reports whether i is earlier than other, by no more than linger.
func (i instant) shortlyBefore(other instant) bool { return i != other && other-i <= linger }

// longBefore reports whether i is earlier than other by more than linger.
func (i instant) longBefore(other instant) bool { return other-i > linger && !other.shortlyBefore(i) }

type kind uint8

const (
	context  kind = iota // a resource at a producer
	callback             // a URI at a consumer
	alias                // a SUCI or a GPSI
)

// tie says whose a URI or an identifier is. It takes 32 bytes.
type tie struct {
	// subscriber is nil where it is known to be shared.
	subscriber *string
	// owner is the context that a callback ends with, or 0. For a context it is the server that made it, or 0.
	owner key
	// since is the start of the request that made the tie. until is the end of the one that released it, or 0.
	since, until instant
	used         uint16 // the epoch of the last use
	kind         kind
	// brief marks what serves one authentication, and is never released.
	brief bool
}

// holdsAt reports whether the tie applies to a request that began then.
func (t *tie) holdsAt(start instant) bool {
	if t.subscriber == nil || (t.brief && t.since.longBefore(start)) {
		return false
	}
	return !start.shortlyBefore(t.since) && (t.until == 0 || start.shortlyBefore(t.until))
}

// ties is a table that forgets by last use.
type ties struct {
	all map[key]tie
	// limit stands in for MaxTies where it is not 0.
	limit     int
	nextSweep int
	epoch     uint16
	uses      int // in this epoch
}

func (ts *ties) most() int {
	if ts.limit != 0 {
		return ts.limit
	}
	return MaxTies
}

// get returns a tie, and counts that as its use.
func (ts *ties) get(k key) (tie, bool) {
	t, ok := ts.all[k]
	if ok && t.used != ts.epoch {
		ts.set(k, t)
	}
	return t, ok
}

func (ts *ties) set(k key, t tie) {
	t.used = ts.epoch
	ts.all[k] = t
	ts.uses++
	if ts.uses > ts.most()/epochsPerLimit {
		ts.epoch, ts.uses = ts.epoch+1, 0
	}
}

// put adds or replaces a tie, and returns how many that had not ended were forgotten for it.
func (ts *ties) put(k key, t tie, now instant) (forgotten int64) {
	if ts.all == nil {
		ts.all, ts.nextSweep = map[key]tie{}, min(minSweep, ts.most())
	}
	if len(ts.all) >= ts.nextSweep {
		forgotten = ts.sweep(now)
	}
	ts.set(k, t)
	return forgotten
}

// share marks a tie as nobody's own, for as long as it is kept.
func (ts *ties) share(k key) {
	if t, ok := ts.all[k]; ok {
		ts.set(k, tie{kind: t.kind})
	}
}

func (ts *ties) drop(k key) { delete(ts.all, k) }

// owner returns the context of a callback, unless that is gone or has been given out again.
func (ts *ties) owner(t *tie) (tie, bool) {
	owner, ok := ts.get(t.owner)
	return owner, ok && owner.subscriber != nil && int32(t.since-owner.since) >= 0
}

// applies reports whether a tie, and the context that it ends with, hold for a request that began then.
func (ts *ties) applies(t *tie, start instant) bool {
	if t.kind != callback || t.owner == 0 {
		return t.holdsAt(start)
	}
	owner, ok := ts.owner(t)
	return ok && t.holdsAt(start) && owner.holdsAt(start)
}

// state tells whether a tie still serves a session, and whether no request can come for it any more.
// Dropping the ties that are over changes the state of no other.
func (ts *ties) state(t *tie, now instant) (isOpen, isOver bool) {
	if t.kind == callback && t.owner != 0 {
		owner, ok := ts.all[t.owner]
		if !ok || int32(t.since-owner.since) < 0 {
			return false, true
		}
		t = &owner
	}
	isOpen = t.subscriber != nil && !t.brief && t.until == 0
	return isOpen, (t.brief && t.since.longBefore(now)) || (t.until != 0 && t.until.longBefore(now))
}

// sweep drops the ties that are over and, where the table stays full, those that were used longest ago.
func (ts *ties) sweep(now instant) (forgotten int64) {
	var byAge [4 * epochsPerLimit]struct{ all, open int }
	age := func(t *tie) int { return min(int(ts.epoch-t.used), len(byAge)-1) }
	for k, t := range ts.all {
		isOpen, isOver := ts.state(&t, now)
		if isOver {
			delete(ts.all, k)
			continue
		}
		byAge[age(&t)].all++
		if isOpen {
			byAge[age(&t)].open++
		}
	}
	oldest := len(byAge)
	for excess := len(ts.all) - (ts.most() - ts.most()/freedShare); excess > 0; excess -= byAge[oldest].all {
		oldest--
		forgotten += int64(byAge[oldest].open)
	}
	if oldest < len(byAge) {
		maps.DeleteFunc(ts.all, func(_ key, t tie) bool { return age(&t) >= oldest })
	}
	ts.nextSweep = min(max(2*len(ts.all), minSweep), ts.most())
	return forgotten
}
