// Package flow holds what the layers of a connection hand to each other.
package flow

// Side is one of the two ends of a connection. Which is the client may not be known yet.
type Side uint8

// Peer returns the other end.
func (s Side) Peer() Side { return s ^ 1 }

// Stamp names the packet that brought some bytes.
type Stamp struct {
	Time, Frame int64
	Input       int
}

// Before reports whether s was captured before other.
func (s Stamp) Before(other Stamp) bool {
	return s.Time < other.Time || s.Time == other.Time && s.Frame < other.Frame
}
