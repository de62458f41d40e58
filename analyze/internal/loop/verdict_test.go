package loop_test

import (
	"fmt"
	"strings"
	"testing"

	"sbiscope/analyze/internal/loop"
	"sbiscope/analyze/internal/scene"
)

func verdict(s *scene.Scene, legs string) string {
	v, found := loop.Find(s.Route(legs))
	if !found {
		return "none"
	}
	text := fmt.Sprintf("%s by %s", scene.Spell(v.Cycle()...), scene.Spell(v.Closer.Ref))
	for i, doubt := range []string{"longer", "entry", "inferred"} {
		if v.Doubts&(1<<i) != 0 {
			text += ", " + doubt
		}
	}
	return text
}

// pools makes 11 a pool of the pods 31 and 32, and 12 one of 41 and 42.
var pools = []string{
	"0-9 1>11 200; 1-8 31>12 200; 2-7 41>101 200",
	"10-19 1>11 200; 11-18 32>12 200; 12-17 42>101 200",
}

func TestVerdicts(t *testing.T) {
	const rejected = " 400 cause=MSG_LOOP_DETECTED "
	for _, c := range []struct {
		name       string
		known      []string
		legs, want string
	}{
		{"a chain", nil, "0-9 1>11 504; 1-8 11>12 504; 2-7 12>101 504", "none"},
		{"a ring by address", nil, "0-9 1>11 504; 1-8 11>12 504; 2-7 12>11 504", "11 12 by 12"},
		{"a ring by Via", nil, "0-9 1>11 504; 1-8 31>12 504 via=11; 2-7 41>11 504 via=11,12", "11 12 by 12"},
		{"one link with Via", nil, "0-9 13>11 504 via=11,12,13", "11 [12] 13 by 13"},
		{"a rejection alone", nil, "0-9 1>11" + rejected + "by=11", " by [?], longer"},
		{
			"another pod of the pool", pools, "20-29 1>11 504 hops=5; 21-28 31>12 504 hops=4; 22-27 42>11 504 hops=3",
			"11 12 by 12",
		},
		{
			"pods that may be unseen relays", pools, "20-29 1>11 504; 21-28 31>12 504; 22-27 42>11 504",
			"11 12 by 12, longer",
		},
		{
			"one other address, which may be a relay that counts for it", []string{"0-9 1>11 200; 1-8 31>101 200"},
			"20-29 1>11 504 hops=5; 21-28 31>12 504 hops=4; 22-27 12>11 504 hops=3", "11 12 by 12, longer",
		},
		{
			"a relay that only the count shows", nil, "0-9 1>11 504 hops=5; 1-8 11>12 504 hops=4; 2-7 14>11 504 hops=1",
			"11 12 [?] 14 by 14, longer",
		},
		{
			"a first leg from within the ring", nil, "0-9 12>11 504 hops=5; 1-8 11>12 504 hops=4; 2-7 12>11 504 hops=3",
			"12 11 by 11, entry",
		},
		{
			"a first leg that may have had Via", nil, "0-9 1>11 504 damaged; 1-8 11>12 504; 2-7 12>11 504",
			"11 12 by 12, entry",
		},
		{"a return that only Server shows", nil, "0-9 1>11 504 by=11; 1-8 11>12 504 by=11 via=11", "11 12 by 12, longer"},
		{"names of one workload's pods", nil, "0-9 13>14 504 via=ab-0,12,ab-1,12,13", "[12] [ab-1] by [ab-1], entry"},
		{"one name twice in a row, and served", nil, "0-9 13>101 200 via=12,12,13", "none"},
		{"a sidecar", nil, "0-9 1>11 504; 1-8 1'>11 504 mesh; 2-7 127.0.0.6>11 504", "none"},
		{"a client's second request", nil, "0-9 1>11 504; 1-8 31>12 504; 2-7 1>11 504", "none"},
	} {
		if got := verdict(scene.New(c.known...), c.legs); got != c.want {
			t.Errorf("%s: got %q, want %q", c.name, got, c.want)
		}
	}
}

// laps sends a request round a ring of links until it has reached 11 so often. The link back to 11 takes that long,
// and each other one a millisecond.
func laps(visits int, status string, back int, ring ...string) string {
	const end = 10_000
	lines, now := []string{fmt.Sprintf("0-%d 1>11 %s", end, status)}, 0
	for i := range (visits - 1) * len(ring) {
		link := ring[i%len(ring)]
		now++
		if strings.HasSuffix(link, ">11") {
			now += back - 1
		}
		lines = append(lines, fmt.Sprintf("%d-%d %s %s", now, end-now, link, status))
	}
	return strings.Join(lines, ";")
}

func TestARingOfGuessesNeedsLaps(t *testing.T) {
	two, one := []string{"31>12", "41>11"}, []string{"31>11"}
	for _, c := range []struct {
		name, status string
		back         int
		ring         []string
		fewest       int
	}{
		{"nested and steady", "504", 1, two, 3},
		{"nested, with slow returns", "504", 20, two, 6},
		{"served in the end", "200", 1, two, 6},
		{"steady alone", "-", 1, two, 10},
		{"to itself", "504", 1, one, 4},
		{"to itself, slowly", "504", 20, one, 6},
	} {
		fewer := verdict(scene.New(), laps(c.fewest-1, c.status, c.back, c.ring...))
		enough := verdict(scene.New(), laps(c.fewest, c.status, c.back, c.ring...))
		if fewer != "none" || !strings.HasSuffix(enough, ", longer") {
			t.Errorf("%s: got %q, and with %d visits %q", c.name, fewer, c.fewest, enough)
		}
	}
}

func TestOneNameAgainAndAgainIsCertainOnlyAfterManyLaps(t *testing.T) {
	for via, want := range map[string]string{"12,12,12": "[12] by [12], inferred", "12,12,12,12,12": "[12] by [12]"} {
		if got := verdict(scene.New(), "0-9 13>14 504 via="+via+",13"); got != want {
			t.Errorf("%s: got %q, want %q", via, got, want)
		}
	}
}
