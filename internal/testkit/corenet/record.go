package corenet

import (
	"encoding/binary"
	"errors"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"time"

	"golang.org/x/net/http2"

	"sbiscope/internal/traffic"
)

// firstPort is the source port of the first connection. Each further one takes the next.
const firstPort = 32768

var (
	localhost     = netip.MustParseAddr("127.0.0.1")
	sidecarSource = netip.MustParseAddr("127.0.0.6")
)

// ends identifies a connection. A sender has one to each pod of a pool.
type ends struct {
	kind     legKind
	from, to *Pod
}

// connection is one TCP connection, with a copy at each tap that it passes.
type connection struct {
	ends
	src    netip.AddrPort
	copies []*traffic.Conn
}

// tap is a place of capture: all interfaces of a pod with a sidecar, or else the network between the hosts.
type tap struct {
	pod     *Pod
	capture *traffic.Capture
	files   map[View]*traffic.PcapWriter
}

// recorder turns legs into packets and writes those that each view sees.
type recorder struct {
	*Network
	folder      string
	filters     map[View]filter
	taps        []*tap
	byEnds      map[ends]*connection
	connections []*connection // in the order of their ports
	open        []*os.File
}

func newRecorder(n *Network, folder string, views []View, length time.Duration) *recorder {
	r := &recorder{Network: n, folder: folder, filters: map[View]filter{}, byEnds: map[ends]*connection{}}
	for _, view := range views {
		r.filters[view] = n.newFilter(view, length)
	}
	return r
}

// write records all that happened before a time. No leg that is made later may begin before it.
func (r *recorder) write(before time.Time) error {
	slices.SortStableFunc(r.pending, func(a, b *Leg) int { return a.start.Compare(b.start) })
	due := 0
	for ; due < len(r.pending) && r.pending[due].start.Before(before); due++ {
		r.encode(r.pending[due])
	}
	r.pending = slices.Delete(r.pending, 0, due)
	for _, t := range r.taps {
		packets := t.capture.Drain(before)
		for view, sees := range r.filters {
			unseen := func(p traffic.Packet) bool { return !sees(t.pod, r.connectionOf(p), p.Time) }
			if err := r.save(t, view, slices.DeleteFunc(slices.Clone(packets), unseen)); err != nil {
				return err
			}
		}
	}
	return nil
}

func (r *recorder) encode(leg *Leg) {
	c := r.connect(leg)
	fields, body := leg.ask.encode()
	for _, conn := range c.copies {
		leg.Stream = conn.Request(leg.start, fields, body)
		if leg.reply == nil {
			conn.Reset(leg.end, leg.Stream, traffic.Client, http2.ErrCodeCancel)
			continue
		}
		replyFields, replyBody := leg.reply.encode()
		conn.Respond(leg.end, leg.Stream, replyFields, replyBody)
	}
	leg.Src, leg.ask, leg.reply = c.src, nil, nil
	r.legs[legKey{leg.Src, leg.Stream}] = leg
}

// connect finds or opens a leg's connection. A pod's own capture shows what comes to
// a service address under the pod's address, with the same TCP sequence numbers.
func (r *recorder) connect(leg *Leg) *connection {
	key := ends{leg.kind, leg.From, leg.To}
	src, service := leg.From.Address, leg.To.Node.Address
	inside := netip.AddrPortFrom(leg.To.Address, sbiPort)
	switch leg.kind {
	case toSidecar:
		key.to = leg.To.Node.Pods[0] // the application does not know which pod its request goes to
	case fromSidecar:
		key.from, src = leg.To, sidecarSource
		if r.localhostApps {
			src, inside = localhost, netip.AddrPortFrom(localhost, sbiPort)
		}
	}
	if c := r.byEnds[key]; c != nil {
		return c
	}
	serial := len(r.connections)
	c := &connection{ends: key, src: netip.AddrPortFrom(src, uint16(firstPort+serial))}
	r.byEnds[key], r.connections = c, append(r.connections, c)
	dial := func(pod *Pod, dst netip.AddrPort) {
		capture := r.tapAt(pod).capture
		capture.Serial = uint32(serial)
		c.copies = append(c.copies, capture.Dial(leg.start, c.src, dst))
	}
	if leg.kind == betweenPods && (!leg.From.Sidecar || !leg.To.Sidecar) {
		dial(nil, service)
	}
	if leg.kind != fromSidecar && leg.From.Sidecar {
		dial(leg.From, service)
	}
	if leg.kind == fromSidecar || (leg.kind == betweenPods && leg.To.Sidecar && leg.To != leg.From) {
		dial(leg.To, inside)
	}
	return c
}

func (r *recorder) tapAt(pod *Pod) *tap {
	for _, t := range r.taps {
		if t.pod == pod {
			return t
		}
	}
	t := &tap{pod: pod, capture: traffic.New(), files: map[View]*traffic.PcapWriter{}}
	r.taps = append(r.taps, t)
	return t
}

func (r *recorder) connectionOf(p traffic.Packet) *connection {
	const ports = 14 + 20 // after the Ethernet and IPv4 headers
	client := max(binary.BigEndian.Uint16(p.Data[ports:]), binary.BigEndian.Uint16(p.Data[ports+2:]))
	return r.connections[client-firstPort]
}

func (r *recorder) save(t *tap, view View, packets []traffic.Packet) error {
	if len(packets) == 0 {
		return nil
	}
	if t.files[view] == nil {
		name := "network"
		if t.pod != nil {
			name = t.pod.String()
		}
		path := filepath.Join(r.folder, string(view), name+".pcap")
		if err := os.MkdirAll(filepath.Dir(path), 0o750); err != nil {
			return err
		}
		file, err := os.Create(path)
		if err != nil {
			return err
		}
		r.open, r.Files[view] = append(r.open, file), append(r.Files[view], path)
		t.files[view] = traffic.NewPcapWriter(file)
	}
	return t.files[view].Write(packets)
}

func (r *recorder) close() (err error) {
	for _, file := range r.open {
		err = errors.Join(err, file.Close())
	}
	return err
}
