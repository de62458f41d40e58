package tap

import (
	"log/slog"
	"sync/atomic"
)

// reason is why a trace did not reach the store.
type reason int

const (
	lostToOverload reason = iota
	lostToFullSpool
	lostToDisk
	reasons
)

var (
	reasonNames  = [reasons]string{"overload", "spool_full", "spool_error"}
	reasonAdvice = [reasons]string{
		"filter with --port or --net, lower --sample, or give the tap more CPU",
		"bring the store back, raise --spool-size, or free the spool's disk",
		"check the spool's disk",
	}
)

// losses counts the traces that will never be stored.
type losses struct {
	counts [reasons][classes]atomic.Int64
	logged [reasons]census
}

func (l *losses) add(why reason, worth class, n int64) { l.counts[why][worth].Add(n) }

func (l *losses) addAll(why reason, held census) {
	for worth := range classes {
		l.add(why, worth, held[worth])
	}
}

func (l *losses) of(why reason) (lost census) {
	for worth := range classes {
		lost[worth] = l.counts[why][worth].Load()
	}
	return lost
}

func (l *losses) total() (n int64) {
	for why := range reasons {
		n += l.of(why).total()
	}
	return n
}

// logNew logs what was lost since its last call.
func (l *losses) logNew(log *slog.Logger) {
	for why := range reasons {
		lost := l.of(why)
		if lost == l.logged[why] {
			continue
		}
		attributes := []any{"reason", reasonNames[why]}
		for worth, name := range classNames {
			attributes = append(attributes, name, lost[worth]-l.logged[why][worth])
		}
		log.Warn("traces were lost", append(attributes, "advice", reasonAdvice[why])...)
		l.logged[why] = lost
	}
}
