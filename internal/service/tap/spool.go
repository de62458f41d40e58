package tap

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/gofrs/flock"

	"sbiscope/internal/codec"
)

// state is how far a spooled batch has come. It ends the file's name.
type state string

const (
	queued state = "queued" // never offered to the store
	// A doubtful batch may be stored in part or whole. It is repeated first and shed
	// last, since a part would leave the store's tables at odds with each other.
	doubtful state = "doubtful"
	refused  state = "refused" // the store works, but does not take this batch
)

const (
	partialSuffix  = ".partial"
	diskBlock      = 4096
	firstReadPause = time.Second
)

// spool keeps batches in a folder, one to a file, within a limit. The names hold
// all there is to know about the files, so there is no index that a crash could tear.
type spool struct {
	folder string
	limit  int64
	losses *losses
	lock   *flock.Flock

	putting sync.Mutex // one put at a time, so that the room it made stays its own
	mu      sync.Mutex
	files   []*spooled
	bytes   int64
	claimed *spooled // being written to the store
}

type spooled struct {
	seq   uint64
	held  census
	state state
	bytes int64
	since time.Time     // when its oldest trace was ready; after a restart, when the batch was made
	retry time.Time     // when to offer a refused or unreadable batch again
	pause time.Duration // before that, for an unreadable one
}

const nameFormat = "%d-%d-%d-%d-%d.%s"

func (f *spooled) name() string {
	return fmt.Sprintf(nameFormat, f.seq, f.held[healthy], f.held[noticed], f.held[failed], f.held[faulty], f.state)
}

func parseName(name string) (*spooled, bool) {
	f := new(spooled)
	_, err := fmt.Sscanf(name, nameFormat, &f.seq, &f.held[healthy], &f.held[noticed], &f.held[failed], &f.held[faulty], &f.state)
	known := f.state == queued || f.state == doubtful || f.state == refused
	return f, err == nil && known && slices.Min(f.held[:]) >= 0 && f.name() == name
}

// rank is higher for a batch that should be stored sooner and shed later.
func (f *spooled) rank() class {
	if f.state == doubtful {
		return classes
	}
	return f.held.worth()
}

func onDisk(size int64) int64 { return (size + diskBlock - 1) / diskBlock * diskBlock }

// openSpool takes a folder for this process alone, with what an earlier run left in it.
func openSpool(folder string, limit int64, losses *losses) (*spool, error) {
	s := &spool{folder: folder, limit: limit, losses: losses, lock: flock.New(filepath.Join(folder, "lock"))}
	if err := os.MkdirAll(folder, 0o700); err != nil {
		return nil, fmt.Errorf("make the spool: %w; name another folder with --spool", err)
	}
	if ours, err := s.lock.TryLock(); err != nil {
		return nil, fmt.Errorf("open the spool: %w; name another folder with --spool", err)
	} else if !ours {
		return nil, fmt.Errorf("another tap uses the spool %s; give each tap its own --name and --spool", folder)
	}
	if err := errors.Join(losses.open(folder), s.load()); err != nil {
		return nil, errors.Join(fmt.Errorf("read the spool: %w", err), s.close())
	}
	return s, nil
}

func (s *spool) load() error {
	entries, err := os.ReadDir(s.folder)
	if err != nil {
		return err
	}
	for _, entry := range entries {
		name, partial := strings.CutSuffix(entry.Name(), partialSuffix)
		f, ours := parseName(name)
		if !ours || !entry.Type().IsRegular() {
			continue
		}
		if partial { // the last run was killed while it wrote this
			s.losses.addAll(lostToDisk, f.held)
			if err := os.Remove(filepath.Join(s.folder, entry.Name())); err != nil {
				return err
			}
			continue
		}
		info, err := entry.Info()
		if err != nil {
			return err
		}
		f.bytes, f.since = onDisk(info.Size()), time.Unix(0, int64(f.seq))
		s.files, s.bytes = append(s.files, f), s.bytes+f.bytes
	}
	return nil
}

func (s *spool) close() error { return errors.Join(s.losses.close(), s.lock.Unlock()) }

func (s *spool) path(f *spooled) string { return filepath.Join(s.folder, f.name()) }

// put keeps a batch, or counts it as lost. The error is one of the disk.
func (s *spool) put(p parcel, state state) error {
	data := codec.Encode(p.Batch)
	f := &spooled{seq: p.Seq, held: p.held, state: state, since: p.since, bytes: onDisk(int64(len(data)))}
	s.putting.Lock()
	defer s.putting.Unlock()
	for limit := s.limit; s.makeRoom(f, limit); {
		err := writeWhole(s.path(f), data)
		if errors.Is(err, syscall.ENOSPC) {
			limit = s.size() // the disk ends before the limit does
			continue
		}
		if err != nil {
			s.losses.addAll(lostToDisk, f.held)
			return err
		}
		s.mu.Lock()
		s.files, s.bytes = append(s.files, f), s.bytes+f.bytes
		s.mu.Unlock()
		return nil
	}
	s.losses.addAll(lostToFullSpool, f.held)
	return nil
}

// makeRoom sheds batches that are worth no more than f: the lowest class first,
// and of that the oldest. It sheds nothing if that would not be enough.
func (s *spool) makeRoom(f *spooled, limit int64) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	var victims []*spooled
	for needed := s.bytes + f.bytes - limit; needed > 0; {
		var victim *spooled
		for _, other := range s.files {
			if other != s.claimed && other.rank() <= f.rank() && !slices.Contains(victims, other) &&
				(victim == nil || cmp.Or(cmp.Compare(other.rank(), victim.rank()), cmp.Compare(other.seq, victim.seq)) < 0) {
				victim = other
			}
		}
		if victim == nil {
			return false
		}
		victims, needed = append(victims, victim), needed-victim.bytes
	}
	for _, victim := range victims {
		s.losses.addAll(lostToFullSpool, victim.held)
		_ = s.remove(victim) // a disk that can't remove it will fail the write, which is reported
	}
	return true
}

// writeWhole leaves the file complete or not at all, also when the power fails.
func writeWhole(path string, data []byte) error {
	file, err := os.OpenFile(path+partialSuffix, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return err
	}
	_, err = file.Write(data)
	if err = errors.Join(err, file.Sync(), file.Close()); err == nil {
		err = os.Rename(file.Name(), path)
	}
	if err != nil {
		_ = os.Remove(file.Name())
	}
	return err
}

func (s *spool) remove(f *spooled) error {
	s.files = slices.DeleteFunc(s.files, func(other *spooled) bool { return other == f })
	s.bytes -= f.bytes
	if err := os.Remove(s.path(f)); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

// claim returns the batch to store next: the best class first, and of that the
// oldest. It stays on disk until settle. A batch that can't be read is the error: see unreadable.
func (s *spool) claim() (p parcel, found bool, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.claimed = nil
	now := time.Now()
	for _, f := range s.files {
		if !f.retry.After(now) && (s.claimed == nil || cmp.Or(cmp.Compare(s.claimed.rank(), f.rank()), cmp.Compare(f.seq, s.claimed.seq)) < 0) {
			s.claimed = f
		}
	}
	f := s.claimed
	if f == nil {
		return p, false, nil
	}
	data, err := os.ReadFile(s.path(f))
	if err == nil {
		p.Batch, err = codec.Decode(data)
	}
	if err != nil {
		s.claimed = nil
		return p, false, s.unreadable(f, err)
	}
	if f.state == queued {
		s.mark(f, doubtful)
	}
	p.held = f.held
	return p, true, nil
}

// errBatchLost marks the error of a batch that no later try could read.
var errBatchLost = errors.New("its traces are lost")

// unreadable gives up a batch that is gone or damaged. Any other stays: the disk may
// come back, and a newer release can read what it wrote. The pauses between its tries double.
func (s *spool) unreadable(f *spooled, cause error) error {
	if errors.Is(cause, fs.ErrNotExist) || errors.Is(cause, codec.ErrCorrupt) {
		s.losses.addAll(lostToDisk, f.held)
		return errors.Join(fmt.Errorf("%s: %w; %w", s.path(f), cause, errBatchLost), s.remove(f))
	}
	f.pause = min(max(2*f.pause, firstReadPause), refusedRest)
	f.retry = time.Now().Add(f.pause)
	return fmt.Errorf("%s: %w", s.path(f), cause)
}

// mark keeps the old state where the file can't be renamed. That only changes the order of the batches.
func (s *spool) mark(f *spooled, to state) {
	old, path := f.state, s.path(f)
	if f.state = to; os.Rename(path, s.path(f)) != nil {
		f.state = old
	}
}

// settle removes the claimed batch, which the store now has.
func (s *spool) settle() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.remove(s.claimed)
}

// putOff lets the other batches pass the claimed one, until a later time.
func (s *spool) putOff(until time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.mark(s.claimed, refused)
	s.claimed.retry, s.claimed = until, nil
}

func (s *spool) size() int64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.bytes
}

// contents counts the traces in the spool, and tells since when the oldest batch that is not refused waits.
func (s *spool) contents() (traces int64, since time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, f := range s.files {
		traces += f.held.total()
		if f.state != refused {
			since = earlier(since, f.since)
		}
	}
	return traces, since
}
