// Package sniff names what a connection holds when that is not HTTP/2, and follows
// HTTP/1.1 far enough to count SBI requests and to see an upgrade.
package sniff

import (
	"bytes"
	"encoding/binary"
)

// MinBytes is how many bytes Identify needs. No HTTP/2 frame is shorter.
const MinBytes = 9

// Protocol is the name of a protocol, as people know it.
type Protocol string

// The protocols that need more than a name.
const (
	TLS   Protocol = "TLS"
	HTTP1 Protocol = "HTTP/1.1"
)

var prefixes = []struct {
	text     string
	protocol Protocol
}{
	{"HTTP/1.", HTTP1}, {"GET /", HTTP1}, {"POST /", HTTP1}, {"PUT /", HTTP1}, {"PATCH /", HTTP1},
	{"DELETE /", HTTP1}, {"HEAD /", HTTP1}, {"OPTIONS ", HTTP1}, {"CONNECT ", HTTP1},
	{"GET http", HTTP1}, {"POST http", HTTP1}, {"PUT http", HTTP1},
	{"SSH-2.0-", "SSH"}, {"SSH-1.", "SSH"}, {"SIP/2.0 ", "SIP"}, {"INVITE ", "SIP"}, {"REGISTER ", "SIP"},
	{"\xff\xff\xff\xff\xff\xff\xff\xff", "BGP"},
}

// Identify names the protocol whose message starts data. It returns "" where it knows none.
func Identify(data []byte) Protocol {
	if len(data) < MinBytes {
		return ""
	}
	if data[0] >= 20 && data[0] <= 23 && data[1] == 3 && data[2] <= 3 && binary.BigEndian.Uint16(data[3:]) <= 18<<10 {
		return TLS
	}
	for _, p := range prefixes {
		if data[0] == p.text[0] && bytes.HasPrefix(data, []byte(p.text)) {
			return p.protocol
		}
	}
	if len(data) < 20 {
		return ""
	}
	const opQuery, opMsg = 2004, 2013
	if op := binary.LittleEndian.Uint32(data[12:]); (op == opQuery || op == opMsg) && int(binary.LittleEndian.Uint32(data)) == len(data) {
		return "MongoDB"
	}
	if int(binary.BigEndian.Uint32(data)) == 1<<24|len(data) && data[4]&0x0F == 0 { // RFC 6733 3
		return "Diameter"
	}
	return ""
}

// IsClientHello reports whether data starts with the first message of a TLS connection.
func IsClientHello(data []byte) bool { return Identify(data) == TLS && data[0] == 22 && data[5] == 1 }
