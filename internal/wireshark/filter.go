// Package wireshark writes display filters.
package wireshark

import (
	"fmt"
	"net/netip"
	"strconv"
	"strings"
)

// mostStreams keeps a filter short enough to paste.
const mostStreams = 200

// Stream is one HTTP/2 stream, on the connection that Client opened.
type Stream struct {
	Client netip.AddrPort
	ID     uint32
}

// Filter selects the packets of the first 200 streams. Unlike frame numbers,
// it still holds after files are merged or cut. It names ports and not
// addresses, which keeps it short and holds on both sides of a translation.
func Filter(streams []Stream) string {
	var ports []uint16
	ids := map[uint16][]uint32{}
	for _, s := range streams[:min(len(streams), mostStreams)] {
		port := s.Client.Port()
		if ids[port] == nil {
			ports = append(ports, port)
		}
		ids[port] = append(ids[port], s.ID)
	}
	// Connections with the same streams share a term: a loop often opens one for each leg.
	var sets []string
	portsOf := map[string][]string{}
	for _, port := range ports {
		set := oneOf(ranges(ids[port]))
		if portsOf[set] == nil {
			sets = append(sets, set)
		}
		portsOf[set] = append(portsOf[set], strconv.Itoa(int(port)))
	}
	terms := make([]string, len(sets))
	for i, set := range sets {
		terms[i] = fmt.Sprintf("tcp.port%s && http2.streamid%s", oneOf(portsOf[set]), set)
		if len(sets) > 1 {
			terms[i] = "(" + terms[i] + ")"
		}
	}
	return strings.Join(terms, " || ")
}

// ranges spells stream IDs, with each run as "first..last". A client numbers its streams in steps of two.
func ranges(ids []uint32) (texts []string) {
	for len(ids) > 0 {
		run := 1
		for run < len(ids) && ids[run] == ids[run-1]+2 {
			run++
		}
		if run < 3 {
			run, texts = 1, append(texts, fmt.Sprint(ids[0]))
		} else {
			texts = append(texts, fmt.Sprintf("%d..%d", ids[0], ids[run-1]))
		}
		ids = ids[run:]
	}
	return texts
}

func oneOf(values []string) string {
	if len(values) == 1 && !strings.Contains(values[0], "..") {
		return "==" + values[0]
	}
	return " in {" + strings.Join(values, ",") + "}"
}

// Connection selects the packets of the connection that a client opened.
func Connection(client netip.AddrPort) string { return fmt.Sprintf("tcp.port==%d", client.Port()) }
