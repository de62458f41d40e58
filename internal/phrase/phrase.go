// Package phrase keeps the nodes that a sentence names apart from its words, so that it can be said again once more
// is known about them.
package phrase

import (
	"fmt"
	"strings"
)

// Phrase is a sentence with a node between each two of its parts.
type Phrase[N fmt.Stringer] struct {
	Parts []string
	Nodes []N
}

// AddWords appends words.
func (p *Phrase[N]) AddWords(words string) {
	if len(p.Parts) <= len(p.Nodes) {
		p.Parts = append(p.Parts, words)
	} else {
		p.Parts[len(p.Parts)-1] += words
	}
}

// AddNode appends a node.
func (p *Phrase[N]) AddNode(n N) {
	p.AddWords("")
	p.Nodes = append(p.Nodes, n)
}

// String says the sentence. A host name keeps its case at the start, and "an unseen node" does not.
func (p Phrase[N]) String() string {
	var text strings.Builder
	for i, part := range p.Parts {
		text.WriteString(part)
		if i >= len(p.Nodes) {
			continue
		}
		label := p.Nodes[i].String()
		if rest, ok := strings.CutPrefix(label, "an "); ok && text.Len() == 0 {
			label = "An " + rest
		}
		text.WriteString(label)
	}
	return text.String()
}

// With returns the phrase with each node replaced.
func (p Phrase[N]) With(replace func(N) N) Phrase[N] {
	nodes := make([]N, len(p.Nodes))
	for i, n := range p.Nodes {
		nodes[i] = replace(n)
	}
	return Phrase[N]{p.Parts, nodes}
}

// Wording is the sentences of a finding.
type Wording[N fmt.Stringer] struct {
	Title, Message, Advice Phrase[N]
}

// With returns the wording with each node replaced.
func (w *Wording[N]) With(replace func(N) N) *Wording[N] {
	return &Wording[N]{w.Title.With(replace), w.Message.With(replace), w.Advice.With(replace)}
}

// Strings says the title, the message and the advice.
func (w *Wording[N]) Strings() (title, message, advice string) {
	return w.Title.String(), w.Message.String(), w.Advice.String()
}
