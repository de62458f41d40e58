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
	return pipeline.Hooks{Trace: o.trace, Loop: o.loop, Tick: o.tick}
}

func (o *observer) trace(t *analyze.Trace) error {
	o.writer.circling.End(t)
	worth := classify(t)
	o.metrics.traces[worth].Inc()
	for i := range t.Findings {
		f := &t.Findings[i]
		o.metrics.findings.WithLabelValues(f.Kind, string(f.Severity)).Inc()
		if f.Severity == analyze.SeverityError && f.Kind != loopKind {
			o.alarm(t, f)
		}
	}
	if o.overloaded && worth <= noticed {
		o.losses.add(lostToOverload, worth, 1)
		return nil
	}
	counted := worth == healthy && !sampled(t.ID, o.sample)
	if counted {
		for i := range t.Legs {
			t.Legs[i].Request, t.Legs[i].Response = nil, nil
		}
	}
	o.writer.backlog.add(t, worth, counted)
	return nil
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

// alarm logs a finding, unless its incident has just been logged.
func (o *observer) alarm(t *analyze.Trace, f *analyze.Finding) {
	requests := o.incidents.pass(f.Incident, alarmEvery)
	if requests == 0 {
		return
	}
	node := ""
	if f.Node != nil {
		node = f.Node.String()
	}
	o.log.Error(f.Kind, "ring", words.Clip(strings.Join(words.Strings(f.Cycle), " > "), 1000), "node", node, "confidence", f.Confidence,
		"request", words.Clip(t.Method+" "+t.Path, 300), "requests", requests, "trace", t.ID, "incident", f.Incident)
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
