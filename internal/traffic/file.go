package traffic

import (
	"bufio"
	"io"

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
