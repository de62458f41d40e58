package rules

import (
	"slices"
	"strings"

	"github.com/zeebo/xxh3"

	"sbiscope/analyze/internal/history"
	"sbiscope/analyze/internal/leg"
	"sbiscope/analyze/internal/nodes"
	"sbiscope/analyze/internal/route"
	"sbiscope/internal/words"
)

// Finding is what a rule reports.
type Finding struct {
	Rule *Rule
	// Likely marks a finding that rests on timing, on inferred fields or on a guessed node type.
	Likely bool
	Node   *nodes.Ref
	Cycle  []*nodes.Ref
	// Cause tells apart the incidents of one rule at one node.
	Cause          string
	Title, Message string
	Advice         string // replaces the rule's
	Legs           []*leg.Leg
	ExtraMessages  int
	// Explains tells that the finding accounts for the error that the client got.
	Explains bool
	// Incident is the same for findings of one kind and cause.
	Incident uint64
}

// Case is one trace under diagnosis.
type Case struct {
	*route.Route
	history.Links
	Reader   *leg.Reader
	Findings []Finding

	rule *Rule
	ring *route.Ring // the loop on the route that answered
}

// Diagnose runs every rule and leaves the results in Findings.
func (c *Case) Diagnose() { c.run(Table) }

// FindLoop runs the loop rule alone, which needs no Links and no finished trace.
func (c *Case) FindLoop() bool {
	c.run(Table[:1])
	return len(c.Findings) > 0
}

// Looped reports whether a loop was found.
func (c *Case) Looped() bool { return len(c.Findings) > 0 && c.Findings[0].Rule.Kind == Loop }

func (c *Case) run(rules []Rule) {
	clear(c.Findings)
	c.Findings, c.ring = c.Findings[:0], nil
	for i := range rules {
		c.rule = &rules[i]
		c.rule.check(c)
	}
}

// has reports whether the running rule has a finding on that node and cause, as it would have on each lap of a loop.
func (c *Case) has(node *nodes.Ref, cause string) bool {
	return slices.ContainsFunc(c.Findings, func(f Finding) bool {
		return f.Rule == c.rule && f.Cause == cause && key(f.Node) == key(node)
	})
}

func (c *Case) report(f Finding) {
	if !c.has(f.Node, f.Cause) {
		f.complete(c.rule)
		c.Findings = append(c.Findings, f)
	}
}

func (f *Finding) complete(rule *Rule) {
	if f.Rule = rule; f.Advice == "" {
		f.Advice = rule.Advice
	}
	if rest, ok := strings.CutPrefix(f.Message, "an "); ok { // a host name keeps its case
		f.Message = "An " + rest
	}
	who := []string{key(f.Node)}
	if len(f.Cycle) > 0 { // one ring is one incident, wherever a request enters it
		who = who[:0]
		for _, n := range f.Cycle {
			who = append(who, key(n))
		}
		slices.Sort(who)
	}
	f.Incident = xxh3.HashString(rule.Kind + "\x00" + f.Cause + "\x00" + strings.Join(who, "\x00"))
}

func key(n *nodes.Ref) string {
	if n.ID != "" {
		return n.ID
	}
	return n.Type + "?" + n.Name
}

// forwards yields each leg that left the very relay that its parent reached, with that parent.
func (c *Case) forwards(yield func(in, out *leg.Leg) bool) {
	for _, l := range c.Legs[1:] {
		if l.Direct() && l.Request.Message != nil && l.Parent.Request.Message != nil && !yield(l.Parent, l) {
			return
		}
	}
}

// origins yields each leg whose error or redirect no deeper leg explains, with the hop that made it.
func (c *Case) origins(yield func(*leg.Leg, route.Hop) bool) {
	for _, l := range c.Legs {
		if l.Status < 300 || l.PassedOn() != nil {
			continue
		}
		maker := route.Hop{Node: l.Dst(), Ref: l.Dst().Ref(), Leg: l}
		if l == c.OriginLeg {
			maker = c.Hops[c.Origin]
			maker.Doubtful = maker.Doubtful || c.OriginLikely
		} else if l.FirstChild == nil && l.ServerIsBeyond(c.Reader.Product(l.Server)) || l.FirstChild != nil && !l.Answering().Over {
			continue
		}
		if !yield(l, maker) {
			return
		}
	}
}

func (c *Case) client() *nodes.Ref { return c.Hops[0].Ref }

// isGuess reports whether what a relay did between two legs is concluded and not proven.
func isGuess(out *leg.Leg) bool { return out.Join == leg.ByTiming }

// quote makes a captured value fit for a message.
func quote(value string) string { return `"` + words.Clip(value, 80) + `"` }

func path(refs []*nodes.Ref) string { return strings.Join(words.Strings(refs), " → ") }

// destination tells where the request was to go, as " for NAME", or is "".
func (c *Case) destination() string {
	for _, l := range c.Branch {
		if l.Target != nil && l.Target.Host != "" {
			return " for " + strings.TrimSuffix(words.Clip(l.Target.Host, 80), ".3gppnetwork.org")
		}
	}
	if service := c.Root.Resource.Service; service != "" {
		return " for " + words.Clip(service, 80)
	}
	return ""
}
