package tls

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/hmac"
	"crypto/sha256"
	"crypto/sha512"
	"encoding/binary"
	"hash"
	"slices"

	"golang.org/x/crypto/chacha20poly1305"
)

const (
	tagSize           = 16
	nonceSize         = 12
	explicitNonceSize = 8 // of AES-GCM in TLS 1.2 (RFC 5288 3)
)

// suite is the part of a cipher suite that protects records. There are so few
// that each is tried, which also works when the ServerHello was lost.
type suite struct {
	hash    func() hash.Hash
	keySize int
	chacha  bool
}

var suites = []*suite{{sha256.New, 16, false}, {sha512.New384, 32, false}, {sha256.New, 32, true}}

// stage orders the keys of one direction.
type stage uint8

const (
	earlyStage stage = iota
	handshakeStage
	trafficStage
)

// key opens the records of one direction under one secret.
type key struct {
	suite  *suite
	stage  stage
	secret []byte // nil in TLS 1.2
	aead   cipher.AEAD
	iv     []byte
	seq    uint64 // of the next record
	next   *key
	// The AEAD's interface would move these to the heap for every record.
	nonce      [nonceSize]byte
	additional [13]byte
}

// must is for calls that fail only for sizes that this file does not use.
func must[T any](value T, err error) T {
	if err != nil {
		panic("tls: " + err.Error())
	}
	return value
}

func (s *suite) newAEAD(key []byte) cipher.AEAD {
	if s.chacha {
		return must(chacha20poly1305.New(key))
	}
	return must(cipher.NewGCM(must(aes.NewCipher(key))))
}

// expandLabel is HKDF-Expand-Label with no context (RFC 8446 7.1).
func (s *suite) expandLabel(secret []byte, label string, size int) []byte {
	label = "tls13 " + label
	info := string([]byte{0, byte(size), byte(len(label))}) + label + "\x00"
	return must(hkdf.Expand(s.hash, secret, info, size))
}

// key13 derives a key of TLS 1.3 (RFC 8446 7.3).
func (s *suite) key13(stage stage, secret []byte) *key {
	return &key{
		suite: s, stage: stage, secret: secret,
		aead: s.newAEAD(s.expandLabel(secret, "key", s.keySize)), iv: s.expandLabel(secret, "iv", nonceSize),
	}
}

// updated returns the key that follows a KeyUpdate (RFC 8446 7.2).
func (k *key) updated() *key {
	if k.next == nil {
		k.next = k.suite.key13(trafficStage, k.suite.expandLabel(k.secret, "traffic upd", len(k.secret)))
	}
	return k.next
}

// key12 derives the client's or the server's key of TLS 1.2 (RFC 5246 5 and 6.3).
func (s *suite) key12(master, clientRandom, serverRandom []byte, client bool) *key {
	ivSize := nonceSize
	if !s.chacha {
		ivSize -= explicitNonceSize
	}
	seed := slices.Concat([]byte("key expansion"), serverRandom, clientRandom)
	mac := hmac.New(s.hash, master)
	sum := func(to, data []byte) []byte {
		mac.Reset()
		mac.Write(data)
		return mac.Sum(to)
	}
	var block []byte
	for a := seed; len(block) < 2*(s.keySize+ivSize); {
		a = sum(nil, a)
		block = sum(block, slices.Concat(a, seed))
	}
	keys, ivs := block, block[2*s.keySize:]
	if !client {
		keys, ivs = keys[s.keySize:], ivs[ivSize:]
	}
	return &key{suite: s, stage: trafficStage, aead: s.newAEAD(keys[:s.keySize]), iv: ivs[:ivSize]}
}

// overhead returns the least that a record is longer than its content.
func (k *key) overhead() int {
	if k.secret != nil {
		return headerSize + tagSize + 1
	}
	return headerSize + tagSize + nonceSize - len(k.iv)
}

// open decrypts a record into the room of buffer, taking it to have the number seq.
func (k *key) open(buffer, record []byte, seq uint64) (kind byte, content []byte, ok bool) {
	if len(record) < k.overhead() {
		return 0, nil, false
	}
	additional, sealed := record[:headerSize], record[headerSize:]
	if fixed := copy(k.nonce[:], k.iv); fixed < nonceSize {
		sealed = sealed[copy(k.nonce[fixed:], sealed):]
	} else {
		binary.BigEndian.PutUint64(k.nonce[4:], binary.BigEndian.Uint64(k.nonce[4:])^seq)
	}
	if k.secret == nil { // RFC 5246 6.2.3.3
		additional = append(binary.BigEndian.AppendUint64(k.additional[:0], seq), record[:3]...)
		additional = binary.BigEndian.AppendUint16(additional, uint16(len(sealed)-tagSize))
	}
	content, err := k.aead.Open(buffer[:0], k.nonce[:], sealed, additional)
	if err != nil || k.secret == nil {
		return record[0], content, err == nil
	}
	for end := len(content) - 1; end >= 0; end-- { // RFC 8446 5.4
		if content[end] != 0 {
			return content[end], content[:end], true
		}
	}
	return 0, nil, true
}
