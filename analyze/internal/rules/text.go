package rules

import (
	"fmt"
	"strings"

	"sbiscope/analyze/internal/network"
	"sbiscope/internal/words"
)

// Text is a sentence as data: a format in which each %s or %d stands for a value, a node or another Text. It becomes
// words only when it is shown.
type Text struct {
	format string
	args   []any
}

func say(format string, args ...any) Text { return Text{format, args} }

// then adds a sentence.
func (t Text) then(format string, args ...any) Text { return say("%s %s", t, say(format, args...)) }

// Quoted is captured prose. It is shortened only once it is masked, since a secret that is cut may go unnoticed.
type Quoted string

// Speaker takes the pieces of a Text in their order.
type Speaker interface {
	// Words takes the product's own words, and Value text that may have been captured.
	Words(string)
	Value(string)
	Node(*network.Ref)
	Quote(Quoted)
}

// Say hands the text to a speaker.
func (t Text) Say(to Speaker) {
	rest := t.format
	for _, arg := range t.args {
		verb := strings.IndexByte(rest, '%')
		to.Words(rest[:verb])
		rest = rest[verb+2:]
		switch arg := arg.(type) {
		case *network.Ref:
			to.Node(arg)
		case Quoted:
			to.Quote(arg)
		case Text:
			arg.Say(to)
		default:
			to.Value(fmt.Sprint(arg))
		}
	}
	to.Words(rest)
}

// list says "a, b and c".
func list(refs []*network.Ref) Text { return joined(refs, ", ", " and ") }

func path(refs []*network.Ref) Text { return joined(refs, " → ", " → ") }

func joined(refs []*network.Ref, between, beforeLast string) Text {
	var t Text
	for i, ref := range refs {
		switch {
		case i == 0:
		case i == len(refs)-1:
			t.format += beforeLast
		default:
			t.format += between
		}
		t.format, t.args = t.format+"%s", append(t.args, ref)
	}
	return t
}

// quote makes a captured value fit for a message.
func quote(value string) string { return `"` + words.Clip(value, 80) + `"` }
