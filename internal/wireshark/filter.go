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
	ids := map[uint16][]string{}
	for _, s := range streams[:min(len(streams), mostStreams)] {
		port := s.Client.Port()
		if ids[port] == nil {
			ports = append(ports, port)
		}
		ids[port] = append(ids[port], strconv.FormatUint(uint64(s.ID), 10))
	}
	// Connections with the same streams share a term: a loop often opens one for each leg.
	var sets []string
	portsOf := map[string][]string{}
	for _, port := range ports {
		set := oneOf(ids[port])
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

func oneOf(values []string) string {
	if len(values) == 1 {
		return "==" + values[0]
	}
	return " in {" + strings.Join(values, ",") + "}"
}
