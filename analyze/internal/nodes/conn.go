package nodes

import (
	"sbiscope/decode"
	"sbiscope/internal/sbi"
)

// Conn is what is known about one connection. It has one sender, so the clear
// cases tell who is behind an address that is shared or that nobody listens on.
type Conn struct {
	*decode.Conn
	Src *Host
	Dst *Node

	// Owner is the relay whose forwarded requests the connection carries, or nil.
	Owner      *Node
	ownerVotes int8
	// Self is who the sender says it is in requests of its own, and Instance the ID that it registered.
	Self     sbi.Identity
	Instance string
	// Mixed marks a connection with requests of several NF types, which only a relay sends.
	Mixed bool
	// starts counts the requests in a row that began here with the same User-Agent.
	starts    int
	userAgent string

	firstUse, lastUse int64

	client     *Node
	clientName sbi.Identity

	// Sender and Round are the joiner's scratch space.
	Sender *Node
	Round  uint64
}

// mostVotes lets a few clear cases overrule an owner that was a mistake.
const mostVotes = 8

// Forwarded records that relay sent a request that it had received on this connection.
func (c *Conn) Forwarded(relay *Node) {
	host := c.Src
	host.forwarder, host.crowded = relay, host.crowded || (host.forwarder != nil && host.forwarder != relay)
	switch {
	case c.Owner == relay:
		c.ownerVotes = min(c.ownerVotes+1, mostVotes)
	case c.ownerVotes > 1:
		c.ownerVotes--
	default:
		c.Owner, c.ownerVotes = relay, 1
	}
}

// Started records a request on this connection that no captured leg led to.
func (c *Conn) Started(userAgent string, self sbi.Identity) {
	if userAgent != c.userAgent {
		c.userAgent, c.starts = userAgent, 0
	}
	c.starts++
	c.Src.crowded = c.Src.crowded || (c.Owner == nil && !sbi.IsRelay(self.Type))
	if self.Type == "" {
		return
	}
	c.Mixed = c.Mixed || (c.Self.Type != "" && c.Self.Type != self.Type)
	if !sbi.IsRelay(c.Self.Type) {
		c.Self = self
	}
}

// IsClientOf reports whether the connection has often started, and never forwarded, requests with that User-Agent.
func (c *Conn) IsClientOf(userAgent string) bool {
	return c.Owner == nil && c.starts >= 3 && c.userAgent == userAgent
}
