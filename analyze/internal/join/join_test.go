package join_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"sbiscope/analyze/internal/join"
	"sbiscope/analyze/internal/scene"
	"sbiscope/analyze/internal/tree"
)

// parents gives for each line its parent's number and their tie, "-" for a first leg, and "+" for a further attempt.
func parents(trees []*tree.Span) string {
	byLine := map[int32]string{}
	for _, first := range trees {
		for s := first; s != nil; s = s.Next() {
			switch {
			case s == first:
				byLine[s.Order] = "-"
			case s.Parent == nil:
				byLine[s.Order] = "+"
			default:
				byLine[s.Order] = fmt.Sprint(s.Parent.Order, s.Tie)
			}
		}
	}
	var parts []string
	for line := range int32(len(byLine)) {
		parts = append(parts, byLine[line])
	}
	return strings.Join(parts, ", ")
}

type joinCase struct{ name, known, legs, want string }

func run(t *testing.T, cases []joinCase) {
	t.Helper()
	for _, c := range cases {
		t.Run(c.name, func(t *testing.T) {
			s := scene.New()
			if c.known != "" {
				s.Learn(c.known)
			}
			if got := parents(join.Join(s.Legs(c.legs), nil, s.View)); got != c.want {
				t.Errorf("got %q, want %q", got, c.want)
			}
		})
	}
}

func TestEvidence(t *testing.T) {
	run(t, []joinCase{
		{"Via", "", "0-9 1>11 200; 1-8 11>101 200 via=11", "-, 0 via"},
		{"the relay's address", "", "0-9 1>11 200; 1-8 11>101 200", "-, 0 address"},
		{"a pod that was seen before", "0-9 1>11 200; 1-8 31>101 200", "20-29 1>11 200; 21-28 31'>102 200", "-, 0 pod"},
		{"a request ID", "", "0-9 1>11 200 id=a; 1-8 31>101 200 id=a", "-, 0 id"},
		{"the hop count", "", "0-9 1>11 502 hops=3; 1-8 32>13 502 hops=1", "-, 0 hops"},
		{"timing", "", "0-9 1>11 200; 1-8 31>101 200", "-, 0 timing"},
		{"timing, but too late without a response", "", "0-900 1>11 -; 300-900 31>101 -", "-, -"},
		{"a producer that asks on", "", "0-20 1>101 200 answer=a; 8-12 31>102 200 answer=a", "-, -"},
		{"a proxy that nothing shows, at once", "", "0-9 1>101 200 answer=a; 1-8 31>102 200 answer=a", "-, 0 timing"},
	})
}

func TestWhatRelaysChange(t *testing.T) {
	const callback = "path=/notify/7001/status"
	run(t, []joinCase{
		{"Sender-Timestamp", "", "0-9 1>11 200 stamp=a; 1-8 11>101 200 stamp=b", "-, 0 address"},
		{"User-Agent", "", "0-9 1>11 200; 1-8 11>101 200 ua=SCP", "-, 0 address"},
		{"JSON", "", `0-9 1>11 200 body={"a":1,"b":2}; 1-8 11>101 200 body={"b":2,"a":1}`, "-, 0 address"},
		{"a callback's prefix", "", "0-9 1>11 204 path=/scp/notify/7001/status; 1-8 11>101 204 " + callback, "-, 0 address"},
		{"but not another consumer", "", "0-9 1>11 200; 1-8 11>101 200 ua=SMF", "-, -"},
		{"nor another callback", "", "0-9 1>11 204 path=/notify/7002/status; 1-8 11>101 204 " + callback, "-, -"},
		{"nor another body", "", "0-9 1>11 204 body=1 " + callback + "; 1-8 11>101 204 body=2 " + callback, "-, -"},
	})
}

func TestWhatIsImpossible(t *testing.T) {
	run(t, []joinCase{
		{"a parent that was answered", "", "0-9 1>11 200; 100-108 11>101 200 via=11", "-, -"},
		{"but it may wait in the relay", "", "0-9 1>11 x; 700-708 11>101 200 via=11", "-, 0 via"},
		{"though not for ever", "", "0-9 1>11 x; 1700-1708 11>101 200 via=11", "-, -"},
		{"two attempts at once", "", "0-9 1>11 200; 1-7 11>101 200; 2-8 11>102 200", "-, 0 address, -"},
		{"but one after the other", "", "0-9 1>11 200; 1-3 11>101 503; 4-8 11>102 200", "-, 0 address, 0 address"},
		{"which a tap may misorder", "", "0-9 1>11 200; 1-4.5 11>101 503; 4-8 11>102 200", "-, 0 address, 0 address"},
		{"an error alone, passed back late", "", "0-50 1>11 503; 1-8 11>101 503 lost", "-, -"},
		{"but passed back at once", "", "0-9 1>11 503; 1-8 11>101 503 lost", "-, 0 address"},
		{"the next try on one connection", "0-9 1>11 200; 1-8 31>101 200", "0-9000 31>11 x; 3000-9000 31>11 x", "-, -"},
	})
}

// Each case has two possible parents, of which the nearer in time is the wrong one.
func TestWhatALinkCosts(t *testing.T) {
	run(t, []joinCase{
		{"nothing but slack", "", "0-9 1>11 200; 0-8.5 2>11 200; 1-8 11>101 200", "-, -, 1 address"},
		{
			"a further attempt", "", "0-9 1>11 503; 0-8.5 2>11 503; 1-2 11>101 503; 3-8 11>102 503",
			"-, -, 1 address, 0 address",
		},
		{"another answer", "", "0-9 1>11 200; 0-8.5 2>11 503; 1-8 11>101 200", "-, -, 0 address"},
		{"not inside", "", "0-19 1>11 504; 0-7.9 2>11 504; 1-8 11>101 504", "-, -, 0 address"},
		{"another target", "", "0-9 1>11 200; 0-8.5 2>11 200 target=102; 1-8 11>101 200", "-, -, 0 address"},
		{"a lost Via", "", "0-9 1>11 200; 0-8.5 12>11 200 via=12; 1-8 11>101 200", "-, -, 0 address"},
		{"a rewritten header", "", "0-9 1>11 200 stamp=a; 0-8.5 2>11 200 stamp=b; 1-8 31>101 200 stamp=a", "-, -, 0 timing"},
		{
			"a ring", "", "0-9 1>11 504; 1-8 11>12 504; 1-8.5 2>12 504; 2-7 12>11 504",
			"-, 0 address, -, 2 address",
		},
		{"a lost request", "", "0-9 1>11 503; 0-8.5 2>11 503 lost; 1-8 11>101 503", "-, -, 0 address"},
	})
}

func TestSidecars(t *testing.T) {
	run(t, []joinCase{
		{"inbound", "", "0-9 1>11 200; 1-8 127.0.0.6>11 200; 2-7 11>101 200", "-, 0 sidecar, 1 address"},
		{"inbound to localhost", "", "0-9 1>11 200; 1-8 127.0.0.1>127.0.0.1 200 as=11", "-, 0 sidecar"},
		{"outbound", "", "0-9 1>11 200; 1-8 1'>11 200 mesh", "-, 0 sidecar"},
		{"outbound with damaged headers", "", "0-9 1>11 200 hops=3; 1-8 1'>11 200 damaged", "-, 0 sidecar"},
		{"the same, much later", "", "0-90 1>11 200; 40-50 1'>11 200 damaged", "-, -"},
		{"two requests of one client", "", "0-9 1>11 200; 1-8 1'>11 200", "-, -"},
	})
}

func TestAttemptsOfAnUnseenRelay(t *testing.T) {
	run(t, []joinCase{
		{"with one time stamp", "", "0-2 11>101 503 via=11 stamp=a; 3-5 11>102 200 via=11 stamp=a", "-, +"},
		{"with two", "", "0-2 11>101 503 via=11 stamp=a; 3-5 11>102 200 via=11 stamp=b", "-, -"},
		{"much later", "", "0-2 11>101 503 via=11 stamp=a; 900-905 11>102 200 via=11 stamp=a", "-, -"},
		{"of a client", "", "0-2 1>101 503 stamp=a; 3-5 1>102 200 stamp=a", "-, -"},
	})
}

func TestClocksThatDisagree(t *testing.T) {
	const known = "0-9 1>11 200; 1-8 11>101 200"
	run(t, []joinCase{
		{"by a little", known, "120-129 1>11 200; 101-108 11>101 200", "-, 0 address"},
		{"by more than files still can", known, "220-229 1>11 200; 101-108 11>101 200", "-, -"},
	})
}

func TestALegOnAnotherClockIsPutInTheMiddleOfItsParent(t *testing.T) {
	s := scene.New("0-9 1>11 200; 1-8 11>101 200")
	first := join.Join(s.Legs("120-130 1>11 200; 101-107 11>101 200"), nil, s.View)[0]
	if got := time.Duration(first.FirstChild.Start - first.Start); got != 2*time.Millisecond {
		t.Errorf("it starts after %s", got)
	}
}

func TestJoinIsPure(t *testing.T) {
	s := scene.New()
	legs := s.Legs("0-9 1>11 503; 0-8.5 2>11 503; 1-2 11>101 503; 3-8 11>102 503")
	before := *legs[2]
	first := parents(join.Join(legs, nil, s.View))
	join.Join(s.Legs("0-9 1>11 200; 1-8 31>101 200"), nil, s.View)
	if again := parents(join.Join(slices.Clone(legs), nil, s.View)); again != first || legs[2].Start != before.Start {
		t.Errorf("got %q, and then %q", first, again)
	}
}
