package rules

import (
	"slices"
	"strings"

	"sbiscope/analyze/internal/leg"
	"sbiscope/analyze/internal/tree"
	"sbiscope/internal/sbi"
	"sbiscope/internal/words"
)

// The flags of Response-Info that clause 6.10.8.1 has relays pass on.
const noRetry, retransmitted = "no-retry", "request-retransmitted"

func retransmissionUnreported(c *Case) {
	for _, l := range c.Legs {
		if l.Status < 400 || l.FirstChild == l.LastChild || l.EntersSidecar() || !l.Response.AllRead ||
			!l.To.IsSCP() || l.Response.Flag(sbi.ResponseInfo, retransmitted) {
			continue
		}
		for first := l.FirstChild; first.NextSibling != nil && first.NextSibling.Index >= 0; first = first.NextSibling {
			second := first.NextSibling
			differ, proven := c.instancesDiffer(first, second)
			if !differ || first.IsRedirect() {
				continue
			}
			scp := l.To.Ref
			c.report(Finding{
				Node: scp, Likely: isGuess(second) || !proven, Legs: []*tree.Span{l, first, second},
				Title: say("%s does not report its retransmissions", scp),
				Message: say("%s tried %s and then %s, and answered %s without request-retransmitted=true.",
					scp, first.To.Ref, second.To.Ref, answerOf(l)),
			})
		}
	}
}

// instancesDiffer reports whether two attempts were for different NF instances. One instance may have several
// addresses, and one name several instances, so only what they call themselves proves it.
func (c *Case) instancesDiffer(a, b *tree.Span) (differ, proven bool) {
	signerA, signerB := c.Reader.Product(a.Server), c.Reader.Product(b.Server)
	if signerA.Name != "" && signerB.Name != "" && !sbi.IsRelay(signerA.Type) && !sbi.IsRelay(signerB.Type) {
		return signerA != signerB, !a.Response.ServerInferred && !b.Response.ServerInferred
	}
	if a.Target != nil && b.Target != nil {
		return !sbi.SameAuthority(a.Target.Authority, b.Target.Authority), false
	}
	if a.To.Same(b.To) || a.To.IsRelay() || b.To.IsRelay() {
		return false, false
	}
	if a.To.Instance() != "" && b.To.Instance() != "" {
		return a.To.Instance() != b.To.Instance(), true
	}
	return !sbi.SameAuthority(a.Authority, b.Authority), false
}

func responseInfoDropped(c *Case) {
	for in, out := range c.forwards {
		if out.Response.Has&leg.HasInfo == 0 || out.Status < 400 || in.Status < 400 || !in.Response.AllRead ||
			out != in.LastChild || out.Done > in.Done || in.Answering() != out {
			continue
		}
		lost := lostInfo(in, out)
		if len(lost) == 0 {
			continue
		}
		relay := in.To.Ref
		c.report(Finding{
			Node: relay, Likely: isGuess(out) || !out.Response.AllRead || in.PassedOn() != out,
			Legs:  []*tree.Span{in, out},
			Title: say("%s does not pass Response-Info on", relay),
			Message: say("%s got %s from %s with 3gpp-Sbi-Response-Info, and answered without its %s.",
				relay, answerOf(out), out.To.Ref, words.Clip(words.List(lost), 160)),
		})
	}
}

// lostInfo lists the parts of out's Response-Info that had to come back on in, and did not. An SCP that tried
// several producers writes the header anew, and owes only the flags.
func lostInfo(in, out *tree.Span) (lost []string) {
	got, sent := out.Response.Params(sbi.ResponseInfo), in.Response.Params(sbi.ResponseInfo)
	isFlag := func(p sbi.Param) bool {
		named := strings.EqualFold(p.Name, noRetry) || strings.EqualFold(p.Name, retransmitted)
		return named && strings.EqualFold(p.Value, "true")
	}
	if !slices.ContainsFunc(got, isFlag) {
		return nil
	}
	for _, p := range got {
		kept := slices.ContainsFunc(sent, func(other sbi.Param) bool {
			return strings.EqualFold(other.Name, p.Name) && strings.EqualFold(other.Value, p.Value)
		})
		if !kept && (isFlag(p) || in.FirstChild == out) {
			lost = append(lost, p.Name+"="+p.Value)
		}
	}
	return lost
}
