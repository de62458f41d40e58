// Package leg reads from an exchange what joining and the rules need.
package leg

import (
	"encoding/binary"
	"math"
	"slices"

	"github.com/zeebo/xxh3"

	"sbiscope/analyze/internal/nodes"
	"sbiscope/decode"
	"sbiscope/internal/sbi"
)

// Never is the Done of a leg whose end was not seen.
const Never = math.MaxInt64

// Join tells what ties a leg to its parent.
type Join uint8

// The kinds of Join, the firmest first.
const (
	Root         Join = iota
	ByVia             // its Via extends the parent's by the node that the parent reached
	ByAddress         // it leaves the address that only that node has
	ByConnection      // it is on a connection known to be that node's
	ByHops            // it ran out of hops inside the parent, with a lower count
	ByTiming          // it is the same request, at the right time
	AcrossLimit       // the legs between the two were dropped
)

func (j Join) String() string {
	return [...]string{"", "via", "address", "connection", "hops", "timing", ""}[j]
}

// Has is a set of the headers that a message has.
type Has uint16

// The headers that rules ask for.
const (
	HasDiscovery Has = 1 << iota
	HasCallback
	HasToken
	HasScope
	HasPeerInfo
	HasProducerID
	HasLoad
	HasInfo // Request-Info or Response-Info
	HasCorrelation
	// HasPLMN marks a header that only requests between PLMNs need.
	HasPLMN
	// HasMalformed marks a 3gpp-Sbi header that breaks its grammar.
	HasMalformed
)

// Side is a request or a response.
type Side struct {
	*decode.Message // nil where it was not seen
	Via             []sbi.Identity
	// Sum hashes the body. It is 0 where a part was lost.
	Sum uint64
	// Frame, Input and Fields repeat the message's, which has left the cache by the time that they are needed.
	Frame         int64
	Input, Fields int32
	Has           Has
	// Whole tells that every field was read, so that a header's absence is evidence.
	Whole bool
	// Complete tells that every field was read or inferred.
	Complete bool
	// ViaInferred and HopsInferred tell that the values of these headers were concluded, not read.
	ViaInferred, HopsInferred bool
}

// Get returns the value of a header, or "".
func (s *Side) Get(name string) string {
	if s.Message != nil {
		for i := range s.Headers {
			if s.Headers[i].Name == name {
				return s.Headers[i].Value
			}
		}
	}
	return ""
}

// Holds reports whether the message has that very field.
func (s *Side) Holds(name, value string) bool {
	return s.Message != nil && slices.ContainsFunc(s.Headers, func(f decode.Field) bool { return f.Name == name && f.Value == value })
}

// Flag reports whether a Request-Info or Response-Info sets that parameter to true.
func (s *Side) Flag(header, name string) bool {
	if s.Has&HasInfo == 0 {
		return false
	}
	for i := range s.Headers {
		if s.Headers[i].Name == header {
			params, _ := sbi.ParseHeader(header, s.Headers[i].Value) // the parts that can be read are enough
			if value := params.Get(name); len(value) == len("true") && value[0]|0x20 == 't' {
				return true
			}
		}
	}
	return false
}

// Target is a 3gpp-Sbi-Target-apiRoot.
type Target struct {
	APIRoot, Authority, Host string
}

// Leg is one exchange. Its text fields are empty where a header is absent or unknown.
type Leg struct {
	Exchange *decode.Exchange
	Conn     *nodes.Conn
	// Start is the time of the request. Done is that of the response or of what
	// ended the stream. Over tells that the decoder is finished with the exchange.
	Start, Done int64
	Over        bool
	Outcome     decode.Outcome

	Request                                   Side
	Method, Path, Authority, UserAgent, Stamp string
	Resource                                  sbi.Path
	Target                                    *Target
	Hops                                      int // -1 without the header
	// Key hashes the path and the body. It is 0 where either is unknown.
	Key uint64

	Response Side
	Status   int
	Server   string
	// Problem is set where Status is 300 or more.
	Problem *sbi.Problem

	Tree
}

// Tree is a leg's place among the legs of its request.
type Tree struct {
	Parent, FirstChild, LastChild, NextSibling *Leg
	Join                                       Join
	// Skewed tells that the clocks of this leg and its parent disagree.
	Skewed bool
	// Dropped counts the legs that were left out between this leg and its parent.
	Dropped int
	// Final tells that the leg has left the joiner. Ongoing tells, on a root, that its trace had not ended by then.
	Final, Ongoing bool
	// Index is the leg's place in its trace, and Hop that of its receiver on the route, or -1.
	Index, Hop int

	// Scratch belongs to the joiner.
	Scratch Scratch
}

// Scratch is the joiner's state of one leg.
type Scratch struct {
	Bucket any
	Root   *Leg
	// Visited holds the Bit of each node that the request reached up to here.
	Visited                 uint64
	Signature               uint64
	Place                   int
	Looped, Pinned, Alerted bool
}

// Dst is the node that the leg reached.
func (l *Leg) Dst() *nodes.Node { return l.Conn.Dst }

// SetClock sets Start and Done from the capture's times, less how far each input's clock is ahead.
func (l *Leg) SetClock(ahead map[int32]int64) {
	first := l.First()
	switch l.Start, l.Done = first.Time-ahead[first.Input], Never; {
	case l.Answered():
		l.Done = l.Response.Time - ahead[l.Response.Input]
	case l.Aborted():
		l.Done = l.Exchange.EndTime - ahead[first.Input]
	}
}

// Answered reports whether the response was seen.
func (l *Leg) Answered() bool { return l.Response.Message != nil }

// Aborted reports whether the capture proves that the leg ended without a response.
func (l *Leg) Aborted() bool { return l.Over && !l.Answered() && l.Outcome != decode.Unseen }

// Succeeded reports whether the response was seen and is no error.
func (l *Leg) Succeeded() bool { return l.Status > 0 && l.Status < 400 }

// Served reports whether the response is one that a producer gives, and that no loop ends with.
func (l *Leg) Served() bool {
	return l.Succeeded() || (l.Status > 400 && l.Status < 500 && !slices.Contains(loopStatuses, l.Status))
}

// loopStatuses are the client errors, beside 400, of a relay that runs out of time, room or capacity.
var loopStatuses = []int{408, 413, 414, 429, 431}

// Cause returns the cause of an error or a redirect, or "".
func (l *Leg) Cause() string {
	if l.Problem == nil {
		return ""
	}
	return l.Problem.Cause
}

// Routed reports whether the request tells a relay where it is to go.
func (l *Leg) Routed() bool { return l.Target != nil || l.Request.Has&HasDiscovery != 0 }

// First returns the request or, where that was lost, the response.
func (l *Leg) First() *Side {
	if l.Request.Message != nil {
		return &l.Request
	}
	return &l.Response
}

// IsCallback reports whether the request is a notification.
func (l *Leg) IsCallback() bool {
	header := ""
	if l.Request.Has&HasCallback != 0 {
		header = l.Request.Get(sbi.Callback)
	}
	return l.Resource.IsCallback(header)
}

// ID is the ID of the trace that starts with this leg.
func (l *Leg) ID() uint64 {
	var buffer [48]byte
	client, server := l.Conn.Client.Addr().As16(), l.Conn.Server.Addr().As16()
	copy(buffer[:], client[:])
	copy(buffer[16:], server[:])
	binary.BigEndian.PutUint16(buffer[32:], l.Conn.Client.Port())
	binary.BigEndian.PutUint16(buffer[34:], l.Conn.Server.Port())
	binary.BigEndian.PutUint32(buffer[36:], l.Exchange.Stream)
	// In microseconds, so that the ID outlasts a change of file format.
	binary.BigEndian.PutUint64(buffer[40:], uint64(l.First().Time/1000))
	return xxh3.Hash(buffer[:])
}

// Next returns the leg after l in a walk of root's tree that visits a parent before its children, or nil.
func (l *Leg) Next(root *Leg) *Leg {
	if l.FirstChild != nil {
		return l.FirstChild
	}
	for ; l != root; l = l.Parent {
		if l.NextSibling != nil {
			return l.NextSibling
		}
	}
	return nil
}
