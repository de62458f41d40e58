package rules

import (
	"cmp"
	"slices"
	"strings"

	"sbiscope/analyze/internal/depend"
	"sbiscope/analyze/internal/discovery"
	"sbiscope/analyze/internal/forwarding"
	"sbiscope/analyze/internal/history"
	"sbiscope/analyze/internal/loop"
	"sbiscope/analyze/internal/network"
	"sbiscope/analyze/internal/reach"
	"sbiscope/analyze/internal/route"
	"sbiscope/analyze/internal/tree"
	"sbiscope/internal/kind"
	"sbiscope/internal/words"
)

// Finding is what a rule reports.
type Finding struct {
	Rule *Rule
	// Likely marks a finding that rests on timing, on inferred fields or on a guessed node type.
	Likely bool
	Node   *network.Ref
	Cycle  []*network.Ref
	// Cause tells apart the incidents of one rule at one node.
	Cause          string
	Title, Message Text
	Advice         Text // replaces the rule's
	Legs           []*tree.Span
	ExtraMessages  int
	// Explains tells that the finding accounts for the error that the client got.
	Explains bool
	// Culprit is the node that the trace shows to be at fault, or nil. Deed may say what it did.
	Culprit *network.Ref
	Deed    string
	// Blocks lists the places that the fault keeps requests from. WaitsFor is one that did not answer, for a reason
	// that the trace does not show.
	Blocks   []Place
	WaitsFor Place
	// Retry marks another try of a request that had failed, and Diverted one that went to another node before.
	Retry, Diverted bool
	// After is the finding of this trace that it follows from, and Upstream the incident of its cause. That may be one
	// of another trace.
	After    *Finding
	Upstream uint64
	// Incident is the same for findings of one kind and cause. It is set once they are grouped.
	Incident uint64
}

// Case is one trace under diagnosis. It is reused for each.
type Case struct {
	*route.Route
	history.Links
	// Subscriber is whom the request is about, unmasked, or "".
	Subscriber string
	// Record is what later traces can learn of this one. It is nil where that is nothing.
	Record *depend.Record
	// Needs lists what its producers asked of others, and Lookups the troubled ones among the Calls of its relays.
	Needs, Lookups []depend.Need
	Steps          []forwarding.Step
	Changes        []forwarding.Change
	Delays         []Delayed
	// Resent tells that the client sent it again after a GOAWAY.
	Resent bool
	// Held is the failed connection that it waited for, and Empty its result as a discovery. Either may be nil.
	Held  *reach.Held
	Empty *discovery.Empty
	// Loop is the verdict on the trace, where Looped.
	Loop     loop.Verdict
	Looped   bool
	Findings []Finding

	rule *Rule
}

// Diagnose runs every rule after Begin, and leaves the results in Findings.
func (c *Case) Diagnose() {
	for i := range Table {
		c.run(&Table[i])
	}
}

// DiagnoseLoop looks for a loop alone, which needs no Links and no finished trace.
func (c *Case) DiagnoseLoop() {
	c.Begin()
	c.run(ruleOf(kind.Loop))
}

// Begin forgets the last case, and gives the verdict on a loop and the steps of the relays.
func (c *Case) Begin() {
	clear(c.Findings)
	c.Findings = c.Findings[:0]
	c.Resent = false
	c.Loop, c.Looped = loop.Find(c.Route)
	var ring *loop.Verdict
	if c.Looped {
		ring = &c.Loop
	}
	c.Steps = forwarding.Steps(c.Steps[:0], c.Route, ring)
}

func (c *Case) run(rule *Rule) {
	c.rule = rule
	rule.check(c)
}

// has reports whether the running rule has a finding on that node and cause, as it would have on each lap of a loop.
func (c *Case) has(node *network.Ref, cause string) bool {
	return slices.ContainsFunc(c.Findings, func(f Finding) bool {
		return f.Rule == c.rule && f.Cause == cause && Key(f.Node) == Key(node)
	})
}

func (c *Case) report(f Finding) {
	if !c.has(f.Node, f.Cause) {
		f.complete(c.rule)
		c.Findings = append(c.Findings, f)
	}
}

func (f *Finding) complete(rule *Rule) {
	f.Rule = rule
	if f.Advice.format == "" {
		f.Advice = say(rule.Advice)
	}
	// Nobody is blamed for certain who is not even named.
	f.Likely = f.Likely || f.Node.ID == ""
	if f.Culprit == nil && rule.Severity == Warning && !f.IsSymptom() {
		f.Culprit = f.Node
	}
	if f.Likely {
		f.Culprit = nil
	}
}

// Key tells nodes apart by pool, and those without an ID as far as they can be.
func Key(n *network.Ref) string {
	if n.ID != "" {
		return n.PoolOrSelf().ID
	}
	return n.Type + "?" + n.Name
}

// forwards yields each leg that left the very relay that its parent reached, with that parent.
func (c *Case) forwards(yield func(in, out *tree.Span) bool) {
	for _, l := range c.Legs[1:] {
		if l.Direct && l.Request.Message != nil && l.Parent.Request.Message != nil && !yield(l.Parent, l) {
			return
		}
	}
}

// origins yields each leg whose error or redirect no deeper leg explains, with the hop that made it.
func (c *Case) origins(yield func(*tree.Span, route.Hop) bool) {
	for _, l := range c.Legs {
		if l.Status < 300 || l.PassedOn() != nil {
			continue
		}
		maker := route.Hop{Node: l.To, Ref: l.To.Ref, Leg: l}
		switch {
		case l == c.OriginLeg:
			maker = c.Hops[c.Origin]
			maker.Doubtful = maker.Doubtful || c.OriginLikely
		case l.FirstChild == nil && l.AnsweredFromBeyond(c.Reader.Product(l.Server), c.View):
			continue
		case l.FirstChild != nil && !l.Answering().Over():
			continue
		}
		if !yield(l, maker) {
			return
		}
	}
}

func (c *Case) client() *network.Ref { return c.Hops[0].Ref }

// isGuess reports whether what a relay did between two legs is concluded and not proven.
func isGuess(out *tree.Span) bool {
	// With a damaged header block, or without the response, it may be the leg of an identical request or another lap.
	in := out.Parent
	if !in.Request.AllRead || !out.Request.AllRead || in.EndUnknown() != out.EndUnknown() {
		return true
	}
	if out.Tie == tree.ByConnection {
		return !out.Ends.OwnerProven
	}
	// An address that is not the relay's own may be that of a relay which no tap saw.
	return out.Tie >= tree.ByID || (out.Tie == tree.ByPod && !out.Parent.To.IsPool)
}

// Target returns the host that the request was for, or "".
func (c *Case) Target() string {
	for _, l := range c.Branch {
		if l.Target != nil && l.Target.Host != "" {
			return l.Target.Host
		}
	}
	return ""
}

// destination tells where the request was to go, as " for NAME", or is "".
func (c *Case) destination() string {
	name := cmp.Or(strings.TrimSuffix(c.Target(), ".3gppnetwork.org"), c.Root.Resource.Service)
	if name == "" {
		return ""
	}
	return " for " + words.Clip(name, 80)
}
