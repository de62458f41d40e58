package capture_test

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"sbiscope/capture"
)

func TestBadInputIsNamed(t *testing.T) {
	good := save(t, t.TempDir(), "good.pcap", pcap(numbered(1)))
	for cause, content := range map[string][]byte{
		"is empty":                          nil,
		"is cut off inside its file header": pcap(nil)[:10],
		"is not a pcap or pcapng capture":   {1, 2, 3, 4, 5},
		"looks like text":                   []byte("No.  Time  Source  Destination\n"),
		"goes after --keylog":               []byte("CLIENT_RANDOM 0011 2233\n"),
		"zip archive; unpack it first":      []byte("PK\x03\x04 and so on"),
		"tar archive; unpack it first":      gzipped(be("a.pcap", zeros(251), "ustar", zeros(250))),
		"compressed twice":                  gzipped(gzipped(pcap(nil))),
		"editcap":                           []byte("snoop\x00\x00\x00\x00\x00\x00\x02"),
		"is a damaged gzip file":            []byte("\x1f\x8b and no more"),
	} {
		path := save(t, t.TempDir(), "bad.pcap", content)
		if _, err := capture.Open([]string{good, path}, capture.Config{}); err == nil || !strings.HasPrefix(err.Error(), path+": ") || !strings.Contains(err.Error(), cause) {
			t.Errorf("got %v, want the file's name and %q", err, cause)
		}
		_, err := capture.Open([]string{"-"}, capture.Config{Stdin: bytes.NewReader(content)})
		if err == nil || !strings.HasPrefix(err.Error(), "standard input: ") || !strings.Contains(err.Error(), cause) {
			t.Errorf("got %v, want standard input and %q", err, cause)
		}
	}

	strays := filepath.Dir(save(t, t.TempDir(), "notes.txt", []byte("text")))
	for path, cause := range map[string]string{filepath.Join(strays, "missing.pcap"): "", t.TempDir(): "holds no capture", strays: "notes.txt"} {
		if _, err := capture.Open([]string{path}, capture.Config{}); err == nil || !strings.HasPrefix(err.Error(), path+": ") || !strings.Contains(err.Error(), cause) {
			t.Errorf("got %v, want %s and %q", err, path, cause)
		}
	}
}

func TestCutOffAtEveryByte(t *testing.T) {
	frames := numbered(3)
	for name, write := range map[string]func([]frame) []byte{"pcap": pcap, "pcapng": little.file} {
		whole, head := write(frames), len(write(nil))
		each := (len(whole) - head) / len(frames)
		for size := head; size <= len(whole); size++ {
			got, stats := drain(t, open(t, capture.Config{Stdin: bytes.NewReader(whole[:size])}, "-"))
			complete := (size - head) / each
			if len(got) != complete {
				t.Fatalf("%s of %d bytes: got %d segments, want %d", name, size, len(got), complete)
			}
			if (size-head)%each == 0 {
				wantWarning(t, stats)
			} else {
				wantWarning(t, stats, "standard input", fmt.Sprint("cut off after frame ", complete))
			}
		}
	}
}

func TestCutOffCompressedFile(t *testing.T) {
	const count = 20000
	for name, compress := range map[string]func([]byte) []byte{"gzip": gzipped, "zstd": zstded} {
		whole := compress(pcap(numbered(count)))
		got, stats := read(t, capture.Config{}, whole[:len(whole)*3/4])
		if len(got) < count/2 || len(got) == count || got[len(got)-1].Seq != u32(len(got)-1) {
			t.Errorf("%s: got %d of %d segments", name, len(got), count)
		}
		wantWarning(t, stats, "sample.cap", "cut off after frame")
	}
}

func TestFailingStream(t *testing.T) {
	stdin := io.MultiReader(bytes.NewReader(pcap(numbered(2))), iotest.ErrReader(errors.New("the disk is on fire")))
	got, stats := drain(t, open(t, capture.Config{Stdin: stdin}, "-"))
	wantSeqs(t, got, 0, 1)
	wantWarning(t, stats, "standard input", "past frame 2", "on fire")
}

// Whatever overwrites a stretch of a file, the packets before and well after it are read.
func TestReadingGoesOnAfterCorruption(t *testing.T) {
	const count = 60
	dice := rand.New(rand.NewPCG(3, 4))
	for name, write := range map[string]func([]frame) []byte{"pcap": pcap, "pcapng": little.file} {
		whole, head := write(numbered(count)), len(write(nil))
		each := (len(whole) - head) / count
		for round := range 300 {
			damaged, at := slices.Clone(whole), head+10*each+dice.IntN(each)
			for i := range 2 * each {
				damaged[at+i] = [...]byte{byte(dice.Uint32()), 0, 0xFF}[round%3]
			}
			got, stats := drain(t, open(t, capture.Config{Stdin: bytes.NewReader(damaged)}, "-"))
			intact := 0
			for _, s := range got {
				if string(s.Payload) == "payload" && (s.Seq < 10 || s.Seq >= 13) && s.Time == epoch+int64(s.Seq)*1e6 {
					intact++
				}
			}
			if intact != count-3 || !strings.Contains(strings.Join(stats.Warnings, "\n"), "corrupt in 1 place") {
				t.Fatalf("%s, round %d, damaged at %d: %d of %d packets are intact; %q", name, round, (at-head)%each, intact, count-3, stats.Warnings)
			}
		}
	}
}

// A length that is wrong but possible must not swallow the packets after it.
func TestPossibleButWrongLength(t *testing.T) {
	for _, length := range []u32{200, 5000, 500000} {
		file := pcap(numbered(100))
		each := (len(file) - 24) / 100
		copy(file[24+10*each+8:], le(length))
		got, stats := read(t, capture.Config{}, file)
		if len(got) != 99 {
			t.Errorf("pcap with a length of %d: got %d of 100 segments", length, len(got))
		}
		wantWarning(t, stats, "corrupt in 1 place")

		file, head := little.file(numbered(100)), len(little.file(nil))
		copy(file[head+10*(len(file)-head)/100+4:], le(length))
		if got, stats = read(t, capture.Config{}, file); len(got) != 99 {
			t.Errorf("pcapng with a length of %d: got %d of 100 segments", length, len(got))
		}
		wantWarning(t, stats, "corrupt in 1 place")
	}
}

func TestWriterThatLeavesTheWireLengthTooSmall(t *testing.T) {
	frames := numbered(3)
	for i := range frames {
		frames[i].cut = -14
	}
	got, stats := read(t, capture.Config{}, pcap(frames))
	wantSeqs(t, got, 0, 1, 2)
	wantWarning(t, stats)
}

func TestTimes(t *testing.T) {
	const hour, year = int64(3600e9), int64(365 * 24 * 3600e9)
	for name, c := range map[string]struct {
		from, to int // the frames that are moved
		by       int64
		mended   bool
		warning  []string
	}{
		"a quiet hour":            {from: 4, to: 8, by: hour},
		"a last packet, later":    {from: 7, to: 8, by: hour},
		"one from the future":     {from: 4, to: 5, by: hour, mended: true, warning: []string{"impossible time, first frame 5"}},
		"one from the past":       {from: 4, to: 5, by: -hour, mended: true, warning: []string{"impossible time, first frame 5"}},
		"the first without clock": {from: 0, to: 1, by: -epoch, mended: true, warning: []string{"impossible time, first frame 1"}},
		"the last, years on":      {from: 7, to: 8, by: 9 * year, mended: true, warning: []string{"impossible time, first frame 8"}},
		"a clock set back":        {from: 4, to: 8, by: -hour, warning: []string{"backwards", "frame 5", "reordercap"}},
	} {
		t.Run(name, func(t *testing.T) {
			frames := numbered(8)
			for i := c.from; i < c.to; i++ {
				frames[i].time += c.by
			}
			got, stats := read(t, capture.Config{}, pcap(frames))
			wantSeqs(t, got, 0, 1, 2, 3, 4, 5, 6, 7)
			wantWarning(t, stats, c.warning...)
			if at := got[c.from].Time; c.mended && (at < epoch || at > epoch+8e6) || !c.mended && at != frames[c.from].time {
				t.Errorf("the time is %d ns from the start", at-epoch)
			}
		})
	}
}

func TestLimits(t *testing.T) {
	small, large := numbered(2), plain(tcp("10.0.0.1:4000", "10.0.0.2:7777", 9, strings.Repeat("x", 2000)))
	around := func(packets ...[]byte) []frame {
		return framesOf(slices.Concat([][]byte{small[0].data}, packets, [][]byte{small[1].data})...)
	}
	deep := tcp("10.0.0.1:4000", "10.0.0.2:7777", 9, "")
	for range 9 {
		deep = vxlan(deep)
	}
	var halves [][]byte
	for id := range u16(50) {
		halves = append(halves, plain(fragmented(large[14:], id, 1000)[0]))
	}
	for name, c := range map[string]struct {
		config capture.Config
		file   []byte
		limit  string
	}{
		"a large packet in pcap":    {capture.Config{MaxPacketSize: 1000}, pcap(around(large)), "packet_size"},
		"a large packet in pcapng":  {capture.Config{MaxPacketSize: 1000}, little.file(around(large)), "packet_size"},
		"a huge packet in pcap":     {capture.Config{}, pcap(around(zeros(2 << 20))), "packet_size"},
		"a huge packet in pcapng":   {capture.Config{}, little.file(around(zeros(2 << 20))), "packet_size"},
		"nine tunnels":              {capture.Config{}, pcap(around(plain(deep))), "tunnel_depth"},
		"fragments that never join": {capture.Config{MaxFragmentMemory: 10000}, pcap(around(halves...)), "fragment_memory"},
	} {
		t.Run(name, func(t *testing.T) {
			got, stats := read(t, c.config, c.file)
			wantSeqs(t, got, 0, 1)
			wantWarning(t, stats, "sample.cap", "at the limit")
			if len(stats.Limits) != 1 || stats.Limits[c.limit] == 0 || got[1].Frame != stats.Packets {
				t.Errorf("the last frame is %d; %+v", got[1].Frame, stats)
			}
		})
	}
	got, _ := read(t, capture.Config{MaxTunnelDepth: 9}, pcap(around(plain(deep))))
	wantSeqs(t, got, 0, 9, 1)
}

func TestUnknownLinkType(t *testing.T) {
	_, stats := read(t, capture.Config{}, pcapOn(105, numbered(2)))
	wantWarning(t, stats, "sample.cap", "2 packets", "link type 105")
}

func TestWarningsAreBounded(t *testing.T) {
	folder, whole := t.TempDir(), pcap(numbered(2))
	for i := range 100 {
		save(t, folder, fmt.Sprint(i), whole[:len(whole)-1])
	}
	got, stats := drain(t, open(t, capture.Config{}, folder))
	if len(got) != 100 || len(stats.Warnings) != 21 || !strings.HasPrefix(stats.Warnings[20], "80 more") {
		t.Errorf("got %d segments, and the warnings %q", len(got), stats.Warnings)
	}
}
