package rollup

import (
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"sbiscope/analyze"
)

func TestALoopIsInProgressUntilItsTracesAreStored(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var c Circling
		looping := func(id int, ring string) *analyze.Trace {
			return &analyze.Trace{ID: fmt.Sprint(id), Start: time.Unix(int64(id), 0), Findings: []analyze.Finding{{Kind: "loop", Incident: ring}}}
		}
		want := func(after time.Duration, want string) {
			t.Helper()
			time.Sleep(after)
			got := ""
			for _, in := range c.Incidents() {
				got += fmt.Sprintf("%s:%d until %d ", in.ID, in.Requests, in.Last.Unix())
			}
			if got != want {
				t.Errorf("got %q, want %q", got, want)
			}
		}
		c.Begin(looping(1, "a"))
		c.Begin(looping(2, "b"))
		c.Begin(looping(3, "b"))
		c.End(looping(1, "a"))
		c.End(looping(3, "b"))
		want(time.Second, "b:2 until 3 a:1 until 1 ")
		want(time.Minute, "b:1 until 2 ")
		want(time.Minute, "")

		for i := range 2 * mostRings {
			c.Begin(looping(i, fmt.Sprint(i)))
		}
		if len(c.Incidents()) != mostRings || len(c.requests) != mostRings {
			t.Errorf("it keeps %d rings and %d requests", len(c.rings), len(c.requests))
		}
	})
}

func TestTheLatestCulpritStands(t *testing.T) {
	var c Circling
	for i, step := range [][2]string{{"", ""}, {"a", "a"}, {"", "a"}, {"b", "b"}} {
		f := analyze.Finding{Kind: "loop", Incident: "ring", Evidence: step[0]}
		if step[0] != "" {
			f.Culprit = &analyze.Node{ID: step[0]}
		}
		c.Begin(&analyze.Trace{ID: fmt.Sprint(i), Findings: []analyze.Finding{f}})
		if got := c.Incidents()[0]; got.Evidence != step[1] || (got.Culprit == nil) != (step[1] == "") {
			t.Errorf("alarm %d: got %v because of %q, want %q", i, got.Culprit, got.Evidence, step[1])
		}
	}
}
