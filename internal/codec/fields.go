package codec

import (
	"sbiscope/analyze"
	"sbiscope/decode"
	"sbiscope/internal/phrase"
	"sbiscope/internal/summary"
	"sbiscope/store"
)

func (c *coder) batch(b *store.Batch) {
	c.string(&b.Source)
	integer(c, &b.Seq)
	list(c, &b.Traces, (*coder).traceRef)
	list(c, &b.Counted, (*coder).traceRef)
	list(c, &b.Nodes, (*coder).nodeInfo)
	if c.version >= 2 {
		list(c, &b.Connections, (*coder).traceRef)
	}
}

func (c *coder) traceRef(p **analyze.Trace) {
	if c.decoding {
		*p = new(analyze.Trace)
	}
	c.trace(*p)
}

func (c *coder) trace(t *analyze.Trace) {
	c.texts(&t.ID, &t.Method, &t.Path, &t.Service, &t.Operation, &t.Subscriber, &t.Target, &t.Mode, &t.Fingerprint, &t.Cause)
	c.time(&t.Start)
	c.millis(&t.DurationMS)
	optional(c, &t.Token, (*coder).token)
	c.int(&t.Status)
	list(c, &t.Route, (*coder).nodeRef)
	c.nodeRef(&t.Originator)
	optional(c, &t.Failure, (*coder).failure)
	list(c, &t.Findings, (*coder).finding)
	list(c, &t.Related, (*coder).related)
	list(c, &t.Legs, (*coder).leg)
	c.int(&t.LegsDropped)
	if c.version >= 2 {
		list(c, &t.Facts, (*coder).fact)
	}
}

func (c *coder) fact(f *summary.Fact) {
	integer(c, &f.Kind)
	c.texts(&f.Incident, &f.Node, &f.About, &f.Next)
	c.frameNumber(&f.Frame)
}

func (c *coder) token(t *analyze.Token) {
	c.texts(&t.Issuer, &t.Subject, &t.Scope)
	list(c, &t.Audience, (*coder).string)
	c.time(&t.Expires)
}

func (c *coder) related(r *analyze.Related) { c.texts(&r.ID, &r.Relation) }

func (c *coder) finding(f *analyze.Finding) {
	c.texts(&f.Kind, (*string)(&f.Severity), &f.Confidence, &f.Incident, &f.Title, &f.Message, &f.Advice, &f.Clause, &f.Filter)
	c.nodeRef(&f.Node)
	list(c, &f.Cycle, (*coder).nodeRef)
	list(c, &f.Legs, (*coder).int)
	list(c, &f.Frames, (*coder).frameNumber)
	c.int(&f.ExtraMessages)
	if c.version >= 2 {
		optional(c, &f.Wording, (*coder).wording)
		c.nodeRef(&f.Culprit)
		c.string(&f.Evidence)
	}
}

func (c *coder) wording(w *phrase.Wording[*analyze.Node]) {
	for _, p := range [...]*phrase.Phrase[*analyze.Node]{&w.Title, &w.Message, &w.Advice} {
		list(c, &p.Parts, (*coder).string)
		list(c, &p.Nodes, (*coder).nodeRef)
	}
}

func (c *coder) failure(f *analyze.Failure) {
	c.finding(&f.Finding)
	c.texts(&f.Meaning, &f.Detail)
	list(c, &f.InvalidParams, (*coder).string)
	list(c, &f.RelayedBy, (*coder).nodeRef)
}

func (c *coder) leg(l *analyze.Leg) {
	optional(c, &l.Parent, (*coder).int)
	c.addrPort(&l.Src)
	c.addrPort(&l.Dst)
	c.nodeRef(&l.From)
	c.nodeRef(&l.To)
	c.int(&l.RouteIndex)
	c.texts(&l.Join, (*string)(&l.Outcome))
	c.int(&l.Status)
	optional(c, &l.Hops, (*coder).int)
	list(c, &l.Via, (*coder).string)
	integer(c, &l.Stream)
	c.millis(&l.OffsetMS)
	c.millis(&l.DurationMS)
	c.millis(&l.NodeMS)
	optional(c, &l.Request, (*coder).message)
	optional(c, &l.Response, (*coder).message)
}

func (c *coder) message(m *analyze.Message) {
	c.frameNumber(&m.Frame)
	c.time(&m.Time)
	c.string(&m.File)
	c.fields(&m.Headers)
	c.fields(&m.Trailers)
	c.bool(&m.HeadersCut)
	c.body(&m.Body)
	integer(c, &m.BodySize)
	c.bool(&m.BodyCut)
}

func (c *coder) fields(p *[]decode.Field) {
	if !c.outline {
		list(c, p, (*coder).field)
		return
	}
	var skipped decode.Field
	for count := c.uvarint(0); count > 1 && !c.failed; count-- {
		c.field(&skipped)
	}
}

func (c *coder) field(f *decode.Field) {
	c.string(&f.Name)
	c.string(&f.Value)
	integer(c, &f.Marks)
	integer(c, &f.Entry)
}

// node codes a pod's pool in place, and no pool of a pool, so damaged bytes can't nest nodes without end.
func (c *coder) node(n *analyze.Node) {
	c.ownFields(n)
	if c.version >= 2 {
		optional(c, &n.Pool, (*coder).ownFields)
	}
}

func (c *coder) ownFields(n *analyze.Node) {
	c.texts(&n.ID, &n.Address, &n.Name, &n.Type)
	integer(c, &n.Port)
	c.bool(&n.Inferred)
}

func (c *coder) nodeInfo(n *analyze.NodeInfo) {
	c.node(&n.Node)
	list(c, &n.Aliases, (*coder).string)
	c.string(&n.Instance)
	list(c, &n.Evidence, (*coder).evidence)
	optional(c, &n.Defences, (*coder).defences)
	list(c, &n.Load, (*coder).loadReport)
}

func (c *coder) evidence(e *analyze.Evidence) {
	c.texts(&e.Source, &e.Value)
	c.frameNumber(&e.Frame)
}

func (c *coder) defences(d *analyze.Defences) {
	c.texts(&d.AddsVia, &d.RejectsOwnName, &d.DecrementsHops)
	list(c, &d.UnguardedRing, (*coder).string)
}

func (c *coder) loadReport(r *analyze.LoadReport) {
	c.texts(&r.Kind, &r.Scope)
	c.int(&r.Percent)
	c.int(&r.Peak)
	c.int(&r.ValiditySeconds)
	c.time(&r.Time)
	c.frameNumber(&r.Frame)
}
