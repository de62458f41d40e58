package frame

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"sbiscope/decode/internal/flow"
)

// recorder writes down what it is given. The parts of one body run together.
type recorder struct {
	strings.Builder
	found bool
}

func (r *recorder) Found(bool)           { r.found = true }
func (r *recorder) Confirmed() bool      { return r.found }
func (r *recorder) Familiar(uint32) bool { return false }
func (r *recorder) Preface()             { r.WriteString("<preface>") }
func (r *recorder) Lost(room int)        { fmt.Fprintf(r, "<lost %d>", room) }
func (r *recorder) BodyLost(uint32)      { r.WriteString("<body lost>") }

func (r *recorder) Headers(b *Block, _ flow.Stamp) {
	fmt.Fprintf(r, "<headers %d %x cut=%v>", b.Stream, b.Bytes, b.Cut)
}

func (r *recorder) Body(_ uint32, data []byte, end bool, _ flow.Stamp) {
	if r.Write(data); end {
		r.WriteString("<end>")
	}
}

func (r *recorder) Reset(stream, code uint32, _ flow.Stamp) {
	fmt.Fprintf(r, "<reset %d %d>", stream, code)
}
func (r *recorder) GoAway(g *GoAway, _ flow.Stamp) {
	fmt.Fprintf(r, "<goaway %d %d>", g.LastStream, g.Code)
}

func build(kind, flags, stream byte, payload string) string {
	return string([]byte{0, 0, byte(len(payload)), kind, flags, 0, 0, 0, stream}) + payload
}

var (
	headers1 = build(typeHeaders, flagEndHeaders, 1, "\x83\x86\x84")
	data1    = build(typeData, flagEndStream, 1, "0123456789")
	headers3 = build(typeHeaders, flagEndHeaders, 3, "\x82\x86\x84")
)

// TestHoles cuts each range of bytes out of three frames, which end at 12, 31 and 43.
func TestHoles(t *testing.T) {
	const first, third = "<preface><headers 1 838684 cut=false>", "<headers 3 828684 cut=false>"
	for hole, want := range map[[2]int]string{
		{23, 25}: first + "01<body lost><end>" + third,
		{23, 31}: first + "01<body lost><end>" + third,
		{12, 31}: first + "<lost 19>" + third,
		{15, 17}: first + "<lost 19>" + third,
		{10, 12}: "<preface><headers 1 83 cut=true>0123456789<end>" + third,
		{10, 25}: "<preface><headers 1 83 cut=true><lost 19>" + third,
	} {
		var got recorder
		var r Reader
		r.Init(&got, 100)
		data := headers1 + data1 + headers3
		r.Feed([]byte(Preface+data[:hole[0]]), flow.Stamp{})
		r.Gap(hole[1]-hole[0], true)
		r.Feed([]byte(data[hole[1]:]), flow.Stamp{})
		if got.String() != want || r.Blind() {
			t.Errorf("without %v: %s, blind %v; want %s", hole, got.String(), r.Blind(), want)
		}
	}
}

// FuzzReader checks that sound frames read the same however they are cut, and that any others cost bounded memory.
func FuzzReader(f *testing.F) {
	f.Add([]byte(headers1+data1+headers3+build(typeRSTStream, 0, 3, "\x00\x00\x00\x08")), uint8(0), uint8(0))
	f.Add([]byte(build(typeHeaders, flagPadded, 1, "\x01\x82\x00")+build(typeContinuation, flagEndHeaders, 1, "\x84")), uint8(3), uint8(2))
	f.Fuzz(func(t *testing.T, data []byte, size, gapEvery uint8) {
		read := func(size, gapEvery int) (text string, sound bool) {
			var got recorder
			var r Reader
			r.Init(&got, 64)
			r.Feed([]byte(Preface), flow.Stamp{})
			for i, part := range slices.Collect(slices.Chunk(data, size)) {
				if gapEvery > 0 && i%gapEvery == 1 {
					r.Gap(len(part), i%3 > 0)
				} else if r.Feed(part, flow.Stamp{}); len(r.buffer) > 64 || len(r.search.held) > maxHeld+size {
					t.Fatalf("holds %d bytes", r.Size())
				}
			}
			return got.String(), !r.Blind() && !strings.Contains(got.String(), "<lost") && strings.Count(got.String(), "<preface>") == 1
		}
		read(int(size)+1, int(gapEvery))
		whole, sound := read(len(data)+1, 0)
		if parts, _ := read(int(size)+1, 0); sound && parts != whole {
			t.Errorf("in parts %q, whole %q", parts, whole)
		}
	})
}
