package tls

import (
	"crypto/sha256"

	"golang.org/x/crypto/cryptobyte"

	"sbiscope/decode/internal/flow"
	"sbiscope/decode/internal/keylog"
)

// The handshake messages and extensions that are read in the clear.
const (
	clientHello      = 1
	serverHello      = 2
	newSessionTicket = 4
	serverHelloDone  = 14

	serverNameExtension    = 0
	alpnExtension          = 16
	sessionTicketExtension = 35
	versionsExtension      = 43

	maxMessage = 64 << 10
)

// sessionName is the hash of a session ID or a ticket of TLS 1.2.
type sessionName [sha256.Size]byte

// hello is what the clear part of a handshake has shown.
type hello struct {
	hasClient, hasServer       bool
	version12                  bool
	exchangedKeys              bool // so the session was not resumed
	offersHTTP2                bool
	client                     flow.Side
	clientRandom, serverRandom keylog.Random
	sessionID                  keylog.Random // the server's
	serverName                 string
	offered, granted           []sessionName
}

// messages puts the handshake messages of one direction together.
type messages struct {
	partial []byte
	skip    int // the rest of a message that is too long to be of interest
}

// read takes the content of a clear handshake record.
func (h *hello) read(side flow.Side, m *messages, content []byte) {
	skipped := min(m.skip, len(content))
	m.skip -= skipped
	data := cryptobyte.String(append(m.partial, content[skipped:]...))
	for len(data) >= 4 {
		kind, size := data[0], int(data[1])<<16|int(data[2])<<8|int(data[3])
		if size > len(data)-4 {
			if size > maxMessage {
				m.skip, data = size-(len(data)-4), nil
			}
			break
		}
		h.readMessage(side, kind, data[4:4+size])
		data = data[4+size:]
	}
	if m.partial = data; len(data) == 0 {
		m.partial = nil
	}
}

func (h *hello) readMessage(side flow.Side, kind byte, body cryptobyte.String) {
	var random keylog.Random
	var session cryptobyte.String
	h.exchangedKeys = h.exchangedKeys || kind == serverHelloDone
	if kind == newSessionTicket {
		if body.Skip(4) && body.ReadUint16LengthPrefixed(&session) {
			h.granted = addSession(h.granted, session)
		}
		return
	}
	if !body.Skip(2) || !body.CopyBytes(random[:]) || !body.ReadUint8LengthPrefixed(&session) {
		return
	}
	var ignored, extensions cryptobyte.String
	switch {
	case kind == serverHello:
		h.hasServer, h.version12, h.serverRandom, h.granted = true, true, random, addSession(h.granted, session)
		copy(h.sessionID[:], session)
		if body.Skip(3) && body.ReadUint16LengthPrefixed(&extensions) {
			h.readExtensions(extensions)
		}
	case kind == clientHello && !h.hasClient: // one after a HelloRetryRequest has the same random
		h.hasClient, h.client, h.clientRandom, h.offered = true, side, random, addSession(nil, session)
		if body.ReadUint16LengthPrefixed(&ignored) && body.ReadUint8LengthPrefixed(&ignored) && body.ReadUint16LengthPrefixed(&extensions) {
			h.readExtensions(extensions)
		}
	}
}

func (h *hello) readExtensions(extensions cryptobyte.String) {
	var kind uint16
	var body, name cryptobyte.String
	for extensions.ReadUint16(&kind) && extensions.ReadUint16LengthPrefixed(&body) {
		switch kind {
		case serverNameExtension: // RFC 6066 3
			if body.Skip(3) && body.ReadUint16LengthPrefixed(&name) && len(name) <= 255 {
				h.serverName = string(name)
			}
		case alpnExtension: // RFC 7301 3.1
			body.Skip(2)
			for body.ReadUint8LengthPrefixed(&name) {
				h.offersHTTP2 = h.offersHTTP2 || string(name) == "h2"
			}
		case sessionTicketExtension:
			h.offered = addSession(h.offered, body)
		case versionsExtension: // a ServerHello has it only from TLS 1.3 on
			h.version12 = false
		}
	}
}

// addSession keeps at most a session ID and a ticket.
func addSession(names []sessionName, name []byte) []sessionName {
	if len(name) == 0 || len(names) == 2 {
		return names
	}
	return append(names, sha256.Sum256(name))
}
