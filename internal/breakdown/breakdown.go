// Package breakdown describes a connection that failed below HTTP.
// The decoder finds these, and the analysis judges them.
package breakdown

// MaxText is how many bytes of captured text are kept, which is enough for a sentence.
const MaxText = 200

// Kind tells how a connection failed.
type Kind uint8

// The kinds.
const (
	Refused        Kind = iota + 1 // its SYN was answered with RST
	Ignored                        // nothing answered its SYNs
	Reset                          // the server accepted it, and reset or closed it before it had said anything
	TLSAlert                       // a fatal alert ended the TLS handshake
	TLSToCleartext                 // the client speaks TLS, and the server does not
	CleartextToTLS                 // the server speaks TLS, and the client does not
	HTTP1ToHTTP2                   // the client speaks HTTP/1.1, and the server only HTTP/2
	HTTP2ToHTTP1                   // the client speaks HTTP/2, and the server only HTTP/1.1
	GoAway                         // a GOAWAY with an error code ended it
)

// Breakdown is the failure of one connection.
type Breakdown struct {
	Kind Kind
	// ByClient tells that the client sent the alert or the GOAWAY.
	ByClient bool
	// ShowsSBI tells that what the connection carried is of a 5G core: an SBI request, or a TLS server name under
	// 3gppnetwork.org. ShowsHTTP2 tells only that one side spoke HTTP/2, or asked for it by ALPN.
	ShowsSBI, ShowsHTTP2 bool
	// Reason is the alert or the error code by its name in the RFC, such as "unknown_ca", or the status line of an
	// HTTP/1.1 response. Debug is the debug data of a GOAWAY. Both may be captured text, of up to MaxText bytes.
	Reason, Debug string
	// Start and StartFrame are those of the connection's first packet. Time, Frame and Input are those of the packet
	// that shows the failure: for Ignored, the last SYN so far.
	Start, StartFrame int64
	Time, Frame       int64
	Input             int
}
