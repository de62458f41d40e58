package network

import (
	"slices"

	"sbiscope/internal/sbi"
)

// Source is where a claim about a node comes from. A lower one outranks a higher one.
type Source uint8

// The sources of claims.
const (
	FromFile Source = iota
	FromProfile
	FromHandshake
	FromVia
	FromServer
	FromErrorVia
	FromUserAgent
	FromProducerID
	FromPeerInfo
	FromLoad
	FromService
	FromTLS
	FromAuthority
	FromHostName
	FromDoubtfulServer // which a relay may have passed on
	FromBehaviour
	noSource
)

func (s Source) String() string {
	return [...]string{
		"nodes file", "NRF profile", "N32-c handshake", "Via of a request", "Server", "Via of a response",
		"User-Agent", "Producer-Id", "NF-Peer-Info", "load report", "service that it answers", "TLS server name",
		":authority", "its host name", "Server", "relays requests by Target-apiRoot or discovery",
	}[s]
}

// isOwnWord reports whether the node itself wrote the claim. Each pod of a pool may then write another.
func (s Source) isOwnWord() bool { return s >= FromVia && s <= FromUserAgent }

// Claim is what one source says about a node.
type Claim struct {
	Source Source
	sbi.Identity
	Frame int64
}

const (
	// maxSupport caps every count, so that the model stops changing once it is sure, and old traffic can be outvoted.
	maxSupport = 32
	// oddRatio is how many times as often a rival must be seen for a claim to count as a slip. With maxSupport, five
	// sightings are never one.
	oddRatio = 8
	// A contradiction weighs as much as slipWeight confirmations. Past maxDissent, which is two slips, a source
	// that keeps changing its word says nothing.
	slipWeight, maxDissent = 4, 8
	// takeover is how many sightings in a row replace a value, however well supported.
	takeover = 8
)

// support counts sightings up to maxSupport.
type support int8

// add reports whether the count grew.
func (s *support) add() bool {
	if *s == maxSupport {
		return false
	}
	*s++
	return true
}

// isOddBeside reports whether so few sightings are a slip beside a rival's.
func (s support) isOddBeside(rival support) bool { return int(s)*oddRatio <= int(rival) }

// tally weighs the values that one source gives. One slip changes nothing, and a new value that stays takes over.
type tally[V comparable] struct {
	value, rival    V
	support, streak support
	dissent         int8
}

// add reports whether what a reader sees has changed.
func (t *tally[V]) add(value V) bool {
	if t.support == 0 || value == t.value {
		silent := t.dissent > maxDissent
		t.value, t.streak, t.dissent = value, 0, max(t.dissent-1, 0)
		return t.support.add() || silent != (t.dissent > maxDissent)
	}
	if value != t.rival {
		t.rival, t.streak = value, 0
	}
	t.streak++
	if t.streak > min(t.support, takeover) {
		*t = tally[V]{value: value, support: t.streak}
		return true
	}
	spoke := t.dissent <= maxDissent
	t.dissent = min(t.dissent+slipWeight, maxSupport)
	return spoke && t.dissent > maxDissent
}

// withdraw forgets a value that is refuted, and reports whether the tally held it.
func (t *tally[V]) withdraw(value V) bool {
	held := t.value == value
	if held {
		*t = tally[V]{}
	}
	return held
}

// get returns the value, or the zero value where there is none to trust.
func (t *tally[V]) get() (value V) {
	if t.dissent <= maxDissent {
		value = t.value
	}
	return value
}

// weighed is what one source has said over time.
type weighed struct {
	source Source
	frame  int64
	tally[sbi.Identity]
}

// claims holds each source that has spoken, the weightiest first.
type claims []weighed

func (all *claims) add(c Claim) bool {
	at := 0
	for at < len(*all) && (*all)[at].source < c.Source {
		at++
	}
	if at == len(*all) || (*all)[at].source != c.Source {
		*all = slices.Insert(*all, at, weighed{source: c.Source})
	}
	w := &(*all)[at]
	before := w.value
	changed := w.add(c.Identity)
	if changed && w.value != before {
		w.frame = c.Frame
	}
	return changed
}

// standing returns the claims that are no slip beside one that contradicts them.
func (all claims) standing() []Claim {
	var standing []Claim
	for i := range all {
		w := &all[i]
		id := w.get()
		odd := slices.ContainsFunc(all, func(rival weighed) bool {
			return w.support.isOddBeside(rival.support) && contradicts(id, rival.get())
		})
		if id != (sbi.Identity{}) && !odd {
			standing = append(standing, Claim{w.source, id, w.frame})
		}
	}
	return standing
}

// contradicts reports whether two identities give other types, other host names or other instance IDs.
func contradicts(a, b sbi.Identity) bool {
	if a.Type != b.Type && a.Type != "" && b.Type != "" {
		return true
	}
	return a.Name != b.Name && a.Name != "" && b.Name != "" && sbi.IsUUID(a.Name) == sbi.IsUUID(b.Name)
}
