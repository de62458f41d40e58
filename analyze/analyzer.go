// Package analyze turns exchanges into traces, nodes, findings and incidents.
//
// An [Analyzer] takes the events of a decoder and hands on each [Trace] when it
// is over. It runs on capture time, and its memory follows the traffic in flight.
package analyze

import (
	"fmt"
	"os"
	"time"

	"sbiscope/analyze/internal/history"
	"sbiscope/analyze/internal/join"
	"sbiscope/analyze/internal/learn"
	"sbiscope/analyze/internal/leg"
	"sbiscope/analyze/internal/mask"
	"sbiscope/analyze/internal/mend"
	"sbiscope/analyze/internal/nodes"
	"sbiscope/analyze/internal/route"
	"sbiscope/analyze/internal/rules"
	"sbiscope/decode"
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
}

// Names is a user's list of nodes.
type Names struct {
	list *nodes.Names
}

// ReadNames reads a CSV file of address or prefix, optional port, name and type, or a hosts file.
func ReadNames(path string) (*Names, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, fmt.Errorf("nodes file: %w", err)
	}
	list, err := nodes.ParseNames(data)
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

	registry *nodes.Registry
	reader   leg.Reader
	open     map[*decode.Exchange]*leg.Leg
	joiner   *join.Joiner
	mender   mend.Mender
	learner  learn.Learner
	waiting  waitingRoom
	history  *history.History
	// current is the trace under diagnosis. It is reused for each.
	current rules.Case
	masker  *mask.Masker
	totals  totals
}

// New returns an Analyzer that calls emit with each trace, which emit may keep.
// With a nil emit it builds only the Report, and is faster.
func New(config Config, emit func(*Trace)) *Analyzer {
	a := &Analyzer{config: config, emit: emit, open: map[*decode.Exchange]*leg.Leg{}, masker: mask.New(config.MaskKey), totals: newTotals()}
	if config.Names == nil {
		config.Names = &Names{}
	}
	a.registry = nodes.NewRegistry(config.Names.list)
	a.learner = learn.Learner{Registry: a.registry, Reader: &a.reader}
	a.history = history.New(&a.reader)
	a.current = rules.Case{Route: route.New(a.registry, &a.reader), Reader: &a.reader}
	a.waiting.delay = fileDelay
	joining := join.Config{Finished: a.joined}
	if config.Live {
		a.waiting.delay, joining.MaxAge, a.totals.affected = liveDelay, liveMaxAge, nil
	}
	if config.OnLoop != nil {
		joining.Growing = a.alert
	}
	a.joiner = join.New(joining)
	return a
}

// Add takes one event of a decoder.
func (a *Analyzer) Add(event decode.Event) {
	switch e := event.Exchange; event.Kind {
	case decode.Began:
		if e.Request != nil {
			a.open[e] = a.begin(e, e.Request.Time)
		}
	case decode.Ended:
		a.end(e)
	case decode.Refused:
		a.history.Refused(e)
	case decode.Advanced:
		a.joiner.Advance(event.Time)
		for a.waiting.hasDue(event.Time) {
			a.finish(a.waiting.pop())
		}
	}
}

// Flush hands on every trace, as at the end of a capture.
func (a *Analyzer) Flush() {
	a.joiner.Flush()
	for a.waiting.Len() > 0 {
		a.finish(a.waiting.pop())
	}
}

func (a *Analyzer) begin(e *decode.Exchange, now int64) *leg.Leg {
	l := &leg.Leg{Exchange: e, Conn: a.registry.Conn(e.Conn, now), Start: now, Done: leg.Never, Outcome: decode.Unseen}
	a.reader.ReadRequest(l, e.Request)
	a.totals.summary.Exchanges++
	a.joiner.Begin(l)
	return l
}

func (a *Analyzer) end(e *decode.Exchange) {
	l := a.open[e]
	if delete(a.open, e); l == nil {
		if e.Response == nil {
			return
		}
		l = a.begin(e, e.Response.Time)
	}
	l.Over, l.Outcome = true, e.Outcome
	if e.Response != nil {
		l.Done = e.Response.Time
		a.reader.ReadResponse(l, e.Response)
	} else if e.Outcome != decode.Unseen {
		l.Done = e.EndTime
	}
	a.joiner.End(l)
}

// joined takes a tree from the joiner.
func (a *Analyzer) joined(root *leg.Leg) {
	a.mender.Observe(root)
	a.mender.Apply(root, &a.reader)
	a.learner.Identities(root)
	if a.waiting.push(root); a.waiting.isFull() {
		a.finish(a.waiting.pop())
	}
}

// alert tells of a tree's loop before the tree is over, and reports whether it has one.
func (a *Analyzer) alert(root *leg.Leg) bool {
	c := &a.current
	c.Build(root, join.MostLegs)
	if !c.FindLoop() {
		return false
	}
	if !a.history.Continues(root) {
		a.learner.Identities(root)
		c.Links = history.Links{}
		c.Build(root, join.MostLegs)
		if !c.FindLoop() {
			return false
		}
		a.config.OnLoop(a.trace(c))
	}
	return true
}

// finish diagnoses a tree and hands on its trace.
func (a *Analyzer) finish(root *leg.Leg) {
	c := &a.current
	a.mender.Apply(root, &a.reader) // later traffic may have told more
	c.Build(root, join.MostLegs)
	a.learner.Conduct(c.Route)
	a.history.Add(c.Route, &c.Links)
	c.Diagnose()
	a.totals.count(c)
	if a.emit == nil && len(c.Findings) == 0 && root.Status < 400 {
		return
	}
	t := a.trace(c)
	a.totals.group(t)
	if a.config.OnLoop != nil && c.Looped() && !root.Scratch.Alerted && c.Continues == 0 {
		a.config.OnLoop(a.trace(c))
	}
	if a.emit != nil {
		if a.config.Detail == nil || a.config.Detail(t) {
			a.addMessages(t, c.Legs)
		}
		a.emit(t)
	}
}
