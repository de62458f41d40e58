package sniff

import (
	"bytes"
	"encoding/binary"
)

// MaxOpening is the most bytes that ReadOpening needs. The error pages of web servers are shorter.
const MaxOpening = 1 << 10

// Opening tells how one side of a connection begins to speak.
type Opening uint8

// The openings.
const (
	Undecided   Opening = iota // more bytes are needed
	Unknown                    // they will not come
	Other                      // none of those below
	Preface                    // of an HTTP/2 client
	Frames                     // SETTINGS or GOAWAY, as from an HTTP/2 server
	ClientHello                // of TLS
	TLSAnswer                  // any other handshake record, or an alert
	Request                    // of HTTP/1.1
	Response                   // of HTTP/1.1
	WantsTLS                   // a Response which says that the port expects TLS
)

// wantsTLS holds what Go, nginx and Apache answer to cleartext on a TLS port.
var wantsTLS = []string{"request to an HTTPS server", "was sent to HTTPS port", "to an SSL-enabled server port"}

// ReadOpening names the first bytes of a side. last tells that no more will come.
func ReadOpening(data []byte, last bool) Opening {
	const alert, handshake, alertSize = 21, 22, 7
	last = last || len(data) >= MaxOpening
	protocol := Identify(data)
	switch {
	case len(data) >= alertSize && data[0] == alert && data[1] == 3 && data[3] == 0 && data[4] == 2:
		return TLSAnswer
	case len(data) < MinBytes && last:
		return Unknown
	case len(data) < MinBytes:
		return Undecided
	case bytes.HasPrefix(data, []byte("PRI * HTT")):
		return Preface
	case startsFrames(data):
		return Frames
	case IsClientHello(data):
		return ClientHello
	case protocol == TLS && data[0] == handshake:
		return TLSAnswer
	case protocol == TLS:
		return Unknown
	case bytes.HasPrefix(data, version):
		return readResponse(data, last)
	case protocol == HTTP1:
		return Request
	}
	return Other
}

func startsFrames(data []byte) bool {
	const settings, goAway = 4, 7
	length, kind := binary.BigEndian.Uint16(data[1:]), data[3]
	plain := data[0] == 0 && data[4] == 0 && binary.BigEndian.Uint32(data[5:]) == 0 // no flags, and stream 0
	return plain && (kind == settings && length%6 == 0 || kind == goAway && length >= 8)
}

func readResponse(data []byte, last bool) Opening {
	line, _, whole := bytes.Cut(data, []byte("\n"))
	if bytes.Contains(line, []byte(" 400")) {
		for _, text := range wantsTLS {
			if bytes.Contains(data[:min(len(data), MaxOpening)], []byte(text)) {
				return WantsTLS
			}
		}
		whole = false // its body may still say so
	}
	if whole || last {
		return Response
	}
	return Undecided
}

// StatusLine returns the first line of a Response, and whether its status is an error.
func StatusLine(data []byte) (line []byte, isError bool) {
	line, _, _ = bytes.Cut(data, []byte("\n"))
	_, status, _ := bytes.Cut(line, []byte(" "))
	return bytes.TrimSpace(line), len(status) > 0 && (status[0] == '4' || status[0] == '5')
}
