package route_test

import (
	"testing"

	"sbiscope/analyze/internal/network"
	"sbiscope/analyze/internal/route"
	"sbiscope/analyze/internal/scene"
)

func hops(r *route.Route) string {
	var refs []*network.Ref
	for _, h := range r.Hops {
		refs = append(refs, h.Ref)
	}
	return scene.Spell(refs...)
}

func TestHops(t *testing.T) {
	for _, c := range []struct{ name, legs, want string }{
		{"every link", "0-9 1>11 200; 1-8 11>12 200 via=11; 2-7 12>101 200 via=11,12", "1 11 12 101"},
		{"a sidecar is no hop", "0-9 1>11 200; 1-8 127.0.0.6>11 200; 2-7 11>101 200", "1 11 101"},
		{"nor is a pod", "0-9 1>11 200; 1-8 31>101 200", "1 11 101"},
		{"the attempt that answered", "0-9 1>11 200; 1-3 11>101 503; 4-8 11>102 200", "1 11 102"},
		{"Via shows the way here", "0-9 12>101 200 via=11,12", "[?] [11] 12 101"},
		{"and the way between", "0-9 1>11 200; 3-6 13>101 200 via=11,12,13", "1 11 [12] 13 101"},
		{"the hop count shows how many", "0-9 1>11 502 hops=5; 3-6 13>14 502 hops=2", "1 11 [?] 13 14"},
		{"an error's Via shows the way on", "0-9 1>11 500 by=101 back=12,11", "1 11 [12] [101]"},
		{"a success shows the target", "0-9 1>11 200 back=11", "1 11 [101]"},
	} {
		if got := hops(scene.New().Route(c.legs)); got != c.want {
			t.Errorf("%s: got %q, want %q", c.name, got, c.want)
		}
	}
}

func TestOriginator(t *testing.T) {
	const overwrites = "0-9 1>11 500 by=11; 1-8 11>101 500 by=101"
	for _, c := range []struct{ name, known, legs, want string }{
		{"the deepest leg", "", "0-9 1>11 500 by=101; 1-8 11>101 500 by=101", "101"},
		{"whatever Server says", "", overwrites, "101"},
		{"a relay that gave up", "", "0-9 1>11 504 by=11; 1-8 11>101 x", "11"},
		{"a relay that signs", "", "0-9 1>11 503 by=11", "11"},
		{"one that does not", "", "0-9 1>11 503", "11?"},
		{"unless its way on is captured", "", "0-9 1>11 504; 1-8 11>12 504; 2-7 12>11 504", "11"},
		{"one that signs what it passes on", overwrites, "20-29 1>11 503 by=11", "11?"},
		{"a producer beyond the tap", "", "0-9 1>11 500 by=101", "[101]"},
		{"no hops left", "", "0-9 1>11 502 hops=0 cause=MAX_SCP_HOPS_REACHED", "11"},
		{"a count that is unknown", "", "0-9 1>11 502 by=11 damaged cause=MAX_SCP_HOPS_REACHED", "11?"},
		{"an attempt that the capture lacks", "", "0-9 1>11 503 by=102; 1-8 11>101 503 by=101", "11?"},
	} {
		s := scene.New()
		if c.known != "" {
			s.Learn(c.known)
		}
		r := s.Route(c.legs)
		got := scene.Spell(r.Originator)
		if r.OriginLikely {
			got += "?"
		}
		if got != c.want {
			t.Errorf("%s: got %q, want %q", c.name, got, c.want)
		}
	}
}

func TestLegsShowTheirPods(t *testing.T) {
	s := scene.New("0-9 1>11 200; 1-8 31>101 200", "10-19 1>11 200; 11-18 32>101 200")
	r := s.Route("20-29 1>11 200; 21-28 32>101 200")
	_, to := r.Ends(r.Legs[0])
	from, _ := r.Ends(r.Legs[1])
	if got := scene.Spell(to, from, from.Pool); got != "32 32 11" {
		t.Errorf("got %q", got)
	}
}
