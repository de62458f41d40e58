package tap

import (
	"log/slog"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"

	"sbiscope/internal/words"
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

// losses counts the traces that will never be stored. What the log or the store
// has not heard of yet is kept in a ledger beside the spool, for the next run to tell.
type losses struct {
	counts    [reasons][classes]atomic.Int64 // of this run
	wasKilled bool                           // the run before

	mu      sync.Mutex
	ledger  ledger
	entered [reasons]census // the part of counts that the ledger has got
	file    *ledgerFile
}

// add never waits. The ledger learns of it within a moment.
func (l *losses) add(why reason, worth class, n int64) { l.counts[why][worth].Add(n) }

// addAll also waits for the disk, so that the record of a batch is there before the batch is gone.
func (l *losses) addAll(why reason, held census) {
	for worth := range classes {
		l.add(why, worth, held[worth])
	}
	l.save()
}

// open takes over the ledger that the last run left in a folder.
func (l *losses) open(folder string) (err error) {
	if l.file, l.ledger, err = openLedger(folder); err != nil {
		return err
	}
	l.wasKilled = l.ledger.Running
	l.update(func() { l.ledger.Running = true })
	return nil
}

func (l *losses) close() error {
	l.update(func() { l.ledger.Running = false })
	return l.file.close()
}

// update enters the new losses in the ledger, changes that, and saves it.
func (l *losses) update(change func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for why := range reasons {
		lost := l.of(why)
		for worth := range classes {
			added := lost[worth] - l.entered[why][worth]
			l.ledger.Unlogged[why][worth] += added
			l.ledger.Unpublished += added
		}
		l.entered[why] = lost
	}
	change()
	l.file.write(l.ledger)
}

func (l *losses) save() { l.update(func() {}) }

// unpublished counts the losses that the store has not been told of.
func (l *losses) unpublished() (n int64) {
	l.update(func() { n = l.ledger.Unpublished })
	return n
}

func (l *losses) published(n int64) { l.update(func() { l.ledger.Unpublished -= n }) }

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

// logNew logs what was lost since its last call, in this run or the one before.
func (l *losses) logNew(log *slog.Logger) {
	l.update(func() {
		for why, lost := range l.ledger.Unlogged {
			if lost.total() == 0 {
				continue
			}
			attributes := []any{"reason", reasonNames[why]}
			for worth, name := range classNames {
				attributes = append(attributes, name, lost[worth])
			}
			log.Warn("traces were lost", append(attributes, "advice", reasonAdvice[why])...)
		}
		l.ledger.Unlogged = [reasons]census{}
	})
}

// lostPrefix starts the warning that is a store's record of a tap's losses, since the first release.
const lostPrefix = "the tap lost "

func lostWarning(n int64) string {
	return lostPrefix + words.Count(n, "trace") +
		" to overload or its spool, so the counts are too low; its log says why"
}

// lostIn reads the count back from a source's warnings.
func lostIn(warnings []string) (n int64) {
	for _, warning := range warnings {
		if rest, ok := strings.CutPrefix(warning, lostPrefix); ok {
			number, _, _ := strings.Cut(rest, " ")
			n, _ = strconv.ParseInt(strings.ReplaceAll(number, ",", ""), 10, 64)
		}
	}
	return n
}
