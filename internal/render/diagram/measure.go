package diagram

import (
	"strings"

	"sbiscope/analyze"
	"sbiscope/internal/render/label"
)

const (
	fontSize = 11.5 // as in the style sheet
	boldness = 1.14 // how much wider bold text is
	// maxName is the characters of a short name beyond which its middle is left out, unless it differs there.
	maxName = 32
	// maxWholeName bounds even such a name: two labels of a domain.
	maxWholeName = 127
)

// textWidth estimates the pixels of a line. It goes by DejaVu Sans, the widest font that a browser is likely to pick.
func textWidth(text string) float64 {
	ems := 0.0
	for _, r := range text {
		switch {
		case strings.ContainsRune("ijl.,:' ·", r):
			ems += 0.33
		case strings.ContainsRune("frt-()I/", r):
			ems += 0.42
		case r > '~' || strings.ContainsRune("mwMW%@+<>=&#", r):
			ems++
		case 'A' <= r && r <= 'Z':
			ems += 0.76
		default:
			ems += 0.64
		}
	}
	return ems * fontSize
}

func boldWidth(text string) float64 { return textWidth(text) * boldness }

// namer gives the names of the nodes in one drawing.
type namer struct {
	set *label.Set
	// clashes holds the clipped names that more than one node would have.
	clashes map[string]bool
}

// newNamer uses the page's set of names, or without one makes its own.
func newNamer(set *label.Set, nodes []*analyze.Node) namer {
	if set == nil {
		set = label.ForNodes(nodes)
	}
	names, whole := namer{set, map[string]bool{}}, map[string]string{}
	for _, n := range nodes {
		if n == nil {
			continue
		}
		short := set.Node(n)
		clipped := ClipMiddle(short, maxName)
		if whole[clipped] != "" && whole[clipped] != short {
			names.clashes[clipped] = true
		}
		whole[clipped] = short
	}
	return names
}

func (names namer) name(n *analyze.Node) string {
	short := names.set.Node(n)
	if clipped := ClipMiddle(short, maxName); !names.clashes[clipped] {
		return clipped
	}
	return ClipMiddle(short, maxWholeName)
}
