package join

import (
	"slices"
	"time"

	"sbiscope/analyze/internal/bounded"
	"sbiscope/analyze/internal/leg"
	"sbiscope/analyze/internal/network"
	"sbiscope/analyze/internal/tree"
	"sbiscope/decode"
)

const (
	// grace is how long a finished tree waits for legs that come late or on another clock.
	grace = int64(200 * time.Millisecond)
	// longGrace is that for a tree that was given up on, whose request may still wait in a relay.
	longGrace = int64(time.Second)

	checkInterval = int64(100 * time.Millisecond)
	joinInterval  = int64(500 * time.Millisecond)

	// A large bucket is joined again only when half of it has changed, which keeps the cost linear, or after a
	// long pause.
	smallBucket = 2 * MaxLegs
	maxPause    = int64(10 * time.Second)

	// MaxLegs is how many legs of a trace are kept. Further laps are counted.
	MaxLegs = 1000
)

// Config tells Buckets where to read and where their results go.
type Config struct {
	Reader *leg.Reader
	// View returns what is known of the network now.
	View func() *network.View
	// Finished receives trees that are over, and that were joined together. With ongoing, it is one that still grows.
	Finished func(trees []*tree.Span, ongoing bool)
	// Growing is shown the trees that go on, about twice a second.
	Growing func(first *tree.Span)
	// MaxAge, where set, is the age at which a tree that still grows is handed on as it stands.
	MaxAge int64
}

// entry is a leg in its bucket.
type entry struct {
	leg.Leg
	bucket *bucket // nil once it has been handed on
}

// bucket holds the legs that may belong together.
type bucket struct {
	key     uint64 // 0 for legs that have none
	entries []*entry
	inline  [4]*entry
	cuts    []Cut
	// open counts the legs that are not over, and changes the legs that began or ended since the last join.
	open, changes int
	// quietAt is when the last grace ends. dirty tells that joining again may hand on a tree.
	quietAt, checkAt, joinAt int64
	dirty                    bool
}

// Buckets collects legs by their key. A bucket is joined when it falls quiet, with the responses at hand, since they
// settle most doubts. One that stays busy is joined twice a second, and hands on the trees that are over. It runs on
// capture time.
type Buckets struct {
	config Config
	byKey  map[uint64]*bucket
	open   map[*decode.Exchange]*entry
	// due holds every bucket, in the order of their checkAt, and keyless those without a key until their first check.
	due, keyless bounded.Queue[*bucket]
	recent       bounded.Queue[*entry]
	legs         []*leg.Leg // scratch
	now          int64
}

// NewBuckets returns empty Buckets.
func NewBuckets(config Config) *Buckets {
	return &Buckets{config: config, byKey: map[uint64]*bucket{}, open: map[*decode.Exchange]*entry{}}
}

// Begin adds an exchange whose request is complete.
func (all *Buckets) Begin(e *decode.Exchange) { all.open[e] = all.add(e) }

func (all *Buckets) add(e *decode.Exchange) *entry {
	l := new(entry)
	all.config.Reader.Begin(&l.Leg, e)
	b := all.byKey[l.Key]
	if b == nil {
		b = &bucket{key: l.Key, checkAt: all.now + checkInterval, joinAt: max(all.now, l.Start) + joinInterval}
		b.entries = b.inline[:0]
		if l.Key != 0 {
			all.byKey[l.Key] = b
		} else {
			all.keyless.Push(b)
		}
		all.due.Push(b)
	}
	l.bucket, b.entries = b, append(b.entries, l)
	b.open, b.changes, b.dirty = b.open+1, b.changes+1, true
	all.recent.Push(l)
	return l
}

// End notes that an exchange is over. It adds one of which only the response was seen.
func (all *Buckets) End(e *decode.Exchange) {
	l := all.open[e]
	delete(all.open, e)
	if l == nil && e.Response != nil {
		l = all.add(e)
	}
	if l == nil || l.bucket == nil {
		return
	}
	all.config.Reader.End(&l.Leg)
	b := l.bucket
	b.open, b.changes, b.dirty, b.quietAt = b.open-1, b.changes+1, true, max(b.quietAt, quietAt(&l.Leg))
}

// quietAt is when no more legs are expected on account of one that is over.
func quietAt(l *leg.Leg) int64 {
	end := max(l.Exchange.EndTime, l.Start)
	if !l.Answered() || l.TimedOut() {
		return end + longGrace
	}
	return end + grace
}

// Advance hands on the trees that are over by now.
func (all *Buckets) Advance(now int64) {
	if now < all.now-longGrace { // the clock was set back, so no deadline holds
		all.Flush()
	}
	all.now = now
	// Keyless legs go first: after a pause in the traffic, their neighbours are due at the same moment.
	for all.keyless.Len() > 0 && all.keyless.Front().checkAt <= now {
		all.adopt(all.keyless.Pop())
	}
	for range all.due.Len() {
		if all.due.Front().checkAt > now {
			break
		}
		if b := all.due.Pop(); all.check(b) {
			b.checkAt = now + checkInterval
			all.due.Push(b)
		}
	}
	for all.recent.Len() > 0 && (all.recent.Front().bucket == nil || all.recent.Front().Start < now-2*longGrace) {
		all.recent.Pop()
	}
}

// Flush hands on every tree.
func (all *Buckets) Flush() {
	for _, b := range all.due.Items() {
		all.adopt(b)
	}
	for all.due.Len() > 0 {
		all.finish(all.due.Pop())
	}
	all.recent, all.keyless = bounded.Queue[*entry]{}, bounded.Queue[*bucket]{}
}

// check does what is due for a bucket, and reports whether it still holds legs.
func (all *Buckets) check(b *bucket) bool {
	all.adopt(b)
	if len(b.entries) == 0 || (b.open == 0 && all.now >= b.quietAt) {
		all.finish(b)
		return false
	}
	worthIt := len(b.entries) <= smallBucket+2*b.changes || all.now >= b.joinAt+maxPause
	if b.dirty && all.now >= b.joinAt && worthIt {
		b.joinAt, b.changes = all.now+joinInterval, 0
		all.harvest(b)
	}
	return true
}

// join joins a bucket. Each span's Order is the place of its entry.
func (all *Buckets) join(b *bucket) []*tree.Span {
	for _, l := range b.entries {
		all.legs = append(all.legs, &l.Leg)
	}
	trees := Join(all.legs, b.cuts, all.config.View())
	clear(all.legs)
	all.legs = all.legs[:0]
	return trees
}

func (all *Buckets) finish(b *bucket) {
	delete(all.byKey, b.key)
	if len(b.entries) == 0 {
		return
	}
	trees := all.join(b)
	for _, l := range b.entries {
		l.bucket = nil
	}
	b.entries, b.inline, b.cuts = nil, [4]*entry{}, nil
	all.config.Finished(trees, false)
}

// release takes a leg out of its bucket.
func (b *bucket) release(s *tree.Span) {
	if !s.Over() {
		b.open--
	}
	b.entries[s.Order].bucket = nil
	if s.Tie == tree.AcrossLimit {
		b.cuts = slices.DeleteFunc(b.cuts, func(cut Cut) bool { return cut.Resume == s.Leg })
	}
}

func (b *bucket) releaseTree(first *tree.Span) {
	for s := first; s != nil; s = s.Next() {
		b.release(s)
	}
}

// harvest takes the trees that are over out of a bucket that is still in use, and keeps the others in bounds.
func (all *Buckets) harvest(b *bucket) {
	b.dirty = false
	var over []*tree.Span
	for _, first := range all.join(b) {
		size, open, quiet, lastStart := 0, false, int64(0), int64(0)
		for s := first; s != nil; s = s.Next() {
			size, open, lastStart = size+1, open || !s.Over(), max(lastStart, s.Start)
			if s.Over() {
				quiet = max(quiet, quietAt(s.Leg))
			}
		}
		tooOld := all.config.MaxAge > 0 && all.now-first.Start > all.config.MaxAge
		switch {
		case !open && all.now >= quiet:
			b.releaseTree(first)
			over = append(over, first)
		case tooOld && lastStart > all.now-longGrace:
			b.releaseTree(first)
			all.config.Finished([]*tree.Span{first}, true)
		default:
			b.dirty = b.dirty || !open // it only waits for its grace to pass
			all.config.Growing(first)
			if size > 2*MaxLegs {
				b.trim(first, size)
			}
		}
	}
	b.entries = slices.DeleteFunc(b.entries, func(l *entry) bool { return l.bucket == nil })
	if len(over) > 0 {
		all.config.Finished(over, false)
	}
}

// keptTail is how many of a long tree's last legs stay, for the next lap to join.
const keptTail = 64

// trim drops the middle of a long tree.
func (b *bucket) trim(first *tree.Span, size int) {
	var cut Cut
	at := 0
	for s := first; s != nil; s, at = s.Next(), at+1 {
		switch {
		case at < MaxLegs:
			cut.After = s.Leg
		case at < size-keptTail:
			cut.Dropped += 1 + s.Dropped
			b.release(s)
		case s.Parent != nil && b.entries[s.Parent.Order].bucket == nil:
			b.cuts = slices.DeleteFunc(b.cuts, func(old Cut) bool { return old.Resume == s.Leg })
			b.cuts = append(b.cuts, Cut{cut.After, s.Leg, cut.Dropped + s.Dropped})
			cut.Dropped = 0
		}
	}
}
