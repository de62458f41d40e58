package capture

import "net/netip"

// Flags are the control bits of a TCP segment, with their wire values.
type Flags uint8

// The control bits that reassembly reads.
const (
	FIN Flags = 0x01
	SYN Flags = 0x02
	RST Flags = 0x04
	ACK Flags = 0x10
)

// Segment is one TCP segment with its link layer and tunnels removed.
type Segment struct {
	Time  int64 // capture time, in nanoseconds since the Unix epoch
	Frame int64 // the packet's number in its input, from 1, as Wireshark counts
	Input int   // index into Source.Inputs
	// Tap tells apart the places at which inputs were captured. Inputs that overlap in time
	// have different taps, and a file that follows another one, as rotated files do, has its tap.
	Tap      int
	Src, Dst netip.AddrPort
	Seq, Ack uint32
	Flags    Flags
	// Payload belongs to the Source and is valid until its next Read.
	Payload []byte
	// Missing counts the bytes after Payload that the snap length cut off.
	Missing int
	// KeyLog holds the lines of a pcapng TLS secrets block. Such a Segment carries no packet.
	KeyLog []byte
}

// IsPacket reports whether s stands for a packet. Other segments carry TLS
// secrets, or only tell the time: about every 100 ms while a live link is quiet.
// Where time is not known to pass, as with secrets or a file that stalls in a
// pipe, they repeat the time of the segment before, which is 0 at the start.
func (s *Segment) IsPacket() bool { return s.Src.IsValid() }

// Source gives TCP segments in time order.
type Source interface {
	// Read fills s with the next segment. It returns io.EOF after the last.
	Read(s *Segment) error
	// Inputs names the files or interfaces that Segment.Input refers to.
	Inputs() []string
	// Stats tells what was read so far. Call it from the goroutine that calls Read.
	Stats() Stats
	// Close releases the inputs. Another goroutine may be waiting in Read.
	Close() error
}
