package diagram

import (
	"encoding/xml"
	"fmt"
	"html/template"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"sbiscope/analyze"
	"sbiscope/decode"
	"sbiscope/store"
)

// element is a node of a parsed drawing.
type element struct {
	XMLName    xml.Name
	Attributes []xml.Attr `xml:",any,attr"`
	Text       string     `xml:",chardata"`
	Children   []element  `xml:",any"`
}

type fataler interface{ Fatalf(string, ...any) }

func parse(t fataler, drawing template.HTML) element {
	var root element
	if err := xml.Unmarshal([]byte("<all>"+drawing+"</all>"), &root); err != nil {
		t.Fatalf("the drawing is not well formed: %v\n%s", err, drawing)
	}
	if strings.Contains(string(drawing), "NaN") || strings.Contains(string(drawing), "Inf") {
		t.Fatalf("the drawing holds a number that is none:\n%s", drawing)
	}
	return root
}

func (e element) attribute(name string) string {
	for _, a := range e.Attributes {
		if a.Name.Local == name {
			return a.Value
		}
	}
	return ""
}

func (e element) number(name string) float64 {
	n, _ := strconv.ParseFloat(e.attribute(name), 64)
	return n
}

// find lists the elements below e that have all those classes, or else that tag.
func (e element) find(classes ...string) (found []element) {
	for _, child := range e.Children {
		has := append(strings.Fields(child.attribute("class")), child.XMLName.Local)
		if !slices.ContainsFunc(classes, func(class string) bool { return !slices.Contains(has, class) }) {
			found = append(found, child)
		}
		found = append(found, child.find(classes...)...)
	}
	return found
}

// words gives the text that e shows.
func (e element) words() string {
	var texts []string
	for _, text := range e.find("text") {
		texts = append(texts, text.Text)
	}
	return strings.Join(texts, " | ")
}

func node(nfType, name string) *analyze.Node {
	return &analyze.Node{ID: name, Name: name, Type: nfType, Address: "192.0.2.1"}
}

// chain makes a trace with a leg for each step of the route. Each relay adds to Via and lowers the hop count.
func chain(status int, route ...*analyze.Node) *analyze.Trace {
	t := &analyze.Trace{Method: "GET", Status: status, Route: route}
	for i := range len(route) - 1 {
		leg := analyze.Leg{
			From: route[i], To: route[i+1], RouteIndex: i + 1, Status: status, Outcome: decode.Answered,
			OffsetMS: float64(i), DurationMS: float64(2*(len(route)-i) - 3), NodeMS: 1,
			Hops: new(99 - i), Via: make([]string, i), Request: &analyze.Message{}, Response: &analyze.Message{},
		}
		if i > 0 {
			leg.Parent = new(i - 1)
		}
		t.Legs = append(t.Legs, leg)
	}
	if status >= 400 {
		t.Originator = route[len(route)-1]
	}
	return t
}

func loop(laps int, confidence string) *analyze.Trace {
	a, b := node("SCP", "a"), node("SCP", "b")
	t := chain(504, slices.Concat([]*analyze.Node{node("AMF", "amf")}, slices.Repeat([]*analyze.Node{a, b}, laps), []*analyze.Node{a})...)
	t.Findings = []analyze.Finding{{Kind: "loop", Confidence: confidence, Node: b, Cycle: []*analyze.Node{a, b}}}
	return t
}

func TestLadderMarksTheClosingArrowAndTheOriginator(t *testing.T) {
	ladder := parse(t, Ladder(loop(1, "certain"), TraceOptions{}))
	arrows := ladder.find("arrow")
	if len(arrows) != 6 {
		t.Fatalf("got %d arrows, want 6", len(arrows))
	}
	for at, want := range map[int]string{0: "hops 99", 1: "hops 98 · Via 1 (+1)", 2: "closes the loop", 3: "error made here"} {
		if got := arrows[at].words(); !strings.Contains(got, want) {
			t.Errorf("arrow %d says %q, want %q in it", at, got, want)
		}
	}
	if closing, origins := ladder.find("closing"), ladder.find("origin"); len(closing) != 1 || len(origins) != 1 {
		t.Errorf("%d arrows close the loop and %d make the error, want one of each", len(closing), len(origins))
	}
	if faults := ladder.find("fault"); len(faults) != 1 || !strings.Contains(faults[0].words(), "at fault | b") {
		t.Errorf("the nodes at fault are %v, want b", faults)
	}
}

func TestLadderFoldsLapsAndCountsEveryMessage(t *testing.T) {
	trace := loop(32, "certain")
	for _, options := range []TraceOptions{{}, {Selected: &Message{Leg: 30}}, {Unfolded: true}} {
		options.Href = func(m Message) string { return fmt.Sprint(m) }
		ladder := parse(t, Ladder(trace, options))
		shown, folded := len(ladder.find("arrow")), 0
		for _, fold := range ladder.find("fold") {
			text := strings.Fields(fold.words())
			n, _ := strconv.Atoi(text[len(text)-3])
			folded += n
		}
		if shown+folded != 2*len(trace.Legs) || (folded == 0) != options.Unfolded || (folded > 0 && shown > 14) {
			t.Errorf("with %+v, %d messages are shown and %d folded, of %d", options, shown, folded, 2*len(trace.Legs))
		}
		current := slices.IndexFunc(ladder.find("arrow"), func(e element) bool { return e.attribute("aria-current") == "true" })
		if (current >= 0) != (options.Selected != nil) {
			t.Errorf("with %+v, the current arrow is %d", options, current)
		}
	}
}

func TestLadderTellsOfLegsThatWereNotKept(t *testing.T) {
	trace := loop(1, "certain")
	trace.LegsDropped = 9000
	if got := parse(t, Ladder(trace, TraceOptions{})).words(); !strings.Contains(got, "not kept: 9,000 more legs | 3.00 | 504") {
		t.Errorf("the ladder says %q", got)
	}
}

func TestGuessesAreWordedAsGuesses(t *testing.T) {
	trace := loop(1, "likely")
	trace.Legs[1].Join, trace.Failure = "timing", &analyze.Failure{Finding: analyze.Finding{Confidence: "likely"}}
	ladder := parse(t, Ladder(trace, TraceOptions{}))
	for class, want := range map[string]string{"closing": "likely closes", "fault": "likely", "origin": "likely made"} {
		if got := ladder.find(class)[0].words(); !strings.Contains(got, want) {
			t.Errorf("the %s element says %q, want %q in it", class, got, want)
		}
	}
	if got := ladder.find("arrow")[1].words(); !strings.Contains(got, "joined by timing") {
		t.Errorf("a leg that only timing joins says %q", got)
	}

	trace = chain(200, node("AMF", "amf"), node("SCP", "a"), node("SCP", "b"))
	trace.Legs, trace.Route[2].Inferred = trace.Legs[:1], true
	ladder = parse(t, Ladder(trace, TraceOptions{Href: func(Message) string { return "/x" }}))
	if unseen := ladder.find("arrow", "inferred"); len(unseen) != 1 || unseen[0].attribute("href") != "" || len(ladder.find("node", "inferred")) != 1 {
		t.Errorf("the hop that no tap saw is drawn as %v", unseen)
	}
}

func TestViaGrowthNeedsWholeHeaders(t *testing.T) {
	trace := chain(200, node("AMF", "amf"), node("SCP", "a"), node("UDM", "udm"))
	trace.Legs[0].Request.Headers = []decode.Field{{Marks: decode.NameUnknown}}
	if got := parse(t, Ladder(trace, TraceOptions{})).words(); strings.Contains(got, "(+1)") {
		t.Errorf("an unknown field may have been a Via, but the ladder says %q", got)
	}
}

func TestCapturedTextStaysText(t *testing.T) {
	const markup = `"><script>&`
	a, b := node(markup, markup), node("SCP", markup+"\xff\x00")
	trace := chain(400, a, b, a)
	trace.Method = markup
	for name, drawing := range map[string]template.HTML{
		"ladder":    Ladder(trace, TraceOptions{Href: func(Message) string { return "/" + markup }}),
		"waterfall": Waterfall(trace, TraceOptions{}),
		"ring":      Ring(&analyze.Incident{Cycle: []*analyze.Node{a, b}, Node: b}, Fault{Node: b}, nil),
		"topology":  Topology(store.Topology{Nodes: []analyze.Node{*a, *b}, Links: []store.Link{{From: a.ID, To: b.ID}}}, TopologyOptions{}).SVG,
	} {
		if root := parse(t, drawing); len(root.find("script")) > 0 || !strings.Contains(root.words(), markup) {
			t.Errorf("the %s says %q", name, root.words())
		}
	}
}

func TestOnlyTheGivenNodeIsAtFault(t *testing.T) {
	trace := loop(1, "certain")
	in := analyze.NewIncident(trace, &trace.Findings[0])
	pod := &analyze.Node{ID: "pod", Name: "worker", Pool: in.Cycle[0]}
	for want, fault := range map[string]Fault{"": {}, "| a |": {Node: in.Cycle[0]}, "pod worker": {Node: pod}} {
		for _, drawing := range []template.HTML{Ladder(trace, TraceOptions{Fault: &fault}), Ring(&in, fault, nil)} {
			faults := parse(t, drawing).find("fault")
			if len(faults) != min(len(want), 1) || want != "" && !strings.Contains(faults[0].words(), want) {
				t.Errorf("want %q at fault, got %v", want, faults)
			}
		}
	}
}

func TestLongNamesAreNotCutWhereTheyDiffer(t *testing.T) {
	side := strings.Repeat("x", 25)
	trace := chain(200, node("AMF", side+"1"+side), node("SCP", side+"2"+side), node("UDM", "u"+side+side))
	heads := parse(t, Ladder(trace, TraceOptions{})).find("heads")[0].words()
	if !strings.Contains(heads, "x1x") || !strings.Contains(heads, "x2x") || strings.Count(heads, "…") != 1 {
		t.Errorf("the heads say %q", heads)
	}
}

func TestRingsOfAnySize(t *testing.T) {
	var cycle []*analyze.Node
	for size := 1; size <= 20; size++ {
		cycle = append(cycle, node("SCP", fmt.Sprint("scp", size)))
		ring := parse(t, Ring(&analyze.Incident{Cycle: cycle, Node: cycle[size-1], Confidence: "certain"}, Fault{cycle[size-1], "certain"}, nil))
		faults := ring.find("fault")
		if len(ring.find("closing")) != 1 || len(faults) != 1 || !strings.Contains(faults[0].words(), cycle[size-1].Name) {
			t.Errorf("a ring of %d says %q", size, ring.words())
		}
		if left := size - len(ring.find("node")); left > 0 && !strings.Contains(ring.words(), fmt.Sprint(left, " more")) {
			t.Errorf("a ring of %d leaves out %d nodes and says %q", size, left, ring.words())
		}
	}
}

func TestTimelineShowsOneLoopAmongMillions(t *testing.T) {
	start := time.Date(2026, 3, 1, 10, 0, 0, 0, time.FixedZone("", 7200))
	chart := parse(t, Timeline(store.Timeline{StepMS: 60_000, Points: []store.Point{
		{Time: start, Requests: 5e6}, {Time: start.Add(time.Minute), Requests: 5e6, Loops: 1},
	}}))
	if bars := chart.find("loops"); len(bars) != 1 || bars[0].number("height") < 10 {
		t.Errorf("the loop is drawn as %v", bars)
	}
	if got := chart.words(); !strings.Contains(got, "UTC") || !strings.Contains(got, "08:01") {
		t.Errorf("the axis says %q, want times in UTC", got)
	}
}
