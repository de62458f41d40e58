package view

import (
	"fmt"
	"testing"
	"time"

	"sbiscope/analyze"
)

func relayNode(name string) *analyze.Node {
	return &analyze.Node{ID: name, Type: "SCP", Name: name + ".example.org"}
}

// hop is a next hop that was used from one second to another.
func hop(name string, requests, looped, first, last int64) analyze.NextHop {
	return analyze.NextHop{
		Node: relayNode(name), Requests: requests, Looped: looped, First: time.Unix(first, 0), Last: time.Unix(last, 0),
	}
}

func TestWhichRoutesCountAsChanged(t *testing.T) {
	for name, c := range map[string]struct {
		hops []analyze.NextHop
		want string
	}{
		"one next hop":          {[]analyze.NextHop{hop("a", 500, 0, 50, 60)}, ""},
		"balanced":              {[]analyze.NextHop{hop("a", 500, 0, 0, 100), hop("b", 400, 0, 1, 99)}, ""},
		"a rare choice":         {[]analyze.NextHop{hop("a", 500, 0, 0, 100), hop("b", 6, 0, 40, 90)}, ""},
		"two requests in turn":  {[]analyze.NextHop{hop("a", 1, 0, 0, 0), hop("b", 1, 0, 9, 9)}, ""},
		"replaced":              {[]analyze.NextHop{hop("a", 9, 0, 0, 49), hop("b", 9, 0, 50, 100)}, "certain"},
		"into a loop, and back": {[]analyze.NextHop{hop("a", 9, 0, 0, 100), hop("b", 2, 2, 50, 60)}, "certain"},
		"added":                 {[]analyze.NextHop{hop("a", 500, 0, 0, 100), hop("b", 200, 0, 50, 100)}, "likely"},
		"given up":              {[]analyze.NextHop{hop("a", 500, 0, 0, 100), hop("b", 200, 0, 0, 50)}, "likely"},
	} {
		if got := newForwardingRow(&analyze.Forwarding{NextHops: c.hops}).Changed; got != c.want {
			t.Errorf("%s: changed is %q, want %q", name, got, c.want)
		}
	}
}

func TestForwardingSortsFiltersAndPages(t *testing.T) {
	var routes []analyze.Forwarding
	for i := range 120 {
		routes = append(routes, analyze.Forwarding{
			Relay: relayNode(fmt.Sprint("scp", i%2)), Target: fmt.Sprintf("udm%03d:80", i),
			NextHops: []analyze.NextHop{hop("next", 9, 0, 0, 49)},
		})
	}
	routes[119].NextHops[0].Looped = 3
	routes[117].NextHops = append(routes[117].NextHops, hop("other", 9, 0, 50, 99))
	page := NewForwarding(at("/forwarding"), routes)
	if first := page.Routes.Items; first[0].Target != "udm119:80" || first[1].Target != "udm117:80" {
		t.Errorf("%s and %s come first", first[0].Target, first[1].Target)
	}
	for address, texts := range map[string][]string{
		"/forwarding":                          {"120 routes, 1 looping, 1 with a change", "new at 00:00:50", "page=2"},
		"/forwarding?page=3":                   {"101 to 120 of 120", "!udm119", `!rel="next"`},
		"/forwarding?relay=SCP1&target=UDM11":  {"5 routes", "udm111", "!udm110"},
		"/forwarding?relay=scp0&target=udm119": {"No route matches"},
	} {
		holds(t, Frame{Links: at(address)}, NewForwarding(at(address), routes), texts...)
	}
}

func TestALoopIsSetBesideTheCulpritsOtherRoute(t *testing.T) {
	a, b := relayNode("a"), relayNode("b")
	delivery := hop("udm", 9, 0, 0, 40)
	delivery.Delivers = true
	page := Incident{
		Links:    at("/"),
		Incident: &analyze.Incident{Kind: "loop", Node: a, Culprit: a, Cycle: []*analyze.Node{b, a}},
		Forwarding: []analyze.Forwarding{
			{Relay: a, Target: "other", NextHops: []analyze.NextHop{hop("x", 99, 0, 0, 90), hop("b", 99, 0, 0, 90)}},
			{Relay: a, Target: "udm", NextHops: []analyze.NextHop{hop("c", 9, 0, 0, 40), hop("b", 5, 5, 50, 90)}},
			{Relay: relayNode("c"), Target: "udm", NextHops: []analyze.NextHop{delivery}},
		},
	}
	spell := func(way Way) (text string) {
		for _, step := range way.Steps {
			text += step.Node.ID + " "
		}
		return text
	}
	change := page.Change()
	if got := spell(change.Sound) + "/ " + spell(change.Looping); got != "a c udm / a b a " || change.Sound.Open {
		t.Errorf("the routes are %q", got)
	}
	holds(t, Frame{Links: page.Links}, page, "Before the change", "wrong next hop", "!also after the loop")
	page.Forwarding[1].NextHops[0] = hop("c", 9, 0, 91, 99)
	holds(t, Frame{Links: page.Links}, page, "Outside the loop", "!Before the change")
	page.Incident.Culprit = nil
	holds(t, Frame{Links: page.Links}, page, "!wrong next hop")
}
