package traffic

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
)

const snapLength = 262144

// PcapWriter writes a pcap file with nanosecond timestamps, in parts.
type PcapWriter struct {
	out  *bufio.Writer
	pcap *pcapgo.Writer
}

// NewPcapWriter returns a writer whose file header goes out with the first Write.
func NewPcapWriter(w io.Writer) *PcapWriter {
	out := bufio.NewWriterSize(w, 1<<16)
	pcap := pcapgo.NewWriterNanos(out)
	must(pcap.WriteFileHeader(snapLength, layers.LinkTypeEthernet)) // it stays in the buffer
	return &PcapWriter{out: out, pcap: pcap}
}

// Write appends packets to the file and flushes them.
func (w *PcapWriter) Write(packets []Packet) error {
	for _, packet := range packets {
		if err := w.pcap.WritePacket(packet.info(), packet.Data); err != nil {
			return err
		}
	}
	return w.out.Flush()
}

// WritePcap writes a whole pcap file.
func WritePcap(w io.Writer, packets []Packet) error {
	return NewPcapWriter(w).Write(packets)
}

// WritePcapng writes a whole pcapng file. Wireshark shows the comment among the file's properties.
func WritePcapng(w io.Writer, packets []Packet, comment string) error {
	link := pcapgo.NgInterface{LinkType: layers.LinkTypeEthernet, SnapLength: snapLength, TimestampResolution: 9}
	section := pcapgo.NgSectionInfo{Application: "sbiscope", Comment: comment}
	out, err := pcapgo.NewNgWriterInterface(w, link, pcapgo.NgWriterOptions{SectionInfo: section})
	if err != nil {
		return err
	}
	for _, packet := range packets {
		if err := out.WritePacket(packet.info(), packet.Data); err != nil {
			return err
		}
	}
	return out.Flush()
}

func (p Packet) info() gopacket.CaptureInfo {
	return gopacket.CaptureInfo{Timestamp: p.Time, CaptureLength: len(p.Data), Length: len(p.Data)}
}

// ReadPcap reads a whole pcap file of Ethernet frames.
func ReadPcap(path string) ([]Packet, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }() // it was only read
	in, err := pcapgo.NewReader(file)
	if err == nil && in.LinkType() != layers.LinkTypeEthernet {
		err = fmt.Errorf("the link type is %v, not Ethernet", in.LinkType())
	}
	var packets []Packet
	for err == nil {
		var data []byte
		var info gopacket.CaptureInfo
		if data, info, err = in.ReadPacketData(); err == nil {
			packets = append(packets, Packet{Time: info.Timestamp, Data: data})
		}
	}
	if !errors.Is(err, io.EOF) {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return packets, nil
}
