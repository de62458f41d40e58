package network

import (
	"sbiscope/analyze/internal/leg"
	"sbiscope/decode"
	"sbiscope/internal/sbi"
)

// Role is what a leg shows its receiver to be.
type Role uint8

// The roles.
const (
	NoRole Role = iota
	Relay
	Producer
)

// Sighting is what one leg shows about the nodes at its ends.
type Sighting struct {
	Conn        *decode.Conn
	Stream      uint32
	Time, Frame int64

	// To is the listener that was reached. Behind a sidecar it is the pod's, and not the connection's.
	To     Endpoint
	Role   Role
	Claims []Claim
	// Signature is the name with which the receiver itself signed the response.
	Signature sbi.Identity
	// SignedServer tells that it did so in Server, which a relay may have passed on from a leg that the capture lost.
	SignedServer bool
	// Unfollowed tells that the receiver passed back a producer's answer to a leg that the capture lacks.
	Unfollowed bool
	// Authority and Prefix are those of a request that was written for the receiver.
	Authority, Prefix string

	// Inbound tells that a sidecar passed the leg into its pod, and Outbound that one passed it out. Service is where
	// the leg before it was sent, if that is known to be for the same service.
	Inbound, Outbound bool
	Service           Endpoint

	// Self and Instance are who the sender says it is, in a request that no captured leg led to.
	Self     sbi.Identity
	Instance string
	// OwnRequest tells that it is one that relays make for themselves, so that Self was not passed on.
	OwnRequest bool
	// Relayed tells that the request has passed a relay. AsksForToken tells that a relay asks the NRF for one.
	Relayed, AsksForToken bool

	Forwarding Forwarding
}

// Forwarding is what a leg shows about the relay that its parent reached. It is zero for a leg without a parent.
type Forwarding struct {
	By     Endpoint
	Claims []Claim
	// Signature is the entry that the relay added to Via.
	Signature sbi.Identity
	// Direct tells that no relay is known to lie between, and Proven that none can.
	Direct, Proven bool
	// OneBetween tells that the hop count shows one SCP between, which is then the sender.
	OneBetween bool
	// PlainProxy marks a relay whose entry in Via is a pseudonym, as no SCP's or SEPP's is.
	PlainProxy      bool
	AddsToken       bool
	AddsVia         Habit
	Kept, Rewritten leg.Traits
}

// Mention is a node of a route that is no listener: a client, or a name that only headers give.
type Mention struct {
	Host  Endpoint // zero for a name alone
	Claim Claim
}
