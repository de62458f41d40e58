package rollup

import "sbiscope/store"

// Listed is a source with what is left of it. Its State is "expired" where it has ended and none of its traces is left.
type Listed struct {
	store.Source
	// Expired counts those of its Traces that a retention has removed.
	Expired int64 `json:"expired"`
}

// Kept counts the traces that have not expired.
func (l Listed) Kept() int64 { return l.Traces - l.Expired }
