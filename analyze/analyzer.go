// Package analyze turns exchanges into traces, nodes, findings and incidents.
//
// An [Analyzer] takes the events of a decoder and hands on each [Trace] when it
// is over. It runs on capture time, and its memory follows the traffic in flight.
package analyze

import (
	"cmp"
	"fmt"
	"math"
	"os"
	"time"

	"sbiscope/analyze/internal/bounded"
	"sbiscope/analyze/internal/depend"
	"sbiscope/analyze/internal/discovery"
	"sbiscope/analyze/internal/forwarding"
	"sbiscope/analyze/internal/history"
	"sbiscope/analyze/internal/incident"
	"sbiscope/analyze/internal/join"
	"sbiscope/analyze/internal/learn"
	"sbiscope/analyze/internal/leg"
	"sbiscope/analyze/internal/mend"
	"sbiscope/analyze/internal/names"
	"sbiscope/analyze/internal/network"
	"sbiscope/analyze/internal/pace"
	"sbiscope/analyze/internal/reach"
	"sbiscope/analyze/internal/rules"
	"sbiscope/analyze/internal/subscriber"
	"sbiscope/analyze/internal/tree"
	"sbiscope/decode"
	"sbiscope/internal/summary"
)

// Config holds the settings of an Analyzer. Its zero value is ready for use.
type Config struct {
	// Names outranks what the traffic tells about who is who.
	Names *Names
	// MaskKey, where set, replaces subscribers by pseudonyms under that key. Secrets are always masked.
	MaskKey []byte
	// Inputs names the files that messages refer to, where there are several.
	Inputs []string
	// Live hands traces on sooner, and cuts a loop that never ends into parts.
	// The Report then counts no subscribers, since their list would grow for ever.
	Live bool
	// Detail, where set, picks the traces whose legs get their Request and Response.
	Detail func(*Trace) bool
	// OnLoop, where set, is told of each loop once, while it may still go on. Its trace has no messages.
	OnLoop func(*Trace)
	// OnConnection, where set, is told of each connection to an SBI address that failed below HTTP. That is no
	// request: its Trace has only an ID, a Start, the client and the server as its Route, and one finding.
	OnConnection func(*Trace)
}

// Names is a user's list of nodes.
type Names struct {
	list *names.List
}

// ReadNames reads a CSV file of address or prefix, optional port, name and type, or a hosts file.
func ReadNames(path string) (*Names, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, fmt.Errorf("nodes file: %w", err)
	}
	list, err := names.Parse(data)
	if err != nil {
		return nil, fmt.Errorf("nodes file %s: %w", path, err)
	}
	return &Names{list}, nil
}

// liveMaxAge is the length of each part of a loop that never ends.
const liveMaxAge = int64(20 * time.Second)

// Analyzer builds traces. It is not safe for concurrent use.
type Analyzer struct {
	config Config
	emit   func(*Trace)
	now    int64

	reader  leg.Reader
	buckets *join.Buckets
	mender  mend.Mender
	waiting waitingRoom

	// The learner is the model's one writer. All else reads the view of its latest snapshot.
	model    *network.Model
	learner  learn.Learner
	snapshot *network.Snapshot
	view     *network.View

	history     *history.History
	subscribers subscriber.Follower
	records     depend.Index
	paces       *pace.Paces
	habits      forwarding.Habits
	discoveries discovery.Log
	connections reach.Failures
	// current is the trace under diagnosis. It is reused for each, unless it is put among the postponed.
	current   *rules.Case
	postponed bounded.Queue[*postponed]
	// awaitResend holds those among them that crossed a GOAWAY, by their IDs.
	awaitResend map[uint64]*rules.Case
	facts       []summary.Fact // scratch
	incidents   *incident.IDs
	alarms      alarms
	door        *door
	totals      totals
}

// New returns an Analyzer that calls emit with each trace, which emit may keep.
// With a nil emit it builds only the Report, and is faster.
func New(config Config, emit func(*Trace)) *Analyzer {
	a := &Analyzer{
		config:      config,
		emit:        emit,
		door:        newDoor(config.MaskKey),
		incidents:   incident.NewIDs(),
		totals:      newTotals(),
		awaitResend: map[uint64]*rules.Case{},
	}
	a.model = network.NewModel(cmp.Or(config.Names, &Names{}).list)
	a.learner = learn.Learner{Model: a.model, Reader: &a.reader}
	a.history = history.New(&a.reader)
	a.paces, a.current = pace.New(), a.newCase()
	a.alarms.told.Life = alarmLife
	a.waiting.delay = fileDelay
	joining := join.Config{
		Reader:   &a.reader,
		View:     func() *network.View { return a.view },
		Finished: a.joined,
		Growing:  a.growing,
	}
	if config.Live {
		a.waiting.delay, joining.MaxAge, a.totals.affected = liveDelay, liveMaxAge, nil
	}
	a.buckets = join.NewBuckets(joining)
	a.publish()
	return a
}

// Add takes one event of a decoder.
func (a *Analyzer) Add(event decode.Event) {
	switch e := event.Exchange; event.Kind {
	case decode.Began:
		if e.Request != nil {
			a.totals.summary.Exchanges++
			a.buckets.Begin(e)
		}
	case decode.Ended:
		if e.Request == nil && e.Response != nil {
			a.totals.summary.Exchanges++
		}
		a.buckets.End(e)
	case decode.Failed:
		a.connections.Add(&reach.Failure{Conn: e.Conn, Breakdown: *e.Breakdown})
	case decode.Advanced:
		a.now = event.Time
		a.buckets.Advance(a.now)
		joinedBy := a.view
		a.publish()
		a.raiseAlarms(joinedBy)
		for a.waiting.hasDue(a.now) {
			a.leave(a.waiting.pop())
		}
		a.finishDue(a.now)
		a.judgeConnections(a.now)
	}
}

// endOfTime is later than any capture.
const endOfTime = math.MaxInt64

// Flush hands on every trace, as at the end of a capture.
func (a *Analyzer) Flush() {
	a.buckets.Flush()
	a.publish()
	for a.waiting.Len() > 0 {
		a.leave(a.waiting.pop())
	}
	a.finishDue(endOfTime)
	a.publish()
	a.judgeConnections(endOfTime)
}

// publish moves the view on to all that has been learnt. It runs only as capture time advances.
func (a *Analyzer) publish() {
	a.snapshot = a.model.Publish(a.now)
	a.view = a.view.For(a.snapshot)
}

// joined takes trees from their bucket, learns from them, and lets them wait.
func (a *Analyzer) joined(trees []*tree.Span, ongoing bool) {
	g := &group{trees: trees, view: a.view, ongoing: ongoing}
	for _, first := range trees {
		a.mender.Observe(first)
		if a.mender.Apply(first, &a.reader) {
			g.view = nil
		}
		a.learner.Identities(first, a.view, len(trees) == 1)
	}
	a.waiting.push(g)
}

// leave diagnoses a tree that has waited, unless its group must first be joined again.
func (a *Analyzer) leave(w waitingTree) {
	g := w.group
	if !g.final {
		g.final = true
		for _, first := range g.trees {
			if a.mender.Apply(first, &a.reader) { // later traffic may have told more
				g.view = nil
			}
		}
		if g.view != a.view {
			g.replaced = true
			a.waiting.push(&group{trees: a.joinAgain(g.trees), view: a.view, ongoing: g.ongoing, final: true})
		}
	}
	if !g.replaced {
		a.diagnose(w.first, g)
	}
}

func (a *Analyzer) joinAgain(trees []*tree.Span) []*tree.Span {
	legs, cuts := join.Collect(trees)
	return join.Join(legs, cuts, a.view)
}
