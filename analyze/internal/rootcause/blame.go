package rootcause

import (
	"cmp"
	"fmt"
	"strings"
	"time"

	"sbiscope/internal/kind"
	"sbiscope/internal/phrase"
	"sbiscope/internal/summary"
)

// Node is a node's ID in a sentence.
type Node string

func (n Node) String() string { return string(n) }

// Blame is the ID of the node to fix, or "", and why.
type Blame struct {
	Culprit  string
	Evidence phrase.Phrase[Node]
}

// say adds a sentence, in which each %s stands for a Node or a value.
func (b *Blame) say(format string, args ...any) {
	if len(b.Evidence.Parts) > 0 {
		b.Evidence.AddWords(" ")
	}
	for _, arg := range args {
		var before string
		before, format, _ = strings.Cut(format, "%s")
		b.Evidence.AddWords(before)
		if node, ok := arg.(Node); ok {
			b.Evidence.AddNode(node)
		} else {
			b.Evidence.AddWords(fmt.Sprint(arg))
		}
	}
	b.Evidence.AddWords(format)
}

func clock(when int64) string { return time.Unix(0, when).UTC().Format(time.TimeOnly) }

// since dates the first time that a fact was seen.
func since(t summary.Tally) string { return fmt.Sprintf("%s (frame %d)", clock(t.First), t.Frame) }

// deeds says what the culprit of each kind did. Others broke a rule.
var deeds = map[kind.Kind]string{
	kind.Unreachable:    "connections to %s failed",
	kind.Overloaded:     "%s itself said that it is overloaded",
	kind.Slow:           "the time was spent in %s itself, and not in a request of its own that the capture shows",
	kind.DiscoveryEmpty: "%s itself gave the empty answers",
	kind.Unanswered:     "%s was silent, and was not seen to wait for another node",
	kind.Failure:        "%s made these errors itself, and no request of its own was seen to fail for them",
}

// blame names the node that a root cause's traces show to be at fault: for a pool, the pod where it alone is.
func (in *Incident) blame(sums *summary.Sums) (b Blame) {
	if in.Kind == kind.Loop {
		return BlameRing(in.facts[summary.Circled], sums)
	}
	named := in.commonest(summary.Culprit)
	if len(named) == 0 {
		return b
	}
	// Next holds the pool of a pod.
	all := in.total(summary.Culprit)
	b.Culprit = named[0].Node
	for _, other := range named[1:] {
		switch {
		case other.Node == named[0].Next: // the pod was not known that time
		case other.Next != "" && (other.Next == named[0].Next || other.Next == named[0].Node):
			b.Culprit = other.Next
		default:
			return Blame{}
		}
	}
	deed := cmp.Or(deeds[in.Kind], "the messages of %s itself show this")
	if own := named[0].About; own != "" {
		deed = "%s " + own
	}
	b.say("From %s on, "+deed+".", since(all), Node(b.Culprit))
	return b
}
