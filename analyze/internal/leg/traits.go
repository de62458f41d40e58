package leg

import (
	"strings"

	"github.com/zeebo/xxh3"

	"sbiscope/internal/sbi"
)

// Traits is a set of the parts of a message that most relays keep and some write anew.
type Traits uint16

// The traits. The first four are IDs, in the order of [IDs].
const (
	RequestID Traits = 1 << iota
	W3CTraceID
	B3TraceID
	IdempotencyKey
	UserAgent
	Stamp // Sender-Timestamp, which clause 6.11.2.2 lets a relay renew
	Body
	Via    // the entries of the relays before
	Server // of an error that is passed back

	AnyID = RequestID | W3CTraceID | B3TraceID | IdempotencyKey
)

// IDs holds hashes of a request's x-request-id, its trace IDs and its idempotency key, and 0 for those that it lacks.
type IDs [4]uint32

const (
	requestID = iota
	w3cTraceID
	b3TraceID
	idempotencyKey
)

// IdempotencyKey returns the hash of the request's idempotency key, or 0.
func (ids *IDs) IdempotencyKey() uint32 { return ids[idempotencyKey] }

// read takes the ID that a header carries. It leaves out the parts that each hop changes, such as the span.
func (ids *IDs) read(name, value string) {
	switch name {
	case "x-request-id":
		ids[requestID] = hashRequestID(value)
	case "traceparent":
		_, rest, _ := strings.Cut(value, "-")
		trace, _, _ := strings.Cut(rest, "-")
		ids[w3cTraceID] = hashID(trace)
	case "x-b3-traceid":
		ids[b3TraceID] = hashID(value)
	case "b3":
		trace, _, hasSpan := strings.Cut(value, "-")
		if hasSpan {
			ids[b3TraceID] = hashID(trace)
		}
	case sbi.RequestInfo:
		params, _ := sbi.ParseHeader(name, value) // the parts that can be read are enough
		if key := params.Get("idempotency-key"); key != "" {
			ids[idempotencyKey] = hashID(key)
		}
	}
}

// hashRequestID leaves out the version digit of a UUID, in which Envoy notes whether it traces the request.
func hashRequestID(value string) uint32 {
	const version = len("00000000-0000-")
	if !sbi.IsUUID(value) {
		return hashID(value)
	}
	return uint32(xxh3.HashStringSeed(value[:version], xxh3.HashString(value[version+1:]))) | 1
}

func hashID(value string) uint32 {
	if value == "" {
		return 0
	}
	return uint32(xxh3.HashString(value)) | 1
}

// Compare returns the traits that two requests are both known to have, split into those that agree and those that
// differ.
func Compare(a, b *Leg) (same, other Traits) {
	note := func(trait Traits, equal bool) {
		if equal {
			same |= trait
		} else {
			other |= trait
		}
	}
	for i := range a.IDs {
		if a.IDs[i] != 0 && b.IDs[i] != 0 {
			note(1<<i, a.IDs[i] == b.IDs[i])
		}
	}
	if a.UserAgent != "" && b.UserAgent != "" {
		note(UserAgent, a.UserAgent == b.UserAgent)
	} else if a.UserAgent != b.UserAgent && a.Request.AllRead && b.Request.AllRead {
		other |= UserAgent
	}
	if a.Stamp != "" && b.Stamp != "" {
		note(Stamp, a.Stamp == b.Stamp)
	}
	if a.Request.Sum != 0 && b.Request.Sum != 0 && (a.Request.HasBody || b.Request.HasBody) {
		note(Body, a.Request.Sum == b.Request.Sum)
	}
	return same, other
}
