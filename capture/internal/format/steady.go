package format

import (
	"bytes"
	"errors"
	"slices"
	"time"
)

// IdleAfter is how long an input waits before it returns ErrIdle.
const IdleAfter = 100 * time.Millisecond

const (
	// suspectJump is the step in time from which a packet's neighbours are asked.
	suspectJump = 2 * time.Second
	// absurdJump is too much for the first or last packet, which have neighbours on one side only.
	absurdJump = 30 * 24 * time.Hour
)

func distance(a, b int64) time.Duration { return time.Duration(a - b).Abs() }

// steadier mends a lone timestamp that is far from its neighbours'. Every stage
// runs on capture time, so one packet from the future would expire all that is
// in flight, and hold back the rest of its file in a merge.
type steadier struct {
	started bool
	last    int64
	quiet   time.Duration // spent waiting since the last packet
	ahead   []Record      // read ahead, with data of their own
	err     error         // what follows them
}

func (s *steadier) next(r *Reader, rec *Record) error {
	if len(s.ahead) == 0 {
		if err := s.read(r, rec); err != nil || rec.Secrets {
			return err
		}
		if !s.suspect(rec.Time) {
			s.last, s.quiet = rec.Time, 0
			return nil
		}
		s.hold(rec)
	}
	if s.suspect(s.ahead[0].Time) {
		if settled, err := s.gather(r, rec); !settled {
			return err
		}
		s.mend(&r.Damage)
	}
	*rec = s.ahead[0]
	s.ahead = slices.Delete(s.ahead, 0, 1)
	s.started, s.last, s.quiet = true, rec.Time, 0
	return nil
}

func (s *steadier) read(r *Reader, rec *Record) error {
	if s.err != nil {
		return s.err
	}
	err := r.sorter.next(r, rec)
	switch {
	case err == nil:
	case errors.Is(err, ErrIdle):
		s.quiet += IdleAfter
	default:
		s.err = err
	}
	return err
}

func (s *steadier) hold(rec *Record) {
	rec.Data = bytes.Clone(rec.Data)
	s.ahead = append(s.ahead, *rec)
}

func (s *steadier) suspect(t int64) bool {
	return !s.started || distance(t, s.last) > suspectJump
}

// gather reads the two packets after a suspect one. It stops unsettled to wait
// for them, or with secrets in rec, which have no time and overtake.
func (s *steadier) gather(r *Reader, rec *Record) (settled bool, err error) {
	for len(s.ahead) < 3 && s.err == nil {
		switch err := s.read(r, rec); {
		case errors.Is(err, ErrIdle):
			return s.verdict() == s.ahead[0].Time && (len(s.ahead) > 1 || s.explained()), err
		case err == nil && rec.Secrets:
			return false, nil
		case err == nil:
			s.hold(rec)
		}
	}
	return true, nil
}

func (s *steadier) mend(damage *Damage) {
	head := &s.ahead[0]
	if mended := s.verdict(); mended != head.Time {
		head.Time = mended
		damage.Misdated.add(head.Frame)
	} else if s.started && head.Time < s.last {
		damage.Backwards.add(head.Frame)
	}
}

// explained reports whether a jump needs no witness, because a stream was
// really quiet for that long. So a live packet is not kept waiting for the next.
func (s *steadier) explained() bool {
	t := s.ahead[0].Time
	if !s.started {
		return time.Unix(0, t).Year() >= 2000 && time.Until(time.Unix(0, t)) < absurdJump
	}
	return t > s.last && distance(t, s.last) <= s.quiet+s.quiet/4+suspectJump
}

// verdict returns the time that the first held packet should have.
func (s *steadier) verdict() int64 {
	t, after := s.ahead[0].Time, s.ahead[1:]
	all := func(is func(next int64) bool) bool {
		return !slices.ContainsFunc(after, func(r Record) bool { return !is(r.Time) })
	}
	const slack = int64(suspectJump)
	switch {
	case !s.started:
		if len(after) > 0 && all(func(next int64) bool { return next < t-slack || distance(next, t) > absurdJump }) {
			return after[0].Time
		}
	case len(after) == 0:
		if distance(t, s.last) > absurdJump {
			return s.last
		}
	case all(func(next int64) bool { return next >= s.last-slack && (t < s.last || next < t-slack) }):
		return s.last
	}
	return t
}
