package analyze

import (
	"strings"

	"sbiscope/analyze/internal/leg"
	"sbiscope/analyze/internal/mask"
	"sbiscope/analyze/internal/network"
	"sbiscope/analyze/internal/rules"
	"sbiscope/internal/phrase"
	"sbiscope/internal/words"
)

// door is where results leave the analysis. Every exported value that holds captured text is made by one of its
// methods, and all such text passes its masker.
type door struct {
	masker *mask.Masker
	// nodes lets traces share their nodes, also across snapshots. byRef spares most of the comparing.
	nodes leg.Memo[Node, *Node]
	byRef leg.Memo[*network.Ref, *Node]
	// subjects holds the masked targets and services of facts.
	subjects leg.Memo[string, string]
}

func newDoor(maskKey []byte) *door { return &door{masker: mask.New(maskKey)} }

// text masks all but a path or a name as prose, since it may quote an error, and may have been shortened.
func (d *door) text(captured string) string {
	isPath := strings.HasPrefix(captured, "/") && !strings.Contains(captured, " ")
	isName := strings.ContainsAny(captured, ".-@") && !strings.ContainsAny(captured, ` "%\…`)
	if isPath || isName {
		return d.name(captured)
	}
	return d.masker.Prose(captured)
}

// name masks text in which a long hexadecimal number is no key: it tells nodes or resources apart.
func (d *door) name(captured string) string { return d.masker.Text(captured) }

func (d *door) texts(captured []string) []string {
	var masked []string
	for _, text := range captured {
		masked = append(masked, d.text(text))
	}
	return masked
}

// node returns nil for nil.
func (d *door) node(ref *network.Ref) *Node {
	if ref == nil {
		return nil
	}
	return d.byRef.Get(ref, func(ref *network.Ref) *Node {
		n := Node{
			ID: d.name(ref.ID), Address: ref.Address, Port: ref.Port, Name: d.name(ref.Name), Type: d.name(ref.Type),
			Inferred: ref.Inferred, Pool: d.node(ref.Pool),
		}
		return d.nodes.Get(n, func(n Node) *Node { return &n })
	})
}

func (d *door) nodeList(refs []*network.Ref) []*Node {
	var all []*Node
	for _, ref := range refs {
		all = append(all, d.node(ref))
	}
	return all
}

// phrase writes a rule's text down, with its nodes apart from its words.
func (d *door) phrase(text rules.Text) phrase.Phrase[*Node] {
	s := speaker{door: d}
	text.Say(&s)
	return s.phrase
}

// maxQuoted is two lines of a terminal.
const maxQuoted = 160

type speaker struct {
	door   *door
	phrase phrase.Phrase[*Node]
}

func (s *speaker) Words(words string) { s.phrase.AddWords(words) }
func (s *speaker) Value(value string) { s.phrase.AddWords(s.door.text(value)) }
func (s *speaker) Quote(text rules.Quoted) {
	s.phrase.AddWords(`"` + words.Clip(s.door.masker.Prose(string(text)), maxQuoted) + `"`)
}
func (s *speaker) Node(ref *network.Ref) { s.phrase.AddNode(s.door.node(ref)) }
