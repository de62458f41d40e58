// Package keylog reads TLS secrets in the SSLKEYLOGFILE format (RFC 9850).
package keylog

import (
	"bytes"
	"encoding/hex"
)

// Random is the random of a ClientHello, which names a connection in a key log.
// Older logs name it by its session ID, which is then padded with zeros.
type Random [32]byte

// Label tells what a secret protects.
type Label uint8

// The labels that decryption uses.
const (
	Master Label = iota // TLS 1.2
	ClientEarly
	ClientHandshake
	ServerHandshake
	ClientTraffic
	ServerTraffic
	labels
)

var labelNames = map[string]Label{
	"CLIENT_RANDOM":                   Master,
	"CLIENT_EARLY_TRAFFIC_SECRET":     ClientEarly,
	"CLIENT_HANDSHAKE_TRAFFIC_SECRET": ClientHandshake,
	"SERVER_HANDSHAKE_TRAFFIC_SECRET": ServerHandshake,
	"CLIENT_TRAFFIC_SECRET_0":         ClientTraffic,
	"SERVER_TRAFFIC_SECRET_0":         ServerTraffic,
}

// Secrets holds what is known of one connection, by Label. A missing secret is empty.
type Secrets [labels]string

// Store holds secrets by connection. The zero value is empty and has no limit.
type Store struct {
	// Limit, where set, is the most connections to keep. The older half goes when it is reached.
	Limit int
	// Dropped counts the times that this happened.
	Dropped int64

	recent, older map[Random]*Secrets
}

// Empty reports whether s has no secret.
func (s *Store) Empty() bool { return len(s.recent) == 0 }

// Find returns the secrets of a connection.
func (s *Store) Find(random Random) Secrets {
	if secrets := s.find(random); secrets != nil {
		return *secrets
	}
	return Secrets{}
}

func (s *Store) find(random Random) *Secrets {
	if secrets := s.recent[random]; secrets != nil {
		return secrets
	}
	return s.older[random]
}

// Add reads the lines of a key log. It returns how many were neither a secret, a comment nor blank.
func (s *Store) Add(text []byte) (bad int) {
	for line := range bytes.FieldsFuncSeq(text, func(r rune) bool { return r == '\n' || r == '\r' }) {
		// Joined files have a byte-order mark in the middle.
		line = bytes.Trim(line, " \t\x00\x1a\ufeff")
		if len(line) > 0 && line[0] != '#' && !s.addLine(bytes.Fields(line)) {
			bad++
		}
	}
	return bad
}

func (s *Store) addLine(words [][]byte) bool {
	if len(words) < 3 || len(words) > 3 && words[3][0] != '#' {
		return false
	}
	if id, ok := bytes.CutPrefix(words[1], []byte("Session-ID:")); ok { // the form that OpenSSL prints
		id = append(bytes.Clone(id), bytes.Repeat([]byte("0"), max(2*len(Random{})-len(id), 0))...)
		words = [][]byte{[]byte("CLIENT_RANDOM"), id, bytes.TrimPrefix(words[2], []byte("Master-Key:"))}
	}
	label, used := labelNames[string(bytes.ToUpper(words[0]))]
	id, idErr := hex.AppendDecode(nil, words[1])
	secret, secretErr := hex.AppendDecode(nil, words[2])
	if idErr != nil || secretErr != nil || !used {
		return idErr == nil && secretErr == nil
	}
	if len(id) != len(Random{}) || len(secret) != 48 && (len(secret) != 32 || label == Master) {
		return false
	}
	secrets := s.find(Random(id))
	if secrets == nil {
		if s.Limit > 0 && len(s.recent) >= s.Limit/2 {
			s.Dropped += int64(min(len(s.older), 1))
			s.older, s.recent = s.recent, nil
		}
		if s.recent == nil {
			s.recent = make(map[Random]*Secrets)
		}
		secrets = new(Secrets)
		s.recent[Random(id)] = secrets
	}
	secrets[label] = string(secret)
	return true
}
