package breakdown

import "slices"

// labels holds what to call a connection of each Kind.
var labels = [...]string{
	Refused:        "refused",
	Ignored:        "unanswered",
	Reset:          "reset",
	TLSAlert:       "failed TLS",
	TLSToCleartext: "failed TLS-to-cleartext",
	CleartextToTLS: "failed cleartext-to-TLS",
	HTTP1ToHTTP2:   "failed HTTP/1.1-to-HTTP/2",
	HTTP2ToHTTP1:   "failed HTTP/2-to-HTTP/1.1",
	GoAway:         "failed HTTP/2",
}

// Label returns the words that go before "connection". The decoder's statistics count under them the
// failed connections that carried no HTTP/2 request.
func (k Kind) Label() string { return labels[k] }

// Labelled returns the Kind that has a label, or 0.
func Labelled(label string) Kind { return Kind(max(slices.Index(labels[:], label), 0)) }
