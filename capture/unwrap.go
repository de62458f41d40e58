package capture

import (
	"maps"

	"github.com/gopacket/gopacket/layers"

	"sbiscope/capture/internal/dissect"
	"sbiscope/capture/internal/format"
	"sbiscope/internal/warning"
)

// maxWarnings bounds the warnings about single inputs, of which there may be thousands.
const maxWarnings = 20

// unwrapper turns packets into segments and keeps the count of them, for files and interfaces alike.
type unwrapper struct {
	config        Config
	dissector     *dissect.Dissector
	packets, used int64
	skipped       map[string]int64

	truncated, tooDeep, unknownLink, evicted sighting
	snapLength                               int             // of the first truncated packet
	link                                     layers.LinkType // the first unknown one
}

// sighting counts one kind of trouble and keeps the input that showed it first.
type sighting struct {
	count int64
	input int
}

func (s *sighting) add(input int) (first bool) {
	s.count++
	if s.count == 1 {
		s.input = input
	}
	return s.count == 1
}

func newUnwrapper(config Config) unwrapper {
	return unwrapper{
		config:    config,
		dissector: dissect.New(config.MaxTunnelDepth, config.MaxFragmentMemory),
		skipped:   make(map[string]int64),
	}
}

// unwrap fills s and reports true if the packet holds or completes a TCP segment.
func (u *unwrapper) unwrap(rec *format.Record, input int, s *Segment) bool {
	u.packets++
	skip := u.dissector.Dissect(rec.Link, rec.Time, rec.Data, rec.Length)
	if skip != dissect.None {
		u.skip(skip, rec, input)
		return false
	}
	u.used += u.dissector.Packets
	tcp := &u.dissector.TCP
	if tcp.Missing > 0 {
		u.cutShort(rec, input)
	}
	s.Time, s.Frame, s.Input, s.Tap = rec.Time, rec.Frame, input, 0
	s.Src, s.Dst, s.Seq, s.Ack = tcp.Src, tcp.Dst, tcp.Seq, tcp.Ack
	s.Flags = Flags(tcp.Flags) & (FIN | SYN | RST | ACK)
	s.Payload, s.Missing, s.KeyLog = tcp.Payload, tcp.Missing, nil
	return true
}

func (u *unwrapper) skip(skip dissect.Skip, rec *format.Record, input int) {
	switch skip {
	case dissect.Pending:
		if u.evicted.count == 0 {
			u.evicted.input = input
		}
		u.evicted.count = u.dissector.Evicted()
		return // counted once its datagram is whole
	case dissect.CutShort:
		u.cutShort(rec, input)
	case dissect.TooDeep:
		u.tooDeep.add(input)
	case dissect.UnknownLink:
		if u.unknownLink.add(input) {
			u.link = rec.Link
		}
	}
	u.skipped[string(skip)] += u.dissector.Packets
}

func (u *unwrapper) cutShort(rec *format.Record, input int) {
	if u.truncated.add(input) {
		u.snapLength = len(rec.Data)
	}
}

// stats returns counts that share nothing with u.
func (u *unwrapper) stats(inputs []string) Stats {
	stats := Stats{
		Packets: u.packets, Used: u.used, Truncated: u.truncated.count,
		Skipped: maps.Clone(u.skipped), Limits: make(map[string]int64),
	}
	pending := u.packets - u.used
	for _, count := range u.skipped {
		pending -= count
	}
	addCount(stats.Skipped, string(dissect.Pending), pending)
	addCount(stats.Limits, string(warning.TunnelDepth), u.tooDeep.count)
	addCount(stats.Limits, string(warning.FragmentMemory), u.evicted.count)

	var warnings warning.List
	warn := func(kind warning.Kind, s sighting, value int) {
		if s.count > 0 {
			w := warning.Warning{Kind: kind, Subject: inputs[s.input], Count: s.count, Value: int64(value)}
			warnings = append(warnings, w)
		}
	}
	warn(warning.Truncated, u.truncated, u.snapLength)
	warn(warning.UnknownLink, u.unknownLink, int(u.link))
	warn(warning.TunnelDepth, u.tooDeep, u.config.MaxTunnelDepth)
	warn(warning.FragmentMemory, u.evicted, u.config.MaxFragmentMemory)
	stats.setWarnings(warnings)
	return stats
}

func addCount(counts map[string]int64, key string, n int64) {
	if n > 0 {
		counts[key] += n
	}
}
