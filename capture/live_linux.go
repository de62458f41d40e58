package capture

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"slices"
	"sync"
	"time"

	"sbiscope/capture/internal/filter"
	"sbiscope/capture/internal/format"
	"sbiscope/capture/internal/ring"
	"sbiscope/internal/warning"
)

const (
	defaultBufferSize = 64 << 20
	clockInterval     = format.IdleAfter
	linkInterval      = 250 * time.Millisecond // between looks at the interfaces
)

// listener is the Source of network interfaces. They share one ring, so the
// kernel puts their packets in order and none waits for a quiet neighbour.
type listener struct {
	mu sync.Mutex // keeps Close from unmapping the ring under a Read
	unwrapper
	ctx    context.Context
	ring   *ring.Ring
	links  links
	closed bool
	// payload holds a copy, since Close may unmap the ring while the caller still reads a Segment.
	payload []byte

	time    int64     // of the last segment
	watched int64     // when the links were last looked at
	stopped time.Time // when ctx was found done
}

func listen(ctx context.Context, config LiveConfig) (Source, error) {
	packets, err := ring.Open(cmp.Or(max(config.BufferSize, 0), defaultBufferSize))
	if errors.Is(err, fs.ErrPermission) {
		return nil, fmt.Errorf("capturing needs the right CAP_NET_RAW (%w); run as root, or grant it with `sudo setcap cap_net_raw+ep $(command -v sbiscope)`", err)
	} else if err != nil {
		return nil, fmt.Errorf("open a packet socket: %w", err)
	}
	l := &listener{unwrapper: newUnwrapper(config.Limits.withDefaults()), ctx: ctx, ring: packets}
	l.links = links{
		ring: packets, onLink: config.OnLink,
		filter: filter.Filter{Ports: config.Ports, Networks: config.Networks, Ignore: config.Ignore},
	}
	if err := l.links.open(config.Interfaces); err != nil {
		return nil, errors.Join(err, packets.Close())
	}
	return l, nil
}

func (l *listener) Inputs() []string { return slices.Clone(l.links.names) }

func (l *listener) Read(s *Segment) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	var rec format.Record
	for !l.closed {
		if l.stopped.IsZero() && l.ctx.Err() != nil {
			l.stopped = time.Now()
		}
		now, found, err := l.next(&rec)
		if err != nil {
			return err
		}
		if found && l.wanted(&rec, s) {
			l.time = now
			return nil
		}
		if time.Duration(now-l.time).Abs() >= clockInterval {
			l.time = now
			*s = Segment{Time: now}
			return nil
		}
	}
	return io.EOF
}

// next takes a packet, or waits a moment for one. Either way it returns the time
// up to which the ring has been read.
func (l *listener) next(rec *format.Record) (now int64, found bool, err error) {
	found = l.ring.Next(rec)
	if !found {
		if err := l.ring.Wait(clockInterval / 2); err != nil {
			return 0, false, fmt.Errorf("wait for packets: %w", err)
		}
		now = time.Now().Add(-ring.Latency).UnixNano()
		found = l.ring.Next(rec)
	}
	if found {
		now = rec.Time
	}
	if !l.stopped.IsZero() && now > l.stopped.Add(ring.Latency).UnixNano() {
		return 0, false, io.EOF
	}
	if time.Duration(now-l.watched).Abs() >= linkInterval {
		l.watched = now
		l.ring.Drops()
		err = l.links.watch()
	}
	return now, found, err
}

func (l *listener) wanted(rec *format.Record, s *Segment) bool {
	rec.Frame = l.packets + 1
	if !l.unwrap(rec, l.links.input(rec.Interface), s) {
		return false
	}
	if l.links.filter.Match(s.Src, s.Dst) {
		l.payload = append(l.payload[:0], s.Payload...)
		s.Payload = l.payload
		return true
	}
	l.used -= l.dissector.Packets
	l.skipped["filtered"] += l.dissector.Packets
	return false
}

func (l *listener) Stats() Stats {
	l.mu.Lock()
	defer l.mu.Unlock()
	stats := l.stats(l.links.names)
	stats.BufferFill = l.ring.Fill()
	stats.KernelDrops = l.ring.Drops()
	stats.WarningData.AddCounted(warning.Warning{Kind: warning.KernelDrops, Count: stats.KernelDrops})
	stats.setWarnings(stats.WarningData)
	return stats
}

func (l *listener) Close() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.closed {
		return nil
	}
	l.closed = true
	return l.ring.Close()
}
