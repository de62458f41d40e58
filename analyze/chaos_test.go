package analyze_test

import (
	"cmp"
	"fmt"
	"io"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"

	"sbiscope/analyze"
	"sbiscope/decode"
	"sbiscope/internal/render/report"
)

// The values that a chaotic exchange draws from. They are few, so that legs join and rules fire.
var (
	chaoticRequest = [][]string{
		{":method", "GET"}, {":path", amData, amData, amData, "/oauth2/token", "/nnrf-disc/v1/nf-instances?target-nf-type=UDM"},
		{":authority", scp1.name, scp2.name, udm1.name}, {"user-agent", amf.String(), amf.String(), amf.String(), "SCP"},
		{targetHeader, "http://" + udm1.name, "http://192.0.2.2:7777", "?"}, {hopsHeader, "0; nodetype=scp", "1; nodetype=scp", "4; nodetype=scp", "x"},
		{"via", "2.0 " + scp1.String(), "2 nghttpx", ""}, {"via", "2.0 " + scp2.String(), "2.0 " + scp1.String(), "2.0 " + sepp1.String() + ", 2.0 x.y"},
		{"3gpp-sbi-discovery-target-nf-type", "UDM"}, {"authorization", bearer("a", `["`+udmInstance+`"]`, -time.Hour), bearer("nudm-sdm", `"UDM"`, time.Hour)},
		{"3gpp-sbi-callback", "a"}, {"3gpp-sbi-nf-peer-info", "srcscp=a; dstsepp=b; x=y"}, {"3gpp-sbi-oci", "Overload-Reduction-Metric: 5%"},
	}
	chaoticResponse = [][]string{
		{":status", "200", "307", "400", "502", "504", "504"}, {"server", scp1.String(), scp2.String(), "UDM-" + udmInstance, "SEPP", "x"},
		{"via", "2.0 " + scp1.String(), "2 nghttpx"}, {"via", "2.0 " + scp2.String(), "2.0 " + scp1.String()}, {"location", "http://" + scp1.name, "/x"},
		{"3gpp-sbi-response-info", "no-retry=true"}, {"3gpp-sbi-lci", "Load-Metric: 5%; SCP-FQDN: a"}, {"3gpp-sbi-producer-id", udmInstance},
	}
	chaoticAnswers = []string{"", `{"cause":"MSG_LOOP_DETECTED"}`, `{"cause":"MAX_SCP_HOPS_REACHED"}`, `{"cause":"SCP_REDIRECTION","targetScp":"http://a"}`, `{"access_token":"x","expires_in":99}`}
)

func chaoticMessage(dice *rand.Rand, choices [][]string, when int64, damage int) *decode.Message {
	m := &decode.Message{Time: when, Frame: when, Input: dice.IntN(1 + damage/3), BodyLost: dice.IntN(20) < damage, HeadersCut: dice.IntN(40) < damage}
	for i, choice := range choices {
		f := decode.Field{Name: choice[0], Value: choice[1+dice.IntN(len(choice)-1)]}
		if dice.IntN(20) < damage {
			f = []decode.Field{
				{Marks: decode.NameUnknown | decode.ValueUnknown}, {Name: f.Name, Marks: decode.ValueUnknown | decode.Inferred},
				{Value: f.Value, Marks: decode.NameUnknown}, {Name: f.Name, Value: f.Value, Marks: decode.Inferred | decode.ValueInferred},
			}[dice.IntN(4)]
			f.Entry = uint32(dice.IntN(6))
		}
		if i < 2 || dice.IntN(i) < 2 {
			m.Headers = append(m.Headers, f)
		}
	}
	return m
}

func chaoticEvents(dice *rand.Rand) (events []decode.Event, exchanges int) {
	conns := make([]*decode.Conn, 1+dice.IntN(8))
	for i := range conns {
		host := func() netip.Addr {
			return netip.MustParseAddr([]string{"127.0.0.1", "192.0.2.1", "192.0.2.2", "192.0.2.3"}[dice.IntN(4)])
		}
		conns[i] = &decode.Conn{ID: uint64(i), Client: netip.AddrPortFrom(host(), uint16(40000+i)), Server: netip.AddrPortFrom(host(), 7777)}
	}
	damage, span := dice.IntN(3)*dice.IntN(4), []int64{1e6, 1e8, 3e9}[dice.IntN(3)]
	for stream := range 1 + dice.IntN(1+dice.IntN(120)) {
		start := epoch.UnixNano() + dice.Int64N(span)
		e := &decode.Exchange{Conn: conns[dice.IntN(len(conns))], Stream: uint32(stream), EndTime: start + dice.Int64N(span)}
		e.Outcome = []decode.Outcome{decode.Answered, decode.Answered, decode.Answered, decode.Unseen, decode.Reset}[dice.IntN(5)]
		if e.Outcome == decode.Answered {
			e.Response = chaoticMessage(dice, chaoticResponse, e.EndTime, damage)
			e.Response.Body = []byte(chaoticAnswers[dice.IntN(len(chaoticAnswers))])
		}
		if e.Response == nil || dice.IntN(20) >= damage {
			e.Request = chaoticMessage(dice, chaoticRequest, start, damage)
		}
		events = append(events, decode.Event{Kind: decode.Began, Time: start, Exchange: e}, decode.Event{Kind: decode.Ended, Time: e.EndTime, Exchange: e},
			decode.Event{Kind: decode.Advanced, Time: start + dice.Int64N(2*span)})
		exchanges++
	}
	slices.SortStableFunc(events, func(a, b decode.Event) int { return cmp.Compare(a.Time, b.Time) })
	return events, exchanges
}

func checkShape(trace *analyze.Trace) error {
	for i, l := range trace.Legs {
		if (i == 0 && l.Parent != nil) || (l.Parent != nil && *l.Parent >= i) || l.From == nil || l.DurationMS < 0 || (l.RouteIndex >= 0 && trace.Route[l.RouteIndex].ID != l.To.PoolOrSelf().ID) {
			return fmt.Errorf("leg %d is %+v", i, l)
		}
	}
	seen := map[string]bool{}
	for _, f := range trace.Diagnoses() {
		if f.Node == nil || seen[f.Incident] || len(f.Legs) == 0 || slices.Min(f.Legs) < 0 || slices.Max(f.Legs) >= len(trace.Legs) {
			return fmt.Errorf("a finding is %+v", f)
		}
		seen[f.Incident] = true
	}
	if (trace.Status >= 400) != (trace.Originator != nil) || len(trace.Route) < 2 {
		return fmt.Errorf("status %d comes from %v on the route %v", trace.Status, trace.Originator, trace.Route)
	}
	return report.Trace(io.Discard, trace, report.Style{All: true})
}

// FuzzAnalyzer feeds exchanges that make no sense. Each must end up in exactly one well-formed trace.
func FuzzAnalyzer(f *testing.F) {
	for batch := range uint64(50) {
		f.Add(20 * batch)
	}
	f.Fuzz(func(t *testing.T, first uint64) {
		for seed := first; seed-first < 20; seed++ {
			events, exchanges := chaoticEvents(rand.New(rand.NewPCG(seed, 5)))
			streams, legs := map[uint32]bool{}, 0
			analyzer := analyze.New(analyze.Config{Live: seed%2 == 0, OnLoop: func(*analyze.Trace) {}}, func(trace *analyze.Trace) {
				if err := checkShape(trace); err != nil {
					t.Fatalf("seed %d: %v", seed, err)
				}
				for _, l := range trace.Legs {
					streams[l.Stream], legs = true, legs+1
				}
			})
			for _, event := range events {
				analyzer.Add(event)
			}
			if analyzer.Flush(); len(streams) != exchanges || legs != exchanges {
				t.Fatalf("seed %d: %d exchanges gave %d legs on %d streams", seed, exchanges, legs, len(streams))
			}
			if err := report.Text(io.Discard, analyzer.Report(), analyzer.Quality(), report.Style{All: true}); err != nil {
				t.Fatal(err)
			}
		}
	})
}
