package main

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"net/netip"
	"slices"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"sbiscope/internal/traffic"
)

// linkPacket is a packet and its link, which is empty where its connection carried no request.
type linkPacket struct {
	traffic.Packet
	link string
}

// splitByLink gives each packet its link, and lists the links. A link is all connections from
// one node to another. The traces tell the sender, since many nodes may send from 127.0.0.1.
func splitByLink(packets []traffic.Packet, traces []*trace) ([]linkPacket, []string) {
	linkOf := map[[2]netip.AddrPort]string{}
	for _, t := range traces {
		for _, l := range t.Legs {
			link := l.From.label() + "-" + l.To.label()
			linkOf[[2]netip.AddrPort{l.Src, l.Dst}], linkOf[[2]netip.AddrPort{l.Dst, l.Src}] = link, link
		}
	}
	split := make([]linkPacket, len(packets))
	for i, p := range packets {
		split[i] = linkPacket{p, linkOf[endsOf(p)]}
	}
	return split, slices.Compact(slices.Sorted(maps.Values(linkOf)))
}

func endsOf(p traffic.Packet) (ends [2]netip.AddrPort) {
	decoded := gopacket.NewPacket(p.Data, layers.LayerTypeEthernet, gopacket.Lazy)
	tcp, ok := decoded.TransportLayer().(*layers.TCP)
	if !ok {
		return ends
	}
	flow := decoded.NetworkLayer().NetworkFlow()
	src, _ := netip.AddrFromSlice(flow.Src().Raw())
	dst, _ := netip.AddrFromSlice(flow.Dst().Raw())
	return [2]netip.AddrPort{netip.AddrPortFrom(src, uint16(tcp.SrcPort)), netip.AddrPortFrom(dst, uint16(tcp.DstPort))}
}

// variant is one way to damage a capture. keeps is asked once for each packet.
type variant struct {
	name  string
	keeps func(link string) bool
}

func (v variant) apply(packets []linkPacket) (kept []traffic.Packet) {
	for _, p := range packets {
		if v.keeps(p.link) {
			kept = append(kept, p.Packet)
		}
	}
	return kept
}

var lossPercents = []int{1, 5, 15}

// variantsOf removes each link and keeps each link alone. Then each round
// adds one variant for each rate of loss, and one without a random set of links.
func variantsOf(links []string, rounds int, dice *rand.Rand) (all []variant) {
	for _, link := range links {
		if len(links) > 1 {
			all = append(all, variant{"without-" + link, func(l string) bool { return l != link }})
		}
		if len(links) > 2 { // of two links, one alone is the other removed
			all = append(all, variant{"only-" + link, func(l string) bool { return l == link }})
		}
	}
	for round := 1; round <= rounds; round++ {
		for _, percent := range lossPercents {
			name := fmt.Sprintf("loss%d-%d", percent, round)
			all = append(all, variant{name, func(string) bool { return dice.IntN(100) >= percent }})
		}
		if len(links) > 3 { // with fewer, every set is among the variants above
			removed := slices.Clone(links)
			dice.Shuffle(len(removed), func(i, j int) { removed[i], removed[j] = removed[j], removed[i] })
			removed = removed[:2+dice.IntN(len(links)-3)]
			name := fmt.Sprintf("subset-%d", round)
			all = append(all, variant{name, func(l string) bool { return !slices.Contains(removed, l) }})
		}
	}
	return all
}

// roundsFor gives the number of rounds, one or more, that brings the variants of all captures to least.
func roundsFor(originals []*original, least int) int {
	dice := rand.New(rand.NewPCG(0, 0)) // the counts don't depend on it
	var fixed, perRound int
	for _, o := range originals {
		without := len(variantsOf(o.links, 0, dice))
		fixed += without
		perRound += len(variantsOf(o.links, 1, dice)) - without
	}
	return max(1, (least-fixed+perRound-1)/perRound)
}
