// Package store defines where traces are kept and how they are queried.
// The packages below it are the engines.
package store

import (
	"context"
	"errors"
	"time"

	"sbiscope/analyze"
	"sbiscope/store/internal/seal"
)

// The errors that callers tell apart.
var (
	ErrNotFound  = errors.New("not found")
	ErrBadCursor = errors.New("not a cursor from an earlier page")
	ErrNewer     = errors.New("the store was written by a newer sbiscope")
)

// Store keeps traces by source. Its methods are safe for concurrent use.
//
// Store, Writer and Reader may gain methods, so only the engines implement
// them. To wrap or fake one, embed it.
type Store interface {
	Writer
	Reader
	Close() error
}

// Writer puts traces into a store.
type Writer interface {
	seal.Sealed
	// PutSource adds a source, or updates the one with its ID. The store sets Updated, and Added where it is zero.
	PutSource(ctx context.Context, source Source) error
	// Write stores a batch. Writing the same batch again changes nothing.
	Write(ctx context.Context, batch *Batch) error
	// Draft begins a new copy of a source, and returns the ID under which PutSource and Write fill it.
	// Readers see the earlier copy until PutSource gets the draft as "done", and from then on the new one.
	// A draft that is put as "failed", or not at all for a minute, is given up: PutSource then gives ErrNotFound.
	Draft(ctx context.Context, id string) (string, error)
	// DeleteSource hides a source from readers in one step, and then sweeps. An unknown ID gives ErrNotFound.
	DeleteSource(ctx context.Context, id string) error
	// Sweep frees the space of replaced copies, of drafts that were given up, and of deletions that were cut off.
	Sweep(ctx context.Context) error
	// SetRetention limits how long after its start a trace is kept, for all users
	// of the store and for the traces already in it. 0 lifts the limit.
	SetRetention(ctx context.Context, retention time.Duration) error
}

// Reader answers queries. The nodes in its answers carry their latest identity.
// Each answer comes from one copy of each source, also while that is replaced or deleted.
type Reader interface {
	seal.Sealed
	// Ping reports whether the store can be reached.
	Ping(ctx context.Context) error
	// Retention tells how long after its start a trace is kept. It is 0 for no limit.
	Retention(ctx context.Context) (time.Duration, error)
	// Sources lists the sources, the newest first.
	Sources(ctx context.Context) ([]Source, error)
	// Kept counts by source the traces that have not expired, with those that sampling left out.
	Kept(ctx context.Context) (map[string]int64, error)
	// Traces returns a page of traces, the newest first. Their legs have no headers or bodies.
	Traces(ctx context.Context, query Query) (Page, error)
	// Trace returns one whole trace. Its Related also holds the traces that
	// point to it ("retried_by", "redirected_to", "discovery_for", "token_for",
	// "continued_by", "needed_by"), and the parts of the same request that other sources saw
	// ("same_request", or "possibly_same_request" where several fit as well).
	Trace(ctx context.Context, id string) (*analyze.Trace, error)
	// Incidents lists the incidents, up to 1,000, in the order of an analyze.Report: the root causes first.
	// Those are worked out from the traffic in the scope, and from the relays' next hops in the hour before it.
	Incidents(ctx context.Context, scope Scope) ([]analyze.Incident, error)
	// FindIncidents returns a page of incidents, in the order of Incidents.
	FindIncidents(ctx context.Context, query IncidentQuery) (IncidentPage, error)
	// Forwarding lists the next hops of each relay, by target. It may count all of a second that the scope cuts.
	Forwarding(ctx context.Context, scope Scope) ([]analyze.Forwarding, error)
	// Nodes lists what is known about each node.
	Nodes(ctx context.Context, scope Scope) ([]analyze.NodeInfo, error)
	// Topology returns who talked to whom.
	Topology(ctx context.Context, scope Scope) (Topology, error)
	// Timeline counts traces in at most that many steps of equal length. An open
	// end of the scope stands for the first or the last trace.
	Timeline(ctx context.Context, scope Scope, steps int) (Timeline, error)
	// Originators lists who made the errors, the most first.
	Originators(ctx context.Context, scope Scope) ([]Originator, error)
	// Services returns a page of figures by operation and producer.
	Services(ctx context.Context, query ServiceQuery) (ServicePage, error)
	// Subscriber returns a page of one subscriber's traces.
	Subscriber(ctx context.Context, query SubscriberQuery) (SubscriberPage, error)
}

// Source is one capture or one tap.
type Source struct {
	ID   string `json:"id"`
	Name string `json:"name"`
	// Kind is "file", "stream" or "tap". State is "running", "done" or "failed".
	// The store gives a running source that has had no update for a minute as "stalled".
	Kind  string `json:"kind"`
	State string `json:"state"`
	Error string `json:"error,omitempty"`
	// Progress is the share read, from 0 to 1, where the size is known.
	Progress  float64         `json:"progress"`
	Added     time.Time       `json:"added"`
	Updated   time.Time       `json:"updated"`
	Traces    int64           `json:"traces"`
	Exchanges int64           `json:"exchanges"`
	Quality   analyze.Quality `json:"quality"`
	// Masked tells that its subscribers were replaced by pseudonyms.
	Masked bool `json:"masked,omitempty"`
	// Loops lists, while a tap or a stream runs, the loops of the requests that it has not stored yet.
	Loops []analyze.Incident `json:"loops,omitempty"`
}

// Batch is what one Write stores.
type Batch struct {
	Source string
	// Seq tells the batches of one source apart, and grows with time: on a node, the highest has the last word.
	Seq    uint64
	Traces []*analyze.Trace
	// Counted holds traces that sampling leaves out. They count in timelines, topologies, originators, services,
	// next hops and the evidence for root causes only.
	Counted []*analyze.Trace
	// Connections holds what analyze.Config.OnConnection was told. They make or extend incidents, and are no requests.
	Connections []*analyze.Trace
	// Nodes replaces what the source has told about those nodes.
	Nodes []analyze.NodeInfo
}
