package sbi

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
	"hash"
)

const (
	pseudonymMark = "anon"
	pseudonymSize = 8 // bytes of the keyed hash
)

// Pseudonyms makes what stands for an identifier, after its prefix, where subscribers are masked.
type Pseudonyms struct{ mac hash.Hash }

// NewPseudonyms returns the Pseudonyms of a key. They are for one goroutine.
func NewPseudonyms(key []byte) Pseudonyms { return Pseudonyms{hmac.New(sha256.New, key)} }

// Sum returns the keyed hash of any data.
func (p Pseudonyms) Sum(data []byte) []byte {
	p.mac.Reset()
	p.mac.Write(data)
	return p.mac.Sum(nil)[:pseudonymSize]
}

// Of returns the pseudonym of an identifier without its prefix.
func (p Pseudonyms) Of(id []byte) string { return pseudonymMark + hex.EncodeToString(p.Sum(id)) }

// IsPseudonym reports whether a word has the form that Of gives.
func IsPseudonym[T string | []byte](word T) bool {
	if len(word) != len(pseudonymMark)+2*pseudonymSize || string(word[:len(pseudonymMark)]) != pseudonymMark {
		return false
	}
	for i := len(pseudonymMark); i < len(word); i++ {
		if !IsHexDigit(word[i]) {
			return false
		}
	}
	return true
}

// IsHexDigit reports whether c is a hexadecimal digit of either case.
func IsHexDigit(c byte) bool { return isDigit(c) || (c|0x20 >= 'a' && c|0x20 <= 'f') }
