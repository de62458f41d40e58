package filter

import (
	"encoding/binary"
	"math"
	"net/netip"

	"github.com/gopacket/gopacket/layers"
	"golang.org/x/net/bpf"

	"sbiscope/capture/internal/dissect"
)

// From the kernel's linux/filter.h, linux/if_packet.h and linux/if_arp.h.
const (
	networkHeader  = 1<<32 - 0x100000 // SKF_NET_OFF: offsets from here hold for any link type
	packetOutgoing = 4
	deviceLoopback = 772
)

// family says where an IP header keeps its addresses.
type family struct {
	bits     int
	src, dst uint32
}

// Program returns the socket filter. It passes packets of the interfaces with
// those indexes only, or of all if there are none.
func (f *Filter) Program(interfaces []int) ([]bpf.RawInstruction, error) {
	var p program
	p.accept, p.drop = p.newLabel(), p.newLabel()
	p.other = p.accept // so that the counts can tell what a link holds
	if len(f.Ports)+len(f.Networks) > 0 {
		p.other = p.drop
	}
	p.devices(interfaces)

	ipv4, ipv6 := p.newLabel(), p.newLabel()
	p.add(bpf.LoadExtension{Num: bpf.ExtProto})
	p.jumpIf(bpf.JumpEqual, uint32(layers.EthernetTypeIPv4), ipv4)
	p.jumpIf(bpf.JumpEqual, uint32(layers.EthernetTypeIPv6), ipv6)
	p.jumpIf(bpf.JumpEqual, uint32(layers.EthernetTypeARP), p.other)
	p.jump(p.accept)

	p.place(ipv4)
	p.load(6, 2)
	p.jumpIf(bpf.JumpBitsSet, 0x3FFF, p.accept) // a fragment
	p.load(0, 1)
	p.add(bpf.ALUOpConstant{Op: bpf.ALUOpAnd, Val: 0x0F}, bpf.ALUOpConstant{Op: bpf.ALUOpMul, Val: 4}, bpf.TAX{})
	p.load(9, 1)
	p.transport(f, family{bits: 32, src: 12, dst: 16})

	p.place(ipv6)
	p.add(bpf.LoadConstant{Dst: bpf.RegX, Val: 40})
	p.load(6, 1)
	p.transport(f, family{bits: 128, src: 8, dst: 24})

	p.place(p.accept)
	p.add(bpf.RetConstant{Val: math.MaxInt32})
	p.place(p.drop)
	p.add(bpf.RetConstant{Val: 0})
	return p.assemble()
}

// devices drops the packets of other interfaces, and the first of the two
// copies in which loopback shows each packet.
func (p *program) devices(interfaces []int) {
	ours, single := p.newLabel(), p.newLabel()
	if len(interfaces) > 0 {
		p.add(bpf.LoadExtension{Num: bpf.ExtInterfaceIndex})
		for _, index := range interfaces {
			p.jumpIf(bpf.JumpEqual, uint32(index), ours)
		}
		p.jump(p.drop)
	}
	p.place(ours)
	p.add(bpf.LoadExtension{Num: bpf.ExtType})
	p.jumpIf(bpf.JumpNotEqual, packetOutgoing, single)
	p.add(bpf.LoadExtension{Num: bpf.ExtLinkLayerType})
	p.jumpIf(bpf.JumpEqual, deviceLoopback, p.drop)
	p.place(single)
}

// transport expects the IP protocol in A and the size of the IP header in X.
func (p *program) transport(f *Filter, ip family) {
	tcp := p.newLabel()
	p.jumpIf(bpf.JumpEqual, uint32(layers.IPProtocolTCP), tcp)
	for _, protocol := range dissect.CarrierProtocols() {
		p.jumpIf(bpf.JumpEqual, uint32(protocol), p.accept)
	}
	p.jumpIf(bpf.JumpNotEqual, uint32(layers.IPProtocolUDP), p.other)
	p.portIn(dstPort, dissect.TunnelPorts(), p.accept)
	p.jump(p.other)

	p.place(tcp)
	for _, end := range f.Ignore {
		p.endIs(ip, ip.src, srcPort, end)
		p.endIs(ip, ip.dst, dstPort, end)
	}
	if len(f.Ports) > 0 {
		wanted := p.newLabel()
		p.portIn(srcPort, f.Ports, wanted)
		p.portIn(dstPort, f.Ports, wanted)
		p.jump(p.drop)
		p.place(wanted)
	}
	if len(f.Networks) == 0 {
		p.jump(p.accept)
		return
	}
	for _, network := range f.Networks {
		p.addressIn(ip, ip.src, network, p.accept)
		p.addressIn(ip, ip.dst, network, p.accept)
	}
	p.jump(p.drop)
}

// Where TCP and UDP keep their ports.
const srcPort, dstPort = 0, 2

func (p *program) portIn(at uint32, ports []uint16, then label) {
	p.add(bpf.LoadIndirect{Off: networkHeader + at, Size: 2})
	for _, port := range ports {
		p.jumpIf(bpf.JumpEqual, uint32(port), then)
	}
}

// endIs drops a packet that has the given address and port at these offsets.
func (p *program) endIs(ip family, addressAt, portAt uint32, end netip.AddrPort) {
	next := p.newLabel()
	p.add(bpf.LoadIndirect{Off: networkHeader + portAt, Size: 2})
	p.jumpIf(bpf.JumpNotEqual, uint32(end.Port()), next)
	p.addressIn(ip, addressAt, netip.PrefixFrom(end.Addr(), end.Addr().BitLen()), p.drop)
	p.place(next)
}

func (p *program) addressIn(ip family, at uint32, network netip.Prefix, then label) {
	if network.Addr().BitLen() != ip.bits {
		return
	}
	next, address := p.newLabel(), network.Masked().Addr().AsSlice()
	for word := 0; word*32 < network.Bits(); word++ {
		p.load(at+uint32(word)*4, 4)
		if spare := (word+1)*32 - network.Bits(); spare > 0 {
			p.add(bpf.ALUOpConstant{Op: bpf.ALUOpAnd, Val: math.MaxUint32 << spare})
		}
		p.jumpIf(bpf.JumpNotEqual, binary.BigEndian.Uint32(address[word*4:]), next)
	}
	p.jump(then)
	p.place(next)
}
