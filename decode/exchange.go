package decode

import (
	"net/netip"

	"sbiscope/internal/breakdown"
)

// Marks tell how far a Field can be trusted. A Field without marks is exactly what was sent.
type Marks uint8

// The marks of a Field.
const (
	NameUnknown  Marks = 1 << iota // Name is empty because it can't be known
	ValueUnknown                   // Value is empty because it can't be known
	Inferred                       // the name or the value was concluded, not read
	Masked                         // Value hides a secret or a subscriber
	// ValueInferred comes with Inferred where the value was concluded. Without it, only the name was.
	ValueInferred
)

// Field is one header field.
type Field struct {
	Name, Value string
	Marks       Marks
	// Entry is not 0 where the name came from an HPACK entry that the capture
	// does not show. Fields of one connection and direction with the same Entry
	// have the same name, and those whose value was not read have the same value.
	Entry uint32
}

// Message is a request or a final response.
type Message struct {
	Time  int64 // when the header block was complete, in nanoseconds since the Unix epoch
	Frame int64 // the packet that completed the header block
	Input int   // the input that holds Frame

	Headers  []Field // in wire order, with the pseudo-headers
	Trailers []Field
	// HeadersCut tells that Headers stops short, at a hole or a limit.
	HeadersCut bool

	// Body is the start of the content, after undoing a gzip Content-Encoding.
	// Messages may share it, so its bytes must not be changed.
	Body []byte
	// BodySize counts the content's bytes on the wire, as far as they were seen.
	BodySize int64
	// BodyCut tells that a limit kept the rest of the content out of Body.
	BodyCut bool
	// BodyLost tells that the capture lacks a part of the content, or its end.
	BodyLost bool
}

// Conn is one HTTP/2 connection. It does not change once an Event refers to it.
type Conn struct {
	ID             uint64 // unique within one Decoder
	Client, Server netip.AddrPort
	TLS            bool
	ServerName     string // from the TLS ClientHello
	// Tap is that of its first segment. An address such as 127.0.0.1 means another host at each tap.
	Tap int
}

// Outcome tells how an Exchange ended.
type Outcome string

// The outcomes. Only Answered comes with a response. The capture proves that
// none was sent for Reset, Cancelled, Closed and TimedOut; where it might have
// missed one, the outcome is Unseen.
const (
	Answered  Outcome = "answered"
	Reset     Outcome = "reset"     // the server sent RST_STREAM, or a GOAWAY that excludes the stream
	Cancelled Outcome = "cancelled" // the client sent RST_STREAM
	Closed    Outcome = "closed"    // the connection ended
	TimedOut  Outcome = "timed_out" // the server stayed silent for Config.StreamTimeout
	Unseen    Outcome = "unseen"    // the capture ended, had a hole, showed one direction, or met a limit
)

// Exchange is one request and its response on one stream.
//
// Conn, Stream and Request are set at the Began event and the Decoder does not
// touch them again. The other fields must not be read before the Ended event.
type Exchange struct {
	Conn    *Conn
	Stream  uint32
	Request *Message // nil where the capture lacks it

	Response *Message // nil unless Outcome is Answered
	Outcome  Outcome
	EndTime  int64  // when the response ended, or the stream or its connection did
	EndFrame int64  // the packet that ended it, if one did
	ErrCode  uint32 // of the RST_STREAM or GOAWAY that ended it (RFC 9113 section 7)

	// GoAway is for sbiscope's own use. It is set where the outcome is Reset by a GOAWAY, or Closed after one.
	GoAway *breakdown.GoAwayFrame
	// Breakdown is for sbiscope's own use. It is set only in a Failed event.
	Breakdown *breakdown.Breakdown
}

// EventKind tells what an Event reports.
type EventKind uint8

// The kinds of Event. Every Exchange has one Began and then one Ended.
const (
	// Began: the request is complete, or no more of it will be seen.
	Began EventKind = iota + 1
	// Ended: the exchange is over.
	Ended
	// Refused: a SYN was answered with RST. Exchange holds only Conn, EndTime and EndFrame.
	Refused
	// Advanced: every request and response that was complete before Time has been reported.
	Advanced
	// Failed: a connection failed below HTTP. It comes at most once for each, and also follows a Refused.
	// Exchange holds only Conn, EndTime, EndFrame and Breakdown. Conn is that of its exchanges, if it has any.
	Failed
)

// Event is one step of a Decoder's output. What it points to belongs to the
// receiver, which may be another goroutine.
type Event struct {
	Kind     EventKind
	Time     int64 // for Advanced
	Exchange *Exchange
}
