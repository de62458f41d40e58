package ring

import (
	"encoding/binary"
	"errors"
	"fmt"
	"sync/atomic"
	"time"
	"unsafe"

	"github.com/gopacket/gopacket/layers"
	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"

	"sbiscope/capture/internal/format"
)

// Latency is the longest that the kernel keeps a packet in a block that is not
// full: it looks at the block every blockTimeout, and may need two looks.
const Latency = 2*blockTimeout + 10*time.Millisecond

const (
	// A slow link uses up a block for each timeout, so many small blocks ride out
	// a longer stall than few large ones. One must still hold a 64 KB segment.
	blockSize    = 256 << 10
	blockTimeout = 20 * time.Millisecond
	minBlocks    = 4
)

// Ring is a packet socket. It is never written to.
type Ring struct {
	fd     int
	memory []byte
	block  int    // offset of the block that is being read, or is awaited
	held   bool   // that block is ours until release
	left   uint32 // its packets that are still to read
	packet int    // offset of the next of them
	drops  int64
}

// Open makes a ring of about size bytes. It receives nothing before Bind.
func Open(size int) (*Ring, error) {
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	r := &Ring{fd: fd}
	blocks := uint32(max(size/blockSize, minBlocks))
	err = unix.SetsockoptInt(fd, unix.SOL_PACKET, unix.PACKET_VERSION, unix.TPACKET_V3)
	if err == nil {
		err = unix.SetsockoptTpacketReq3(fd, unix.SOL_PACKET, unix.PACKET_RX_RING, &unix.TpacketReq3{
			Block_size: blockSize, Block_nr: blocks, Frame_size: blockSize, Frame_nr: blocks,
			Retire_blk_tov: uint32(blockTimeout.Milliseconds()),
		})
	}
	if err == nil {
		r.memory, err = unix.Mmap(fd, 0, int(blocks)*blockSize, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("make a ring of %d bytes: %w", size, err), r.Close())
	}
	return r, nil
}

// Bind receives what the filter passes from the interface with that index, or from all for 0.
func (r *Ring) Bind(index int, filter []bpf.RawInstruction) error {
	code := make([]unix.SockFilter, len(filter))
	for i, raw := range filter {
		code[i] = unix.SockFilter{Code: raw.Op, Jt: raw.Jt, Jf: raw.Jf, K: raw.K}
	}
	if len(code) > unix.BPF_MAXINSNS {
		return errors.New("the filter is too long for the kernel; name fewer ports and networks")
	}
	program := unix.SockFprog{Len: uint16(len(code)), Filter: &code[0]}
	if err := unix.SetsockoptSockFprog(r.fd, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &program); err != nil {
		return fmt.Errorf("attach the filter: %w", err)
	}
	everything := binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, unix.ETH_P_ALL))
	return unix.Bind(r.fd, &unix.SockaddrLinklayer{Protocol: everything, Ifindex: index})
}

// Promiscuous makes an interface take frames for any address, until the Ring is closed.
func (r *Ring) Promiscuous(index int) error {
	request := unix.PacketMreq{Ifindex: int32(index), Type: unix.PACKET_MR_PROMISC}
	return unix.SetsockoptPacketMreq(r.fd, unix.SOL_PACKET, unix.PACKET_ADD_MEMBERSHIP, &request)
}

// Interface looks an interface up in the socket's network namespace.
func (r *Ring) Interface(name string) (index int, up bool, err error) {
	request, err := unix.NewIfreq(name)
	if err != nil {
		return 0, false, err
	}
	if err := unix.IoctlIfreq(r.fd, unix.SIOCGIFINDEX, request); err != nil {
		return 0, false, err
	}
	index = int(request.Uint32())
	if err := unix.IoctlIfreq(r.fd, unix.SIOCGIFFLAGS, request); err != nil {
		return 0, false, err
	}
	return index, request.Uint16()&unix.IFF_RUNNING != 0, nil
}

// Next fills rec with the next packet, if one has arrived. Its Interface is the
// kernel's index, and its Data is valid until the next call.
func (r *Ring) Next(rec *format.Record) bool {
	for r.left == 0 {
		if r.held {
			atomic.StoreUint32(&r.header(r.block).Block_status, unix.TP_STATUS_KERNEL)
			r.block, r.held = (r.block+blockSize)%len(r.memory), false
		}
		header := r.header(r.block)
		if atomic.LoadUint32(&header.Block_status)&unix.TP_STATUS_USER == 0 {
			return false
		}
		r.held, r.left, r.packet = true, header.Num_pkts, r.block+int(header.Offset_to_first_pkt)
	}
	packet := (*unix.Tpacket3Hdr)(unsafe.Pointer(&r.memory[r.packet]))
	from := (*unix.RawSockaddrLinklayer)(unsafe.Pointer(&r.memory[r.packet+unix.SizeofTpacket3Hdr]))
	*rec = format.Record{
		Time: int64(packet.Sec)*int64(time.Second) + int64(packet.Nsec), Interface: int(from.Ifindex),
		Link: layers.LinkTypeEthernet, Length: int(packet.Len), Data: r.memory[r.packet+int(packet.Mac):][:packet.Snaplen],
	}
	if from.Hatype != unix.ARPHRD_ETHER && from.Hatype != unix.ARPHRD_LOOPBACK {
		header := min(int(packet.Net-packet.Mac), len(rec.Data))
		rec.Link, rec.Data, rec.Length = layers.LinkTypeRaw, rec.Data[header:], rec.Length-header
	}
	r.left--
	r.packet += int(packet.Next_offset)
	return true
}

func (r *Ring) header(block int) *unix.TpacketHdrV1 {
	return (*unix.TpacketHdrV1)(unsafe.Pointer(&r.memory[block+int(unsafe.Offsetof(unix.TpacketBlockDesc{}.Hdr))]))
}

// Fill returns the share of the ring that the kernel can't write to, because it waits to be read.
func (r *Ring) Fill() float64 {
	waiting := 0
	for block := 0; block < len(r.memory); block += blockSize {
		if atomic.LoadUint32(&r.header(block).Block_status)&unix.TP_STATUS_USER != 0 {
			waiting += blockSize
		}
	}
	return float64(waiting) / float64(max(len(r.memory), 1))
}

// Wait returns when packets may have arrived, or after the timeout.
func (r *Ring) Wait(timeout time.Duration) error {
	fds := []unix.PollFd{{Fd: int32(r.fd), Events: unix.POLLIN}}
	_, err := unix.Poll(fds, int(timeout.Milliseconds())+1)
	if err == nil && fds[0].Revents&unix.POLLERR != 0 {
		// The link went down. Reading the error clears it, and the kernel resumes by itself.
		_, err = unix.GetsockoptInt(r.fd, unix.SOL_SOCKET, unix.SO_ERROR)
	}
	if errors.Is(err, unix.EINTR) {
		return nil
	}
	return err
}

// Drops counts the packets that found the ring full. The kernel's own counter
// has 32 bits, so call it now and then.
func (r *Ring) Drops() int64 {
	if stats, err := unix.GetsockoptTpacketStatsV3(r.fd, unix.SOL_PACKET, unix.PACKET_STATISTICS); err == nil {
		r.drops += int64(stats.Drops) // reading resets it
	}
	return r.drops
}

// Close releases the socket and the ring. Drops still works.
func (r *Ring) Close() error {
	r.Drops()
	var err error
	if r.memory != nil {
		err = unix.Munmap(r.memory)
	}
	err = errors.Join(err, unix.Close(r.fd))
	r.fd, r.memory = -1, nil
	return err
}
