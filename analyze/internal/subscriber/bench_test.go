package subscriber

import (
	"fmt"
	"testing"

	"sbiscope/analyze/internal/leg"
	"sbiscope/analyze/internal/network"
	"sbiscope/analyze/internal/route"
	"sbiscope/analyze/internal/tree"
	"sbiscope/decode"
)

const (
	someSUPI = "imsi-001010000000042"
	sessions = "/nsmf-pdusession/v1/sm-contexts"
)

// direct is a request straight to a producer. Without a status it is still open.
func direct(method, path, body, status string) *route.Route {
	e := &decode.Exchange{Conn: &decode.Conn{}, Request: &decode.Message{Body: []byte(body), Headers: []decode.Field{
		{Name: ":method", Value: method}, {Name: ":path", Value: path}, {Name: ":authority", Value: "smf.example.org"},
	}}}
	reader, l := &leg.Reader{}, &leg.Leg{}
	reader.Begin(l, e)
	if status != "" {
		e.Outcome, e.Response = decode.Answered, &decode.Message{Headers: []decode.Field{
			{Name: ":status", Value: status}, {Name: "location", Value: "http://smf.example.org" + sessions + "/7"},
		}}
		reader.End(l)
	}
	s := &tree.Span{Leg: l, Start: l.Start, Done: l.Done, To: &network.Node{Ref: &network.Ref{}}}
	return &route.Route{First: s, Root: s, Branch: []*tree.Span{s}}
}

const creation = `{"supi":"` + someSUPI + `","pduSessionId":5,"dnn":"internet","sNssai":{"sst":1,"sd":"000001"},` +
	`"smContextStatusUri":"http://amf.example.org/status/a1"}`

var typical = map[string]*route.Route{
	"path":     direct("GET", "/nudm-sdm/v2/"+someSUPI+"/sm-data?dnn=internet", "", "200"),
	"session":  direct("POST", sessions+"/7/modify", `{"upCnxState":"ACTIVATING"}`, "204"),
	"creation": direct("POST", sessions, creation, "201"),
	"open":     direct("POST", sessions, creation, ""),
}

func TestNothingNewAllocatesNothing(t *testing.T) {
	var f Follower
	f.Of(typical["open"])
	f.Of(typical["creation"])
	for name, r := range typical {
		var got string
		if allocations := testing.AllocsPerRun(10, func() { got = f.Of(r) }); allocations != 0 || got != someSUPI {
			t.Errorf("%s: %q with %v allocations", name, got, allocations)
		}
	}
}

func TestFollowerCountsWhatItForgets(t *testing.T) {
	f := Follower{ties: ties{limit: 8}}
	f.Of(typical["creation"])
	for i := range 20 {
		f.Of(direct("POST", "/nudm-sdm/v2/"+someSUPI+"/x", fmt.Sprintf(`{"gpsi":"msisdn-4915%d"}`, i), "200"))
	}
	if f.Forgotten == 0 || f.Of(typical["session"]) != "" {
		t.Errorf("%d forgotten, and %d kept", f.Forgotten, len(f.ties.all))
	}
}

func BenchmarkOf(b *testing.B) {
	for name, r := range typical {
		b.Run(name, func(b *testing.B) {
			var f Follower
			f.Of(typical["creation"])
			for b.Loop() {
				f.Of(r)
			}
		})
	}
}
