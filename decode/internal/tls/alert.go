package tls

import (
	"strconv"

	"sbiscope/decode/internal/flow"
	"sbiscope/decode/internal/keylog"
)

const (
	alertSize  = 2
	fatalLevel = 2
	// sealedAlertSize is that of a TLS 1.3 record with an alert and no padding.
	sealedAlertSize = headerSize + alertSize + 1 + tagSize
	// maxFlight is the most records that a side is taken to send under its handshake key.
	maxFlight = 16
)

// alertNames is from RFC 8446 6, with those that only earlier versions send (RFC 5246 7.2).
var alertNames = map[byte]string{
	0: "close_notify", 10: "unexpected_message", 20: "bad_record_mac", 21: "decryption_failed", 22: "record_overflow",
	30: "decompression_failure", 40: "handshake_failure", 41: "no_certificate", 42: "bad_certificate",
	43: "unsupported_certificate", 44: "certificate_revoked", 45: "certificate_expired", 46: "certificate_unknown",
	47: "illegal_parameter", 48: "unknown_ca", 49: "access_denied", 50: "decode_error", 51: "decrypt_error",
	60: "export_restriction", 70: "protocol_version", 71: "insufficient_security", 80: "internal_error",
	86: "inappropriate_fallback", 90: "user_canceled", 100: "no_renegotiation", 109: "missing_extension",
	110: "unsupported_extension", 112: "unrecognized_name", 113: "bad_certificate_status_response",
	115: "unknown_psk_identity", 116: "certificate_required", 120: "no_application_protocol",
}

// FatalAlert returns the name of the fatal alert in the cleartext record that starts data, or "".
func FatalAlert(data []byte) string {
	if len(data) < headerSize+alertSize || data[0] != alert || recordSize(data) != headerSize+alertSize {
		return ""
	}
	return fatalName(data[headerSize : headerSize+alertSize])
}

func fatalName(content []byte) string {
	if len(content) != alertSize || content[0] != fatalLevel {
		return ""
	}
	if name, ok := alertNames[content[1]]; ok {
		return name
	}
	return "alert " + strconv.Itoa(int(content[1]))
}

// readAlert reports a fatal alert, unless both sides have sent data, which shows that the handshake succeeded.
func (c *Conn) readAlert(side flow.Side, content []byte, at flow.Stamp) {
	name := fatalName(content)
	if name != "" && (!c.sides[0].delivered || !c.sides[1].delivered) {
		c.handler.Alert(side, name, at)
	}
}

// tryHandshakeAlert is for a side without keys. A TLS 1.3 handshake that fails logs only its handshake secrets.
func (c *Conn) tryHandshakeAlert(r heldRecord) {
	if len(r.record) != sealedAlertSize || !c.hello.hasClient {
		return
	}
	secrets := c.shared.Find(c.hello.clientRandom)
	secret := secrets[keylog.ServerHandshake]
	if r.side == c.hello.client {
		secret = secrets[keylog.ClientHandshake]
	}
	for _, s := range suites {
		if len(secret) != s.hash().Size() {
			continue
		}
		k := s.key13(handshakeStage, []byte(secret))
		for seq := range uint64(min(c.sides[r.side].missed, maxFlight)) + 1 {
			kind, content, ok := k.open(c.shared.plain[:], r.record, seq)
			if ok && kind == alert {
				c.readAlert(r.side, content, r.at)
				return
			}
		}
	}
}
