// Package join puts legs together into the trees of their requests.
//
// No ID crosses the hops, so legs with the same path and body share a bucket.
// A bucket is solved when it falls quiet, with the responses at hand, since they
// settle most doubts. One that stays busy is solved twice a second, and hands on
// the trees that are over.
package join

import (
	"time"

	"sbiscope/analyze/internal/leg"
)

const (
	// grace is how long a finished tree waits for legs that come late or on another clock.
	grace = int64(200 * time.Millisecond)
	// longGrace is that for a tree that was given up on, whose request may still wait in a relay.
	longGrace = int64(time.Second)

	checkInterval = int64(100 * time.Millisecond)
	solveInterval = int64(500 * time.Millisecond)

	// A large bucket is solved again only when half of it has changed, which keeps the cost linear, or after a long pause.
	smallBucket  = 2 * MostLegs
	longestPause = int64(10 * time.Second)

	// MostLegs is how many legs of a trace are kept. Further laps are counted.
	MostLegs = 1000
)

// Config tells a Joiner where its results go.
type Config struct {
	// Finished receives the root of each tree that is over.
	Finished func(root *leg.Leg)
	// Growing, where set, is shown the trees that go on, until it returns true for one.
	Growing func(root *leg.Leg) bool
	// MaxAge, where set, is the age at which a tree that still grows is handed on as it stands.
	MaxAge int64
}

// bucket holds the legs that may belong together.
type bucket struct {
	key    uint64 // 0 for the bucket of a stray
	legs   []*leg.Leg
	inline [4]*leg.Leg
	// open counts the legs that are not over, and changes the legs that began or ended since the last solving.
	open, changes int
	// quietAt is when the last grace ends. dirty tells that solving again may hand on a tree.
	quietAt, checkAt, solveAt int64
	dirty                     bool
}

// Joiner joins legs. It runs on capture time.
type Joiner struct {
	config  Config
	buckets map[uint64]*bucket
	// due holds every bucket, in the order of their checkAt.
	due queue[*bucket]
	// strays holds the buckets without a key until their first check.
	strays queue[*bucket]
	recent queue[*leg.Leg]
	solver solver
	now    int64
}

// New returns an empty Joiner.
func New(config Config) *Joiner {
	return &Joiner{config: config, buckets: map[uint64]*bucket{}}
}

// Begin adds a leg whose request has been read.
func (j *Joiner) Begin(l *leg.Leg) {
	b := j.buckets[l.Key]
	if b == nil {
		b = &bucket{key: l.Key, checkAt: j.now + checkInterval, solveAt: max(j.now, l.Start) + solveInterval}
		if b.legs = b.inline[:0]; l.Key != 0 {
			j.buckets[l.Key] = b
		} else {
			j.strays.push(b)
		}
		j.due.push(b)
	}
	b.legs, b.open, b.changes, b.dirty = append(b.legs, l), b.open+1, b.changes+1, true
	l.Scratch.Bucket = b
	j.recent.push(l)
}

// End notes that a leg is over.
func (j *Joiner) End(l *leg.Leg) {
	if l.Final {
		return
	}
	b := bucketOf(l)
	b.open, b.changes, b.dirty, b.quietAt = b.open-1, b.changes+1, true, max(b.quietAt, quietAt(l))
}

func bucketOf(l *leg.Leg) *bucket {
	b, _ := l.Scratch.Bucket.(*bucket)
	return b
}

// quietAt is when no more legs are expected on account of one that is over.
func quietAt(l *leg.Leg) int64 {
	end := max(l.Exchange.EndTime, l.Start)
	if !l.Answered() || timedOut(l) {
		return end + longGrace
	}
	return end + grace
}

// Advance hands on the trees that are over by now.
func (j *Joiner) Advance(now int64) {
	if now < j.now-longGrace { // the clock was set back, so no deadline holds
		j.Flush()
	}
	j.now = now
	// Strays go first: after a pause in the traffic, their neighbours are due at the same moment.
	for j.strays.len() > 0 && j.strays.front().checkAt <= now {
		j.adopt(j.strays.pop())
	}
	for range j.due.len() {
		if j.due.front().checkAt > now {
			break
		}
		if b := j.due.pop(); j.check(b) {
			b.checkAt = now + checkInterval
			j.due.push(b)
		}
	}
	for j.recent.len() > 0 && (j.recent.front().Final || j.recent.front().Start < now-2*longGrace) {
		j.recent.pop()
	}
}

// Flush hands on every tree.
func (j *Joiner) Flush() {
	for _, b := range j.due.items() {
		j.adopt(b)
	}
	for j.due.len() > 0 {
		j.finish(j.due.pop())
	}
	j.recent, j.strays = queue[*leg.Leg]{}, queue[*bucket]{}
}

// check does what is due for a bucket, and reports whether it still holds legs.
func (j *Joiner) check(b *bucket) bool {
	j.adopt(b)
	switch {
	case len(b.legs) == 0 || (b.open == 0 && j.now >= b.quietAt):
		j.finish(b)
		return false
	case b.dirty && j.now >= b.solveAt && (len(b.legs) <= smallBucket+2*b.changes || j.now >= b.solveAt+longestPause):
		b.solveAt, b.changes = j.now+solveInterval, 0
		j.harvest(b)
	}
	return true
}

func (j *Joiner) finish(b *bucket) {
	delete(j.buckets, b.key)
	j.solver.solve(b.legs)
	for _, l := range b.legs {
		if l.Parent == nil {
			j.handOn(l)
		}
	}
	b.legs, b.inline = nil, [4]*leg.Leg{}
}

func (j *Joiner) handOn(root *leg.Leg) {
	for l := root; l != nil; l = l.Next(root) {
		release(l)
	}
	j.config.Finished(root)
}

func release(l *leg.Leg) {
	if !l.Over {
		bucketOf(l).open--
	}
	l.Final, l.Scratch.Bucket = true, nil
}

// harvest takes the trees that are over out of a bucket that is still in use.
func (j *Joiner) harvest(b *bucket) {
	j.solver.solve(b.legs)
	b.dirty = false
	for _, root := range b.legs {
		if root.Parent == nil && !root.Final && j.tend(root) {
			b.dirty = true
		}
	}
	kept := b.legs[:0]
	for _, l := range b.legs {
		if !l.Final {
			kept = append(kept, l)
		}
	}
	clear(b.legs[len(kept):])
	b.legs = kept
}

// tend hands on one tree or keeps it in bounds. It reports whether the tree only waits for its grace to pass.
func (j *Joiner) tend(root *leg.Leg) (waiting bool) {
	size, open, quiet, lastStart := 0, false, int64(0), int64(0)
	for l := root; l != nil; l = l.Next(root) {
		size, lastStart = size+1, max(lastStart, l.Start)
		if open = open || !l.Over; l.Over {
			quiet = max(quiet, quietAt(l))
		}
	}
	switch growing := lastStart > j.now-longGrace; {
	case !open && j.now >= quiet:
		j.handOn(root)
		return false
	case growing && j.config.MaxAge > 0 && j.now-root.Start > j.config.MaxAge:
		root.Ongoing = true
		j.handOn(root)
		return false
	}
	if j.config.Growing != nil && !root.Scratch.Alerted {
		root.Scratch.Alerted = j.config.Growing(root)
	}
	if size > 2*MostLegs {
		trim(root, size)
	}
	return !open
}

// keptTail is how many of a long tree's last legs stay, for the next lap to join.
const keptTail = 64

// trim drops the middle of a long tree, and pins the rest so that later solving leaves it as it is.
func trim(root *leg.Leg, size int) {
	var lastOfHead *leg.Leg
	dropped, at := 0, 0
	var tail []*leg.Leg
	for l := root; l != nil; l, at = l.Next(root), at+1 {
		switch {
		case at < MostLegs:
			l.Scratch.Pinned, lastOfHead = true, l
		case at < size-keptTail:
			dropped += 1 + l.Dropped
			release(l)
		default:
			tail = append(tail, l)
		}
	}
	for _, l := range tail {
		if l.Scratch.Pinned = true; l.Parent.Final {
			l.Parent, l.Join = lastOfHead, leg.AcrossLimit
		}
	}
	tail[0].Dropped += dropped
}
