package leg

import (
	"slices"
	"strings"

	"sbiscope/decode"
	"sbiscope/internal/sbi"
)

// Has is a set of the headers that a message has.
type Has uint16

// The headers that the join and the rules ask for.
const (
	HasDiscovery Has = 1 << iota
	HasCallback
	HasToken
	HasScope
	HasPeerInfo
	HasProducerID
	HasLoad
	HasInfo // Request-Info or Response-Info
	HasCorrelation
	// HasPLMN marks a header that only requests between PLMNs need.
	HasPLMN
	// HasMalformed marks a 3gpp-Sbi header that breaks its grammar.
	HasMalformed
	// HasProxyHeader marks a header that sidecars add, such as x-forwarded-proto.
	HasProxyHeader
	hasCallbackPath
)

// Side is a request or a response.
type Side struct {
	*decode.Message // nil where it was not seen
	Via             []sbi.Identity
	// Sum hashes the body. It is 0 where a part was lost.
	Sum uint64
	// Frame, Input and Fields repeat the message's, which has left the cache by the time that they are needed.
	Frame         int64
	Input, Fields int32
	Has           Has
	// AllRead tells that every field was read, so that a header's absence is evidence.
	AllRead bool
	// AllKnown tells that every field was read or inferred.
	AllKnown bool
	// These tell that the value of a header was concluded, not read.
	ViaInferred, HopsInferred, ServerInferred bool
	HasBody                                   bool
}

// Get returns the value of a header, or "".
func (s *Side) Get(name string) string {
	if s.Message != nil {
		for i := range s.Headers {
			if s.Headers[i].Name == name {
				return s.Headers[i].Value
			}
		}
	}
	return ""
}

// Holds reports whether the message has that very field.
func (s *Side) Holds(name, value string) bool {
	return s.Message != nil && slices.ContainsFunc(s.Headers, func(f decode.Field) bool {
		return f.Name == name && f.Value == value
	})
}

// Names reports whether the message has a field of that name, even an empty one.
func (s *Side) Names(name string) bool {
	return s.Message != nil && slices.ContainsFunc(s.Headers, func(f decode.Field) bool { return f.Name == name })
}

// Params returns the parts that can be read of all fields of a 3gpp-Sbi header.
func (s *Side) Params(header string) (all sbi.Params) {
	if s.Message == nil {
		return nil
	}
	for i := range s.Headers {
		if s.Headers[i].Name == header {
			params, _ := sbi.ParseHeader(header, s.Headers[i].Value)
			all = append(all, params...)
		}
	}
	return all
}

// Flag reports whether a Request-Info or Response-Info sets that parameter to true.
func (s *Side) Flag(header, name string) bool {
	return s.Has&HasInfo != 0 && slices.ContainsFunc(s.Params(header), func(p sbi.Param) bool {
		return strings.EqualFold(p.Name, name) && strings.EqualFold(p.Value, "true")
	})
}

// BodyWhole reports whether all of the body was captured and kept, so that a member's absence is evidence.
func (s *Side) BodyWhole() bool { return s.Sum != 0 && !s.BodyCut }

// LastVia returns the entry of the relay that passed the message on last, or the zero Identity.
func (s *Side) LastVia() sbi.Identity {
	if len(s.Via) == 0 {
		return sbi.Identity{}
	}
	return s.Via[len(s.Via)-1]
}

// SameBody reports whether nothing shows that two bodies differ.
func (s *Side) SameBody(other *Side) bool { return s.Sum == other.Sum || s.Sum == 0 || other.Sum == 0 }

// Added returns the entries that via has beyond base, and whether it starts with base.
func Added(base, via []sbi.Identity) ([]sbi.Identity, bool) {
	if len(via) < len(base) || !slices.Equal(base, via[:len(base)]) {
		return nil, false
	}
	return via[len(base):], true
}
