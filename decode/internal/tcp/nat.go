package tcp

import (
	"time"

	"sbiscope/capture"
	"sbiscope/decode/internal/flow"
)

const (
	// maxAddressPairs bounds the address pairs of one connection.
	maxAddressPairs = 4
	// natSlack is how far the copies of a connection may be apart in sequence space.
	natSlack = 32 << 10
	// natWait is how long after its first packet a connection may gain other addresses.
	natWait = int64(2 * time.Second)
	// forwardTime is the most that one host needs to translate and forward a packet.
	forwardTime = int64(5 * time.Millisecond)
)

// natIndex finds a connection by its sequence numbers, which address
// translation leaves alone. It forgets: copies follow each other closely.
type natIndex struct {
	slots [1 << 13]*Conn
}

func (x *natIndex) slot(hash uint32) **Conn { return &x.slots[hash*0x9E3779B1>>19] }

// roughly is the same for both directions, and stays so for about a megabyte.
func roughly(seq, ack uint32) uint32 { return max(seq, ack)>>20<<12 | min(seq, ack)>>20 }

func (x *natIndex) add(c *Conn, s *capture.Segment) {
	switch s.Flags & (capture.SYN | capture.ACK) {
	case capture.SYN:
		*x.slot(s.Seq) = c
	case capture.SYN | capture.ACK:
		*x.slot(s.Ack - 1) = c
	case capture.ACK:
		x.addNumbers(c, s.Seq, s.Ack)
	}
}

func (x *natIndex) addNumbers(c *Conn, seq, ack uint32) { *x.slot(roughly(seq, ack)) = c }

// find returns the connection that s belongs to under other addresses, and the side that sent s.
func (x *natIndex) find(s *capture.Segment) (*Conn, flow.Side) {
	if s.Flags&(capture.SYN|capture.RST) == 0 {
		return x.findEstablished(s)
	}
	isn, client, fromClient := s.Ack-1, s.Dst, s.Flags&capture.ACK == 0
	if fromClient {
		isn, client = s.Seq, s.Src
	}
	c := *x.slot(isn)
	if !c.mayBeTranslated(s) || !c.Opened || c.isn != isn {
		return nil, 0
	}
	// Made-up traffic gives all connections one initial number, so it takes two signs out of three.
	sameClient := client == c.Ends[c.Client]
	inPassing := !c.answered && !c.closed && s.Time-c.began <= forwardTime
	if enough := sameClient && inPassing || looksRandom(isn) && (sameClient || inPassing); !enough {
		return nil, 0
	}
	if fromClient {
		return c, c.Client
	}
	return c, c.Client.Peer()
}

func (x *natIndex) findEstablished(s *capture.Segment) (*Conn, flow.Side) {
	c := *x.slot(roughly(s.Seq, s.Ack))
	if !c.mayBeTranslated(s) || !looksRandom(s.Seq) || !looksRandom(s.Ack) || distance(s.Seq, s.Ack) < 1<<20 {
		return nil, 0
	}
	for side := range flow.Side(2) {
		h, peer := &c.halves[side], &c.halves[side.Peer()]
		near := distance(s.Seq, h.next) <= natSlack && distance(s.Ack, peer.next) <= natSlack
		shared := s.Src == c.Ends[side] || s.Dst == c.Ends[side.Peer()]
		if near && (shared || s.Ack == peer.acked) {
			return c, side
		}
	}
	return nil, 0
}

func (c *Conn) mayBeTranslated(s *capture.Segment) bool {
	return c != nil && !c.removed && len(c.keys) < maxAddressPairs && s.Time-c.began <= natWait
}

// looksRandom tells a number that a TCP stack chose from one that a program wrote.
func looksRandom(seq uint32) bool {
	return distance(seq, 0) > 1<<20 && seq%10000 != 0 && seq&0xFFFF != 0
}

// translate takes the true addresses from the first segment with another address pair.
// A packet has its true source before translation, and its true destination after.
func (c *Conn) translate(side flow.Side, s *capture.Segment) {
	if c.receiver != nil {
		return
	}
	h := &c.halves[side]
	if isCopy := h.seen && !after(s.Seq+uint32(len(s.Payload)), h.sent); isCopy {
		c.Ends[side.Peer()] = s.Dst
	} else {
		c.Ends[side] = s.Src
	}
}
