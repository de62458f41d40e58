package capture_test

import (
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"sbiscope/capture"
)

func TestFragments(t *testing.T) {
	frames, segments := exampleTraffic(t)
	dice := rand.New(rand.NewPCG(1, 2))
	for name, cut := range map[string]func(ip []byte, id u16) [][]byte{
		"in order": func(ip []byte, id u16) [][]byte { return fragmented(ip, id, 128) },
		"shuffled": func(ip []byte, id u16) [][]byte {
			pieces := fragmented(ip, id, 8)
			dice.Shuffle(len(pieces), func(i, j int) { pieces[i], pieces[j] = pieces[j], pieces[i] })
			return pieces
		},
		"doubled by a mirror": func(ip []byte, id u16) (pieces [][]byte) {
			for _, piece := range fragmented(ip, id, 16) {
				pieces = append(pieces, piece, piece)
			}
			return pieces
		},
		"overlapping": func(ip []byte, id u16) [][]byte {
			return slices.Concat(fragmented(ip, id, 16)[:1], fragmented(ip, id, 8)[1:])
		},
		"of a tunnel": func(ip []byte, id u16) [][]byte { return fragmented(vxlan(ip), id, 64) },
		"inside and outside a tunnel": func(ip []byte, id u16) (pieces [][]byte) {
			for i, piece := range fragmented(ip, id, 128) {
				pieces = append(pieces, fragmented(erspan2(piece), id*64+u16(i), 64)...)
			}
			return pieces
		},
		"of an IPv6 tunnel": func(ip []byte, id u16) [][]byte {
			return [][]byte{ipv6(tunnelEnds, 44, 4, 0, u16(24), u32(id), ip[24:]), ipv6(tunnelEnds, 44, 4, 0, u16(1), u32(id), ip[:24])}
		},
	} {
		t.Run(name, func(t *testing.T) {
			var pieces []frame
			for i, f := range frames {
				for _, piece := range cut(f.data[14:], u16(i)) {
					pieces = append(pieces, frame{time: f.time, data: plain(piece)})
				}
			}
			got, stats := read(t, capture.Config{}, pcap(pieces))
			wantSegments(t, segments, got, "Frame")
			wantWarning(t, stats)
		})
	}
}

// A datagram that lost a fragment must not take one from a later datagram with its ID.
func TestFragmentsOfAReusedID(t *testing.T) {
	old := fragmented(tcp("10.0.0.1:4000", "10.0.0.2:7777", 1, strings.Repeat("o", 40)), 7, 32)
	young := fragmented(tcp("10.0.0.1:4000", "10.0.0.2:7777", 2, strings.Repeat("y", 40)), 7, 32)
	for name, frames := range map[string][]frame{
		"contradicted": {{time: epoch, data: old[0]}, {time: epoch, data: young[0]}, {time: epoch, data: young[1]}},
		"stale":        {{time: epoch, data: old[1]}, {time: epoch + 3e9, data: young[0]}, {time: epoch + 3e9, data: young[1]}},
	} {
		got, stats := read(t, capture.Config{}, pcapOn(101, frames))
		if len(got) != 1 || got[0].Seq != 2 || string(got[0].Payload) != strings.Repeat("y", 40) || stats.Skipped["incomplete IP fragments"] != 1 {
			t.Errorf("%s: got %+v, %+v", name, got, stats)
		}
	}
}
