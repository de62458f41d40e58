package tap

import (
	"log/slog"
	"slices"
	"strings"
	"time"

	"github.com/zeebo/xxh3"

	"sbiscope/analyze"
	"sbiscope/internal/service/pipeline"
	"sbiscope/internal/words"
)

const (
	loopKind = "loop"

	// Between these shares of the capture ring, shedding starts and stops. Losing
	// healthy traces by choice is better than letting the kernel drop any packet.
	overloadedFill, relievedFill = 0.6, 0.4

	alarmEvery      = 10 * time.Second // for one incident
	lossLogEvery    = 10 * time.Second
	warningLogEvery = 10 * time.Minute // for one kind of warning

	// maxLogged keeps a line of the log within what a collector takes.
	maxLogged = 1000
)

// observer takes the pipeline's results. It runs on the pipeline's goroutine, so it never waits.
type observer struct {
	writer  *writer
	losses  *losses
	metrics *metrics
	log     *slog.Logger
	sample  float64

	overloaded bool
	exchanges  int64
	incidents  throttle
	warnings   throttle
	warned     []string
	nodesAt    time.Time
}

func (o *observer) hooks() pipeline.Hooks {
	return pipeline.Hooks{Trace: o.trace, Connection: o.connection, Loop: o.loop, Tick: o.tick}
}

func (o *observer) trace(t *analyze.Trace) error {
	o.writer.circling.End(t)
	worth := classify(t)
	o.metrics.traces[worth].Inc()
	o.findings(t, o.alarm)
	if o.overloaded && worth <= noticed {
		o.losses.add(lostToOverload, worth, 1)
		return nil
	}
	as := asTrace
	if worth == healthy && !sampled(t.ID, o.sample) {
		as = asCounted
		for i := range t.Legs {
			t.Legs[i].Request, t.Legs[i].Response = nil, nil
		}
	}
	o.writer.backlog.add(t, worth, as)
	return nil
}

// connection ranks a failed connection below the traces with a finding, so that a storm of them crowds out no loop.
func (o *observer) connection(c *analyze.Trace) error {
	o.findings(c, o.connectionAlarm)
	o.writer.backlog.add(c, failed, asConnection)
	return nil
}

// findings counts those of a trace, and raises the alarm for its errors. A loop has raised its own.
func (o *observer) findings(t *analyze.Trace, alarm func(*analyze.Trace, *analyze.Finding)) {
	for i := range t.Findings {
		f := &t.Findings[i]
		o.metrics.findings.WithLabelValues(f.Kind, string(f.Severity)).Inc()
		if f.Severity == analyze.SeverityError && f.Kind != loopKind {
			alarm(t, f)
		}
	}
}

// sampled picks that share of all IDs, the same ones on every run.
func sampled(id string, share float64) bool {
	const bits = 53
	return share >= 1 || float64(xxh3.HashString(id)>>(64-bits)) < share*(1<<bits)
}

func (o *observer) loop(t *analyze.Trace) {
	o.metrics.loops.Inc()
	o.writer.circling.Begin(t)
	if at := slices.IndexFunc(t.Findings, func(f analyze.Finding) bool { return f.Kind == loopKind }); at >= 0 {
		o.alarm(t, &t.Findings[at])
	}
}

// alarm logs a finding, unless its incident has just been logged with the same culprit.
func (o *observer) alarm(t *analyze.Trace, f *analyze.Finding) {
	key := f.Incident
	if f.Culprit != nil {
		key += " " + f.Culprit.ID
	}
	requests := o.incidents.pass(key, alarmEvery)
	if requests == 0 {
		return
	}
	line := []any{
		"ring", words.Clip(strings.Join(words.Strings(f.Cycle), " > "), maxLogged), "node", label(f.Node),
		"confidence", f.Confidence, "request", words.Clip(t.Method+" "+t.Path, 300), "requests", requests,
		"trace", t.ID, "incident", f.Incident,
	}
	if f.Culprit != nil {
		line = append(line, "culprit", f.Culprit.String())
	}
	if f.Evidence != "" {
		line = append(line, "evidence", words.Clip(f.Evidence, maxLogged))
	}
	o.log.Error(f.Kind, line...)
}

// connectionAlarm logs a failed connection, unless another of its incident has just been logged.
func (o *observer) connectionAlarm(_ *analyze.Trace, f *analyze.Finding) {
	if connections := o.incidents.pass("connection "+f.Incident, alarmEvery); connections > 0 {
		o.log.Error(f.Kind, "node", label(f.Node), "confidence", f.Confidence,
			"message", words.Clip(f.Message, maxLogged), "connections", connections, "incident", f.Incident)
	}
}

func label(n *analyze.Node) string {
	if n == nil {
		return ""
	}
	return n.String()
}

func (o *observer) tick(p pipeline.Progress) error {
	o.report(p.Quality, p.Exchanges)
	switch fill := p.Quality.Capture.BufferFill; {
	case !o.overloaded && fill > overloadedFill:
		o.overloaded = true
	case fill < relievedFill:
		o.overloaded = false
	}
	if time.Since(o.nodesAt) >= o.writer.tuning.publishEvery {
		nodes := p.Nodes()
		o.writer.nodes.Store(&nodes)
		o.nodesAt = time.Now()
	}
	return nil
}

// report passes the pipeline's counts on, and logs its warnings when they are new or have grown.
func (o *observer) report(quality analyze.Quality, exchanges int64) {
	o.metrics.exchanges.Add(float64(max(exchanges-o.exchanges, 0)))
	o.exchanges = max(exchanges, o.exchanges)
	for _, w := range quality.WarningData.For(quality.Warnings) {
		if text := w.String(); !slices.Contains(o.warned, text) && o.warnings.pass(w.Key(), warningLogEvery) > 0 {
			o.log.Warn("capture quality", "warning", text)
		}
	}
	o.warned = slices.Clone(quality.Warnings)
	o.writer.quality.Store(&quality)
}

// throttle keeps a storm out of the log, in bounded memory.
type throttle struct{ keys map[string]*throttled }

type throttled struct {
	passed time.Time
	held   int
}

const maxThrottled = 1000

// pass returns 0 if key passed less than an interval ago, and else how often it came since it last passed.
func (t *throttle) pass(key string, interval time.Duration) int {
	if t.keys == nil {
		t.keys = make(map[string]*throttled)
	}
	if t.keys[key] == nil && len(t.keys) >= maxThrottled {
		for old, state := range t.keys {
			if time.Since(state.passed) >= interval {
				delete(t.keys, old)
			}
		}
		if len(t.keys) >= maxThrottled {
			key = "" // the rest share one line
		}
	}
	state := t.keys[key]
	if state == nil {
		state = new(throttled)
		t.keys[key] = state
	}
	if state.held++; time.Since(state.passed) < interval {
		return 0
	}
	count := state.held
	*state = throttled{passed: time.Now()}
	return count
}
