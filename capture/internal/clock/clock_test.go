package clock

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"
)

const minute = time.Minute

// wantCorrected wants each file's offset to be found, within a margin.
func wantCorrected(t *testing.T, taps []tap, margin time.Duration) []Result {
	t.Helper()
	results, _ := probe(taps, maxRead)
	for i, result := range results {
		if got := time.Duration(result.Ahead); (got - taps[i].ahead).Abs() > margin {
			t.Fatalf("%s is taken to be %v ahead, want %v", taps[i].name, got, taps[i].ahead)
		}
	}
	return results
}

func TestOffsetsOfAnySize(t *testing.T) {
	sizes := []time.Duration{0, 5 * time.Microsecond, 3 * ms, 3 * time.Second, 61 * time.Second, 3650 * day}
	for _, size := range sizes {
		for _, ahead := range []time.Duration{size, -size} {
			shared := link(1, 2, minute)
			results := wantCorrected(t, []tap{file("a", 0, shared), file("b", ahead, farEnd(shared, 12*ms))}, 0)
			if results[1].Evidence != Packets || results[1].Previous != -1 {
				t.Errorf("%v: got %+v", ahead, results[1])
			}
		}
	}
}

func TestOffsetsFromPackets(t *testing.T) {
	const ahead = 7*time.Second + 123*time.Microsecond
	ab, bc, long := link(1, 2, minute), link(2, 3, minute), link(1, 2, 20*minute)
	var sameNumbers []packet
	for n := range 100 {
		f := flow{client: 1, server: 2, port: 40000 + uint16(n), start: time.Duration(n) * 50 * ms, requests: 1}
		f.body = func(int) string { return fmt.Sprintf("%03d", n) }
		sameNumbers = append(sameNumbers, f.packets()...)
	}
	translated := changed(ab, func(p *packet) {
		if p.toServer() {
			p.Src, p.Dst = host(8, 50000), host(9, 7777)
		} else {
			p.Src, p.Dst = host(9, 7777), host(8, 50000)
		}
	})
	sent := 0
	queued := changed(farEnd(ab, 5*ms), func(p *packet) {
		if p.toServer() && sent%5 < 3 {
			p.at += 9 * ms
		}
		sent++
	})
	for name, taps := range map[string][]tap{
		"one request":        {file("a", 0, ab[:6]), file("b", ahead, farEnd(ab[:6], ms))},
		"a distant site":     {file("a", 0, ab), file("b", ahead, farEnd(ab, 150*ms))},
		"translated":         {file("a", 0, ab), file("b", ahead, farEnd(translated, ms))},
		"a queue on one way": {file("a", 0, ab), file("b", ahead, queued)},
		"a mirror's copies":  {file("a", 0, ab, later(ab, 20*time.Microsecond)), file("b", ahead, farEnd(ab, ms))},
		"most are retransmitted": {
			file("a", 0, ab, later(ab[:800], -200*ms)), file("b", ahead, farEnd(ab, ms)),
		},
		"repeating sequence numbers": {file("a", 0, sameNumbers), file("b", ahead, farEnd(sameNumbers, ms))},
		"a late start in a large file": {
			file("a", 0, long).costing(64 << 10), file("b", ahead, farEnd(between(long, 19*minute, 20*minute), ms)),
		},
		"a few packets of very many": {
			file("a", 0, link(1, 2, 240*minute)), file("b", ahead, farEnd(long[20000:20008], ms)),
		},
		"the shared link wakes late": {
			file("a", 0, link(4, 5, 30*minute), later(ab, 25*minute)),
			file("b", ahead, link(6, 7, 30*minute), farEnd(later(ab, 25*minute), ms)),
		},
		"an overlap that the clock hides": {
			file("a", 0, between(long, 0, minute)), file("b", minute/4, between(long, minute-10*time.Second, 2*minute)),
		},
		"clocks that agree exactly are the reference": {file("a", 2*ms, ab), file("b", 0, ab), file("c", 0, ab)},
		"a chain": {file("a", 0, ab), file("b", ahead, farEnd(ab, ms), bc), file("c", -day, farEnd(bc, 9*ms))},
		"a chain in time along one link": {
			file("a", 0, between(long, 0, 2*minute)),
			file("b", -day, farEnd(between(long, minute, 4*minute), ms)),
			file("c", ahead, between(long, 3*minute, 5*minute)),
		},
		"the majority is the reference": {
			file("a", ahead, ab), file("b", 0, farEnd(ab, ms), bc), file("c", 2*ms, farEnd(bc, ms)),
		},
		"a clock that was never set": {file("a", -time.Duration(epoch), ab), file("b", 0, farEnd(ab, ms))},
		"an unrelated file breaks a tie": {
			file("a", day, ab), file("b", 0, farEnd(ab, ms)), file("c", 0, link(6, 7, minute)),
		},
	} {
		t.Run(name, func(t *testing.T) { wantCorrected(t, taps, 0) })
	}
}

func TestPacketsThatAreCutDifferently(t *testing.T) {
	padded := func(n int) string { return fmt.Sprint(n, strings.Repeat(" ", 2000*(n%2))) }
	packets := flow{client: 1, server: 2, requests: 100, body: padded}.packets()
	for name, cut := range map[string]func(p *packet){
		"by offloading": func(p *packet) { p.Payload = p.Payload[:min(len(p.Payload), 536)] },
		"by the snap length": func(p *packet) {
			p.Payload, p.Missing = p.Payload[:min(len(p.Payload), 100)], max(len(p.Payload)-100, 0)
		},
		"by one retransmission": func(p *packet) {
			if p.at == time.Second {
				p.Payload = p.Payload[:10]
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			wantCorrected(t, []tap{file("a", 0, packets), file("b", time.Second, changed(packets, cut))}, 0)
		})
	}
}

func TestWhichFileContinuesWhich(t *testing.T) {
	busy, common := link(1, 2, 20*minute), link(8, 9, 3*minute)
	host := func(n byte, from, to time.Duration) []packet {
		all := slices.Concat(link(n, 5, 3*minute), link(n, 6, 3*minute), link(n, 7, 3*minute), common)
		return between(all, from, to)
	}
	for name, c := range map[string]struct {
		files [][]packet
		want  []int
	}{
		"slightly out of order": {[][]packet{busy[:100], later(busy[100:200], -60*ms-ms/10)}, []int{-1, 0}},
		"after a long silence":  {[][]packet{busy[:100], between(busy, 15*minute, 20*minute)}, []int{-1, -1}},
		"hosts with one link in common": {
			[][]packet{host(1, 0, 50*time.Second), host(2, 0, minute), host(1, 61*time.Second, 2*minute)},
			[]int{-1, -1, 0},
		},
	} {
		results, _ := probe(numbered(c.files), maxRead)
		for i, result := range results {
			if result.Previous != c.want[i] {
				t.Errorf("%s: file %d continues %d, want %d", name, i, result.Previous, c.want[i])
			}
		}
	}
}

func TestLikeness(t *testing.T) {
	for names, want := range map[[2]string]int{
		{"cap1", "cap2"}: 3, {"cap1", "cap10"}: 3, {"cap", "cap1"}: 3,
		{"scp1_09", "scp1_10"}: 5, {"scp1_09", "scp12_09"}: 3,
	} {
		if got := Likeness(names[0], names[1]); got != want {
			t.Errorf("%q: got %d, want %d", names, got, want)
		}
	}
}

func numbered(files [][]packet) (taps []tap) {
	for i, packets := range files {
		taps = append(taps, file(fmt.Sprint(i), 0, packets))
	}
	return taps
}

func TestPacketsOfOneDirection(t *testing.T) {
	requests := only(link(1, 2, minute), packet.toServer)
	wantCorrected(t, []tap{file("a", 0, requests), file("b", 0, farEnd(requests, 100*ms))}, 0)
	results := wantCorrected(t, []tap{file("a", 0, requests), file("b", minute/2, farEnd(requests, 4*ms))}, 4*ms)
	if results[1].Evidence != OneWayPackets {
		t.Errorf("got %+v", results[1])
	}
}

func TestRotatedFilesOfSeveralTaps(t *testing.T) {
	shared := link(1, 2, 20*minute)
	for _, cost := range []int64{200, 16 << 10} {
		for _, ahead := range []time.Duration{3 * ms, -90 * time.Second, 400 * day} {
			a := file("a", 0, between(shared, 0, 18*minute)).costing(cost).rotated(minute)
			late := farEnd(between(shared, 11*minute, 20*minute), 2*ms)
			b := file("b", ahead, late).costing(cost).rotated(47 * time.Second)
			for i, result := range wantCorrected(t, slices.Concat(a, b), 0) {
				if i != 0 && i != len(a) && result.Previous != i-1 {
					t.Fatalf("%v, %d: file %d is taken to continue file %d", ahead, cost, i, result.Previous)
				}
			}
		}
	}
}

func TestDriftDoesNotTearASeries(t *testing.T) {
	shared := link(1, 2, 10*minute)
	drifting := changed(farEnd(shared, ms), func(p *packet) { p.at += p.at / 20000 })
	a, b := file("a", 0, shared).rotated(minute), file("b", time.Second, drifting).rotated(70*time.Second)
	results := wantCorrected(t, slices.Concat(a, b), 30*ms)
	for i, result := range results {
		if i < len(a) && result.Ahead != 0 || i >= len(a) && result.Ahead != results[len(a)].Ahead {
			t.Errorf("file %d is moved on its own, by %d", i, result.Ahead)
		}
	}
}

func numberedBody(n int) string { return fmt.Sprint("imsi-", n) }

// relayed returns the links into and out of a relay that needs 2 ms each way.
func relayed(seed uint64, relayOut byte, body func(int) string) (in, out []packet) {
	first := flow{client: 1, server: 2, seed: seed, requests: 100, body: body}
	second := flow{client: relayOut, server: 3, seed: seed + 1, requests: 100, body: body}
	second.start, second.answerAfter = 2*ms, 36*ms
	return first.packets(), second.packets()
}

func TestOffsetsFromBodies(t *testing.T) {
	in, out := relayed(1, 2, numberedBody)
	for _, ahead := range []time.Duration{60 * ms, -3 * time.Second, 11 * time.Second, 700 * day} {
		if got := wantCorrected(t, []tap{file("a", 0, in), file("b", ahead, out)}, 0)[1]; got.Evidence != Bodies {
			t.Errorf("%v: got %+v", ahead, got)
		}
	}
	in, out = relayed(1, 9, numberedBody) // behind a service address
	wantCorrected(t, []tap{file("a", 0, in), file("b", 3*time.Second, out)}, 0)
}

func TestWeakEvidenceShiftsNothing(t *testing.T) {
	in, out := relayed(1, 2, numberedBody)
	inAgain, outAgain := relayed(5, 2, numberedBody)
	beatsIn, beatsOut := relayed(1, 2, func(n int) string { return fmt.Sprint("heartbeat of ", n%10) })
	madeUp := func(client, server byte, text string) []packet {
		body := func(n int) string { return fmt.Sprint(text, n) }
		return flow{client: client, server: server, requests: 3, body: body}.packets()
	}
	scattered := changed(out, func(p *packet) { p.at += p.at / 10 })
	busy := link(1, 2, minute)
	keptAlive := func(at time.Duration) (probes []packet) {
		for n := range byte(5) {
			probes = append(probes, changed(link(n, 9, 0)[:2], func(p *packet) { p.at, p.Payload = at, []byte{0} })...)
		}
		return probes
	}
	for name, files := range map[string][][]packet{
		"unrelated":                         {link(1, 2, minute), later(link(3, 4, minute), time.Second)},
		"bodies 40 ms apart":                {in, later(out, 40*ms)},
		"too few bodies":                    {in[:7], later(out[:7], time.Second)},
		"bodies that disagree":              {in, later(scattered, time.Second)},
		"a replay":                          {in, later(inAgain, day)},
		"a replay of two links":             {in, out, later(inAgain, day), later(outAgain, day)},
		"heartbeats":                        {beatsIn, later(beatsOut, 3*time.Second)},
		"made up alike":                     {madeUp(1, 2, "a"), later(madeUp(1, 2, "b"), time.Hour)},
		"made up for another link":          {madeUp(1, 2, "a"), later(madeUp(3, 4, "b"), 70*ms)},
		"the same packets at another pace":  {busy, changed(busy, func(p *packet) { p.at *= 2 })},
		"rounded times":                     {busy, later(busy, time.Microsecond)},
		"more copies than taps can explain": append(slices.Repeat([][]packet{in}, 40), later(in, day)),
		"keep-alives":                       {keptAlive(0), keptAlive(75 * time.Second)},
		"a replay on another network": {
			in, later(flow{client: 7, server: 8, seed: 9, requests: 100, body: numberedBody}.packets(), day),
		},
		"retransmissions across a rotation": {
			between(busy, 0, minute/2),
			slices.Concat(between(busy, minute/2, minute), later(between(busy, minute/2-300*ms, minute/2), 300*ms)),
		},
	} {
		t.Run(name, func(t *testing.T) { wantCorrected(t, numbered(files), 0) })
	}
}

func TestReadingIsBounded(t *testing.T) {
	const cost = 32 << 10
	whole := file("a", 0, link(1, 2, 15*minute)).costing(cost)
	size := int64(len(whole.packets)) * cost
	late := file("b", time.Second, between(whole.packets, 7*minute+10*time.Second, 15*minute)).costing(cost)
	other := file("b", 0, link(3, 4, 15*minute)).costing(cost)
	for name, c := range map[string]struct {
		taps         []tap
		budget, most int64
	}{
		"one file":      {[]tap{whole}, maxRead, 0},
		"rotated files": {whole.rotated(3 * time.Second), maxRead, size / 20},
		"a tap that starts late": {
			slices.Concat(whole.rotated(20*time.Second), late.rotated(20*time.Second)), maxRead, size / 3,
		},
		"files that overlap":  {[]tap{whole, file("b", day, whole.packets).costing(cost)}, maxRead, maxFirstRead},
		"unrelated and large": {[]tap{whole, other}, 100 << 20, 100<<20 + maxFirstRead},
	} {
		if _, read := probe(c.taps, c.budget); read > c.most {
			t.Errorf("%s: read %d bytes, want at most %d", name, read, c.most)
		}
	}
}

func TestTheFirstReadTellsEnoughOfVeryManyFiles(t *testing.T) {
	taps := file("a", 0, link(1, 2, 2*minute)).costing(20 << 10).rotated(100 * ms)
	results, _ := probe(taps, 0)
	if last := len(taps) - 1; results[last].Previous != last-1 {
		t.Errorf("the last of %d files continues file %d", len(taps), results[last].Previous)
	}
}

func TestSampleIsBounded(t *testing.T) {
	r := reservoir{sampler: newSampler(1000), highest: math.MaxUint64}
	dice := rand.New(rand.NewPCG(1, 1))
	for n := range 100_000 {
		r.add(sighting{key: dice.Uint64() * uint64(n%2)}) // every second one is the same
		if kept := len(r.sampled) + len(r.pinned); kept > 5*r.size {
			t.Fatalf("%d sightings are kept after %d", kept, n)
		}
	}
}

// Sites in a row, with any clocks, delays, jitter, loss, starts and rotation, end up on one clock.
func TestRandomSites(t *testing.T) {
	for seed := range uint64(20) {
		dice := rand.New(rand.NewPCG(seed, 2))
		upTo := func(most time.Duration) time.Duration { return time.Duration(dice.Int64N(int64(most))) }
		var taps []tap
		var inbound []packet
		for site := range byte(2 + dice.IntN(4)) {
			outbound := link(site, site+1, 2*minute)
			seen := only(slices.Concat(inbound, outbound), func(packet) bool { return dice.IntN(20) > 0 })
			seen = between(seen, upTo(minute), 2*minute)
			seen = changed(seen, func(p *packet) { p.at += upTo(100 * time.Microsecond) })
			ahead := (upTo(2*time.Microsecond) - time.Microsecond) << dice.IntN(46)
			taps = append(taps, file(fmt.Sprint("site", site), ahead, seen).rotated(10*time.Second+upTo(3*minute))...)
			inbound = farEnd(outbound, upTo(15*ms))
		}
		dice.Shuffle(len(taps), func(i, j int) { taps[i], taps[j] = taps[j], taps[i] })
		results, _ := probe(taps, maxRead)
		for i, result := range results {
			got, want := time.Duration(result.Ahead-results[0].Ahead), taps[i].ahead-taps[0].ahead
			if (got - want).Abs() > 200*time.Microsecond {
				t.Fatalf("seed %d: %s is %v ahead of %s, want %v", seed, taps[i].name, got, taps[0].name, want)
			}
		}
	}
}
